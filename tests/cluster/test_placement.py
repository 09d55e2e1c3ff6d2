"""Every worker gets a task from the start, though all tasks share one input."""

import time
from functools import partial

import dask
import pytest

from cedist.engine.cluster import cluster
from cedist.engine.graph import map_blocks
from cedist.engine.window import run_in_window

WORKERS = 3


@pytest.fixture(scope="module")
def without_stealing():
    """Stealing would spread the tasks too, a second late."""
    with dask.config.set({"distributed.scheduler.work-stealing": False}), cluster(workers=WORKERS):
        yield


def meet(folder, name):
    """Whether all tasks come to be running at once."""
    (folder / str(name)).touch()
    deadline = time.monotonic() + 20
    while len(list(folder.iterdir())) < WORKERS:
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


def test_blocks_go_to_every_worker(without_stealing, tmp_path):
    assert map_blocks(partial(meet, tmp_path), range(WORKERS), label="Test") == [True] * WORKERS


def test_a_window_goes_to_every_worker(without_stealing, tmp_path):
    met = []
    run_in_window(meet, tmp_path, range(WORKERS), lambda _, outcome: met.append(outcome))
    assert met == [True] * WORKERS
