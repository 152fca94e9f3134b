"""Gathers the summands of an objective into as few and as plain terms as will hold them."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from osga._cvxpy import data
from osga._cvxpy.forms import Block, Form, argument, matrix_of, responses, stacked
from osga._model.objectives.base import Objective
from osga._model.objectives.likelihoods import Multinomial, Poisson
from osga._model.objectives.losses import (
    Huber,
    LeastAbsolute,
    LeastSquares,
    Logistic,
    MaxAffine,
    Power,
    Quantile,
    ResidualNorm,
)
from osga._model.objectives.norms import GroupNorm, L1Norm, NuclearNorm, SquaredL2Norm
from osga._model.objectives.polynomials import Linear, Quadratic
from osga._model.operators.base import as_operator
from osga._model.operators.responses import for_responses
from osga._util.checks import Array, Shape
from osga._util.groups import Indices

POWERS = {"absolute": 1, "squares": 2}  # the losses whose weights can absorb a factor


class Terms:
    """The number of unknowns is known only once the whole model is read, so `objective` is last."""

    def __init__(self) -> None:
        self._linear: list[tuple[Form, Array]] = []
        self._losses: dict[tuple[str, float], list[tuple[Form, Array]]] = defaultdict(list)
        self._lengths: list[tuple[Form, Array]] = []
        self._quadratics: list[tuple[Form, Any]] = []
        self._softmaxes: list[tuple[Form, Array]] = []
        self._wholes: list[tuple[str, Form, float, Shape]] = []

    def linear(self, form: Form, weights: Array) -> None:
        data.finite(form.offset)
        self._linear.append((form, weights))

    def loss(self, kind: str, form: Form, weights: Array, setting: float = 0.0) -> None:
        """A weighted sum of one function of each entry. `setting` is its threshold or power."""
        data.finite(form.offset)
        if (picks := form.picks()) and kind in POWERS:
            self.linear(Form((), abs(form.offset) ** POWERS[kind]), weights * (picks.scale == 0))
            weights = weights * (picks.scale != 0)
        if (rows := np.flatnonzero(weights)).size:
            self._losses[kind, setting].append((form.take(rows), weights[rows]))

    def lengths(self, form: Form, weights: Array) -> None:
        """A weighted sum of the 2-norms of equal runs of entries."""
        data.finite(form.offset)
        self._lengths.append((form, weights))

    def softmax(self, form: Form, weights: Array) -> None:
        """The same with log-sum-exp."""
        classes = form.size // weights.size
        labelled = _labels(weights.size, classes)[:, None] == np.arange(classes)
        self.linear(form, (weights[:, None] * labelled).ravel())  # which Multinomial subtracts
        self._softmaxes.append((form, weights))

    def quadratic(self, form: Form, P: Any) -> None:
        data.finite(form.offset)
        self._quadratics.append((form, P))

    def whole(self, kind: str, form: Form, weight: float, shape: Shape) -> None:
        data.finite(form.offset)
        self._wholes.append((kind, form, weight, shape))

    def objective(self, n: int) -> Objective:
        terms: list[Objective] = []
        for (kind, setting), pieces in self._losses.items():
            terms += (_loss(kind, setting, *_joined(alike), n) for alike in _by_storage(pieces, n))
        terms += (_lengths(alike, n) for alike in _by_storage(self._lengths, n))
        terms += (_quadratic(alike, n) for alike in _by_storage(self._quadratics, n))
        terms += (_softmax(form, weights, n) for form, weights in self._softmaxes)
        terms += (w * _whole(kind, form, shape, n) for kind, form, w, shape in self._wholes if w)
        slope, constant = np.zeros(n), 0.0
        for form, weights in self._linear:
            form.add_slope(weights, slope)
            constant += float(weights @ form.offset)
        if slope.any() or not terms:
            terms.append(Linear(slope))
        if constant:  # the tolerance is relative to the model's own value
            terms.append(Linear([1.0]).of(sparse.csr_array((1, n)), [-constant]))
        return sum(terms[1:], terms[0])


def _by_storage(pieces: list[tuple[Form, Any]], n: int) -> Iterator[list[tuple[Form, Any]]]:
    """Those that can be stacked at no loss: unknowns, shifted unknowns, dense and sparse rows."""
    alike = defaultdict(list)
    for form, weights in pieces:
        storage = ("picks", form.offset.any()) if form.picks() else ("rows", form.is_dense(n))
        alike[storage].append((form, weights))
    return iter(alike.values())


def _joined(pieces: list[tuple[Form, Array]]) -> tuple[Form, Array]:
    forms, weights = zip(*pieces, strict=True)
    return stacked(forms), np.concatenate(weights)


def _distinct(form: Form) -> Block | None:
    """Its block, if each row holds an unknown of its own."""
    picks = form.picks()
    return picks if picks and picks.scale.all() and np.bincount(picks.columns).max() == 1 else None


def _factor(weights: Array) -> tuple[float, Array | None]:
    """Equal weights are a factor of the term."""
    return (float(weights[0]), None) if (weights == weights[0]).all() else (1.0, weights)


def _scattered(picks: Block, values: Array, n: int) -> Array:
    """For each unknown, the sum of the values of the rows that pick it."""
    return np.asarray(np.bincount(picks.columns, values, n), np.float64)


def _centre(form: Form, picks: Block, n: int) -> Array:
    """The x at which a form of distinct unknowns vanishes."""
    return _scattered(picks, -form.offset / picks.scale, n)


def _loss(kind: str, setting: float, form: Form, weights: Array, n: int) -> Objective:
    shifted = form.offset.any()
    picks = _distinct(form) if shifted else form.picks()
    if picks and kind in POWERS:
        A, b = None, _centre(form, picks, n)
        weights = _scattered(picks, weights * abs(picks.scale) ** POWERS[kind], n)
    elif several := responses(form, n):
        A, b = for_responses(as_operator(several[0], "A"), several[1]), -form.offset
    else:
        A, b = argument(form, n)
    factor, w = _factor(weights)
    match kind:
        case "squares" if A is None and not shifted:
            return factor * SquaredL2Norm(None if w is None else np.sqrt(w))
        case "squares":
            return 2 * factor * LeastSquares(A, b, w)
        case "absolute" if A is None and not shifted:
            return factor * L1Norm(w)
        case "absolute":
            return factor * LeastAbsolute(A, b, w)
        case "huber":
            return factor * Huber(A, b, setting, w)
        case "power":
            return factor * Power(A, b, setting, w)
        case "pos":
            return factor * Quantile(A, b, 0, w)
        case "exp":
            return factor * Poisson(A, np.zeros(b.size), offset=-b, weights=w)
        case "logistic" if shifted:
            return factor * Logistic(None, -np.ones(b.size), w).of(A, b)
        case _:
            return factor * Logistic(A, -np.ones(b.size), w)


def _lengths(pieces: list[tuple[Form, Array]], n: int) -> Objective:
    form, weights = _joined(pieces)
    sizes = np.concatenate([np.full(w.size, each.size // w.size) for each, w in pieces])
    groups = np.repeat(np.arange(weights.size), sizes)
    if (picks := _distinct(form)) and not form.offset.any():
        factors = abs(picks.scale[np.cumsum(sizes) - 1])
        if np.array_equal(factors[groups], abs(picks.scale)):
            labels = np.full(n, weights.size)  # the other unknowns are a last group, of weight 0
            labels[picks.columns] = groups
            return GroupNorm(labels, np.append(weights * factors, [0.0] * (form.size < n)))
    if weights.size == 1:
        return weights.item() * ResidualNorm(*argument(form, n))
    return GroupNorm(groups, weights).of(*argument(form, n))


def _quadratic(pieces: list[tuple[Form, Any]], n: int) -> Objective:
    forms, matrices = zip(*pieces, strict=True)
    form = stacked(forms)
    P = matrices[0] if len(pieces) == 1 else sparse.csr_array(sparse.block_diag(matrices))
    A, b = argument(form, n)
    picks = _distinct(form) if b.any() else form.picks()
    if A is not None and picks:
        half = Form(form.blocks, np.zeros(form.size)).times(P)
        P, A = A.T @ matrix_of(half, n), None
        b = _centre(form, picks, n) if b.any() else np.zeros(n)
    return Quadratic(P) if A is None and not b.any() else Quadratic(P).of(A, b)


def _labels(rows: int, classes: int) -> Indices:
    """Any labels will do. In these each class occurs, if there are rows enough."""
    return np.arange(rows) % classes


def _softmax(form: Form, weights: Array, n: int) -> Objective:
    rows, classes = shape = weights.size, form.size // weights.size
    (factor, w), several = _factor(weights), responses(form, n)
    if several and several[1] == classes <= rows and not form.offset.any():
        return factor * Multinomial(several[0], _labels(*shape), w)
    loss = Multinomial(None, np.arange(classes))  # it counts its classes from its labels
    loss = loss._with(_labels=_labels(*shape), _weights=w, _shape=shape)
    return factor * loss.of(*argument(form, n), shape)


def _whole(kind: str, form: Form, shape: Shape, n: int) -> Objective:
    A, b = argument(form, n)
    if kind == "normNuc":
        return NuclearNorm().of(A, b, shape)
    return MaxAffine(A, b) if kind == "max" else ResidualNorm(A, b, np.inf)
