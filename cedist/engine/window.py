"""Run a stream of independent tasks, with only a few submitted at any time."""

import concurrent.futures
import contextlib
import itertools
import uuid
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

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
        submit, first_to_end = (_on_cluster if active_client() else _on_threads)(shared, stack)
        stack.callback(lambda: [future.cancel() for future in running])
        while True:
            room = TASKS_FOR_EACH_THREAD * thread_count() - len(running)
            for item in itertools.islice(waiting, max(room, 0)):
                running[submit(work, item)] = item
            if not running:
                return
            future = first_to_end(list(running))
            finished(running.pop(future), future.result())


_Runner = tuple[Callable[[Any, Any], Any], Callable[[list[Any]], Any]]


def _on_threads(shared: Any, stack: contextlib.ExitStack) -> _Runner:
    stack.enter_context(one_blas_thread())
    pool = stack.enter_context(concurrent.futures.ThreadPoolExecutor(thread_count()))
    return (
        lambda work, item: pool.submit(work, shared, item),
        lambda futures: next(concurrent.futures.as_completed(futures)),
    )


def _on_cluster(shared: Any, stack: contextlib.ExitStack) -> _Runner:
    from dask.task_spec import DataNode
    from distributed import as_completed

    client, key, ended = active_client(), f"shared-{uuid.uuid4().hex}", as_completed()
    (held,) = client.get({key: DataNode(key, shared)}, [key], sync=False)
    stack.callback(held.release)

    def submit(work: Any, item: Any) -> Any:
        future = client.submit(work, held, item, pure=False)
        ended.add(future)
        return future

    return submit, lambda _: next(ended)
