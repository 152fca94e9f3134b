"""The same iterations on a 2 GB matrix, in this process and on two Dask workers."""

import contextlib
import os
from unittest import mock

import numpy as np
import pytest

import osga

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

ROWS, COLUMNS, BLOCKS, ITERATIONS = 250_000, 1000, 8, 15


@contextlib.contextmanager
def workers():
    threads = max(1, min(os.cpu_count(), BLOCKS) // 2)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        mock.patch.dict(os.environ),  # Dask sets OMP_NUM_THREADS here, for its children
        distributed.LocalCluster(n_workers=2, threads_per_worker=threads, **local) as cluster,
        distributed.Client(cluster),
    ):
        yield


@pytest.mark.parametrize("where", ["local", "dask"])
def test_overhead(benchmark, where):
    with workers() if where == "dask" else contextlib.nullcontext():
        A = da.random.default_rng(0).random((ROWS, COLUMNS), chunks=(ROWS // BLOCKS, -1))
        objective = osga.Huber(A if where == "dask" else A.compute(), np.cos(np.arange(ROWS)), 1)
        benchmark.group = f"{ITERATIONS} iterations on a 2 GB matrix"
        settings = {"method": "osga", "max_iter": ITERATIONS}
        result = benchmark.pedantic(osga.minimize, (objective,), settings, rounds=1)
    assert (result.nit, result.nfev) == (ITERATIONS, 2 * ITERATIONS + 1)
