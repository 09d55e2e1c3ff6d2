"""Run a graph on the active `distributed` client, or else on local threads."""

import contextlib
import functools
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask
import dask.base
import dask.threaded
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from threadpoolctl import ThreadpoolController

from cedist.engine.progress import progress


def active_client() -> Any:
    """The `distributed.Client` that Dask would use now, or None."""
    if "distributed" not in sys.modules:  # so nobody has made one, and the import is slow
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def thread_count() -> int:
    """How many tasks can run at once."""
    if client := active_client():
        return max(1, sum(client.nthreads().values()))
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def run_graph(graph: dict[Any, Any], result: Any, watched: Sequence[Any], label: str) -> Any:
    """Compute one key, showing how many of the watched keys are done."""
    with progress(label, len(watched)) as advance:
        if client := active_client():
            return _on_cluster(client, graph, result, watched, advance)
        return _on_threads(graph, result, set(watched), advance)


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """BLAS threads would fight Dask's, and their number can change the last digits."""
    limit: contextlib.AbstractContextManager[Any] = _libraries().limit(limits=1, user_api="blas")
    return limit


@functools.cache
def _libraries() -> Any:
    return ThreadpoolController()


def _on_threads(
    graph: dict[Any, Any], result: Any, watched: set[Any], advance: Callable[[], None]
) -> Any:
    def after_task(key: Any, *_: Any) -> None:
        if key in watched:
            advance()

    scheduler = dask.base.get_scheduler() or dask.threaded.get
    callbacks = [*Callback.active, Callback(posttask=after_task)._callback]
    with one_blas_thread():
        if scheduler is not dask.threaded.get:
            return scheduler(graph, [result])[0]
        # A pool of its own is awaited after an error, so no task writes once clean-up has begun.
        with ThreadPoolExecutor(thread_count()) as pool:
            return scheduler(graph, [result], pool=pool, callbacks=callbacks)[0]


def _on_cluster(
    client: Any,
    graph: dict[Any, Any],
    result: Any,
    watched: Sequence[Any],
    advance: Callable[[], None],
) -> Any:
    from dask.task_spec import Task, TaskRef
    from distributed import as_completed

    # A future would keep a block's summary in memory, so progress follows empty marker tasks.
    markers = {(f"done-{key[0]}", key[1]): key for key in watched}
    graph = graph | {key: Task(key, _nothing, TaskRef(source)) for key, source in markers.items()}
    answer, *done = client.get(graph, [result, *markers], sync=False)
    try:
        for future in as_completed(done):
            if future.status != "finished":
                future.result()
            advance()
        return answer.result()
    finally:
        client.cancel([answer, *done])


def _nothing(_: object) -> None:
    return None
