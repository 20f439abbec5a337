"""Against a real cluster of worker processes on loopback."""

import os
import signal
import socket

import numpy as np
import pytest
import xarray as xr

import popstep

distributed = pytest.importorskip("distributed")


def test_a_cluster_gives_the_same_result_even_if_a_worker_is_killed(tmp_path):
    changes = {"run.step": 5, "sweep.fertility.tfr": np.linspace(1, 1.6, 40), "output.keep": "indicators"}
    scenario = popstep.load("germany-2000", changes)
    expected = popstep.project(scenario)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        xr.testing.assert_identical(popstep.project(scenario, scheduler=client), expected)
        one = [next(iter(client.nthreads()))]
        client.run(
            exec, "import popstep._version as v; v.was, v.__version__ = v.__version__, '0.9'", {}, workers=one
        )
        with pytest.raises(popstep.InputError, match=f"worker at {one[0]} has popstep 0.9"):
            popstep.project(scenario, scheduler=client)
        client.run(exec, "import popstep._version as v; v.__version__ = v.was", {}, workers=one)
        workers = list(client.run(os.getpid).values())
        assert os.getpid() not in workers

        def kill_one(stage, done, total):
            if stage == "Projecting" and done and len(workers) == 2:
                os.kill(workers.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

        address, path = cluster.scheduler_address, tmp_path / "out.nc"
        streamed = popstep.project(scenario, scheduler=address, output=path, block_size=2, progress=kill_one)
        assert len(workers) == 1
        xr.testing.assert_identical(streamed, expected)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr("popstep.engine.workers._CONNECT_SECONDS", 1)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        with pytest.raises(popstep.InputError, match=f"no Dask scheduler answers at {address}"):
            popstep.project(popstep.load("germany-2000"), scheduler=address)


def test_a_lost_scheduler_is_named_and_the_run_resumes(tmp_path):
    changes = {"run.step": 5, "run.until": 2050, "sweep.fertility.tfr": np.linspace(1, 1.6, 12)}
    scenario, path = popstep.load("germany-2000", changes), tmp_path / "out.nc"
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    options |= {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    # The cluster itself calls its lost scheduler as it closes.
    impatient = pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "2s"})
    with impatient, distributed.LocalCluster(**options) as cluster:

        def lose(stage, done, total):
            if done == 1:
                cluster.sync(cluster.scheduler.close)

        with pytest.raises(popstep.InputError, match="Dask scheduler was lost"):
            popstep.project(
                scenario, scheduler=cluster.scheduler_address, output=path, block_size=1, progress=lose
            )
    assert (tmp_path / "out.nc.partial").exists()
    xr.testing.assert_identical(popstep.project(scenario, output=path), popstep.project(scenario))
