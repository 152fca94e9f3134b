"""Race `RegressorCV` against scikit-learn's `LassoCV` on real data, and print the ratios.

    python bench/cross_validation.py [WORD...]

Words choose the jobs whose names hold them. Both have their defaults: 100 alphas over three decades
and 5 folds. `LassoCV` stops at a gap of 1e-4 of the loss at 0, and osga at 1e-6 of the minimum.
"""

import sys
import time
import warnings

import numpy as np
import real_tables as tables
from sklearn import datasets
from sklearn.linear_model import LassoCV

from osga.estimators import RegressorCV

ROUNDS, ENOUGH = 5, 1.0  # a time is the median of so many runs, or of so many seconds of runs


def scaled(X, y):
    return tables.standardised(X), y


JOBS = {
    "diabetes": lambda: scaled(*datasets.load_diabetes(return_X_y=True)),
    "household spending": lambda: scaled(*tables.household_spending(1)),
    "ridership": lambda: scaled(*tables.ridership(7, 1)),
    "genes": lambda: tables.genes(1),
    "baseball games, sparse": lambda: tables.baseball_games(1),
}


def timed(model, X, y):
    times = []
    while len(times) < ROUNDS and sum(times) < ENOUGH:
        began = time.perf_counter()
        model.fit(X, y)
        times.append(time.perf_counter() - began)
    return np.median(times)


def main(words):
    print("| Job | Shape | osga | LassoCV | Ratio | Best test error over LassoCV's |")
    print("|---|---|---|---|---|---|")
    for name, job in JOBS.items():
        if words and not any(word in name for word in words):
            continue
        (X, y), ours, peer = job(), RegressorCV(l1_ratio=1), LassoCV()
        our_time = timed(ours, X, y)
        with warnings.catch_warnings(action="ignore"):  # it runs out of iterations on some folds
            peer_time = timed(peer, X, y)
        error = -2 * ours.scores_.mean(axis=0).max() / peer.mse_path_.mean(axis=1).min()
        times = f"{our_time:.3g} s | {peer_time:.3g} s | {our_time / peer_time:.2f}"
        print(f"| {name} | {X.shape[0]} x {X.shape[1]} | {times} | {error:.4f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
