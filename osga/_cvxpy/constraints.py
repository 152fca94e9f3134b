"""Which sets a constraint stands for, and its dual value from their multipliers."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from cvxpy.atoms.atom import Atom

from osga._cvxpy import data
from osga._cvxpy.atoms import is_length
from osga._cvxpy.forms import Form, stacked
from osga._cvxpy.sets import Sets
from osga._cvxpy.trees import kinds, lines, places
from osga._cvxpy.unknowns import Unknowns

Dual = Callable[[], Any]  # to be called once the sets have their multipliers
# For each atom that a constant makes a ball: the set, and the order of the dual norm.
BALLS: dict[str, tuple[str, Any]] = {
    "norm1": ("l1", np.inf),
    "normNuc": ("nuclear", 2),
    "sigma_max": ("spectral", "nuc"),
}


class Constraints:
    """A cone's multiplier lies in its polar cone, and CVXPY's dual value is the opposite."""

    def __init__(self, unknowns: Unknowns, sets: Sets) -> None:
        self._unknowns, self._form, self._sets = unknowns, unknowns.form, sets

    def add(self, constraint: Any) -> Dual:
        rule = next((RULES[kind] for kind in kinds(constraint) if kind in RULES), None)
        if rule is None:
            raise data.refusal(f"the constraint {type(constraint).__name__}")
        if constraint.size == 0:
            return lambda: np.zeros(constraint.shape)
        return rule(self, constraint)

    def _linear(self, constraint: Any, sign: float = 1.0, equal: bool = False) -> Dual:
        form = self._form(constraint.expr)
        if not form.blocks and constraint.value():  # CVXPY forgives constants their rounding
            return lambda: np.zeros(constraint.shape)[()]
        rows = self._sets.rows(form.scaled(sign), equal)
        return lambda: rows.y.reshape(constraint.shape)[()]

    def _inequality(self, constraint: Any) -> Dual:
        atom, limit = constraint.args
        dual = self._below(atom, limit) if atom.size == constraint.size else None
        if dual is None:
            return self._linear(constraint)
        return lambda: np.reshape(dual(), constraint.shape)[()]

    def _below(self, atom: Any, limit: Any) -> Dual | None:
        """``atom <= limit`` without a variable for the atom, where that can be done."""
        if not isinstance(atom, Atom) or atom.is_constant() or not atom.args[0].size:
            return None
        kind, arg = type(atom).__name__, atom.args[0]
        if kind in ("abs", "norm_inf"):
            runs = places(arg.shape).reshape(-1, 1) if kind == "abs" else lines(atom)
            inner = self._form(arg).take(runs)
            top = self._form(limit, atom.shape).take(np.indices(runs.shape)[0])
            sides = [self._sets.rows(inner.scaled(sign).minus(top)) for sign in (1.0, -1.0)]
            return lambda: (sides[0].y + sides[1].y).reshape(runs.shape).sum(axis=1)
        radius = data.dense(limit).item() if limit.is_constant() and limit.size == 1 else math.nan
        if 0 < radius < math.inf and (ball := self._ball(atom, radius)):
            return ball
        if is_length(atom) and not (limit.is_constant() and np.isinf(data.dense(limit)).any()):
            cones = self._cones(self._form(limit, atom.shape), self._form(arg), lines(atom))
            return lambda: cones()[:, 0]
        return None

    def _ball(self, atom: Any, radius: float) -> Dual | None:
        kind, arg = type(atom).__name__, atom.args[0]
        if kind in BALLS and atom.size == 1:
            name, order = BALLS[kind]
            shape = (arg.size,) if kind == "norm1" else arg.shape
            ball = self._sets.curved(name, self._form(arg), shape, radius)
            return lambda: np.linalg.norm(ball.y.reshape(shape), order)
        rate = 1.0  # of the radius, as the limit grows
        if kind == "quad_over_lin" and atom.args[1].is_constant() and data.number(atom.args[1]) > 0:
            limit, radius = radius, math.sqrt(radius * data.number(atom.args[1]))
            rate = radius / limit / 2
        elif not is_length(atom):
            return None
        runs = lines(atom)
        balls = self._sets.curved("l2", self._form(arg).take(runs), runs.shape[1:], radius)
        return lambda: rate * np.linalg.norm(balls.y.reshape(runs.shape), axis=1)

    def _cones(self, heads: Form, tails: Form, runs: Any) -> Dual:
        """A second-order cone for each row of `runs`. The dual has the heads in column 0."""
        order = np.column_stack([runs, tails.size + np.arange(heads.size)])
        cones = self._sets.curved("cone", stacked([tails, heads]).take(order), order.shape[1:])
        return lambda: -np.roll(cones.y.reshape(order.shape), 1, axis=1)

    def _second_order(self, constraint: Any) -> Dual:
        heads, tails = constraint.args
        runs = places(tails.shape)
        runs = (runs.T if constraint.axis == 0 else runs).reshape(heads.size, -1)
        return self._cones(self._form(heads), self._form(tails), runs)

    def _exponential(self, constraint: Any) -> Dual:
        """CVXPY lists the triples in Fortran order."""
        forms = [self._form(arg).take(places(arg.shape).T) for arg in constraint.args]
        order = places((3, forms[0].size)).T
        cones = self._sets.curved("exponential", stacked(forms).take(order), (3,))
        return lambda: -cones.y

    def _semidefinite(self, constraint: Any) -> Dual:
        """CVXPY constrains only the symmetric part, whereas PSDCone holds symmetric matrices."""
        form, every = self._form(constraint.expr), places(constraint.shape)
        if not self._unknowns.in_cone(constraint):
            form = form.plus(form.take(every.swapaxes(-2, -1))).scaled(0.5)
        shape = constraint.shape[-2:]
        cones = [self._sets.curved("psd", form.take(k), shape) for k in every.reshape(-1, *shape)]

        def dual() -> Any:
            y = np.reshape([cone.y for cone in cones], constraint.shape)
            return -(y + y.swapaxes(-2, -1)) / 2

        return dual


RULES: dict[str, Callable[[Constraints, Any], Dual]] = {
    "Equality": functools.partial(Constraints._linear, equal=True),
    "ExpCone": Constraints._exponential,
    "Inequality": Constraints._inequality,
    "NonNeg": functools.partial(Constraints._linear, sign=-1.0),
    "NonPos": Constraints._linear,
    "PSD": Constraints._semidefinite,
    "SOC": Constraints._second_order,
    "Zero": functools.partial(Constraints._linear, equal=True),
}
