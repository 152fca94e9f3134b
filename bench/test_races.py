"""Time to equal accuracy against specialised solvers, on made-up data.

BENCH_SIZE=10 gives ten times the data, and BENCH_ALL=1 adds the peers that are known to be slower.
"""

import os
import time
from functools import lru_cache

import pytest
import races

DEBLURRERS = ["ADMM", "PDHG in NumPy", "PDHG in pyproximal"]
# The strongest comes first.
PEERS = {
    races.ridge_race: ["lsqr"],
    races.sparse_recovery: ["spgl1"],
    races.non_negative: ["L-BFGS-B", "nnls"],
    races.least_absolute: ["HiGHS", "Clarabel"],
    races.gaussian_deblurring: DEBLURRERS,
    races.impulse_deblurring: DEBLURRERS,
}
ENTRIES = [
    pytest.param(make, solver, id=f"{make.__name__}-{solver}")
    for make, peers in PEERS.items()
    for solver in ("osga", *(peers if os.environ.get("BENCH_ALL") else peers[:1]))
]


@lru_cache(1)
def prepared(make):
    race = make(float(os.environ.get("BENCH_SIZE", 1)))
    return race, race.target()


@pytest.mark.parametrize(("make", "solver"), ENTRIES)
def test_race(benchmark, make, solver):
    for package in {"spgl1", "pyproximal"} & set(solver.split()):
        pytest.importorskip(package)
    race, target = prepared(make)
    ours = solver == "osga"
    run = race.solve if ours else race.peers[solver](race, target)
    benchmark.group = make.__name__
    # The pause lets the threads of the last solver stop spinning.
    answer = benchmark.pedantic(run, setup=lambda: time.sleep(0.3), rounds=3 if ours else 1)
    assert not ours or answer.success
    assert race.objective()(race.domain.project(answer.x if ours else answer)) <= target
