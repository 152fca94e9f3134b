"""The peak memory of the sparse races, as a multiple of their data. Linux only.

    python bench/memory.py [WORD...]

Words choose the jobs whose names hold them. BENCH_SIZE is 10 unless it is set. The data are the
matrix and the response. The peak is the data and all that the process grows by while it states the
problem and solves it. The exit status is 1 if a peak is above 5 times the data.
"""

import ctypes
import gc
import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import real_jobs as jobs
import real_tables as tables
from scipy import sparse

import osga

SIZE = float(os.environ.get("BENCH_SIZE", 10))
MOST = 5


def scattered(size):
    """Rows of 15 entries in random places, whose factor fills in under any order."""
    rng, m, n = np.random.default_rng(0), round(6000 * size), round(3000 * size)
    places = rng.integers(n, size=15 * m, dtype=np.intc), np.arange(m + 1, dtype=np.intc) * 15
    X = sparse.csr_array((rng.normal(size=15 * m), *places), (m, n))
    return X, np.sign(X @ rng.normal(size=n) + rng.normal(size=m))


def trend_filter(size):
    y = tables.temperatures(size)
    return sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (len(y) - 2, len(y)), "csr"), y


RACES = {
    "sparse lasso, film titles": (tables.film_titles, partial(jobs.lasso, share=0.1)),
    "SVM, film titles": (tables.film_genres, jobs.support_vectors),
    "SVM, scattered entries": (scattered, jobs.support_vectors),
    "median, two-way effects": (tables.baseball_games, partial(jobs.quantile, q=0.5)),
    "ridge, two-way effects": (tables.lecture_ratings, jobs.ridge),
    "trend, temperatures": (trend_filter, lambda _, y: jobs.trend(y, 2000.0)),
}


def status_bytes(field):
    lines = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return 1024 * int(lines[field].split()[0])


def growth(run):
    """What `run` returns, and by how many bytes the process grew at most."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # or memory that was freed earlier would be used unseen
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from here
    before = status_bytes("VmRSS")
    return run(), status_bytes("VmHWM") - before


def main(words):
    osga.minimize(osga.LeastAbsolute(np.eye(3), np.ones(3)))  # loads the compiled code
    worst = 0
    for name, (table, state) in RACES.items():
        if words and not any(word in name for word in words):
            continue
        X, y = table(SIZE)
        data = sum(array.nbytes for array in (X.data, X.indices, X.indptr, y))
        result, extra = growth(state(X, y).solve)
        ratio, verdict = 1 + extra / data, "proved" if result.proved else "unfinished"
        print(f"{name:28}{data / 1e6:7.1f} MB of data, peak {ratio:5.1f} times, {verdict}")
        worst = max(worst, ratio)
    return int(worst > MOST)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
