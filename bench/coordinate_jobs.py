"""Races with groups, several responses, kernels and paths, under the rules of real_data.py.

The peers adelie and celer are used if they are installed.
"""

from functools import partial

import numpy as np
import real_tables as tables
from real_jobs import FEASIBLE, PLENTY, Job, by_columns, stated
from scipy.special import logsumexp
from sklearn import datasets, linear_model, metrics, svm

import osga


def group_lasso(X, y, size, share):
    X = np.ascontiguousarray(X[:, : X.shape[1] // size * size])
    columns, groups = by_columns(X), np.arange(X.shape[1]) // size

    def lengths(x):
        return np.linalg.norm(x.reshape(-1, size), axis=1)

    weight = share * lengths(X.T @ y).max()

    def descent(package, tol):
        settings = {"alpha": weight / len(y), "tol": tol, "fit_intercept": False}
        return __import__(package).GroupLasso(groups=size, **settings).fit(columns, y).coef_

    return Job(
        lambda x: np.sum((X @ x - y) ** 2) / 2 + weight * lengths(x).sum(),
        stated(lambda: osga.LeastSquares(X, y) + weight * osga.GroupNorm(groups)),
        {package: partial(descent, package) for package in ("celer", "skglm")},
    )


def multi_task(table, width, share):
    Y, X = table[:, :width].copy(), np.ascontiguousarray(table[:, width:])
    columns, groups = by_columns(X), np.arange(X.shape[1]).repeat(width)
    weight = share * np.linalg.norm(X.T @ Y, axis=1).max()

    def descent(tol):
        settings = {"tol": tol, "fit_intercept": False, "max_iter": PLENTY}
        return linear_model.MultiTaskLasso(weight / len(Y), **settings).fit(columns, Y).coef_.T

    return Job(
        lambda x: np.sum((X @ x - Y) ** 2) / 2 + weight * np.linalg.norm(x, axis=1).sum(),
        stated(lambda: osga.LeastSquares(X, Y) + weight * osga.GroupNorm(groups)),
        {"scikit-learn": descent},
    )


def multinomial(X, labels):
    labels = np.unique(labels, return_inverse=True)[1]

    def value(x):
        scores = X @ x
        chosen = scores[np.arange(len(labels)), labels]
        return np.sum(logsumexp(scores, axis=1) - chosen) + np.sum(x**2) / 2

    def fit(solver, tol):
        settings = {"solver": solver, "tol": tol, "fit_intercept": False, "max_iter": PLENTY}
        return linear_model.LogisticRegression(**settings).fit(X, labels).coef_.T

    return Job(
        value,
        stated(lambda: osga.Multinomial(X, labels) + osga.SquaredL2Norm() / 2),
        {solver: partial(fit, solver) for solver in ("newton-cg", "lbfgs")},
    )


def root_lasso(X, y, share):
    y, columns = y - y.mean(), by_columns(X)
    weight = share * abs(X.T @ y).max() / np.linalg.norm(y)

    def skglm(tol):
        from skglm.experimental import SqrtLasso

        return SqrtLasso(weight, tol=tol, fit_intercept=False).fit(columns, y).coef_

    return Job(
        lambda x: np.linalg.norm(X @ x - y) + weight * abs(x).sum(),
        stated(lambda: osga.ResidualNorm(X, y) + weight * osga.L1Norm()),
        {"skglm": skglm},
    )


def kernel_machine(X, y):
    """The dual of an SVM with an intercept. Both sides are given the kernel matrix."""
    kernel = metrics.pairwise.rbf_kernel(X)
    P = kernel * np.outer(y, y)

    def libsvm(tol):
        model, x = svm.SVC(kernel="precomputed", tol=tol).fit(kernel, y), np.zeros(len(y))
        x[model.support_] = abs(model.dual_coef_[0])
        return x

    return Job(
        lambda x: x @ P @ x / 2 - x.sum() if abs(x @ y) < FEASIBLE else np.inf,
        stated(
            lambda: osga.Quadratic(P, -np.ones(len(y))),
            lambda: osga.Intersection(osga.Box(0, 1), osga.Hyperplane(y, 0)),
        ),
        {"libsvm": libsvm},
    )


def logistic_path(X, y):
    columns, weights = by_columns(X), abs(X.T @ y).max() / 2 * np.geomspace(1, 0.02, 100)

    def adelie(tol):
        from adelie import glm, grpnet

        settings = {"intercept": False, "early_exit": False, "progress_bar": False}
        settings |= {"lmda_path": weights / len(y), "tol": tol**2, "irls_tol": tol**2}
        return grpnet(columns, glm.binomial((y + 1) / 2), **settings).betas.toarray()

    def solve(max_time, **settings):
        return osga.path(osga.Logistic(X, y), osga.L1Norm(), weights, **settings)

    return Job(
        lambda x: np.logaddexp(0, -y * (x @ X.T)).sum(axis=1) + weights * abs(x).sum(axis=1),
        solve,
        {"adelie": adelie},
    )


def pixels(size):
    return tables.resized(*datasets.load_digits(return_X_y=True), size)


def odd_digits(size):
    X, digits = pixels(size)
    return tables.standardised(X), 2 * (digits % 2) - 1


def ridership(size):
    X, y = tables.ridership(15, size)
    return tables.standardised(X), y


def cancers(size):
    return multinomial(tables.genes(size)[0], tables.frame("ISLR", "NCI60").labs)


JOBS = {
    "group lasso, genes": lambda size: group_lasso(*tables.genes(size), 5, 0.02),
    "multi-task lasso, genes": lambda size: multi_task(tables.genes(size)[0], 10, 0.1),
    "multinomial, digits": lambda size: multinomial(*pixels(size)),
    "multinomial, genes": cancers,
    "root lasso, ridership": lambda size: root_lasso(*ridership(size), 0.01),
    "kernel SVM, digits": lambda size: kernel_machine(*odd_digits(size)),
    "logistic path, digits": lambda size: logistic_path(*tables.digits(size)),
}
