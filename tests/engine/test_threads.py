import multiprocessing
import os
import threading
import time

import dask
import pytest

from cedist.engine.graph import map_blocks


def threads_of(count=8):
    return set(map_blocks(lambda _: threading.current_thread(), range(count), label="Test"))


def test_graphs_share_their_threads():
    with dask.config.set(num_workers=1):
        assert threads_of() == threads_of() != {threading.current_thread()}


def test_a_graph_inside_a_task_finishes():
    with dask.config.set(num_workers=1):
        assert map_blocks(lambda _: len(threads_of()), range(3), label="Test") == [1, 1, 1]


def test_an_error_waits_for_the_tasks_that_run():
    started, ended = threading.Event(), []

    def work(number):
        if number:
            started.set()
            time.sleep(0.2)
            return ended.append(number)
        started.wait(10)
        raise ValueError

    with dask.config.set(num_workers=2), pytest.raises(ValueError, match=r"^$"):
        map_blocks(work, range(2), label="Test")
    assert ended == [1]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_makes_threads_of_its_own():
    threads_of()
    child = multiprocessing.get_context("fork").Process(target=threads_of, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0
