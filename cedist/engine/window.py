"""Run a stream of independent tasks, with only a few submitted at any time."""

import concurrent.futures
import contextlib
import itertools
import uuid
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from dask.task_spec import DataNode

from cedist.engine.health import Watch
from cedist.engine.placement import SpreadTask
from cedist.engine.run import active_client, one_blas_thread, thread_count

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

TASKS_FOR_EACH_THREAD = 2


def run_in_window(
    work: Callable[[Shared, Item], Outcome],
    shared: Shared,
    items: Iterable[Item],
    finished: Callable[[Item, Outcome], None],
) -> None:
    """Call `finished` in this thread with each `work(shared, item)`, in any order.

    Items are taken only as tasks end, so memory does not grow with their number. On a cluster
    `shared` is one task's result: each worker fetches it once, and it survives a worker's death.
    """
    waiting = iter(items)
    running: dict[Any, Item] = {}
    with contextlib.ExitStack() as stack:
        submit, next_outcome = (_on_cluster if active_client() else _on_threads)(shared, stack)
        stack.callback(_cancel, running)
        while True:
            room = TASKS_FOR_EACH_THREAD * thread_count() - len(running)
            for item in itertools.islice(waiting, max(room, 0)):
                running[submit(work, item)] = item
            if not running:
                return
            future, outcome = next_outcome(list(running))
            finished(running.pop(future), outcome)


# How to submit a task, and how to wait for the next of some futures and its result.
_Runner = tuple[Callable[[Any, Any], Any], Callable[[list[Any]], tuple[Any, Any]]]


def _on_threads(shared: Any, stack: contextlib.ExitStack) -> _Runner:
    stack.enter_context(one_blas_thread())
    pool = stack.enter_context(concurrent.futures.ThreadPoolExecutor(thread_count()))

    def next_outcome(futures: list[Any]) -> tuple[Any, Any]:
        future = next(concurrent.futures.as_completed(futures))
        return future, future.result()

    return lambda work, item: pool.submit(work, shared, item), next_outcome


def _on_cluster(shared: Any, stack: contextlib.ExitStack) -> _Runner:
    client, key = active_client(), f"shared-{uuid.uuid4().hex}"
    watch = Watch(client)
    stack.enter_context(watch.explaining())
    (held,) = client.get({key: DataNode(key, shared)}, [key], sync=False)
    stack.callback(_cancel, [held])

    def submit(work: Any, item: Any) -> Any:
        name = f"work-{uuid.uuid4().hex}"
        task = SpreadTask(name, work, held, DataNode(None, item))
        (future,) = client.get({name: task}, [name], sync=False)
        watch.add(future)
        return future

    def next_outcome(_: list[Any]) -> tuple[Any, Any]:
        future = watch.next_finished()
        return future, watch.result(future)

    return submit, next_outcome


def _cancel(futures: Iterable[Any]) -> None:
    for future in futures:
        if isinstance(future, concurrent.futures.Future):
            future.cancel()
        else:
            future.release()  # waits for no answer, so it also works when the scheduler is gone
