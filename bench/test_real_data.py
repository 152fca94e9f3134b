"""The races on real data. real_data.py has the rules, and prints them as one table."""

import time
from functools import lru_cache

import pytest
from real_data import ACCURACY, JOBS, PAUSE, Race


@lru_cache(1)
def prepared(name):
    try:
        return Race(name)
    except ModuleNotFoundError as error:
        pytest.skip(f"{error.name} is not installed")


@pytest.mark.parametrize("solver", ["peer", "osga"])
@pytest.mark.parametrize("name", JOBS)
def test_real_data(benchmark, name, solver):
    race, benchmark.group = prepared(name), f"real data: {name}"
    timing = {"setup": lambda: time.sleep(PAUSE), "rounds": 2}
    if solver == "osga":
        verdict = race.verdict(benchmark.pedantic(race.ours, **timing))
        benchmark.extra_info["gap"] = verdict
        assert verdict in ("proved", "estimated")
    else:
        peer, call = race.strongest() or pytest.skip("no peer here reaches the accuracy")
        benchmark.extra_info["peer"], benchmark.name = peer, f"{name}: {peer}"
        assert race.error(benchmark.pedantic(call, **timing)) <= ACCURACY
