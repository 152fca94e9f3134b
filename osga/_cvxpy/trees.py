"""From a tree of CVXPY's affine atoms to a Form."""

import math
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from osga._cvxpy import data
from osga._cvxpy.forms import Form, stacked
from osga._util.checks import Shape
from osga._util.groups import Indices

# These only move, copy or drop entries. They are known by name, as not every version has them all.
MOVES = {
    "broadcast_to", "Concatenate", "conj", "diag_mat", "diag_vec", "Hstack", "index", "Promote",
    "real", "reshape", "special_index", "transpose", "upper_tri", "Vstack", "Wrap",
}  # fmt: skip
# CVXPY finds the matrices of these, and of a product of stacks of matrices.
DIFFERENTIATED = {"conv", "convolve", "kron", "Trace", "trace"}


def kinds(node: Any) -> list[str]:
    """The names of its class and of those that it derives from."""
    return [each.__name__ for each in type(node).__mro__]


def places(shape: Shape) -> Indices:
    return np.arange(math.prod(shape)).reshape(shape)


def lines(atom: Any) -> Indices:
    """For each entry of an atom that reduces axes, a row with the places in its argument."""
    every, axis = places(atom.args[0].shape), getattr(atom, "axis", None)
    if axis is not None and every.ndim:
        axes = np.atleast_1d(axis).tolist()
        every = np.moveaxis(every, axes, range(-len(axes), 0))
    return every.reshape(atom.size, -1)


class Reader:
    """Reads each expression once. `leaf` gives the form of a variable, or of any other atom."""

    def __init__(self, leaf: Callable[[Any], Form]) -> None:
        self._leaf = leaf
        self._known: dict[int, tuple[Any, Form]] = {}  # with the expression, which keeps its id

    def form(self, expr: Any, shape: Shape | None = None) -> Form:
        """The entries of `expr`, broadcast to `shape`."""
        if id(expr) not in self._known:
            self._known[id(expr)] = expr, self._rule(expr)(expr)
        form = self._known[id(expr)][1]
        if shape is None or form.size == math.prod(shape):
            return form
        return form.take(np.broadcast_to(places(expr.shape), shape))

    def _rule(self, expr: Any) -> Callable[[Any], Form]:
        if expr.size == 0:
            return lambda _: Form((), np.zeros(0))
        if expr.is_constant():
            return lambda _: Form((), data.dense(expr).ravel())
        rules = {
            "AddExpression": self._added,
            "NegExpression": lambda _: self.form(expr.args[0]).scaled(-1.0),
            "multiply": self._multiplied,
            "DivExpression": self._divided,
            "MulExpression": self._product,
            "Sum": self._summed,
        }
        for kind in kinds(expr):
            if kind in rules:
                return rules[kind]
            if kind in MOVES:
                return self._moved
            if kind in DIFFERENTIATED:
                return self._differentiated
        return self._leaf

    def _added(self, expr: Any) -> Form:
        forms = [self.form(arg, expr.shape) for arg in expr.args]
        blocks = tuple(block for form in forms for block in form.blocks)
        return Form(blocks, sum((form.offset for form in forms), np.zeros(expr.size)))

    def _multiplied(self, expr: Any) -> Form:
        factor, other = expr.args if expr.args[0].is_constant() else expr.args[::-1]
        factors = np.broadcast_to(data.finite(data.dense(factor)), expr.shape)
        return self.form(other, expr.shape).scaled(factors.ravel())

    def _divided(self, expr: Any) -> Form:
        factors = np.broadcast_to(data.finite(1 / data.dense(expr.args[1])), expr.shape)
        return self.form(expr.args[0], expr.shape).scaled(factors.ravel())

    def _product(self, expr: Any) -> Form:
        left, right = expr.args
        if left.ndim == 0 or right.ndim == 0:
            return self._multiplied(expr)
        if left.ndim > 2 or right.ndim > 2:
            return self._differentiated(expr)
        on_left, inner = left.is_constant(), right.shape[0]
        matrix = data.finite(data.stored(left if on_left else right))
        matrix = (matrix if on_left else matrix.T).reshape(-1, inner)
        form = self.form(right if on_left else left)
        copies = form.size // inner
        if copies == 1:
            return form.times(matrix)
        if on_left:
            return form.times_columns(matrix, copies)
        return form.times(sparse.csr_array(sparse.kron(sparse.identity(copies), matrix, "csr")))

    def _summed(self, expr: Any) -> Form:
        form = self.form(expr.args[0])
        if form.size == 0:
            return Form((), np.zeros(expr.size))
        if expr.size == 1:
            return form.times(np.ones((1, form.size)))
        starts = np.arange(0, form.size + 1, form.size // expr.size)
        return form.times(sparse.csr_array((np.ones(form.size), lines(expr).ravel(), starts)))

    def _moved(self, expr: Any) -> Form:
        """Let the atom move the entries' numbers. They start at 1, and 0 is an entry it made up."""
        forms, numbers, first = [self.form(arg) for arg in expr.args], [], 1
        for arg in expr.args:
            numbers.append(np.arange(first, first + arg.size).reshape(arg.shape))
            first += arg.size
        moved = expr.numeric(numbers)
        sources = np.asarray(moved.toarray() if sparse.issparse(moved) else moved).astype(np.intp)
        if sources.all():
            return stacked(forms).take(sources - 1)
        return stacked([Form((), np.zeros(1)), *forms]).take(sources)

    def _differentiated(self, expr: Any) -> Form:
        (arg,) = (each for each in expr.args if not each.is_constant())
        probe = cp.Variable(arg.shape, value=np.zeros(arg.shape))
        args = [probe if k is arg else cp.Constant(data.finite(data.stored(k))) for k in expr.args]
        slopes = expr.copy(args).grad[probe]
        matrix = sparse.csr_array(slopes.T if sparse.issparse(slopes) else np.atleast_2d(slopes).T)
        # Both sides of CVXPY's matrix are in Fortran order.
        form = self.form(arg).take(places(arg.shape).T).times(matrix)
        return form.take(places(expr.shape[::-1]).T)
