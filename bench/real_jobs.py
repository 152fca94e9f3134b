"""Everyday fits on real data, each for osga and for the tools that specialise in it.

A peer is a function from its own tolerance to x. It gets the data in the layout that it likes best,
and imports its package when it is called, so that a missing one can be left out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import real_tables as tables
import scipy.optimize
import scipy.sparse as sp
import scipy.sparse.linalg
from sklearn import linear_model, svm

import osga

PLENTY = 100_000  # iterations, so that only its tolerance stops a peer
FEASIBLE = 1e-8


@dataclass
class Job:
    value: Callable  # of x, in NumPy; infinite outside the domain
    solve: Callable  # states the problem and solves it, with any settings that are passed
    peers: dict[str, Callable]
    direct: tuple[str, ...] = ()  # the peers that have no tolerance


def stated(objective, domain=lambda: None):
    return lambda **settings: osga.minimize(objective(), domain=domain(), **settings)


def by_columns(X):
    return X.tocsc() if sp.issparse(X) else np.asfortranarray(X)


def fitted(model, X, y):
    model.fit(X, y)
    return np.append(model.coef_, model.intercept_) if model.fit_intercept else model.coef_.ravel()


def interior_point(tol, P, c, **constraints):
    import piqp

    solver = piqp.SparseSolver() if sp.issparse(P) else piqp.DenseSolver()
    for name, value in ("rel", tol), ("abs", tol / 1000):
        setattr(solver.settings, f"eps_{name}", value)
        setattr(solver.settings, f"eps_duality_gap_{name}", value)
    matrices = {name: by_columns(constraints[name]) for name in "AG" if name in constraints}
    solver.setup(by_columns(P), c, **constraints | matrices)
    solver.solve()
    return solver.result


def lasso(X, y, share):
    y, columns = y - y.mean(), by_columns(X)
    weight = share * abs(X.T @ y).max()
    settings = {"alpha": weight / len(y), "fit_intercept": False}

    def skglm(tol):
        from skglm import Lasso

        return fitted(Lasso(tol=tol, max_iter=500, **settings), columns, y)

    def descent(tol, gram=False):
        model = linear_model.Lasso(tol=tol, max_iter=PLENTY, precompute=gram, **settings)
        return fitted(model, columns, y)

    tall = not sp.issparse(X) and X.shape[0] > X.shape[1]
    return Job(
        lambda x: np.sum((X @ x - y) ** 2) / 2 + weight * abs(x).sum(),
        stated(lambda: osga.LeastSquares(X, y) + weight * osga.L1Norm()),
        {"scikit-learn": partial(descent, gram=tall), "skglm": skglm},
    )


def lasso_path(X, y):
    y, columns = y - y.mean(), by_columns(X)
    weights = abs(X.T @ y).max() * np.geomspace(1, 0.01, 100)
    alphas = weights / len(y)

    def skglm(tol):
        from skglm import Lasso

        return Lasso(tol=tol, max_iter=500, fit_intercept=False).path(columns, y, alphas)[1].T

    def descent(tol):
        return linear_model.lasso_path(columns, y, alphas=alphas, tol=tol, max_iter=PLENTY)[1].T

    return Job(
        lambda x: np.sum((x @ X.T - y) ** 2, axis=1) / 2 + weights * abs(x).sum(axis=1),
        lambda max_time, **settings: osga.path(osga.LeastSquares(X, y), osga.L1Norm(), **settings),
        {"scikit-learn": descent, "skglm": skglm},
    )


def sparse_logistic(X, y, share):
    weight, columns = share * abs(X.T @ y).max() / 2, by_columns(X)

    def skglm(tol):
        from skglm import SparseLogisticRegression

        model = SparseLogisticRegression(weight / len(y), tol, max_iter=500, fit_intercept=False)
        return fitted(model, columns, y)

    def liblinear(tol):
        settings = {"solver": "liblinear", "fit_intercept": False, "random_state": 0}
        model = linear_model.LogisticRegression(C=1 / weight, l1_ratio=1, tol=tol, **settings)
        return fitted(model, X, y)

    return Job(
        lambda x: np.logaddexp(0, -y * (X @ x)).sum() + weight * abs(x).sum(),
        stated(lambda: osga.Logistic(X, y) + weight * osga.L1Norm()),
        {"liblinear": liblinear, "skglm": skglm},
    )


def logistic(X, y):
    penalised = np.append(np.ones(X.shape[1]), 0)

    def newton(tol):
        return fitted(linear_model.LogisticRegression(solver="newton-cholesky", tol=tol), X, y)

    return Job(
        lambda x: np.logaddexp(0, -y * (X @ x[:-1] + x[-1])).sum() + x[:-1] @ x[:-1] / 2,
        stated(lambda: osga.Logistic(osga.Design(X), y) + osga.SquaredL2Norm(penalised) / 2),
        {"scikit-learn": newton},
    )


def poisson(X, y):
    def glum(tol):
        from glum import GeneralizedLinearRegressor

        return fitted(GeneralizedLinearRegressor(family="poisson", alpha=0, gradient_tol=tol), X, y)

    def newton(tol):
        model = linear_model.PoissonRegressor(alpha=0, solver="newton-cholesky", tol=tol)
        return fitted(model, X, y)

    def value(x):
        z = X @ x[:-1] + x[-1]
        return np.sum(np.exp(z) - y * z)

    solve = stated(lambda: osga.Poisson(osga.Design(X), y))
    return Job(value, solve, {"scikit-learn": newton, "glum": glum})


def support_vectors(X, y):
    def liblinear(tol):
        settings = {"fit_intercept": False, "max_iter": PLENTY, "random_state": 0}
        return fitted(svm.LinearSVC(loss="hinge", tol=tol, **settings), X, y)

    return Job(
        lambda x: np.maximum(1 - y * (X @ x), 0).sum() + x @ x / 2,
        stated(lambda: osga.Hinge(X, y) + osga.SquaredL2Norm() / 2),
        {"liblinear": liblinear},
    )


def quantile(X, y, q):
    """The peers solve the dual linear program, which is much the faster form."""
    A = X if sp.issparse(X) else np.column_stack([X, np.ones(len(y))])
    rows, zeros, ones = sp.csc_matrix(A.T), np.zeros(A.shape[1]), np.ones(len(y))

    def piqp(tol):
        limits = {"x_l": (q - 1) * ones, "x_u": q * ones}
        return interior_point(tol, sp.csc_matrix((len(y),) * 2), -y, A=rows, b=zeros, **limits).y

    def highs(_):
        dual = scipy.optimize.linprog(-y, None, None, rows, zeros, (q - 1, q), "highs-ipm")
        return -dual.eqlin.marginals

    def value(x):
        residual = y - A @ x
        return residual @ (q - (residual < 0))

    solve = stated(lambda: osga.Quantile(A, y, q))
    return Job(value, solve, {"PIQP": piqp, "HiGHS": highs}, direct=("HiGHS",))


def ridge(X, y):
    def jacobi(tol):
        normal = (X.T @ X + sp.identity(X.shape[1])).tocsr()
        return sp.linalg.cg(normal, X.T @ y, rtol=tol, M=sp.diags(1 / normal.diagonal()))[0]

    return Job(
        lambda x: (np.sum((X @ x - y) ** 2) + x @ x) / 2,
        stated(lambda: osga.LeastSquares(X, y) + osga.SquaredL2Norm() / 2),
        {"SciPy's cg": jacobi},
    )


def non_negative(X, y):
    def piqp(tol):
        return interior_point(tol, X.T @ X, -(y @ X), x_l=np.zeros(X.shape[1])).x.clip(0)

    return Job(
        lambda x: np.sum((X @ x - y) ** 2) / 2 if x.min() >= 0 else np.inf,
        stated(lambda: osga.LeastSquares(X, y), osga.NonNegative),
        {"PIQP": piqp, "SciPy's nnls": lambda _: scipy.optimize.nnls(X, y)[0]},
        direct=("SciPy's nnls",),
    )


def trend(y, weight):
    D = sp.diags([1.0, -2.0, 1.0], [0, 1, 2], (len(y) - 2, len(y)), "csr")
    limit = np.full(len(y) - 2, weight)

    def piqp(tol):
        return y - D.T @ interior_point(tol, D @ D.T, -(D @ y), x_l=-limit, x_u=limit).x

    return Job(
        lambda x: np.sum((x - y) ** 2) / 2 + weight * abs(np.diff(x, 2)).sum(),
        stated(lambda: osga.LeastSquares(None, y) + weight * osga.L1Norm(D)),
        {"PIQP": piqp},
    )


def portfolio(returns):
    """Risk against return, with a cap on each holding and on each of eight sectors."""
    n = returns.shape[1]
    risk, cost, cap = np.cov(returns.T), -0.2 * returns.mean(axis=0), 5 / n
    sectors, most = np.eye(8)[:, 8 * np.arange(n) // n], np.full(8, 0.2)

    def piqp(tol):
        rows = {"A": np.ones((1, n)), "b": np.ones(1), "G": sectors, "h_u": most}
        return interior_point(tol, risk, cost, x_l=np.zeros(n), x_u=np.full(n, cap), **rows).x

    def value(x):
        miss = max(-x.min(), x.max() - cap, abs(x.sum() - 1), np.max(sectors @ x - most))
        return x @ (risk @ x / 2 + cost) if miss < FEASIBLE else np.inf

    def allowed():
        limits = osga.Polyhedron(sectors, None, most)
        return osga.Intersection(osga.Simplex(), osga.Box(0, cap), limits)

    return Job(value, stated(lambda: osga.Quadratic(risk, cost), allowed), {"PIQP": piqp})


def lagged_lasso(size):
    X, y = tables.ridership(40, size)
    return lasso(tables.standardised(X), y, 0.003)


JOBS = {
    "lasso, ridership": lagged_lasso,
    "sparse lasso, film titles": lambda size: lasso(*tables.film_titles(size), 0.1),
    "lasso path, genes": lambda size: lasso_path(*tables.genes(size)),
    "l1 logistic, digits": lambda size: sparse_logistic(*tables.digits(size), 0.02),
    "logistic, late flights": lambda size: logistic(*tables.late_flights(size)),
    "Poisson, doctor contacts": lambda size: poisson(*tables.doctor_contacts(size)),
    "SVM, film titles": lambda size: support_vectors(*tables.film_genres(size)),
    "quantile, spending": lambda size: quantile(*tables.household_spending(size), 0.9),
    "median, two-way effects": lambda size: quantile(*tables.baseball_games(size), 0.5),
    "ridge, two-way effects": lambda size: ridge(*tables.lecture_ratings(size)),
    "NNLS, ridership": lambda size: non_negative(*tables.ridership(15, size)),
    "trend, temperatures": lambda size: trend(tables.temperatures(size), 2000.0),
    "portfolio, industries": lambda size: portfolio(tables.industry_growth(size)),
}
