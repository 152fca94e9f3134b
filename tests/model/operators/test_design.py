"""Design, and several responses, on every form of matrix."""

import pickle
import tracemalloc

import dask.array
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator
from scipy.special import logsumexp, softmax
from sklearn.preprocessing import StandardScaler

import osga

M, N = 301, 7
random = np.random.default_rng(0)
X = random.integers(1, 9, (M, N)) * (random.random((M, N)) < 0.4) * 2.0 ** np.arange(N)
X[:, 2] = 0.375
weights = random.integers(0, 3, M) / 2


def with_duplicates(X):
    half = scipy.sparse.csr_array(X / 2)
    return scipy.sparse.csr_array((half.data.repeat(2), half.indices.repeat(2), 2 * half.indptr))


FORMS = {
    "C": np.array,
    "Fortran": np.asfortranarray,
    "float32": np.float32,
    "Fortran float32": lambda X: np.asfortranarray(X, np.float32),
    "CSR": scipy.sparse.csr_array,
    "CSC float32": lambda X: scipy.sparse.csc_array(np.float32(X)),
    "duplicates": with_duplicates,
    "matrix-free": lambda X: LinearOperator(X.shape, X.__matmul__, X.T.__matmul__),
    "Dask": lambda X: dask.array.from_array(X, (170, -1)),
}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def explicit(intercept, standardize):
    columns = StandardScaler().fit_transform(X) if standardize else X
    return np.c_[columns, np.ones(M)] if intercept else columns


def check_least_squares(given, A, width):
    """The value, gradient, Gram matrix and columns of a weighted fit, against NumPy."""
    x, b = random.normal(size=(A.shape[1], width)), random.normal(size=(len(A), width))
    w = np.resize(weights, len(A))
    f = osga.LeastSquares(given, b, w)
    value, gradient = f.value_and_subgradient(x)
    assert_allclose([value, f(x)], w @ ((A @ x - b) ** 2).sum(1) / 2, rtol=1e-12)
    assert_allclose(gradient, A.T * w @ (A @ x - b), atol=1e-12 * abs(gradient).max())
    (term,) = f._bind(x.shape).terms
    if term.has_gram and x.size < 200:
        wide, d = np.kron(A, np.eye(width)), random.random(term.rows)
        gram = np.tril(wide.T * d @ wide)
        assert_allclose(term.operator.gram(d), gram, atol=1e-12 * gram.max())
    return term


@every_form
@pytest.mark.parametrize(("intercept", "standardize"), [(True, False), (True, True), (False, True)])
@pytest.mark.parametrize("width", [1, 3])
def test_a_design_equals_its_matrix(form, intercept, standardize, width):
    A, design = explicit(intercept, standardize), osga.Design(form(X), intercept, standardize)
    term = check_least_squares(design, A, width)
    if term.has_gram and form is not with_duplicates:
        squares = (A**2).sum(0)
        if not standardize:  # rows of weight 0 set no scale
            squares[:N] = (X[weights > 0] ** 2).sum(0)
        assert_allclose(term.column_squares(), np.repeat(squares, width))
    x = random.normal(size=(A.shape[1], width)).squeeze()
    coef, constant = design.coefficients(x)
    assert_allclose(X @ coef + constant, A @ x, atol=1e-12)


@every_form
@pytest.mark.parametrize(("shape", "width"), [((M, N), 2), ((M, N), 11), ((45, 2500), 19)])
def test_several_responses(form, shape, width):
    A = np.resize(X, shape)
    check_least_squares(form(A), A, width)


@pytest.mark.parametrize("form", ["C", "CSR", "matrix-free", "Dask"])
@pytest.mark.parametrize("classes", [3, 600])
def test_multinomial_on_a_design(form, classes):
    A, labels = np.tile(X, (2, 1)), np.arange(2 * M) * 7 % classes
    x, w = random.normal(size=(N + 1, classes)) / 50, np.tile(weights, 2)
    f = osga.Multinomial(osga.Design(FORMS[form](A)), labels, w)
    z, chosen = A @ x[:-1] + x[-1], np.eye(classes)[labels]
    value, gradient = f.value_and_subgradient(x)
    assert_allclose([value, f(x)], w @ (logsumexp(z, 1) - (chosen * z).sum(1)), rtol=1e-13)
    assert_allclose(gradient, np.r_[A.T, [A[:, 0] ** 0]] * w @ (softmax(z, 1) - chosen), atol=1e-9)


def test_threads_share_the_rows_of_several_responses_or_channels():
    threadpoolctl = pytest.importorskip("threadpoolctl")
    A, image = np.resize(X, (20_003, 40)), random.random((300, 301, 3))
    variation = osga.TotalVariation(image.shape, channel_axis=-1)
    with threadpoolctl.threadpool_limits(1, "openmp"):
        alone = variation.value_and_subgradient(image)[1]
    with threadpoolctl.threadpool_limits(2, "openmp"):
        for form in np.array, scipy.sparse.csr_array:
            check_least_squares(osga.Design(form(A)), np.c_[A, np.ones(len(A))], 7)
        assert_allclose(variation.value_and_subgradient(image)[1], alone, atol=1e-14)


@pytest.mark.parametrize("form", ["C", "CSR"])
def test_the_data_are_not_copied(form):
    data = FORMS[form](np.resize(X, (10_000, 500)))
    size = data.nbytes if form == "C" else data.data.nbytes
    tracemalloc.start()
    osga.LeastSquares(osga.Design(data, standardize=True), np.ones(10_000))(np.ones(501))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size / 3


@pytest.mark.parametrize("form", ["C", "CSR"])
def test_a_line_against_unix_time(form):
    t = np.arange(200.0)
    b = 0.01 * t + np.sin(t)
    design = osga.Design(FORMS[form](1.7e9 + t[:, None]), standardize=True)
    result = osga.minimize(osga.LeastSquares(design, b))
    slope, level = np.polyfit(t, b, 1)
    coef, intercept = design.coefficients(result.x)
    assert result.success
    assert_allclose([coef[0], intercept + 1.7e9 * coef[0]], [slope, level], rtol=1e-3)


def test_terms_with_equal_designs_share_a_pass_and_others_do_not():
    first, second, other = (osga.Design(X, standardize=flag) for flag in (True, True, False))
    f = osga.L1Norm(first) + osga.L2Norm(second) + osga.LinfNorm(other)
    terms = pickle.loads(pickle.dumps(f))._bind((N + 1,)).terms
    assert terms[0].operator is terms[1].operator is not terms[2].operator


def test_errors_name_the_argument():
    with pytest.raises(ValueError, match="X contains NaN"):
        osga.Design([[np.nan]])
    with pytest.raises(TypeError, match="standardize must be True or False"):
        osga.Design(X, standardize="yes")
    with pytest.raises(ValueError, match=r"x has shape \(7,\), but the design has 8 columns"):
        osga.Design(X).coefficients(np.ones(N))
