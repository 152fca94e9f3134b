"""What every built-in term must do. A new term needs one row of TERMS."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
import twins
from numpy.testing import assert_allclose, assert_array_equal

import osga

M, N = 31, 12
random = np.random.default_rng(0)
# Small whole numbers, so that whole-number points lie exactly on kinks.
A = random.integers(-2, 3, (M, N)).astype(float)
b = random.integers(-2, 3, M).astype(float)
c = random.normal(size=N)
y = random.choice([-1.0, 1.0], M)
P = A[:8].T @ A[:8]
LABELS = random.integers(4, size=N)
GROUPS = [np.flatnonzero(label == LABELS) for label in np.unique(LABELS)]
norm = np.linalg.norm


def differences(shape):
    """One matrix for each axis."""
    cube = np.eye(N).reshape(*shape, N)
    return [
        np.diff(cube, axis=k, append=cube.take([-1], k)).reshape(N, N) for k in range(len(shape))
    ]


class Row(NamedTuple):
    term: osga.Objective
    formula: object
    model: object
    smooth: bool = False


def variation(shape, order):
    D = differences(shape)
    return Row(
        osga.TotalVariation(shape, isotropic=order == 2),
        lambda x: norm([d @ x for d in D], order, axis=0).sum(),
        lambda x: cp.sum(cp.norm(cp.vstack([d @ x for d in D]), order, axis=0)),
    )


def losses(given, A, b, y):
    def huber(r):
        return np.where(abs(r) <= 2, r**2 / 2, 2 * abs(r) - 2).sum()

    def quantile(q):
        return Row(
            osga.Quantile(given, b, q),
            lambda x: np.maximum(q * (b - A @ x), (q - 1) * (b - A @ x)).sum(),
            lambda x: cp.sum(cp.maximum(q * (b - A @ x), (q - 1) * (b - A @ x))),
        )

    def p_norm(term, p):
        return Row(term(given), lambda x: norm(A @ x, p), lambda x: cp.norm(A @ x, p))

    return {
        "LeastSquares": Row(
            osga.LeastSquares(given, b),
            lambda x: norm(A @ x - b) ** 2 / 2,
            lambda x: cp.sum_squares(A @ x - b) / 2,
            smooth=True,
        ),
        "LeastAbsolute": Row(
            osga.LeastAbsolute(given, b),
            lambda x: norm(A @ x - b, 1),
            lambda x: cp.norm1(A @ x - b),
        ),
        "Huber": Row(
            osga.Huber(given, b, 2),
            lambda x: huber(A @ x - b),
            lambda x: cp.sum(cp.huber(A @ x - b, 2)) / 2,
            smooth=True,
        ),
        "Quantile": quantile(0.3),
        "Quantile at 1": quantile(1),
        "Hinge": Row(
            osga.Hinge(given, y),
            lambda x: np.maximum(0, 1 - y * (A @ x)).sum(),
            lambda x: cp.sum(cp.pos(1 - cp.multiply(y, A @ x))),
        ),
        "Logistic": Row(
            osga.Logistic(given, y > 0),
            lambda x: np.logaddexp(0, -y * (A @ x)).sum(),
            lambda x: cp.sum(cp.logistic(-cp.multiply(y, A @ x))),
            smooth=True,
        ),
        "MaxAffine": Row(
            osga.MaxAffine(given, b), lambda x: max(A @ x - b), lambda x: cp.max(A @ x - b)
        ),
        "L1Norm": p_norm(osga.L1Norm, 1),
        "L2Norm": p_norm(osga.L2Norm, 2),
        "LinfNorm": p_norm(osga.LinfNorm, np.inf),
        "SquaredL2Norm": Row(
            osga.SquaredL2Norm(given),
            lambda x: norm(A @ x) ** 2,
            lambda x: cp.sum_squares(A @ x),
            smooth=True,
        ),
    }


def quadratic(given, P):
    return Row(
        osga.Quadratic(given, c),
        lambda x: x @ P @ x / 2 + c @ x,
        lambda x: cp.quad_form(x, cp.psd_wrap(P)) / 2 + c @ x,
        smooth=True,
    )


def twin(name, *args, smooth=False, shape=None):
    """A row whose formula is that of its model."""
    term, model = getattr(osga, name)(*args), lambda x: twins.TERMS[name](x, *args)
    if shape:  # the tests pass a flat x
        term, model = term._of_shape(shape), lambda x: twins.TERMS[name](x.reshape(shape, "C"))
    return Row(term, lambda x: float(model(cp.Constant(x)).value), model, smooth)


w = np.arange(M) % 4 / 2  # some rows are dropped
B = random.integers(-2, 3, (M, 4)).astype(float)
TERMS = {
    **losses(A, A, b, y),
    **{f"{name} of x": row for name, row in losses(None, np.eye(N), b[:N], y[:N]).items()},
    "Linear": Row(osga.Linear(c), lambda x: c @ x, lambda x: c @ x, smooth=True),
    "Quadratic": quadratic(P, P),
    "Quadratic lopsided": quadratic(np.triu(P) + np.triu(P, 1), P),
    "Quadratic sparse": quadratic(scipy.sparse.coo_array(np.triu(P) + np.triu(P, 1)), P),
    "Quadratic of x": quadratic(None, np.eye(N)),
    "GroupNorm": Row(
        osga.GroupNorm(LABELS),
        lambda x: sum(norm(x[group]) for group in GROUPS),
        lambda x: sum(cp.norm(x[group]) for group in GROUPS),
    ),
    **{
        f"TotalVariation {shape} {order}": variation(shape, order)
        for shape in [(12,), (3, 4), (2, 3, 2), (1, 12)]
        for order in (1, 2)
    },
    "weighted LeastSquares": twin("LeastSquares", A, b, w, smooth=True),
    "weighted Huber of x": twin("Huber", None, b[:N], 2, w[:N], smooth=True),
    "weighted Quantile": twin("Quantile", A, b, 0.3, w),
    "weighted Hinge of x": twin("Hinge", None, y[:N], w[:N]),
    "weighted Logistic of x": twin("Logistic", None, y[:N], w[:N], smooth=True),
    **{f"weighted {p}Norm of x": twin(f"{p}Norm", w[:N]) for p in ("L1", "L2", "Linf")},
    "masked L2Norm of x": twin("L2Norm", 2.0 * (w[:N] > 0)),
    "weighted SquaredL2Norm of x": twin("SquaredL2Norm", w[:N], smooth=True),
    "weighted GroupNorm of x": twin("GroupNorm", LABELS, w[: len(GROUPS)]),
    "Poisson": twin("Poisson", A / 4000, b + 2, "log", y, w, smooth=True),
    "Poisson identity": twin("Poisson", A / 4000, b + 2, "identity", y + 9, w, smooth=True),
    **{
        f"Tweedie {p}": twin("Tweedie", A / 4000, b + 2 + (p == 2), p, y, w, smooth=True)
        for p in (1, 1.2, 2)
    },
    "Logistic shares": twin("Logistic", A, (b + 2) / 4, w, y, smooth=True),
    "Logistic shares of x": twin("Logistic", None, (b[:N] + 2) / 4, smooth=True),
    "Logistic offset": twin("Logistic", A, y, None, b, smooth=True),
    "Expectile": twin("Expectile", A, b, 0.8, w, smooth=True),
    "Expectile of x": twin("Expectile", None, b[:N], 0.1, smooth=True),
    **{f"Power {p}": twin("Power", A, b, p, w, smooth=True) for p in (1.5, 2)},
    **{f"Power {p} of x": twin("Power", None, b[:N], p, smooth=True) for p in (1.25, 3)},
    **{f"Cox {ties}": twin("Cox", A, b, y > 0, ties, smooth=True) for ties in ("efron", "breslow")},
    "Cox of x": twin("Cox", None, c, y[:N] > 0, smooth=True),
    "Cox with ties of x": twin("Cox", None, b[:N], y[:N] < 0, smooth=True),
    "Multinomial": twin("Multinomial", A[:, :3], b % 4, w, smooth=True),
    "several LeastAbsolute": twin("LeastAbsolute", A[:, :3], B, w),
    **{f"ResidualNorm {p} of x": twin("ResidualNorm", None, b[:N], p) for p in (1, 2, np.inf)},
    "NuclearNorm of x": twin("NuclearNorm", shape=(3, 4)),
    "TotalVariation of channels": twin("TotalVariation", (2, 3, 2), True, 1),
}
# A volume and an image cannot be added.
SUMMANDS = [row.term for row in TERMS.values() if row.term._shape != (2, 3, 2)]
every_term = pytest.mark.parametrize("row", TERMS.values(), ids=TERMS)


def points(seed):
    """Smooth points of several sizes, and points with ties and zeros."""
    random = np.random.default_rng(seed)
    yield from (size * random.normal(size=N) for size in (1e-3, 1, 1, 1e3))
    yield from (np.zeros(N), np.ones(N), *np.eye(N)[:3])
    yield from random.integers(-1, 2, (6, N)).astype(float)


def test_the_table_is_complete():
    exported = [each for each in vars(osga).values() if isinstance(each, type)]
    terms = {each for each in exported if issubclass(each, osga.Objective)}
    terms -= {osga.RelativeEntropy}  # infinite at these points; see test_likelihoods.py
    assert terms - {osga.Objective, osga.Function} == {type(row.term) for row in TERMS.values()}


@every_term
def test_value(row):
    for x in points(1):
        expected = pytest.approx(row.formula(x), rel=1e-12, abs=1e-14)
        assert row.term(x) == expected
        assert row.term.value_and_subgradient(x)[0] == expected
        assert (2.5 * row.term)(x) / 2.5 == expected


@every_term
def test_nan_is_refused(row):
    for x in np.where(np.eye(N), np.nan, c):
        with pytest.raises(ValueError, match="x contains NaN"):
            row.term(x)


@every_term
def test_subgradient_inequality(row):
    for x in points(2):
        f, g = (2.5 * row.term).value_and_subgradient(x)
        for move in [*points(3), *(-1e-4 * move for move in points(3))]:
            value = 2.5 * row.formula(x + move)
            assert value >= f + g @ move - 1e-12 * (1 + abs(f) + abs(value))


@every_term
def test_it_knows_whether_it_is_smooth(row):
    assert row.term._bind((N,)).smooth == row.smooth


@every_term
def test_a_known_floor_is_a_lower_bound(row):
    lowest = min(row.formula(sign * x) for x in points(4) for sign in (1, -1))
    assert row.term._bind((N,)).known_lower_bound <= lowest


@every_term
@pytest.mark.parametrize("sigma", [1e-3, 1, 1e3])
def test_fenchel_young(row, sigma):
    """A dual step gives a minorant. From a subgradient it stays there, and the minorant touches."""
    weighted = 2.5 * row.term
    terms = weighted._bind((N,)).terms
    for x in points(5):
        level, slope = 0, 0
        for term in terms:
            dual = np.zeros(term.rows)
            for step in (1e3, 1e6, 1e9, 1e9):  # long proximal steps converge to a subgradient
                dual = term.dual_step(x, dual, step)[0]
            _, conjugate, adjoint = term.dual_step(x, dual, sigma)
            level, slope = level - conjugate, slope + adjoint
        assert level + slope @ x == pytest.approx(weighted(x), rel=1e-7, abs=1e-7)

        steps = [term.dual_step(x, 3 * np.cos(np.arange(term.rows)), sigma) for term in terms]
        for z in points(6):
            minorant = sum(adjoint @ z - conjugate for _, conjugate, adjoint in steps)
            assert minorant <= weighted(z) + 1e-10 * (1 + abs(minorant))


@pytest.mark.parametrize("name", [name for name in TERMS if name.endswith(" of x")])
@pytest.mark.parametrize("sigma", [1e-2, 1, 1e2])
def test_the_dual_step_is_the_proximal_map(name, sigma):
    """p is the proximal map of sigma g* at v exactly if it is a subgradient at (v - p) / sigma."""
    alone = 2.5 * TERMS[name].term._parts()[0][1]
    (term,) = alone._bind((N,)).terms
    for v in points(7):
        p, conjugate, _ = term.dual_step(np.zeros(N), v, sigma)
        z = (v - p) / sigma
        assert alone(z) + conjugate == pytest.approx(p @ z, rel=1e-9, abs=1e-9 * (1 + norm(z)))


@every_term
def test_the_domain_of_the_conjugate(row):
    """A confined point is admissible and gives a minorant. A subgradient is already in it."""
    random = np.random.default_rng(9)
    for term in (2.5 * row.term)._bind((N,)).terms:
        atom = term.atom
        samples = [size * random.normal(size=term.rows) for size in (0.01, 0.3, 1, 3)]
        tangents = [(z, *atom.derivatives(z)[:2]) for z in samples]
        for z, value, slope in tangents:
            share, p, conjugate = atom.confined(slope)[:3]
            assert share == pytest.approx(1, abs=1e-13)
            assert_allclose(p, slope, atol=1e-13)
            assert value + conjugate == pytest.approx(p @ z, abs=1e-11, rel=2e-15)
        for v in [*(10 * z for z in samples), *(3 * slope for _, _, slope in tangents)]:
            share, p, conjugate, leeway, _ = atom.confined(v)
            assert atom.confined(p)[0] == pytest.approx(1, abs=1e-13)
            assert np.isfinite(leeway).all()
            assert leeway.min() >= 0
            for z, value, _ in tangents:
                assert p @ z - conjugate <= value + 1e-11
            if 0 < share < 1:  # the share reaches the edge
                assert_allclose(atom.confined(share * v)[1], share * v, atol=1e-12)
                assert atom.confined(1.001 * share * v)[0] < 1


@every_term
def test_what_an_atom_tells_the_steps(row):
    for term in (2.5 * row.term)._bind((N,)).terms:
        atom, z = term.atom, 0.1 + 2 * np.sin(np.arange(term.rows))
        value, slope, second = atom.derivatives(z)
        if atom.has_hessian:
            ahead, behind = (atom.derivatives(z + step)[1] for step in (1e-5, -1e-5))
            assert_allclose(second, (ahead - behind) / 2e-5, rtol=1e-6, atol=1e-8)
            assert_allclose(atom.confined(slope)[3], second, rtol=1e-9)
        if atom.pieces():
            offsets, squares, lower, upper = atom.pieces()
            with np.errstate(divide="ignore"):
                dual = np.clip((z - offsets) / squares, lower, upper)
            assert np.sum(dual * (z - offsets - squares * dual / 2)) == pytest.approx(value)
        if atom.maximum():
            offsets, weight, absolute, weights = atom.maximum()
            rows = (z - offsets) * (1 if weights is None else weights)
            assert weight * max(abs(rows) if absolute else rows) == pytest.approx(value)
        if atom.groups():
            order, starts, weights, offsets = atom.groups()
            groups = np.split((z if offsets is None else z - offsets)[order], starts[1:-1])
            assert weights @ [norm(group) for group in groups] == pytest.approx(value)


@every_term
@pytest.mark.parametrize("bounded", [True, False], ids=["box", "ridge"])
def test_solve_against_cvxpy(row, bounded):
    x, lower = cp.Variable(N), np.linspace(-1, 0.5, N)
    if bounded:
        result = osga.minimize(row.term, domain=osga.Box(lower, lower + 1))
        problem = cp.Problem(cp.Minimize(row.model(x)), [x >= lower, x <= lower + 1])
    else:
        result = osga.minimize(0.5 * row.term + osga.LeastSquares(None, 3 * c))
        problem = cp.Problem(cp.Minimize(0.5 * row.model(x) + cp.sum_squares(x - 3 * c) / 2))
    best = problem.solve(cp.CLARABEL)
    assert result.proved
    assert result.fun == pytest.approx(best, rel=2e-6, abs=1e-7)
    assert result.lower_bound <= best + 1e-7 * (1 + abs(best))


@every_term
def test_copies_and_pickles(row):
    g = row.term.value_and_subgradient(c)[1]
    for twin in copy.copy(row.term), copy.deepcopy(row.term), pickle.loads(pickle.dumps(row.term)):
        assert repr(twin) == repr(row.term)
        assert twin(c) == row.term(c)
        assert_array_equal(twin.value_and_subgradient(c)[1], g)
    assert type(row.term).__name__ in repr(row.term)
    assert len(repr(row.term)) < 100


def test_the_sum_of_all_terms():
    weights = np.linspace(0, 2, len(SUMMANDS))
    total = sum(weight * term for weight, term in zip(weights, SUMMANDS, strict=True))
    for x in points(8):
        values, slopes = zip(*(term.value_and_subgradient(x) for term in SUMMANDS), strict=True)
        f, g = total.value_and_subgradient(x)
        assert_allclose([f, total(x)], weights @ values, rtol=1e-12)
        assert_allclose(g, weights @ slopes, atol=1e-12 * norm(g))


def test_threads_share_an_objective():
    total = sum(SUMMANDS)

    def work(seed):
        x = np.random.default_rng(seed).normal(size=N)
        return [*total.value_and_subgradient(x)[1], *osga.minimize(total, x, max_iter=5).x]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(12))) == list(map(work, range(12)))
