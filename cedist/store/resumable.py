"""A labelled cube that is filled one cell at a time, and can be resumed.

The manifest is written first, with the specification and `complete` false. Each cell is then one
chunk of each array, with its own checksum, so the chunks are the record of what is done. The last
write marks the manifest complete and lists every checksum.
"""

import contextlib
import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cedist.arrays import Array, Floats
from cedist.errors import CedistError, listing
from cedist.store.chunks import ArraySpec, checksum_of, is_sound
from cedist.store.container import MANIFEST, Container, StoredArray, find_container, open_container
from cedist.store.folder import Folder
from cedist.store.lock import writer_lock
from cedist.store.transaction import transaction

KIND = "simulation"
# Finished work of cells that are not finished. It is no part of the cube.
_PARTS = ".cedist-parts"


@dataclass(frozen=True)
class CellSpec(ArraySpec):
    """An array with one chunk for each position in its first `crossed` dimensions."""

    crossed: int = 0

    @property
    def inner(self) -> ArraySpec:
        shape = self.shape[self.crossed :]
        return ArraySpec("float64", self.dims[self.crossed :], shape, shape[0])

    @property
    def n_chunks(self) -> int:
        return math.prod(self.shape[: self.crossed])

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        return (1,) * self.crossed + self.inner.shape

    def chunk_key(self, chunk: int) -> str:
        place = np.unravel_index(chunk, self.shape[: self.crossed]) if self.crossed else ()
        return ".".join(["c", *map(str, place), *["0"] * len(self.inner.shape)])


@dataclass
class CellStore:
    folder: Folder
    specs: dict[str, CellSpec]
    container: Container
    confirm_lock: Callable[[], None]

    def __post_init__(self) -> None:
        self.checksums = {name: [0] * spec.n_chunks for name, spec in self.specs.items()}

    @property
    def was_complete(self) -> bool:
        return bool(self.container.record["complete"])

    def read(self, cell: int) -> dict[str, Floats] | None:
        """A cell's arrays, or None if any of its chunks is missing or damaged."""
        arrays = {}
        for name, spec in self.specs.items():
            data = self._sound(f"{name}/{spec.chunk_key(cell)}")
            listed = self.container.arrays[name].checksums
            if data is None or (listed and listed[cell] != checksum_of(data)):
                return None
            self.checksums[name][cell] = checksum_of(data)
            arrays[name] = spec.inner.decode(data, 0)
        return arrays

    def write(self, cell: int, arrays: Mapping[str, Floats]) -> None:
        self.confirm_lock()
        for name, spec in self.specs.items():
            data = spec.inner.encode(arrays[name])
            self.folder.write(f"{name}/{spec.chunk_key(cell)}", data)
            self.checksums[name][cell] = checksum_of(data)

    def cells_with_parts(self) -> set[int]:
        return {int(name) for name in (self.folder / _PARTS).names() if name.isdigit()}

    def read_part(self, cell: int, part: int, length: int) -> Floats | None:
        data = self._sound(f"{_PARTS}/{cell}/{part}")
        return None if data is None else _part_spec(length).decode(data, 0)

    def write_part(self, cell: int, part: int, values: Floats) -> None:
        self.confirm_lock()
        self.folder.write(f"{_PARTS}/{cell}/{part}", _part_spec(len(values)).encode(values))

    def remove_parts(self, cell: int) -> None:
        self.folder.remove(f"{_PARTS}/{cell}")

    def reopen(self) -> None:
        """Mark the cube incomplete, before any of it is computed again."""
        if self.was_complete:
            self._publish(
                False, {name: self.container.arrays[name].checksums for name in self.specs}
            )

    def finish(self) -> None:
        """Call when every cell has been read or written."""
        if not self.was_complete:
            self._publish(True, self.checksums)
        self.folder.remove(_PARTS)

    def _publish(self, complete: bool, checksums: Mapping[str, Any]) -> None:
        arrays = self.container.arrays | {
            name: StoredArray(self.folder / name, spec, tuple(checksums[name]))
            for name, spec in self.specs.items()
        }
        record = self.container.record | {"complete": complete}
        self.container = replace(self.container, record=record, arrays=arrays)
        self.confirm_lock()
        self.folder.write(MANIFEST, self.container.manifest(), durable=True)

    def _sound(self, name: str) -> bytes | None:
        try:
            data = self.folder.read(name)
        except FileNotFoundError:
            return None
        return data if is_sound(data) else None


@contextlib.contextmanager
def cell_store(
    folder: Folder,
    specification: dict[str, Any],
    coordinates: Mapping[str, Array],
    crossed: tuple[str, ...],
    inner: Mapping[str, tuple[str, ...]],
) -> Iterator[CellStore]:
    """Make the store, or resume it. `inner` gives each array's dimensions within a cell."""
    specs = {}
    for name, dims in inner.items():
        shape = tuple(len(coordinates[dim]) for dim in crossed + dims)
        specs[name] = CellSpec("float64", crossed + dims, shape, 1, crossed=len(crossed))
    labels = {name: ArraySpec.whole((name,), values) for name, values in coordinates.items()}
    if find_container(folder) is None:
        with transaction(folder, overwrite=False) as writing:
            arrays = {name: StoredArray(folder / name, spec, ()) for name, spec in specs.items()}
            for name, spec in labels.items():
                checksums = writing.write_array(name, spec, coordinates[name])
                arrays[name] = StoredArray(folder / name, spec, tuple(checksums))
            for array in arrays.values():
                array.folder.write(MANIFEST, json.dumps(array.spec.zarr_metadata()).encode())
            record = {"specification": specification, "complete": False}
            writing.confirm_lock()
            folder.write(MANIFEST, Container(folder, KIND, record, arrays).manifest(), durable=True)
    _open_same(folder, specification)  # before the lock, so that a refusal leaves no trace
    with writer_lock(folder) as confirm_lock:
        container = _open_same(folder, specification)
        for name in labels:
            container.arrays[name].read()  # raises if it is damaged
        yield CellStore(folder, specs, container, confirm_lock)


class OtherSpecificationError(CedistError):
    """The store was begun with another grid or other data."""


def _open_same(folder: Folder, specification: dict[str, Any]) -> Container:
    container = open_container(folder, KIND)
    stored, given = container.record["specification"], json.loads(json.dumps(specification))
    if changed := [key for key in stored | given if stored.get(key) != given.get(key)]:
        raise OtherSpecificationError(
            f"{folder} holds a simulation that differs in {listing(changed)}. Resume it with "
            "the grid and data that began it, or choose another store."
        )
    return container


def _part_spec(length: int) -> ArraySpec:
    return ArraySpec("float64", ("value",), (length,), length)
