"""The same bits from any threads, chunks or executor."""

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from multiprocessing import forkserver

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from loops import scalar_loop

from hotloop.blocks import Plant
from hotloop.diagrams import RMS, Mean, Norm, Quantiles, monte_carlo


def study(engine, **options):
    trials = 1003 if engine == "compiled" else 5
    A = np.linspace(1, 1.6, trials)
    A[-2] = 1e200
    loop = scalar_loop().replace("plant", Plant(1.5, 2, x0=2, basis=lambda x: np.sin(x), weights=0.1))
    record = ["error.e", RMS("error.e"), Mean(Norm("tuner.theta")), Quantiles(Norm("error.e"))]
    return monte_carlo(loop, 60, vary={"plant.A": A}, record=record, engine=engine, **options)


@cache
def alone(engine):
    return study(engine, threads=1)


@pytest.mark.parametrize("threads", [2, 3, 7])
def test_threads(threads):
    assert study("compiled", threads=threads) == alone("compiled")


@pytest.fixture(scope="module")
def context():
    """Workers that share nothing with this process. Where it can, one server does the imports for all."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    multiprocessing.set_forkserver_preload(["hotloop.diagrams", "distributed", "pytest"])
    forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")


@pytest.mark.parametrize("engine", ["compiled", "bdsim"])
def test_standard_executors(engine, context):
    assert alone(engine).diverged.sum() == 1
    for executor in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, context)):
        with executor:
            assert study(engine, executor=executor, threads=5) == alone(engine)


@pytest.fixture(scope="module")
def client(context, tmp_path_factory):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": tmp_path_factory.mktemp("dask"),
    }
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": context.get_start_method()}),
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("engine", ["compiled", "bdsim"])
def test_a_dask_cluster_that_loses_a_worker(engine, client, tmp_path):
    marker = tmp_path / "killed"

    class DieOnce(WorkerPlugin):
        """The first worker to be given a job is killed as it starts on it."""

        def transition(self, key, start, finish, **kwargs):
            if finish == "executing":
                try:
                    marker.touch(exist_ok=False)
                except FileExistsError:
                    return
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    client.wait_for_workers(2)
    client.register_plugin(DieOnce(), name=engine)
    assert study(engine, executor=client, threads=6) == alone(engine)
    assert marker.exists()
