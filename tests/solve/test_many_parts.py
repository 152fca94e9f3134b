"""Very many terms or sets, and very deep nesting. Nothing may recurse on their number."""

import copy
import functools
import pickle
import threading
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import osga
from osga._model.objectives.base import Term

MANY = 4000
POINTS = np.random.default_rng(0).normal(size=(MANY, 2))


def on_a_short_stack(work):
    """So that a frame for each of some thousands of parts is already too much."""
    found, before = [], threading.stack_size(2**18)
    try:
        thread = threading.Thread(target=lambda: found.append(work()))
        thread.start()
    finally:
        threading.stack_size(before)
    thread.join()
    return found[0]


def distance_to(point, x):
    return (x - point) @ (x - point) / 2, x - point


FOLDS = {
    "from the left": lambda join, parts: functools.reduce(join, parts),
    "from the right": lambda join, parts: functools.reduce(lambda a, b: join(b, a), parts[::-1]),
}
each_fold = pytest.mark.parametrize("fold", FOLDS.values(), ids=FOLDS)
TERMS = {
    "functions": lambda point: osga.Function(functools.partial(distance_to, point)),
    "one operator": functools.partial(osga.LeastSquares, np.eye(2)),
}


@each_fold
@pytest.mark.parametrize("term", TERMS.values(), ids=TERMS)
def test_a_long_sum_is_evaluated_copied_and_freed(term, fold):
    def work():
        f = fold(lambda a, b: a + b, [term(point) for point in POINTS])
        twins = f, pickle.loads(pickle.dumps(f))
        return repr(f).count(" + "), [twin.value_and_subgradient([1, 2]) for twin in twins]

    signs, pairs = on_a_short_stack(work)
    assert signs == MANY - 1
    for value, slope in pairs:
        assert value == pytest.approx(np.sum((POINTS - [1, 2]) ** 2) / 2)
        assert_allclose(slope, np.sum([1, 2] - POINTS, axis=0))


def test_a_discounted_sum_looks_at_each_term_once(monkeypatch):
    looks = []
    monkeypatch.setattr(Term, "_parts", lambda self: looks.append(1) or [(1.0, self)])

    def work():
        terms = [osga.Linear(point) for point in POINTS]
        functools.reduce(lambda f, g: 0.999 * f + g, terms)  # freed while it is still nested
        return copy.deepcopy(functools.reduce(lambda f, g: 0.999 * f + g, terms))([1, 0])

    assert on_a_short_stack(work) == pytest.approx(np.polyval(POINTS[:, 0], 0.999))
    assert len(looks) <= 2 * MANY


def test_functions_may_wrap_each_other_to_any_depth():
    def work():
        terms = map(osga.Linear, POINTS)
        f = functools.reduce(lambda f, g: osga.Function(0.999 * f + g), terms)
        return [twin([1, 0]) for twin in (f, copy.deepcopy(f), pickle.loads(pickle.dumps(f)))]

    assert on_a_short_stack(work) == pytest.approx([np.polyval(POINTS[:, 0], 0.999)] * 3)


def test_outer_weights_may_overflow_if_their_product_with_the_inner_does_not():
    assert (1e200 * (1e200 * (1e-300 * osga.L1Norm())))([1]) == pytest.approx(1e100)


def test_a_sum_is_unchanged_by_those_made_from_it():
    base = osga.L1Norm() + osga.Quadratic(None, [1.0])
    first, second = base + osga.Linear([10]), 2 * base + base
    assert [f([2]) for f in (first, second, base)] == [26, 18, 6]
    assert len(osga.minimize(second).duals) == 4


@each_fold
@pytest.mark.parametrize("kind", ["balls", "functions"])
def test_a_deep_intersection_is_projected_onto_copied_and_freed(fold, kind):
    """One member is the unit disc, and the others hold it."""

    def disc(centre, radius):
        if kind == "balls":
            return osga.L2Ball(radius, centre)
        return osga.Sublevel(functools.partial(distance_to, centre), radius**2 / 2)

    def work():
        members = [disc(np.zeros(2), 1)] + [disc(point, 20) for point in POINTS]
        whole = fold(osga.Intersection, members)
        twin = pickle.loads(pickle.dumps(whole))
        return whole.domains == tuple(members), len(twin.domains), twin.project([3, 0])

    in_order, count, nearest = on_a_short_stack(work)
    assert in_order and count == MANY + 1
    assert_allclose(nearest, [1, 0], atol=1e-6)


def test_many_short_terms_share_the_arrays_of_a_gram_matrix():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(400, 1, 150)), rng.normal(size=(400, 1))
    f = sum(map(osga.LeastSquares, A, b))
    tracemalloc.start()
    try:
        result = osga.minimize(f + 1e-9 * osga.LeastAbsolute(A[:, 0], b.ravel()))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.proved
    assert result.fun == pytest.approx(np.linalg.lstsq(A[:, 0], b, rcond=None)[1][0] / 2, rel=1e-5)
    assert peak < 400 * 150**2 * 8 / 2  # half of a Gram matrix for each term
