"""What a small solve costs, from building its terms to its result, beside a compiled peer.

    python bench/fixed_cost.py

The calls take turns, so that a change in the machine's speed meets all of them alike. The race
against DAQP needs that package.
"""

import importlib.util
import timeit

import numpy as np
import scipy.optimize

import osga

ROUNDS, CALLS = 40, 10


def regressions():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(30, 8)), rng.normal(size=30)
    ours = {
        "non-negative": lambda: osga.minimize(osga.LeastSquares(A, b), domain=osga.NonNegative()),
        "lasso": lambda: osga.minimize(osga.LeastSquares(A, b) + 2 * osga.L1Norm()),
        "simplex": lambda: osga.minimize(osga.LeastSquares(A, b), domain=osga.Simplex()),
        "absolute deviations": lambda: osga.minimize(osga.LeastAbsolute(A, b)),
    }
    return {
        name: (solve, "nnls", lambda: scipy.optimize.nnls(A, b)) for name, solve in ours.items()
    }


def control(steps=15):
    """Steer two double integrators to rest, with limits on the forces and the states."""
    import daqp

    F, B = np.kron(np.eye(2), [[1, 0.3], [0, 1]]), np.kron(np.eye(2), [[0.045], [0.3]])
    powers = [np.linalg.matrix_power(F, k) for k in range(steps + 1)]
    G = sum(np.kron(np.eye(steps, k=-k), powers[k] @ B) for k in range(steps))
    drift, n = np.concatenate([each @ [3, 0, -2, 1] for each in powers[1:]]), 2 * steps
    P, q, limits = G.T @ G + np.eye(n), G.T @ drift, np.tile([4, 1.2], n)
    low, high = -limits - drift, limits - drift
    ends = np.r_[np.ones(n), high], np.r_[-np.ones(n), low]

    def solve():
        domain = osga.Intersection(osga.Box(-1, 1), osga.Polyhedron(G, low, high))
        return osga.minimize(osga.Quadratic(P, q), domain=domain)

    def peer():
        return daqp.solve(P, q, G, *ends, np.zeros(n + len(G), np.intc))

    assert np.isclose(solve().fun, peer()[1], rtol=1e-6)
    return {"control": (solve, "DAQP", peer)}


def main():
    races = regressions() | (control() if importlib.util.find_spec("daqp") else {})
    for name, (solve, rival, peer) in races.items():
        assert solve().proved
        times = [[timeit.timeit(f, number=CALLS) for f in (solve, peer)] for _ in range(ROUNDS)]
        ours, theirs = 1e6 * np.median(times, axis=0) / CALLS
        print(f"{name:20}{ours:6.0f} us, {rival} {theirs:4.0f} us: {ours / theirs:5.1f} x its time")


if __name__ == "__main__":
    main()
