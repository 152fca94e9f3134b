"""A whole CVXPY problem in osga's words."""

from typing import Any

import cvxpy as cp
import numpy as np

from osga._cvxpy.atoms import Atoms
from osga._cvxpy.constraints import Constraints
from osga._cvxpy.sets import Sets
from osga._cvxpy.terms import Terms
from osga._cvxpy.unknowns import Unknowns


class Model:
    """The least value of `objective`, over `n` unknowns, is `sign` times the problem's."""

    @np.errstate(divide="ignore", invalid="ignore")  # what is not finite is refused by name
    def __init__(self, problem: Any) -> None:
        self.sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        self.unknowns, self._terms, self._sets = Unknowns(problem), Terms(), Sets()
        Atoms(self.unknowns, self._terms).add(problem.objective.expr, np.array([self.sign]))
        constraints = Constraints(self.unknowns, self._sets)
        distinct = {constraint.id: constraint for constraint in problem.constraints}
        self._duals = {key: constraints.add(each) for key, each in distinct.items()}
        for constraint in self.unknowns.implied:  # which may grow meanwhile
            constraints.add(constraint)
        self.n = max(self.unknowns.count, 1)
        self.objective = self._terms.objective(self.n)

    def domain(self) -> Any:
        """The feasible set, or None for the whole space. It may raise `EmptyDomain`."""
        return self._sets.domain(self.n)

    def duals(self, multipliers: Any) -> dict[int, Any]:
        """The dual value of each constraint, by its id, if the multipliers are known."""
        known = self._sets.price(multipliers)
        return {key: dual() for key, dual in self._duals.items()} if known else {}
