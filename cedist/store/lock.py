"""One writer at a time in a folder."""

import contextlib
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import locket

from cedist.errors import CedistError
from cedist.store.folder import Folder

LOCK = ".cedist-lock"
LEASE_SECONDS = 30.0


class BusyError(CedistError):
    """Another writer holds the folder."""


def writer_lock(folder: Folder) -> contextlib.AbstractContextManager[Callable[[], None]]:
    """Hold the folder. Gives a function that raises if the hold has been lost since."""
    return _file_lock(folder) if folder.is_local else _lease(folder)


def _busy(folder: Folder) -> BusyError:
    return BusyError(f"Another process is writing {folder}. Wait for it, or use another path.")


@contextlib.contextmanager
def _file_lock(folder: Folder) -> Iterator[Callable[[], None]]:
    """The operating system frees this lock when its process dies."""
    Path(folder.url).mkdir(parents=True, exist_ok=True)
    lock = locket.lock_file(str(Path(folder.url, LOCK)), timeout=0)
    try:
        lock.acquire()
    except locket.LockError:
        raise _busy(folder) from None
    try:
        yield lambda: None
    finally:
        lock.release()


@contextlib.contextmanager
def _lease(folder: Folder) -> Iterator[Callable[[], None]]:
    """Object storage has no locks, so the writer creates a file and keeps changing it.

    A file that stays unchanged for a whole lease was left by a writer that died.
    """
    owner = uuid.uuid4().hex.encode()
    stop = threading.Event()

    def confirm() -> None:
        if not _lease_text(folder).startswith(owner):
            raise _busy(folder)

    def renew() -> None:
        while not stop.wait(LEASE_SECONDS / 10):
            with contextlib.suppress(OSError, CedistError):
                confirm()
                folder.write(LOCK, owner + uuid.uuid4().hex.encode())

    if held := _lease_text(folder):
        _wait_out(folder, held)
        # Several may have waited. Each writes its name and pauses, and only the last one stays.
        folder.write(LOCK, owner)
        time.sleep(LEASE_SECONDS / 10)
    else:
        with contextlib.suppress(FileExistsError):
            folder.create(LOCK, owner)
    confirm()
    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield confirm
    finally:
        stop.set()
        renewer.join()
        with contextlib.suppress(OSError):  # a lease that cannot be given back runs out
            if _lease_text(folder).startswith(owner):
                folder.remove(LOCK)


def _lease_text(folder: Folder) -> bytes:
    try:
        return folder.read(LOCK)
    except FileNotFoundError:
        return b""


def _wait_out(folder: Folder, held: bytes) -> None:
    """Return if the lease stays unchanged for its whole length."""
    for _ in range(10):
        time.sleep(LEASE_SECONDS / 10)
        if _lease_text(folder) != held:
            raise _busy(folder)
