"""Progress on standard error, for work that turns out to be long."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

QUIET_SECONDS = 2.0
# A log file gets a line now and then, where a terminal gets a bar.
LOG_EVERY_SECONDS = 10.0


@contextlib.contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    """Gives a function to call once for each finished step."""
    display = _Display(label, total)
    try:
        yield display.advance
    finally:
        display.close()


class _Display:
    def __init__(self, label: str, total: int) -> None:
        self.label, self.total, self.done = label, total, 0
        self.next_time = time.monotonic() + QUIET_SECONDS
        self.in_place = sys.stderr.isatty() or "ipykernel" in sys.modules
        self.width = 0

    def advance(self) -> None:
        self.done += 1
        now = time.monotonic()
        if now < self.next_time or self.done == self.total:
            return
        if self.in_place:
            filled = 30 * self.done // self.total
            line = f"{self.label} [{'#' * filled:<30}] {self.done:,}/{self.total:,}"
            self.width = len(line)
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
        else:
            print(f"{self.label}: {self.done:,} of {self.total:,}", file=sys.stderr, flush=True)
        self.next_time = now + (0.1 if self.in_place else LOG_EVERY_SECONDS)

    def close(self) -> None:
        if self.width:
            print(f"\r{' ' * self.width}\r", end="", file=sys.stderr, flush=True)
