"""Threads that last from one graph to the next, and so find their memory where they left it.

Fresh memory costs more than most of the work that is done on it.
"""

import contextlib
import os
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

# Each calling thread has its own pool, so a graph inside a task cannot wait for itself.
_own = threading.local()


class _Pool(ThreadPoolExecutor):
    def __init__(self, count: int) -> None:
        super().__init__(count, "cedist")
        self.made_for, self.unfinished = (os.getpid(), count), set[Future[Any]]()
        # Once glibc has freed a block this large, it keeps smaller ones. It is never touched.
        bytes(31 * 2**20)

    def submit(self, work: Any, /, *arguments: Any, **named: Any) -> Future[Any]:
        future = super().submit(work, *arguments, **named)
        self.unfinished.add(future)
        future.add_done_callback(self.unfinished.discard)
        return future


@contextlib.contextmanager
def pool_of(count: int) -> Iterator[ThreadPoolExecutor]:
    """Its tasks are awaited after an error, so that none writes once clean-up has begun."""
    pool = getattr(_own, "pool", None)
    if pool is None or pool.made_for != (os.getpid(), count):  # a fork has no threads
        pool = _own.pool = _Pool(count)
    try:
        yield pool
    finally:
        wait(pool.unfinished.copy())
