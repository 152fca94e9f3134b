"""Solves among threads, processes and other solves."""

import copy
import gc
import os
import pickle
import subprocess
import sys
import textwrap
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from samples import all_routes, both_methods, regression, squares
from scipy import sparse
from threadpoolctl import threadpool_limits

import osga
from osga._core.threads import threads_for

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


def threaded_problems():
    """Each is large enough to be cut into parts. The second item is the start."""
    rng = np.random.default_rng(0)
    tall, wide, image = regression(2000, 100), regression(300, 1500), rng.random((200, 200))
    words = sparse.random(4000, 500, 0.02, "csr", random_state=rng)
    blur = osga.Convolution(rng.random((3, 3)), image.shape)
    variation = 0.1 * osga.TotalVariation(image.shape)
    return {
        "deviations": (osga.LeastAbsolute(*tall), None),
        "lasso": (osga.LeastSquares(*wide) + 3 * osga.L1Norm(), None),
        "sparse": (osga.LeastSquares(words, rng.normal(size=4000)), None),
        "responses": (osga.LeastSquares(tall[0], rng.normal(size=(2000, 8))), None),
        "denoising": (osga.LeastSquares(None, image) + variation, image),
        "deblurring": (osga.LeastSquares(blur, image) + variation, image),
    }


@both_methods
@pytest.mark.parametrize("name", threaded_problems())
def test_results_repeat_bit_for_bit_on_any_number_of_threads(method, name):
    fun, start = threaded_problems()[name]
    results = []
    for threads in 1, 2, 5:
        with threadpool_limits({"openmp": threads, "blas": 1}):
            results.append(osga.minimize(fun, start, method=method, max_iter=8))
    for result in results[1:]:
        assert np.array_equal(result.x, results[0].x)
        assert result.lower_bound == results[0].lower_bound


def test_callers_who_find_the_pool_taken_get_the_same_sums():
    A, b = regression(2000, 100)
    fun, points = osga.LeastAbsolute(A, b), np.random.default_rng(0).normal(size=(200, 100))

    def values(_):
        return [fun(x) for x in points]

    alone = values(0)
    np.testing.assert_allclose(alone, abs(points @ A.T - b).sum(1), rtol=1e-13)
    with threadpool_limits(3, "openmp"), ThreadPoolExecutor(3) as pool:
        assert [values(0), *pool.map(values, range(3))] == [alone] * 4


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
        seen.append(threads_for(1e5))
        return x @ x, 2 * x

    seen, usual = [], threads_for(1e5)
    osga.minimize(fun, [1, 2])
    assert (seen[-1], threads_for(1e5)) == (1, usual)


@both_methods
def test_a_callable_may_call_minimize(method):
    def squared_distance(x):
        inner = osga.LeastSquares(None, x)
        nearest = osga.minimize(inner, domain=osga.Box(0, 1), tol=1e-12)
        return nearest.fun, x - nearest.x

    result = osga.minimize(squared_distance, [9, 5], domain=osga.Box(2, 9), method=method)
    assert result.fun == pytest.approx(1, rel=2e-6)


THREADED = """
import os, signal, threading, numpy as np, osga, threadpoolctl
from osga._core.threads import threads_for
A = np.random.default_rng(0).random((600, 400))
def squares():
    return osga.LeastSquares(A, A[:, 0] + 1)
def solve():
    return osga.minimize(squares(), max_iter=5).fun
def threads():
    return len(os.listdir("/proc/self/task"))
def fork_and_solve():
    if os.fork() == 0:
        signal.alarm(60)
        os._exit(solve() != before)
    assert os.wait()[1] == 0
"""


def run_threaded(script, folder, **limits):
    """In a fresh process, with three threads of ours."""
    environment = os.environ | {"OMP_NUM_THREADS": "3", "OPENBLAS_NUM_THREADS": "1"} | limits
    command = [sys.executable, "-c", THREADED + textwrap.dedent(script)]
    subprocess.run(command, env=environment, cwd=folder, timeout=120, check=True)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_after_and_during_threaded_solves(tmp_path):
    script = """
        before = solve()
        fork_and_solve()
        assert solve() == before

        def keep_the_pool_busy():
            while going:
                osga.minimize(squares(), method="osga", tol=0, max_iter=200)
        going, other = True, threading.Thread(target=keep_the_pool_busy, daemon=True)
        other.start()
        for _ in range(5):
            fork_and_solve()
        going = False
        other.join()
    """
    run_threaded(script, tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_no_more_threads_start_than_are_allowed(tmp_path):
    script = """
        first = threads()
        for limit in 1, 2, None:
            with threadpoolctl.threadpool_limits(limit, "openmp"):
                solve()
                assert threads() - first + 1 == threads_for(1e9) <= (limit or 3)
    """
    run_threaded(script, tmp_path, OMP_NUM_THREADS="4", OMP_THREAD_LIMIT="3")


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
