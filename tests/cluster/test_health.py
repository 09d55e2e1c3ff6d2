"""A cluster that cannot do the work says why, and a local one is closed to other machines."""

import os
import sys
import time
from pathlib import Path

import dask
import pytest
from dask.callbacks import Callback
from distributed import get_worker

from cedist.engine.cluster import cluster, connected, own_cluster
from cedist.engine.graph import map_blocks, reduce_blocks
from cedist.engine.health import ClusterError
from cedist.engine.window import run_in_window
from tests.cluster.support import family, free_port, listening, until, write_job


@pytest.fixture
def scheduler():
    with own_cluster(0) as local:
        yield local.scheduler_address


@pytest.fixture
def job(tmp_path, steps):
    return write_job(tmp_path / "job.toml", **steps)


def test_local_cluster_listens_on_loopback_only():
    before = listening(family(os.getpid()))
    with cluster(workers=1):
        opened = listening(family(os.getpid())) - before
        assert map_blocks(abs, [-1, -2], label="Test") == [1, 2]
    assert len(opened) >= 5  # the scheduler, its HTTP, a nanny, a worker, and its HTTP
    assert {address.ip for address in opened} == {"127.0.0.1"}


def test_own_workers_have_the_quicker_settings(monkeypatch):
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)  # other clusters leave it set
    with cluster(workers=1):
        settings = map_blocks(
            os.getenv, ["MALLOC_TRIM_THRESHOLD_", "OMP_NUM_THREADS"], label="Test"
        )
        timers = map_blocks(lambda _: [*get_worker().periodic_callbacks], [1], label="Test")[0]
    assert "heartbeat" in timers
    assert "profile" not in timers
    assert settings == [None, os.getenv("OMP_NUM_THREADS", "1")]


@pytest.mark.parametrize("blocks", [24, 25, 51, 103, 111])
def test_blocks_merge_in_one_order_however_many_share_a_task(blocks):
    def merged(most):
        tasks = []
        with dask.config.set(num_workers=1), Callback(pretask=lambda key, *_: tasks.append(key)):
            tree = reduce_blocks(
                str, range(blocks), "({}{})".format, label="Test", most_in_a_task=most
            )
        return tree, len(tasks)

    (alone, many), (together, few) = merged(1), merged(8)
    assert together == alone
    assert few <= many / 2 + 1


def test_unreachable_scheduler(cli, job):
    address = f"tcp://127.0.0.1:{free_port()}"
    with dask.config.set({"distributed.comm.timeouts.connect": "0.5s"}):
        run = cli("run", job, "--scheduler", address)
    assert run.code == 1
    assert f"No Dask scheduler answered at {address} within 0.5 s" in run.err


@pytest.mark.parametrize("address", ["127.0.0.1", "ftp://127.0.0.1:1", "tcp://127.0.0.1:x"])
def test_a_malformed_address_is_bad_input(cli, job, address):
    run = cli("run", job, "--scheduler", address)
    assert run.code == 2
    assert "tcp://HOST:8786" in run.err


def test_workers_that_never_arrive(cli, job, scheduler, tmp_path):
    with dask.config.set({"cedist.worker-timeout": "0.5s"}):
        run = cli("run", job, "--scheduler", scheduler)
    assert run.code == 1
    assert f"No worker joined the Dask scheduler at {scheduler} within 0.5 s" in run.err
    assert not (tmp_path / "ce.zarr").exists()


def test_a_worker_that_finds_no_scheduler(cli, job):
    place = ["--scheduler", f"tcp://127.0.0.1:{free_port()}", "--host", "127.0.0.1"]
    with dask.config.set({"cedist.worker-timeout": "0.5s"}):
        run = cli("node", job, *place, "--index", 1, "--workers", 1, "--threads", 1)
    assert run.code == 1
    assert "No Dask scheduler answered" in run.err


def test_a_worker_with_another_version(cli, job, scheduler, processes, tmp_path):
    processes.worker(scheduler, first="import cedist; cedist.__version__ = '0.0.1'")
    run = cli("run", job, "--scheduler", scheduler)
    assert run.code == 1
    assert "worker at tcp://127.0.0.1" in run.err
    assert "has cedist 0.0.1" in run.err
    assert not (tmp_path / "ce.zarr").exists()


@pytest.mark.parametrize(
    "work",
    [
        lambda: map_blocks(os._exit, [1], label="Test"),
        lambda: run_in_window(lambda _, code: os._exit(code), None, [1], print),
    ],
    ids=["graph", "window"],
)
def test_every_worker_dies(scheduler, processes, work):
    processes.worker(scheduler)
    with (
        cluster(scheduler),
        dask.config.set({"cedist.worker-timeout": "1s"}),
        pytest.raises(ClusterError, match="Every worker left"),
    ):
        work()


def test_a_task_that_kills_its_workers(processes):
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), own_cluster(0) as local:
        processes.worker(local.scheduler_address)
        with cluster(local.scheduler_address), pytest.raises(ClusterError, match="memory"):
            map_blocks(os._exit, [1], label="Test")


def test_the_scheduler_dies(processes):
    port = free_port()
    place = ["--host=127.0.0.1", f"--port={port}", "--dashboard-address=127.0.0.1:0"]
    server = processes.start(
        sys.executable, "-m", "distributed.cli.dask_scheduler", *place, "--no-dashboard"
    )
    until(lambda: "Scheduler at" in processes.log(server))
    processes.worker(address := f"tcp://127.0.0.1:{port}")
    pid = server.pid
    with pytest.raises(ClusterError, match="stopped answering"), cluster(address):
        map_blocks(lambda _: (os.kill(pid, 9), time.sleep(1)), [1], label="Test")


def test_no_task_is_still_running_after_an_error(scheduler, processes, tmp_path):
    began, ended = str(tmp_path / "began"), str(tmp_path / "ended")

    def work(block):
        if block == "slow":
            Path(began).touch()
            time.sleep(1.5)
            return Path(ended).touch()
        while not Path(began).exists():
            time.sleep(0.02)
        raise ZeroDivisionError

    processes.worker(scheduler, threads=2)
    with connected(scheduler):
        with pytest.raises(ZeroDivisionError):
            map_blocks(work, ["slow", "failing"], label="Test")
        assert Path(ended).exists()
