"""Progress on standard error, for work that turns out to be long."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

QUIET_SECONDS = 2.0
# A log file gets a line now and then, where a terminal gets a bar.
LOG_EVERY_SECONDS = 10.0


@dataclass
class _Clock:
    """Shared by graphs that follow one another, so that many short passes count as long work."""

    began: float = 0.0
    next_display: float = 0.0
    last_ended: float = float("-inf")


_clock = _Clock()


@contextlib.contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    """Gives a function to call once for each finished step."""
    now = time.monotonic()
    if now - _clock.last_ended > 0.2:
        _clock.began, _clock.next_display = now, now + QUIET_SECONDS
    display = _Display(label, total)
    display.start()
    try:
        yield display.advance
    finally:
        display.finished.set()
        display.join()
        _clock.last_ended = time.monotonic()


class _Display(threading.Thread):
    """A thread of its own, since one step can take minutes."""

    def __init__(self, label: str, total: int) -> None:
        super().__init__(daemon=True)
        self.label, self.total, self.done = label, total, 0
        self.finished = threading.Event()

    def advance(self) -> None:
        self.done += 1

    def run(self) -> None:
        in_place, width = sys.stderr.isatty() or "ipykernel" in sys.modules, 0
        while not self.finished.wait(max(0.1, _clock.next_display - time.monotonic())):
            now = time.monotonic()
            count = f"{self.done:,} of {self.total:,}, {now - _clock.began:.0f} s"
            if in_place:
                line = f"{self.label} [{'#' * (24 * self.done // max(self.total, 1)):<24}] {count}"
                width = len(line)
                print(f"\r{line}", end="", file=sys.stderr, flush=True)
            else:
                print(f"{self.label}: {count}", file=sys.stderr, flush=True)
                _clock.next_display = now + LOG_EVERY_SECONDS
        if width:
            print(f"\r{' ' * width}\r", end="", file=sys.stderr, flush=True)
