"""Where the variables of a model lie in osga's x."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from cvxpy.reductions.eval_params import replace_params_with_consts
from scipy import sparse

from osga._cvxpy import data
from osga._cvxpy.forms import Form, picking
from osga._cvxpy.trees import Reader, kinds, places
from osga._util.checks import Array

REFUSED = "boolean", "integer", "complex", "imag", "hermitian"


def _is_symmetric(variable: Any) -> bool:
    return any(variable.attributes[name] for name in ("symmetric", "PSD", "NSD"))


def cone_variable(constraint: Any) -> Any:
    """The symmetric variable X, if the constraint is ``X >> 0`` or ``X << 0``."""
    if not isinstance(constraint, cp.constraints.PSD):
        return None
    expr = constraint.expr
    if "AddExpression" in kinds(expr):
        parts = [arg for arg in expr.args if not (arg.is_constant() and arg.is_zero())]
        expr = parts[0] if len(parts) == 1 and parts[0].shape == expr.shape else expr
    expr = expr.args[0] if "NegExpression" in kinds(expr) else expr
    return expr if isinstance(expr, cp.Variable) and _is_symmetric(expr) else None


class Unknowns:
    """The model's variables in their order, and then those that its reduction to cones adds.

    `implied` grows by the constraints of each variable's attributes and of each reduced atom.
    """

    def __init__(self, problem: Any) -> None:
        self.count = 0
        self.implied: list[Any] = []
        self.form = Reader(self._leaf).form
        self._forms: dict[int, Form] = {}
        self._variables = problem.variables()
        held = map(cone_variable, problem.constraints)
        self._in_cone = {variable.id for variable in held if variable is not None}
        for variable in self._variables:
            self._leaf(variable)

    def in_cone(self, constraint: Any) -> bool:
        """Whether it is a semidefinite cone that must also keep its variable symmetric."""
        variable = cone_variable(constraint)
        return variable is not None and variable.id in self._in_cone

    def _leaf(self, expr: Any) -> Form:
        if not isinstance(expr, cp.Variable):
            return self._reduced(expr)
        if expr.id not in self._forms:
            self._forms[expr.id] = self._placed(expr)
        return self._forms[expr.id]

    def _reduced(self, atom: Any) -> Form:
        affine, constraints = Dcp2Cone().canonicalize_tree(replace_params_with_consts(atom), False)
        if type(affine) is type(atom) and len(affine.atoms()) >= len(atom.atoms()):
            raise data.refusal(f"the atom {type(atom).__name__}")
        self.implied += constraints + self._signs(atom)
        return self.form(affine, atom.shape)

    def _signs(self, atom: Any) -> list[Any]:
        """The bounds in its domain. Its cones imply them, but only a box holds them exactly."""
        domain = atom.domain if isinstance(atom, Atom) else []
        limits = (k for k in domain if "Inequality" in kinds(k) and k.expr.is_affine())
        return [limit for limit in limits if self.form(limit.expr).picks()]

    def _placed(self, variable: Any) -> Form:
        for name in REFUSED:
            if variable.attributes[name]:
                raise data.refusal(f"the {name} variable {variable.name()}")
        self.implied += variable.domain
        if variable.attributes["PSD"] or variable.attributes["NSD"]:
            self._in_cone.add(variable.id)
        owners, free = places(variable.shape), np.ones(variable.shape, bool)
        if variable.attributes["diag"]:
            free = np.eye(variable.shape[0], dtype=bool)
        elif getattr(variable, "sparse_idx", None) is not None:
            free = np.zeros(variable.shape, bool)
            free[variable.sparse_idx] = True
        if _is_symmetric(variable) and variable.id not in self._in_cone:
            mirrored = owners.swapaxes(-2, -1)
            owners, free = np.minimum(owners, mirrored), free & free.swapaxes(-2, -1)
        own = (free & (owners == places(variable.shape))).ravel()
        columns = self.count + np.cumsum(own)[owners] - 1
        self.count += int(own.sum())
        return picking(np.where(free, columns, 0), np.asarray(free, np.float64))

    def start(self, n: int) -> Array:
        """The x that holds the variables' present values, and 0 where they have none."""
        x = np.zeros(n)
        for variable in self._variables:
            patterned = getattr(variable, "sparse_idx", None) is not None
            if not patterned and variable.value is not None:  # reading a sparse one would warn
                free, _, columns, _ = self._forms[variable.id].blocks[0]
                x[columns[free > 0]] = data.dense(variable).ravel()[free > 0]
        return np.where(np.isfinite(x), x, 0.0)

    def values(self, x: Array) -> dict[int, Any]:
        found = {}
        for variable in self._variables:
            free, _, columns, _ = self._forms[variable.id].blocks[0]
            value = np.where(free, x[columns], 0.0).reshape(variable.shape)
            if _is_symmetric(variable):
                value = (value + value.swapaxes(-2, -1)) / 2
            found[variable.id] = sparse.dia_array(value) if variable.attributes["diag"] else value
        return found
