"""Degenerate sets, hard regions, shapes and refusals."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from domain_table import large, matrix_free
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse

import osga
from osga import Box, Halfspace, Intersection, L2Ball, Polyhedron, Simplex, Sublevel
from osga._core import eigen, singular

FORMS = [np.asarray, np.asfortranarray, sparse.csr_array, sparse.coo_matrix, matrix_free]
DIRECT = {
    "l1": osga.L1Ball,
    "l2": L2Ball,
    "linf": osga.LinfBall,
    "simplex": Simplex,
    "box": lambda r: Box(0, r),
    "nuclear": osga.NuclearBall,
    "spectral": osga.SpectralBall,
}


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def squares(x):
    return np.sum(x * x), 2 * x


def sorted_simplex(y, total):
    ranked = np.sort(y)[::-1]
    theta = ((np.cumsum(ranked) - total) / np.arange(1, y.size + 1)).max()
    return np.maximum(y - theta, 0)


@pytest.mark.parametrize("n", [1, 2, 17, 4097, 70_001])
@pytest.mark.parametrize("total", [1e-3, 1, 1e3, 1e6])
def test_thresholds_match_a_full_sort(n, total, rng):
    spaced = np.where(np.arange(n) % 16, rng.random(n), 5 + rng.random(n))  # one high a block
    for y in [rng.normal(size=n), rng.integers(-2, 3, n) * 1.0, np.ones(n), spaced, 9 - spaced,
              np.sort(rng.standard_cauchy(n))]:  # fmt: skip
        atol = 1e-12 * max(abs(y).max(), total / n)
        assert_allclose(Simplex(total).project(y), sorted_simplex(y, total), atol=atol)
        expected = y if abs(y).sum() <= total else np.sign(y) * sorted_simplex(abs(y), total)
        assert_allclose(osga.L1Ball(total).project(y), expected, atol=atol)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("place", [0, 77, -1, slice(None)])
def test_long_vector_that_is_not_finite(bad, place, rng):
    y = rng.normal(size=9001)
    y[place] = bad
    for domain in [Simplex(), osga.L1Ball(1), osga.L1Ball(1e9), Box(0, 1), L2Ball(1)]:
        with pytest.raises(ValueError, match="y contains"):
            domain.project(y)


@pytest.mark.parametrize("n", [1, 3, 40])
def test_box_and_row_match_a_linear_program(n, rng):
    for _ in range(25):  # whole numbers give ties, zeros and rows that only touch the box
        a, h, lower = rng.integers(-2, 3, (3, n)) * 1.0
        a[0], upper = 1, lower + rng.integers(0, 3, n)
        b = a @ np.where(rng.choice([a, -a, rng.normal(size=n)]) > 0, lower, upper)
        domain = Intersection(Box(lower, upper), osga.Hyperplane(a, b))
        least = optimize.linprog(h, A_eq=[a], b_eq=[b], bounds=np.c_[lower, upper]).fun
        assert domain._bind((n,)).lower_bound(h, 0 * h, 0) == pytest.approx(least, abs=1e-11)
        x = domain.project(-1e6 * h)
        assert (h @ x, a @ x) == pytest.approx((least, b), abs=1e-7)
        assert_array_equal(x, x.clip(lower, upper))


@pytest.mark.parametrize("kind", DIRECT)
@pytest.mark.parametrize("radius", [0, 1.5])
@pytest.mark.parametrize("h", [[[2.0]], [[-2.0]], [[1.0, -1], [-1, 1]], [[-1.0, -1], [0, -1]]])
def test_subproblem_with_ties_one_unknown_or_no_radius(kind, radius, h):
    domain, h = DIRECT[kind](radius), np.array(h)
    for center in [0 * h, 0 * h + 0.5, h]:

        def phi(e, center=center):
            u = domain.project(center - h / e)
            return e * (0.7 + np.sum((u - center) ** 2) / 2) - 4 + np.vdot(h, u)

        e, u = domain.subproblem(-4.0, h, 0.7, center)
        assert e == pytest.approx(optimize.brentq(phi, 1e-3, 1e3, xtol=1e-14), rel=1e-12)
        assert_allclose(u, domain.project(center - h / e), atol=1e-13)


POINT = np.array([1.0, 0, 0])
SINGLE_POINTS = [
    Box(POINT, POINT),
    osga.L1Ball(0, POINT),
    L2Ball(0, POINT),
    osga.LinfBall(0, POINT),
    osga.Affine(np.tri(3), 1),
    osga.Affine(sparse.csr_array(np.tri(3)), 1),
    Polyhedron(np.tri(3), 1, 1),
    Intersection(Simplex(), Box(POINT, None)),
    Intersection(osga.NonNegative(), Halfspace([1, 1, 1], 1), Halfspace(-POINT, -1)),
    Intersection(osga.L1Ball(1), osga.Hyperplane(POINT, 1)),
    Sublevel(osga.LeastSquares(np.tri(3), np.ones(3)), 0),
    Sublevel(osga.LeastAbsolute(np.tri(3), np.ones(3)), 0),
]


@pytest.mark.parametrize("domain", SINGLE_POINTS, ids=repr)
@pytest.mark.parametrize("method", ["auto", "osga"])
def test_single_point(domain, method):
    objective = osga.LeastAbsolute(None, [3.0, -1, 2])
    result = osga.minimize(objective, [5, 5, 5], domain=domain, method=method)
    assert_allclose(result.x, POINT, atol=1e-8)
    assert result.success


@pytest.mark.parametrize("domain", [Simplex(0), osga.GroupBall([0, 0, 1, 2], 0),
                                    osga.NuclearBall(0), osga.SpectralBall(0),
                                    Sublevel(osga.L1Norm(), 0)], ids=repr)  # fmt: skip
def test_radius_zero(domain):
    result = osga.minimize(osga.LeastSquares(None, np.ones((2, 2))), domain=domain)
    assert result.success
    assert_array_equal(result.x, np.zeros((2, 2)))


def test_exponential_cone_near_its_boundary_and_polar(rng):
    # Moreau: a boundary point plus its normal projects back onto that point.
    rho = np.concatenate([rng.uniform(-60, 60, 3000), rng.normal(size=3000)])
    ray = np.stack([rho, np.ones_like(rho), np.exp(rho)], axis=1)
    normal = np.stack([np.ones_like(rho), 1 - rho, -np.exp(-rho)], axis=1)
    ray, normal = (v / norm(v, axis=1, keepdims=True) for v in (ray, normal))
    along, across = 10 ** rng.uniform(-16, 0, (2, rho.size, 1))
    scale = 10 ** rng.uniform(-100, 100, (rho.size, 1))
    found = osga.ExponentialCone().project(scale * (along * ray + across * normal)) / scale
    assert (abs(found - along * ray) <= 1e-12 * (along + across)).all()


def test_exponential_cone_on_axes_and_planes():
    values = [-1e9, -1, -1e-9, -1e-200, 0, 1e-200, 1e-9, 1, 1e9]
    given = np.stack(np.meshgrid(values, values, values), axis=-1).reshape(-1, 3)
    found = osga.ExponentialCone().project(given)
    size = np.maximum(abs(given).max(axis=1, keepdims=True), 1e-300)
    point, rest = found / size, (given - found) / size
    rho = np.linspace(-40, 40, 801)
    rays = np.vstack([np.stack([rho, rho**0, np.exp(rho)], axis=1), [[-1, 0, 0], [0, 0, 1]]])
    normals = np.vstack([np.stack([rho**0, 1 - rho, -np.exp(-rho)], axis=1), -np.eye(3)[1:]])
    assert (rest @ rays.T <= 1e-12 * norm(rays, axis=1)).all()
    assert (point @ normals.T <= 1e-12 * norm(normals, axis=1)).all()
    assert abs(np.sum(point * rest, axis=1)).max() <= 1e-12


@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (6, 1), (9, 4), (4, 9), (30, 30)])
@pytest.mark.parametrize("span", [1, 1e3, 1e12])
def test_matrix_balls_match_the_svd(shape, span, rng):
    left, _, right = np.linalg.svd(rng.normal(size=shape), full_matrices=False)
    values = np.geomspace(1, 1 / span, min(shape))
    y = np.asfortranarray(left * values @ right)
    for radius in [1e-9, 0.5, 0.999999 * values.sum(), 99]:
        expected = left * np.minimum(values, radius) @ right
        assert_allclose(osga.SpectralBall(radius).project(y), expected, atol=1e-13)
        kept = values if values.sum() <= radius else sorted_simplex(values, radius)
        assert_allclose(osga.NuclearBall(radius).project(y), left * kept @ right, atol=1e-13)


@pytest.mark.parametrize("domain", [osga.PSDCone(), osga.Spectraplex()], ids=repr)
def test_symmetric_sets_return_symmetric_points(domain, rng):
    y = rng.normal(size=(7, 7))
    assert not domain.contains(domain.project(y) + np.triu(y, 1) - np.triu(y, 1).T)
    solved = osga.minimize(osga.LeastAbsolute(None, y), domain=domain, max_iter=20).x
    for x in [domain.project(y), domain.subproblem(-9, y, 1, y.T)[1], solved]:
        assert_array_equal(x, x.T)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("m", [1, 8, 40])
def test_affine_with_redundant_rows_of_any_size(form, m, rng):
    A = rng.normal(size=(m, 5)) @ rng.normal(size=(5, 20))
    inside, y = rng.normal(size=(2, 20))
    expected = y - np.linalg.pinv(A, 1e-10) @ A @ (y - inside)
    A *= 10 ** (rng.uniform(-1, 1, (m, 1)) * (1 if form is matrix_free else 100))
    assert_allclose(osga.Affine(form(A), A @ inside).project(y), expected, atol=1e-10)
    equal = Polyhedron(form(A), A @ inside, A @ inside)
    assert_allclose(equal.project(y), expected, atol=1e-10)
    if m > 5:
        with pytest.raises(ValueError, match="inconsistent"):
            osga.Affine(form(A), A @ inside * (1 + 1e-5 * (np.arange(m) == 0)))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, matrix_free])
@pytest.mark.parametrize("condition", [1, 5, 1e3, 1e6])
def test_affine_is_as_accurate_as_its_condition_allows(form, condition, rng):
    left, _, right = np.linalg.svd(rng.normal(size=(10, 30)), full_matrices=False)
    A, (inside, y) = left * np.geomspace(1, 1 / condition, 10) @ right, rng.normal(size=(2, 30))
    x = osga.Affine(form(A), A @ inside).project(y)
    assert_allclose(x, y - right.T @ right @ (y - inside), rtol=0, atol=1e-13 * condition)
    assert norm(A @ (x - inside)) <= 1e-13


def test_maps_keep_the_shape_of_an_image(rng):
    blur = osga.Convolution(rng.random((3, 3)) + np.diag([0, 9, 0]), (5, 6))
    image = rng.normal(size=(5, 6))
    blurred = (blur @ image.ravel()).reshape(5, 6)
    for domain in [osga.Affine(blur, blurred), Polyhedron(blur, blurred, blurred),
                   Sublevel(osga.LeastSquares(blur, blurred), 1e-20)]:  # fmt: skip
        assert_allclose(osga.minimize(osga.L1Norm(), domain=domain).x, image, atol=1e-8)


@pytest.mark.parametrize("n", [12, 200])
def test_degenerate_polyhedron(n, rng):
    # Twice n rows, with repeats, meet in one corner.
    A, corner = abs(rng.normal(size=(n, n))), rng.normal(size=n)
    A = np.vstack([A, A[: n // 2], A[: n // 2] + A[n // 2 :]])
    weights = rng.random(len(A)) * (rng.random(len(A)) < 0.5)
    cone = Polyhedron(A, None, A @ corner)
    for domain in [cone, Intersection(Box(corner - 1, corner), cone)]:
        assert_allclose(domain.project(corner + weights @ A / n), corner, atol=1e-7)


def test_ellipsoid_of_an_ill_posed_problem(rng):
    A, data, _ = osga.problems.i_laplace(40)
    misfit = osga.LeastSquares(A, data + 1e-3 * rng.normal(size=40))
    y = rng.normal(size=40)
    x = Sublevel(misfit, 4e-5).project(y)
    value, slope = misfit.value_and_subgradient(x)
    assert value == pytest.approx(4e-5, rel=1e-9)
    assert_allclose((y - x) / norm(y - x), slope / norm(slope), atol=1e-8)


def terms(rng):
    A, b = rng.normal(size=(9, 6)), rng.normal(size=9)
    flat, units = A[:3].T @ A[:3], np.diag(np.geomspace(1e8, 1e-8, 6))
    return [
        (osga.Linear(A[0]), lambda x: A[0] @ x),
        (osga.MaxAffine(A, b), lambda x: cp.max(A @ x - b)),
        (osga.MaxAffine(None, b[:6]), lambda x: cp.max(x - b[:6])),
        (osga.LinfNorm(sparse.csr_array(A)), lambda x: cp.norm_inf(A @ x)),
        (osga.SquaredL2Norm(matrix_free(A)), lambda x: cp.sum_squares(A @ x)),
        (osga.LeastSquares(None, b[:6]), lambda x: cp.sum_squares(x - b[:6]) / 2),
        (osga.LeastAbsolute(None, b[:6]), lambda x: cp.norm1(x - b[:6])),
        (osga.Huber(A, b, 1), lambda x: cp.sum(cp.huber(A @ x - b)) / 2),
        (osga.Logistic(A, b > 0), lambda x: cp.sum(cp.logistic(-cp.multiply(np.sign(b), A @ x)))),
        (osga.Quadratic(flat, A[0]), lambda x: cp.sum_squares(A[:3] @ x) / 2 + A[0] @ x),
        (osga.Quadratic(flat, A[5]), lambda x: cp.sum_squares(A[:3] @ x) / 2 + A[5] @ x),
        (osga.Quadratic(units), lambda x: cp.sum_squares(units**0.5 @ x) / 2),
        (osga.TotalVariation(6), cp.tv),
        (osga.L1Norm() + osga.SquaredL2Norm(), lambda x: cp.norm1(x) + cp.sum_squares(x)),
    ]


@pytest.mark.parametrize("k", range(len(terms(np.random.default_rng(0)))))
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_sublevel_and_epigraph_of_terms(k, rng):
    term, model = terms(rng)[k]
    y, x = 9 * abs(rng.normal(size=7)) * [1, 1, -1, 1, 1, -1, -1], cp.Variable(7)
    level = 0.5 * term(np.zeros(6)) + 1
    distance = cp.Minimize(cp.sum_squares(x - y))
    cp.Problem(distance, [0.5 * model(x[:6]) <= level]).solve("CLARABEL")
    domain = pickle.loads(pickle.dumps(Sublevel(0.5 * term, level)))
    assert_allclose(domain.project(y[:6]), x.value[:6], atol=3e-3)
    cp.Problem(distance, [0.5 * model(x[:6]) <= x[6]]).solve("CLARABEL")
    assert_allclose(osga.Epigraph(0.5 * term).project(y), x.value, atol=3e-3)


@pytest.mark.parametrize("shape", [(1,), (3, 4), (300,)])
def test_callable_norms_match_their_balls(shape, rng):
    def l1(x):
        assert x.shape == shape
        return abs(x).sum(), np.sign(x)

    y = 2 + rng.normal(size=shape)
    assert_allclose(Sublevel(l1, 0.5).project(y), osga.L1Ball(0.5).project(y), atol=1e-8)
    assert_allclose(Sublevel(squares, 0.25).project(y), L2Ball(0.5).project(y), atol=1e-6)


def test_sublevel_of_a_function_that_overflows_at_the_point(rng):
    def fun(x):
        with np.errstate(over="ignore"):
            return np.exp(x).sum(), np.exp(x)

    y = np.array([3000.0, 2000, -5])
    x = Sublevel(fun, 3).project(y)
    assert np.exp(x).sum() == pytest.approx(3)
    assert_allclose((y - x) / norm(y - x), np.exp(x) / norm(np.exp(x)), atol=1e-6)


def test_sublevel_of_a_barrier():
    def fun(x):
        return (-np.log(x).sum(), -1 / x) if x.min() > 0 else (np.inf, 0 * x)

    result = osga.minimize(osga.Linear([1.0, 4]), [3, 3], domain=Sublevel(fun, 0))
    assert result.success
    assert result.fun == pytest.approx(4, rel=1e-6)


@pytest.mark.parametrize("n", [2, 300])
@pytest.mark.parametrize(
    "make",
    [
        lambda a: Polyhedron([a, a], [1, -np.inf], [np.inf, 0]),
        lambda a: Polyhedron([0 * a], 1, 2),
        lambda a: large(lambda _: Polyhedron(matrix_free(np.stack([a, a])), [1, -1], [2, 0]))(1),
        lambda a: Intersection(Box(0, 1), Box(2, 3)),
        lambda a: Intersection(Simplex(), Box(0, 0.9 / a.size)),
        lambda a: Intersection(Halfspace(a, 0), Halfspace(-a, -1e-3)),
        lambda a: Intersection(L2Ball(1), L2Ball(1, 2 * a)),
        lambda a: Intersection(L2Ball(1), osga.Hyperplane(a, 1.001 * norm(a))),
        lambda a: Intersection(osga.SecondOrderCone(), Box(None, -1)),
        lambda a: Intersection(Box(1, 2), Sublevel(squares, 1)),
        lambda a: Sublevel(squares, -1),
        lambda a: Sublevel(lambda x: (abs(x - 1).sum(), np.sign(x - 1)), -1e-3),
        lambda a: Sublevel(osga.L1Norm(), -1),
        lambda a: Sublevel(osga.LeastSquares([a, a], [0, 2]), 0.9),
        lambda a: Sublevel(osga.Quadratic(np.diag(a), a), -a.size),
    ],
)
def test_empty_set(make, n, rng):
    with pytest.raises(ValueError, match=r"the set (is|may be) empty"):
        osga.minimize(osga.L1Norm(), rng.normal(size=n), domain=make(np.ones(n)))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: Box([0, 2], [1, 1]), ValueError, "lower = 2 and upper = 1 at entry 1"),
        (lambda: Box(np.inf, np.inf), ValueError, "empty"),
        (lambda: Box(np.nan, 1), ValueError, "lower contains NaN"),
        (lambda: Box([0, 0], [1, 1, 1]), ValueError, "lower has shape"),
        (lambda: osga.Slab([1], 1, 0), ValueError, "empty"),
        (lambda: osga.Hyperplane([0, 0], 1), ValueError, "a is zero"),
        (lambda: Polyhedron(np.eye(2), 1, 0), ValueError, "empty"),
        (lambda: Polyhedron(np.eye(2), [0, 0, 0], 1), ValueError, "but A has shape"),
        (lambda: osga.Affine([[1, np.nan]], 1), ValueError, "A contains NaN"),
        (lambda: osga.Affine([[0, 0]], 1), ValueError, "inconsistent"),
        (lambda: osga.Affine([1, 1], 1), ValueError, "A must be a matrix"),
        *[(lambda k=k: DIRECT[k](-1), ValueError, "negative") for k in DIRECT if k != "box"],
        (lambda: osga.GroupBall([0, 1], -1), ValueError, "radius must not be negative"),
        (lambda: osga.GroupBall([[0, 1], [1, 2]], 1), ValueError, "overlap at coordinate 1"),
        (lambda: osga.GroupBall([[0], [2]], 1), ValueError, "leaves out coordinate 1"),
        (lambda: osga.GroupBall([0, 1], 1).project([1, 2, 3]), ValueError, "y has shape"),
        (lambda: Box([0, 0], 1).project([1, 2, 3]), ValueError, "y has shape"),
        (lambda: Simplex().project([]), ValueError, "y is empty"),
        (lambda: Simplex().project([1, np.nan]), ValueError, "y contains NaN"),
        (lambda: Simplex().project([1j]), TypeError, "y is complex"),
        (lambda: Simplex().subproblem(0, [1], 0), ValueError, "q0 must be positive"),
        (lambda: Simplex().subproblem(0, [1], 1, [1, 2]), ValueError, "center has shape"),
        (lambda: osga.PSDCone().project(np.ones((2, 3))), ValueError, "square"),
        (lambda: osga.NuclearBall(1).project([1, 2]), ValueError, "two axes"),
        (lambda: osga.ExponentialCone().project([1, 2]), ValueError, "triples"),
        (lambda: osga.Epigraph(squares).project([1]), ValueError, "two or more"),
        (lambda: Sublevel(3, 1), TypeError, "fun must be"),
        (lambda: Sublevel(lambda x: (np.nan, x), 1).project([1]), ValueError, "NaN"),
        (lambda: osga.Projection(lambda y: y[1:]).project([1, 2]), ValueError, "returned shape"),
        (lambda: Intersection(), ValueError, "at least one"),
        (lambda: Intersection(Simplex(), "box"), TypeError, "must be a Domain"),
        (lambda: Intersection(L2Ball(1), Box([0, 0], 1)).project([1]), ValueError, "member, Box"),
    ],
)
def test_refusal_names_the_cause(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_data_and_points_are_not_shared():
    data, y = np.ones(3), np.array([3.0, 0, 0])
    domains = [Box(-data, data), L2Ball(1, data), Halfspace(data, 1), osga.Unconstrained(),
               osga.Affine(data[None], 1), Polyhedron(data[None], 0, 1)]  # fmt: skip
    before = [domain.project(y) for domain in domains]
    data[0] = 7
    for domain, expected in zip(domains, before, strict=True):
        assert_array_equal(domain.project(y), expected)
        assert not np.shares_memory(expected, y)
    assert_array_equal(y, [3, 0, 0])


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
@pytest.mark.parametrize("kind", DIRECT)
def test_contains_is_relative(kind, scale):
    domain = DIRECT[kind](scale)
    edge = domain.project(scale * np.array([[5.0, 1], [0, 2]]))
    assert domain.contains(edge * (1 + 1e-10))
    assert not domain.contains(edge * (1 + 1e-6))
    assert domain.contains(edge * (1 + 1e-6), tol=1e-5)
    assert not domain.contains(edge * np.nan)


@pytest.mark.parametrize("order", [1, 2, 10, 1000, 15_000, 20_000])
def test_the_workspace_of_the_largest_matrices_fits_a_c_int(order):
    length = 400_000_000 // order
    assert osga.NuclearBall(1)._misfit((order, length)) is None
    assert osga.NuclearBall(1)._misfit((order, length + 1))
    # The lower ends are the least that LAPACK's manual allows.
    least = max(4 * order**2 + 7 * order, 3 * order + length)
    assert least <= singular.workspace(order, length) < 2**31
    assert order**2 + 6 * order + 1 <= eigen.workspace(order) < 2**31
