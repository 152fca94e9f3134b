"""Races for amounts, shares and survival times, under the rules of real_data.py.

The peers adelie and statsmodels are used if they are installed.
"""

import numpy as np
import real_tables as tables
from real_jobs import PLENTY, Job, by_columns, fitted, stated
from sklearn import linear_model, metrics, preprocessing

import osga


def tweedie(X, y, power, share=0):
    """With a lasso whose weight is this share of the largest, if it is not 0."""
    columns = by_columns(X)
    weight = share * abs(X.T @ (y - y.mean())).max() * y.mean() ** (1 - power)
    penalised = np.append(np.ones(X.shape[1]), 0)

    def glum(tol):
        from glum import GeneralizedLinearRegressor, TweedieDistribution

        settings = {"alpha": weight / len(y), "l1_ratio": 1, "link": "log", "gradient_tol": tol}
        model = GeneralizedLinearRegressor(family=TweedieDistribution(power), **settings)
        return fitted(model, columns, y)

    def newton(tol):
        settings = {"alpha": 0, "link": "log", "solver": "newton-cholesky", "tol": tol}
        return fitted(linear_model.TweedieRegressor(power=power, **settings), X, y)

    def skglm(tol):
        from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

        parts = datafits.Gamma(), penalties.L1(weight / len(y)), solvers.ProxNewton(tol=tol)
        model = GeneralizedLinearEstimator(*parts).fit(columns, y)
        return np.append(model.coef_, model.intercept_)

    def value(x):
        deviance = metrics.mean_tweedie_deviance(y, np.exp(X @ x[:-1] + x[-1]), power=power)
        return deviance * len(y) / 2 + weight * abs(x[:-1]).sum()

    def objective():
        loss = osga.Tweedie(osga.Design(X), y, power)
        return loss + weight * osga.L1Norm(penalised) if share else loss

    peers = {"glum": glum} if share else {"scikit-learn": newton, "glum": glum}
    return Job(value, stated(objective), peers | ({"skglm": skglm} if share and power == 2 else {}))


def binomial(X, shares, trials):
    def glum(tol):
        from glum import GeneralizedLinearRegressor

        model = GeneralizedLinearRegressor(family="binomial", alpha=0, gradient_tol=tol)
        model.fit(X, shares, sample_weight=trials)
        return np.append(model.coef_, model.intercept_)

    def statsmodels(tol):
        from statsmodels.api import GLM, families

        model = GLM(shares, np.c_[X, np.ones(len(X))], families.Binomial(), var_weights=trials)
        return model.fit(tol=tol).params

    def value(x):
        z = X @ x[:-1] + x[-1]
        return trials @ (np.logaddexp(0, z) - shares * z)

    solve = stated(lambda: osga.Logistic(osga.Design(X), shares, trials))
    return Job(value, solve, {"glum": glum, "statsmodels": statsmodels})


def efron(z, times, events):
    """The negative log partial likelihood."""
    place = np.unique(times, return_inverse=True)[1]
    risk, tied = np.exp(z - z.max()), np.sort(place[events])
    at_risk, leaving = (
        np.bincount(place, risk)[::-1].cumsum()[::-1],
        np.bincount(place, risk * events),
    )
    gone = (np.arange(tied.size) - np.searchsorted(tied, tied)) / np.bincount(tied)[tied]
    return np.log(at_risk[tied] - gone * leaving[tied]).sum() - (z - z.max())[events].sum()


def cox(X, times, events, share=0, count=1):
    """A lasso path of `count` weights, down to this share of the largest, or one fit there."""
    columns, status = by_columns(X), 1.0 * events
    slope = osga.Cox(X, times, events).value_and_subgradient(np.zeros(X.shape[1]))[1]
    weights = abs(slope).max() * (np.geomspace(1, share, count) if count > 1 else np.array([share]))

    def adelie(tol):
        from adelie import glm, grpnet

        settings = {"intercept": False, "early_exit": False, "progress_bar": False}
        settings |= {"lmda_path": weights / len(X), "tol": tol**2, "irls_tol": tol**2}
        model = glm.cox(np.full(len(X), times.min() - 1), times, status, tie_method="efron")
        return grpnet(columns, model, max_iters=PLENTY, **settings).betas.toarray()

    def skglm(tol):
        from skglm import CoxEstimator

        model = CoxEstimator(weights[0] / len(X), l1_ratio=1.0, tol=tol, max_iter=500)
        return model.fit(columns, np.c_[times, status]).coef_

    def statsmodels(tol):
        from statsmodels.api import PHReg

        return PHReg(times, X, status, ties="efron").fit(tol=tol).params

    def value(x):
        rows = np.atleast_2d(x)
        return [efron(X @ each, times, events) for each in rows] + weights * abs(rows).sum(axis=1)

    def path(max_time, **settings):
        return osga.path(osga.Cox(X, times, events), osga.L1Norm(), weights, **settings)

    if count > 1:
        return Job(value, path, {"adelie": adelie})
    if share:
        solve = stated(lambda: osga.Cox(X, times, events) + weights[0] * osga.L1Norm())
        return Job(value, solve, {"adelie": adelie, "skglm": skglm})
    peers = {"adelie": adelie, "statsmodels": statsmodels}
    return Job(value, stated(lambda: osga.Cox(X, times, events)), peers)


def products(X):
    """The columns, and all products of two."""
    expander = preprocessing.PolynomialFeatures(interaction_only=True, include_bias=False)
    return tables.standardised(expander.fit_transform(tables.standardised(X)))


def expenses(size, positive=False, expand=lambda X: X):
    table = tables.frame("Ecdat", "MedExp")
    X, y = tables.with_dummies(table[table.med > 0] if positive else table, "med", size)
    return expand(X), y


def insured(size):
    """The share with insurance among the people who agree in every other column."""
    table = tables.frame("AER", "HealthInsurance")
    covered = table.pop("insurance") == "yes"
    cells = covered.groupby([table[name] for name in table]).agg(["mean", "size"]).reset_index()
    X, shares = tables.with_dummies(cells.drop(columns="size"), "mean", size)
    return X, shares, cells["size"].to_numpy(float)[tables.picks(len(cells), size)]


def cohort(size, expand, item, time, event, *columns):
    table = tables.frame("survival", item, time, event, *columns)
    X, times = tables.with_dummies(table.drop(columns=event), time, size)
    return expand(X), times, table[event].to_numpy(bool)[tables.picks(len(table), size)]


SERUM = "flchain", "futime", "death", "age", "sex", "kappa", "lambda", "creatinine", "mgus"
TUMOURS = (
    *("rotterdam", "dtime", "death", "year", "age", "meno", "size", "grade", "nodes", "pgr", "er"),
    *("hormon", "chemo"),
)
JOBS = {
    "Tweedie, expenses": lambda size: tweedie(*expenses(size), 1.5),
    "Tweedie lasso, expenses": lambda size: tweedie(*expenses(size, False, products), 1.5, 0.05),
    "Gamma, expenses": lambda size: tweedie(*expenses(size, True), 2),
    "Gamma lasso, expenses": lambda size: tweedie(*expenses(size, True, products), 2, 0.05),
    "binomial, insurance": lambda size: binomial(*insured(size)),
    "Cox, serum": lambda size: cox(*cohort(size, tables.standardised, *SERUM)),
    "Cox lasso, tumours": lambda size: cox(*cohort(size, products, *TUMOURS), 0.05),
    "Cox path, tumours": lambda size: cox(*cohort(size, products, *TUMOURS), 0.02, 50),
}
