"""A writer's own subfolder of a store, through which every file reaches its place.

This is what fences a late writer. It writes a file here, confirms that it still holds the lock,
and only then has the file moved. Whoever takes the lock next deletes this folder before changing
anything, so each later move fails, however long the writer slept between two steps.
"""

import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from cedist.arrays import Array
from cedist.store import lock
from cedist.store.chunks import ArraySpec, checksum_of
from cedist.store.container import WORKSPACE, staged_name
from cedist.store.folder import Folder

# Begins the name of each file that no manifest will ever need to find here.
_PENDING = ".pending-"


@dataclass(frozen=True)
class Workspace:
    store: Folder
    confirm_lock: Callable[[], None]
    name: str = field(default_factory=lambda: f".cedist-work-{uuid.uuid4().hex[:16]}")

    @property
    def folder(self) -> Folder:
        return self.store / self.name

    def write_chunk(self, path: str, spec: ArraySpec, chunk: int, values: Array | bytes) -> int:
        """Write one chunk of an array, which may be encoded already, and return its checksum."""
        data = values if isinstance(values, bytes) else spec.encode_chunk(values, chunk)
        self.folder.write(staged_name(f"{path}/{spec.chunk_key(chunk)}"), data)
        return checksum_of(data)

    def prepare(self, data: bytes) -> str:
        """Write a file that is to be moved or copied, and return its name in the store."""
        name = f"{self.name}/{_PENDING}{uuid.uuid4().hex}"
        self.store.write(name, data)
        return name

    def deliver(self, files: Mapping[str, bytes]) -> None:
        """Put each file in its place, whole and on the disk, unless the lock has been lost."""
        prepared = self.store.each(self.prepare, files.values())
        self.store.sync(prepared)
        self.confirm_lock()
        self.move(dict(zip(files, prepared, strict=True)))
        self.store.sync({key.rpartition("/")[0] for key in files})

    def move(self, sources: Mapping[str, str], *, keep: bool = False) -> None:
        """Give each file its source's content. The lock must be confirmed since those were made."""
        put = self.store.copy if keep else self.store.move
        try:
            self.store.each(lambda key: put(sources[key], key), sources)
        except FileNotFoundError:
            self.confirm_lock()  # the likely cause
            raise

    def remove(self) -> None:
        self.store.remove(self.name)


def fence(store: Folder, confirm_lock: Callable[[], None]) -> list[str]:
    """Leave earlier writers unable to change the manifest, and return their workspaces."""
    earlier = list(filter(WORKSPACE.fullmatch, store.names()))
    confirm_lock()  # so none of those belongs to a later writer
    pending = [
        f"{workspace}/{name}"
        for workspace in earlier
        for name in (store / workspace).names()
        if name.startswith(_PENDING)
    ]
    store.remove_files(pending)
    if pending and not store.is_local:
        lock.pause()
    return earlier
