"""An objective of ``Ax - b``."""

from itertools import islice
from typing import Any, Self

from osga._core import atom, composed
from osga._model.objectives.base import Combination, Objective, OneTerm, Term
from osga._model.objectives.function import Function
from osga._model.objectives.polynomials import Linear, QuadraticForm
from osga._model.operators.products import Congruence
from osga._model.operators.substitution import Substitution
from osga._util.checks import Array, Shape, real_values


class Composed(Term):
    """g(B(Ax - b)) for a term g(Bz), as g(BAx - Bb)."""

    def __init__(self, inner: Term, argument: Substitution) -> None:
        self._inner, self._argument, self._shape = inner, argument, argument.input_shape
        self._operator, self._b, _ = Substitution(inner._operator).after(argument)
        self._weights, self._trusted = inner._weights, inner._trusted
        if argument.shape is not None:
            self._inner = inner._of_shape(max(argument.shape, inner._shape or (), key=len))

    def _of_shape(self, shape: Shape) -> Self:
        return self if self._argument.shape else self._with(_inner=self._inner._of_shape(shape))

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        plain, shift = self._inner._atom(weight, rows), Substitution(b=self._b).offset(rows)
        return plain if shift is None else composed.Shifted(plain, shift)

    def _centred(self) -> Self:
        return self._with(_b=None, _inner=self._inner._centred())

    def _on_rows(self, rows: slice, total: int) -> Self:
        shift = Substitution(b=self._b).offset(total)
        own = Term._on_rows(self._with(_b=shift), rows, total)
        return own._with(_argument=Substitution(), _inner=self._inner._on_rows(rows, total))

    def __repr__(self) -> str:
        return f"{self._inner!r}.{self._argument!r}"


class _Chain:
    """The value and a subgradient of a user's function of Ax - b."""

    def __init__(self, function: Objective, argument: Substitution) -> None:
        self.function, self.argument = function, argument
        self.__name__ = f"{function!r}.{argument!r}"

    def __call__(self, x: Array) -> tuple[float, Array]:
        value, slope = self.function.value_and_subgradient(self.argument(x))
        return value, self.argument.adjoint(real_values(slope, "the subgradient")).reshape(x.shape)


def _of_form(form: QuadraticForm, argument: Substitution) -> Objective:
    """With z = Ax, the form at z - b is that at z, less <Pb, z - b / 2>."""
    P, shape = form._matrix, argument.input_shape
    if isinstance(P, Congruence):  # the dual stays the gradient of the first form
        P, first = P.factors
        argument = Substitution(first).after(argument)._replace(shape=P.shape[:1])
    A, b = argument.A, argument.offset(P.shape[0])
    if A is not None:
        whole, trusted = Congruence(P, A), form._trusted and A.trusted
        diagonal = whole.diagonal() if whole.stored() else None
        form = QuadraticForm(whole)._with(_trusted=trusted, _diagonal=diagonal)
    form = form._with(_shape=shape)
    if b is None:
        return form
    slope = Composed(Linear(-P.bind().product(b)), argument._replace(b=b / 2))
    return OneTerm([(1.0, form), (1.0, slope)])


def substituted(f: Any, argument: Substitution) -> Objective:
    """f of the argument, whose shape fits."""
    if isinstance(f, Combination):
        parts = ((weight, substituted(part, argument)) for weight, part in f._parts())
        return Combination([(1.0, OneTerm(list(islice(parts, k)))) for k in f._counts()])
    if isinstance(f, QuadraticForm):
        return _of_form(f, argument)
    if isinstance(f, Composed):
        return Composed(f._inner, f._argument.after(argument))._with(_shape=argument.input_shape)
    if isinstance(f, Term):
        return Composed(f, argument)
    if isinstance(inner := f._fun, _Chain):  # no call is nested in another, however many there are
        f, chained = inner.function, inner.argument.after(argument)
    else:
        chained = argument
    outer = Function(_Chain(f, chained), f._smooth)
    outer._shape = argument.input_shape
    return outer
