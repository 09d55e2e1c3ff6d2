"""Run a graph on the active `distributed` client, or else on local threads."""

import contextlib
import functools
import sys
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.base
import dask.threaded
from dask.system import CPU_COUNT
from threadpoolctl import ThreadpoolController

from cedist.engine.health import Watch
from cedist.engine.progress import Progress, progress
from cedist.engine.threads import pool_of

# Under the 30 s that Kubernetes and Slurm allow between SIGTERM and SIGKILL.
SETTLE_SECONDS = 15.0
# In each process, the watched tasks that are running now.
_running: Counter[Any] = Counter()
_counting = threading.Lock()
# The progress of each graph that runs on this process's threads, by the name of its watched tasks.
_shown: dict[str, Progress] = {}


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
    with progress(label, len(watched)) as shown:
        if client := active_client():
            return _on_cluster(client, graph, result, watched, shown.advance)
        name = watched[0][0]
        _shown[name] = shown
        try:
            return _on_threads(graph, result)
        finally:
            del _shown[name]


def tracked(name: str, work: Callable[..., Any], *arguments: Any) -> Any:
    """Do a watched task's work so that a failed graph can wait for it. `name` begins its key."""
    with _counting:
        _running[name] += 1
    try:
        with _shown[name].task() if name in _shown else contextlib.nullcontext():
            return work(*arguments)
    finally:
        with _counting:
            _running[name] -= 1
            if not _running[name]:
                del _running[name]


def wait_for_a_worker(client: Any) -> None:
    """Run an empty task, which also makes a cluster that scales on demand start a worker."""
    from dask.task_spec import Task

    key = f"ready-{uuid.uuid4().hex}"
    _on_cluster(client, {key: Task(key, _nothing, None)}, key, [], lambda: None)


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """BLAS threads would fight Dask's, and their number can change the last digits."""
    limit: contextlib.AbstractContextManager[Any] = _libraries().limit(limits=1, user_api="blas")
    return limit


@functools.cache
def _libraries() -> Any:
    return ThreadpoolController()


def _on_threads(graph: dict[Any, Any], result: Any) -> Any:
    # Asking Dask imports distributed, which is slow. No client is active here.
    is_set = dask.config.get("scheduler", None)
    scheduler = dask.base.get_scheduler() if is_set else dask.threaded.get
    with one_blas_thread():
        if scheduler is not dask.threaded.get:
            return scheduler(graph, [result])[0]
        with pool_of(thread_count()) as pool:
            return scheduler(graph, [result], pool=pool)[0]


def _on_cluster(
    client: Any,
    graph: dict[Any, Any],
    result: Any,
    watched: Sequence[Any],
    advance: Callable[[], None],
) -> Any:
    from dask.task_spec import Task, TaskRef

    watch = Watch(client)
    # A future would keep a block's summary in memory, so progress follows empty marker tasks.
    markers = {(f"done-{key[0]}", key[1]): key for key in watched}
    graph = graph | {key: Task(key, _nothing, TaskRef(source)) for key, source in markers.items()}
    with watch.explaining():
        futures = client.get(graph, [result, *markers], sync=False)
        try:
            for future in futures:
                watch.add(future)
            for _ in futures:
                if watch.next_finished() is not futures[0]:
                    advance()
            answer = watch.result(futures[0])
            watch.check()  # a worker may have joined since the last check
        except BaseException:
            _abandon(client, futures, {key[0] for key in watched})
            raise
        client.cancel(futures)
        return answer


def _abandon(client: Any, futures: Sequence[Any], names: set[str]) -> None:
    """Cancel, and let running tasks end, so that none writes once clean-up has begun."""
    deadline = time.monotonic() + SETTLE_SECONDS
    with contextlib.suppress(Exception):  # the cluster itself may be what failed
        for future in futures:
            future.release()
        while client.status == "running" and time.monotonic() < deadline:
            time.sleep(0.1)
            answers = client.run(_is_running, names, on_error="ignore", callback_timeout=5)
            if not any(answers.values()):
                return


def _is_running(names: set[str]) -> bool:
    return any(name in _running for name in names)


def _nothing(_: object) -> None:
    return None
