"""Solves among threads, processes and other solves."""

import copy
import gc
import os
import pickle
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from samples import all_routes, both_methods, regression, squares

import osga
from osga._core.threads import parts_for

X0 = np.zeros(12)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_result_can_be_copied(clone):
    result = osga.minimize(squares(*regression()), X0)
    twin = clone(result)
    assert type(twin) is osga.Result
    assert np.array_equal(twin.history.fun, result.history.fun)
    assert repr(twin) == repr(result)
    assert "lower_bound" in repr(twin)


@both_methods
@all_routes
def test_concurrent_solves_repeat_bit_for_bit(method, fun, value):
    domain = osga.L1Ball(3)

    def solve(k):
        return osga.minimize(fun, X0 + k % 2, domain=domain, method=method, max_iter=300)

    alone = [solve(k) for k in range(2)]
    with ThreadPoolExecutor(4) as pool:
        for k, result in enumerate(pool.map(solve, range(8))):
            assert np.array_equal(result.x, alone[k % 2].x)
            assert np.array_equal(result.history.lower_bound, alone[k % 2].history.lower_bound)


@both_methods
def test_threaded_kernels_repeat_bit_for_bit(method):
    fun = osga.LeastAbsolute(*regression(2000, 100))
    first, second = (osga.minimize(fun, method=method, max_iter=40).x for _ in range(2))
    assert np.array_equal(first, second)


@both_methods
def test_a_compiled_solve_releases_the_gil(method):
    fun, inside = osga.LeastAbsolute(*regression(2000, 100)), []
    settings = {"method": method, "max_time": 0.5, "max_iter": None, "tol": 0, "atol": 0}
    worker = threading.Thread(target=osga.minimize, args=(fun,), kwargs=settings)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(100)  # so this thread runs only when the other lets go
    try:
        worker.start()
        while worker.is_alive():
            frame = sys._current_frames().get(worker.ident)
            inside.append(frame is not None and frame.f_code.co_name == "_run")
            worker.join(0.002)
    finally:
        sys.setswitchinterval(interval)
    assert sum(inside) > 5


def test_short_loops_leave_the_cores_to_a_callable_for_its_solve_only():
    def fun(x):
        seen.append(parts_for(1e5))
        return x @ x, 2 * x

    seen, usual = [], parts_for(1e5)
    osga.minimize(fun, [1, 2])
    assert (seen[-1], parts_for(1e5)) == (1, usual)


@both_methods
def test_a_callable_may_call_minimize(method):
    def squared_distance(x):
        inner = osga.LeastSquares(None, x)
        nearest = osga.minimize(inner, domain=osga.Box(0, 1), tol=1e-12)
        return nearest.fun, x - nearest.x

    result = osga.minimize(squared_distance, [9, 5], domain=osga.Box(2, 9), method=method)
    assert result.fun == pytest.approx(1, rel=2e-6)


FORK = """
import os, numpy as np, osga
A = np.random.default_rng(0).random((600, 400))
def solve():
    return osga.minimize(osga.LeastSquares(A, A[:, 0] + 1), max_iter=5).fun
before = solve()
if os.fork() == 0:
    os._exit(solve() != before)
raise SystemExit(os.wait()[1] != 0 or solve() != before)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_after_a_threaded_solve(tmp_path):
    threaded = os.environ | {"OMP_NUM_THREADS": "2"}
    run = subprocess.run([sys.executable, "-c", FORK], env=threaded, cwd=tmp_path, timeout=120)
    assert run.returncode == 0


@pytest.mark.slow
def test_ten_thousand_solves_do_not_grow_the_process():
    A, b = regression(6, 2)
    funs = osga.LeastSquares(A, b), osga.LeastAbsolute(A, b), squares(A, b), lambda x: 1 / 0

    def solve(count):
        for k in range(count):
            try:
                osga.minimize(funs[k % 4], [0, 0], domain=osga.L1Ball(1), max_iter=3,
                              method="osga" if k % 3 else "auto")  # fmt: skip
            except ZeroDivisionError:
                assert k % 4 == 3
        gc.collect()
        return sys.getallocatedblocks()

    before = solve(500)
    assert solve(10_000) - before < 500
    tracemalloc.start()  # which also sees the arrays' data
    solve(1000)
    left = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert left < 30_000


@pytest.mark.parametrize("domain", [osga.L2Ball(1), osga.Box(-1, 1), osga.Simplex()])
def test_the_compiled_loop_calls_no_python(domain):
    fun, counts = osga.LeastAbsolute(*regression()), []
    for iterations in 5, 5, 60:
        events = []
        sys.setprofile(lambda *event, events=events: events.append(event))
        result = osga.minimize(fun, domain=domain, method="osga", tol=0, max_iter=iterations)
        sys.setprofile(None)
        assert result.nit == iterations
        counts.append(len(events))
    assert counts[1] == counts[2]
