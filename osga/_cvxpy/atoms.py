"""Which atoms of an objective are terms of osga's."""

from typing import Any

import numpy as np

from osga._cvxpy import data
from osga._cvxpy.forms import Form, picking
from osga._cvxpy.terms import Terms
from osga._cvxpy.trees import Reader, kinds, lines
from osga._cvxpy.unknowns import Unknowns
from osga._util.checks import Array


def is_length(expr: Any) -> bool:
    return "Pnorm" in kinds(expr) and expr.p == 2


def _spread(weights: Array, atom: Any) -> Array:
    """The weight of each entry of an atom, given to the entries that it is made of."""
    spread = np.empty(atom.args[0].size)
    spread[lines(atom)] = weights[:, None]
    return spread


class Atoms:
    """Splits an objective into a weighted sum of atoms, and hands each to `terms`.

    The rules of DCP make a convex atom's weights nonnegative, and a concave atom's nonpositive.
    They also let an argument that is not affine be replaced by its reduction to cones.
    """

    def __init__(self, unknowns: Unknowns, terms: Terms) -> None:
        self._form, self._terms = unknowns.form, terms

    def add(self, expr: Any, weights: Array) -> None:
        """Add ``<weights, expr>``. With the atoms as unknowns, their weights are its slope."""
        atoms: list[tuple[Any, slice]] = []

        def leaf(atom: Any) -> Form:
            first = atoms[-1][1].stop if atoms else 0
            atoms.append((atom, slice(first, first + atom.size)))
            return picking(np.arange(first, first + atom.size))

        form = Reader(leaf).form(expr)
        slope = np.zeros(sum(atom.size for atom, _ in atoms))
        form.add_slope(weights, slope)
        self._terms.linear(Form((), form.offset), weights)
        for atom, own in atoms:
            rule = next((RULES[kind] for kind in kinds(atom) if kind in RULES), None)
            if not (rule and atom.args[0].size and rule(self, atom, slope[own])):
                self._terms.linear(self._form(atom), slope[own])

    # Each rule says whether it took the atom.

    def _squares(self, arg: Any, weights: Array) -> bool:
        if is_length(arg) or "abs" in kinds(arg):
            inner = _spread(weights, arg) if is_length(arg) else weights
            return self._squares(arg.args[0], inner)
        if "reshape" in kinds(arg) and (weights == weights[0]).all():  # as in a Frobenius norm
            return self._squares(arg.args[0], weights)
        self._terms.loss("squares", self._form(arg), weights)
        return True

    def _power(self, atom: Any, weights: Array) -> bool:
        arg, p = atom.args[0], data.number(atom.p)
        if p == 2:
            return self._squares(arg, weights)
        if p <= 1 or "abs" not in kinds(arg):
            return False
        self._terms.loss("power", self._form(arg.args[0]), weights, p)
        return True

    def _quad_over_lin(self, atom: Any, weights: Array) -> bool:
        arg, divisor = atom.args
        if not (divisor.is_constant() and data.number(divisor) > 0):
            return False
        return self._squares(arg, _spread(weights, atom) / data.number(divisor))

    def _abs(self, atom: Any, weights: Array) -> bool:
        arg = atom.args[0]
        if arg.is_nonneg() and not arg.is_affine():
            self.add(arg, weights)
        else:
            self._terms.loss("absolute", self._form(arg), weights)
        return True

    def _norm1(self, atom: Any, weights: Array) -> bool:
        return self._abs(atom, _spread(weights, atom))

    def _huber(self, atom: Any, weights: Array) -> bool:
        form, delta = self._form(atom.args[0]), data.number(atom.M)
        self._terms.loss("huber", form, 2 * weights * (delta > 0), delta)
        return True

    def _plain_loss(self, atom: Any, weights: Array) -> bool:
        self._terms.loss(type(atom).__name__, self._form(atom.args[0]), weights)
        return True

    def _extreme_of_two(self, atom: Any, weights: Array) -> bool:
        """max(a, b) = b + pos(a - b), and min(a, b) = b - pos(b - a)."""
        if len(atom.args) != 2:
            return False
        a, b = (
            self._form(arg, atom.shape) for arg in sorted(atom.args, key=lambda k: k.is_constant())
        )
        self._terms.linear(b, weights)
        self._terms.loss(
            "pos", a.minus(b) if "maximum" in kinds(atom) else b.minus(a), abs(weights)
        )
        return True

    def _pnorm(self, atom: Any, weights: Array) -> bool:
        if is_length(atom):
            self._terms.lengths(self._form(atom.args[0]).take(lines(atom)), weights)
        return is_length(atom)

    def _whole(self, atom: Any, weights: Array) -> bool:
        """An atom that makes one number of its whole argument."""
        if atom.size > 1:
            return False
        kind, arg = type(atom).__name__, atom.args[0]
        if kind == "max" and "abs" in kinds(arg):
            kind, arg = "norm_inf", arg.args[0]
        form = self._form(arg)
        if kind == "min":
            kind, form = "max", form.scaled(-1.0)
        self._terms.whole(kind, form, abs(weights.item()), arg.shape)
        return True

    def _quad_form(self, atom: Any, weights: Array) -> bool:
        P = 2 * weights.item() * data.finite(data.stored(atom.args[1]))
        self._terms.quadratic(self._form(atom.args[0]), P)
        return True

    def _log_sum_exp(self, atom: Any, weights: Array) -> bool:
        if atom.args[0].size == atom.size:
            return False
        self._terms.softmax(self._form(atom.args[0]).take(lines(atom)), weights)
        return True


RULES = {
    "abs": Atoms._abs,
    "exp": Atoms._plain_loss,
    "huber": Atoms._huber,
    "log_sum_exp": Atoms._log_sum_exp,
    "logistic": Atoms._plain_loss,
    "max": Atoms._whole,
    "maximum": Atoms._extreme_of_two,
    "min": Atoms._whole,
    "minimum": Atoms._extreme_of_two,
    "norm1": Atoms._norm1,
    "norm_inf": Atoms._whole,
    "normNuc": Atoms._whole,
    "Pnorm": Atoms._pnorm,
    "Power": Atoms._power,
    "power": Atoms._power,
    "quad_over_lin": Atoms._quad_over_lin,
    "QuadForm": Atoms._quad_form,
}
