"""Decoded chunks, so that later passes of one piece of work need not read them again."""

from collections.abc import Callable
from typing import Any

from cedist.arrays import Array

# In bytes. A model's columns for a million units fit.
ROOM = 128_000_000


class Kept:
    """Serves the threads of one process. A cluster's worker gets an empty one for each pass."""

    def __init__(self) -> None:
        self._seen: set[str] = set()
        self._decoded: dict[str, Array] = {}
        self._room = ROOM

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, ()

    def chunk(self, key: str, read: Callable[[], Array]) -> Array:
        """Kept from its second reading on, since most work has one pass."""
        if (values := self._decoded.get(key)) is not None:
            return values
        values = read()
        if key in self._seen and values.nbytes <= self._room:
            values.flags.writeable = False
            self._room -= values.nbytes
            self._decoded[key] = values
        self._seen.add(key)
        return values

    def clear(self) -> None:
        self._seen, self._decoded, self._room = set(), {}, ROOM
