"""The same CVXPY models, solved by osga and by Clarabel: ``python bench/cvxpy_race.py [name ...]``.

Each time is that of `solve` on a new problem, so it includes the translation.
"""

import sys
import time

import cvxpy as cp
import numpy as np

import osga.cvxpy  # noqa: F401

ROWS, COLUMNS = 2000, 300
ROUNDS, PATIENCE = 3, 1.0  # the best of so many runs, which stop once they have taken so long


def regression():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(ROWS, COLUMNS))
    truth = rng.normal(size=COLUMNS) * (rng.random(COLUMNS) < 0.1)
    return A, A @ truth + 1 + rng.normal(size=ROWS), cp.Variable(COLUMNS), cp.Variable()


def lasso():
    A, b, x, intercept = regression()
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x + intercept - b) + 200 * cp.norm1(x)))


def logistic():
    A, b, x, intercept = regression()
    loss = cp.sum(cp.logistic(-cp.multiply(np.sign(b), A @ x + intercept)))
    return cp.Problem(cp.Minimize(loss + 10 * cp.norm1(x)))


def likelihood():
    """The same model, spelled as a log-likelihood."""
    A, b, x, intercept = regression()
    z = A @ x + intercept
    return cp.Problem(
        cp.Maximize(cp.sum(cp.multiply(b > 0, z) - cp.logistic(z)) - 10 * cp.norm1(x))
    )


def huber():
    A, b, x, _ = regression()
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ x - b))), [x >= 0, cp.sum(x) <= 10])


def svm():
    A, b, x, intercept = regression()
    loss = cp.sum(cp.pos(1 - cp.multiply(np.sign(b), A @ x + intercept)))
    return cp.Problem(cp.Minimize(loss + cp.sum_squares(x) / 2))


def portfolio(assets=500):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(assets, 20))
    risk = factors @ factors.T / 20 + np.diag(rng.uniform(0.1, 1, assets))
    w = cp.Variable(assets)
    gain = rng.normal(size=assets) @ w / 10 - cp.quad_form(w, cp.psd_wrap(risk))
    return cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1, w >= 0, w <= 0.05])


def control(states=12, inputs=4, steps=50):
    rng = np.random.default_rng(0)
    A, B = np.linalg.qr(rng.normal(size=(states, states)))[0], rng.normal(size=(states, inputs))
    x, u = cp.Variable((states, steps + 1)), cp.Variable((inputs, steps))
    cost, constraints = 0, [x[:, 0] == 5 * rng.normal(size=states)]
    for t in range(steps):
        cost += cp.sum_squares(x[:, t + 1]) + cp.sum_squares(u[:, t])
        constraints += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t], cp.norm_inf(u[:, t]) <= 0.3]
    return cp.Problem(cp.Minimize(cost), constraints)


def image(side=128):
    clean = np.pad(np.ones((side // 2, side // 2)), side // 4)
    noisy = clean + 0.2 * np.random.default_rng(0).normal(size=clean.shape)
    x = cp.Variable(clean.shape)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - noisy) / 2 + 0.2 * cp.tv(x)))


MODELS = [lasso, logistic, likelihood, huber, svm, portfolio, control, image]


def timed(model, **how):
    runs = []
    while len(runs) < ROUNDS and sum(seconds for seconds, _ in runs) < PATIENCE:
        problem, began = model(), time.perf_counter()
        problem.solve(**how)
        runs.append((time.perf_counter() - began, problem))
        assert problem.status == cp.OPTIMAL, problem.status
    return min(runs, key=lambda run: run[0])


def main(names):
    print("| Model | osga, s | Of that, translation | Clarabel, s | Ratio |\n|---|---|---|---|---|")
    for model in MODELS:
        if model.__name__ in names or not names:
            ours, solved = timed(model, method="osga")
            theirs, peer = timed(model, solver="CLARABEL")
            assert abs(solved.value - peer.value) <= 2e-6 * abs(peer.value)
            cells = ours, solved.solver_stats.setup_time, theirs, theirs / ours
            print(f"| {model.__name__} |", *(f"{cell:.3g} |" for cell in cells), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
