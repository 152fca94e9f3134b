"""Race osga against the strongest peer for each job on real data, and print the ratios.

    python bench/real_data.py [--figure FILE] [WORD...]

Words choose the jobs whose names hold them. BENCH_SIZE=10 gives ten times the data. osga has its
defaults, and is timed from the statement of the problem until it stops by itself. Each peer gets
the loosest of its tolerances that reaches the same accuracy, and the fastest one counts.
"""

import argparse
import os
import statistics
import sys
import time
import warnings
from functools import partial
from typing import NamedTuple

import constrained_jobs
import coordinate_jobs
import loss_jobs
import numpy as np
import real_jobs

os.environ["OMP_PROC_BIND"] = "false"  # or adelie pins every later thread to one core

JOBS = real_jobs.JOBS | coordinate_jobs.JOBS | constrained_jobs.JOBS | loss_jobs.JOBS
SIZE = float(os.environ.get("BENCH_SIZE", 1))
ACCURACY = 1e-6  # osga's default
TOLERANCES = 10.0 ** -np.arange(1, 13)
TIME_LIMIT = 10 * max(SIZE, 1)  # seconds after which osga, or a peer, has lost
ROUNDS, ENOUGH = 5, 0.6  # a time is the median of so many runs, or of so many seconds of runs
PAUSE = 0.2  # lets the threads of the last solver stop spinning


class Race:
    """A job, and the least value that any solver has found for it."""

    def __init__(self, name):
        self.job = JOBS[name](SIZE)
        self.least = self.job.value(self.job.solve(tol=ACCURACY / 100, max_time=TIME_LIMIT).x)

    def error(self, x):
        value = self.job.value(x)
        self.least = np.fmin(self.least, value)
        return np.max((value - self.least) / abs(self.least))

    def ours(self):
        return self.job.solve(max_time=TIME_LIMIT)

    def verdict(self, result):
        if not np.all(result.success):
            return "unfinished"
        if not self.error(result.x) <= 2 * ACCURACY:
            return "WRONG"
        return "proved" if np.all(result.gap <= 1.01 * ACCURACY * abs(result.fun)) else "estimated"

    def strongest(self):
        """The name of the fastest peer that reaches the accuracy, and a call of it; or None."""
        best, to_beat = None, TIME_LIMIT
        for name, peer in self.job.peers.items():
            direct = name in self.job.direct
            try:
                if not direct:
                    quietly(peer, TOLERANCES[0])  # the first call may compile
            except ImportError:
                continue
            for tol in TOLERANCES[: 1 if direct else None]:
                seconds, x = timed(call := partial(quietly, peer, tol))
                if seconds > to_beat:
                    break
                if self.error(x) <= ACCURACY:
                    best, to_beat = (name, call), seconds
                    break
        return best


class Row(NamedTuple):
    job: str
    peer: str
    theirs: float
    ours: float
    verdict: str

    @property
    def ratio(self):
        return self.theirs / self.ours


def quietly(peer, tol):
    with warnings.catch_warnings(action="ignore"):  # at a loose tolerance, some complain
        return peer(tol)


def timed(run):
    began = time.perf_counter()
    answer = run()
    return time.perf_counter() - began, answer


def median_time(run):
    time.sleep(PAUSE)
    times = []
    while len(times) < ROUNDS and sum(times) < ENOUGH:
        seconds, answer = timed(run)
        times.append(seconds)
    return statistics.median(times), answer


def measured(name):
    race = Race(name)
    if (strongest := race.strongest()) is None:
        return None
    theirs, ours = median_time(strongest[1]), median_time(race.ours)
    return Row(name, strongest[0], theirs[0], ours[0], race.verdict(ours[1]))


def draw(rows, path):
    from matplotlib.figure import Figure

    rows = sorted(rows, key=lambda row: row.ratio)
    figure = Figure(figsize=(7.5, 1 + 0.3 * len(rows)), layout="constrained")
    ax, ratios = figure.subplots(), np.array([row.ratio for row in rows])
    finished = np.array([row.verdict in ("proved", "estimated") for row in rows])
    colours = np.where(finished, np.where(ratios >= 1, "tab:blue", "tab:orange"), "tab:gray")
    ax.barh([f"{row.job} ({row.peer})" for row in rows], ratios - 1, left=1, color=colours)
    for place, row in enumerate(rows):
        label = f"{row.ratio:.{1 if row.ratio >= 1 else 2}f}"
        label += "" if row.verdict == "proved" else f", {row.verdict}"
        ax.annotate(
            label, (max(row.ratio, 1), place), (3, 0), textcoords="offset points", va="center"
        )
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set(xscale="log", xlim=(min(ratios.min(), 1) / 2, max(ratios.max(), 1) * 2))
    ax.set_xlabel("the strongest peer's time over osga's")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("words", nargs="*")
    parser.add_argument("--figure", metavar="FILE", help="also draw the ratios")
    given, rows = parser.parse_args(), []
    print("| Job | Strongest peer | Peer | osga | Ratio | Gap |\n|---|---|---|---|---|---|")
    for name in JOBS:
        if given.words and not any(word in name for word in given.words):
            continue
        try:
            row = measured(name)
        except ModuleNotFoundError as error:
            print(f"{name}: skipped, for want of {error.name}", file=sys.stderr)
            continue
        if row is None:
            print(f"{name}: skipped, as no peer here reaches the accuracy", file=sys.stderr)
            continue
        rows.append(row)
        times = f"{1000 * row.theirs:.1f} ms | {1000 * row.ours:.1f} ms"
        print(f"| {name} | {row.peer} | {times} | {row.ratio:.2f} | {row.verdict} |", flush=True)
    if rows:
        mean = statistics.geometric_mean(row.ratio for row in rows)
        print(f"\nThe geometric mean of the {len(rows)} ratios is {mean:.2f}.")
        if given.figure:
            draw(rows, given.figure)
    return any(row.verdict == "WRONG" for row in rows)


if __name__ == "__main__":
    sys.exit(main())
