"""A stored thing: Zarr arrays, and one manifest that lists them with every chunk's checksum.

The manifest is the root `zarr.json`. It holds Zarr's consolidated metadata, which is what xarray
reads, and cedist's own record in the attribute `cedist`.
"""

import functools
import json
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from cedist.arrays import Array, codes_of
from cedist.errors import CedistError
from cedist.store.chunks import ArraySpec, checksum_of, is_sound
from cedist.store.folder import Folder
from cedist.store.kept import Kept

MANIFEST = "zarr.json"
FORMAT_VERSION = 2
WORKSPACE = re.compile(r"\.cedist-work-[0-9a-f]{12,32}(-scratch)?")
# These files are replaced and deleted, so a manifest may name no others, and none outside.
_NODE = re.compile(r"[^./\\:][^/\\:]*(/[^./\\:][^/\\:]*)?")
ZARR_FILE = re.compile(rf"{_NODE.pattern}/(zarr\.json|c(\.\d+)+)")


@dataclass(frozen=True)
class Change:
    """What remains to do after a store has changed over, and before its files are in place."""

    # The workspace that holds the new chunks.
    stage: str
    # The files of the store before, of those that this one does not use.
    stale: tuple[str, ...] = ()
    # By array, how many leading chunks are those of the store before.
    kept: dict[str, int] = field(default_factory=dict)
    # Format version 1 had folders in its stage, and named only the folders that were stale.
    nested: bool = False

    def staged(self, key: str) -> str:
        return key if self.nested else staged_name(key)


def staged_name(key: str) -> str:
    """A workspace is flat, since a folder costs a disk as much as a file does."""
    return key.replace("/", "~")


@dataclass(frozen=True)
class StoredArray:
    root: Folder
    path: str
    spec: ArraySpec
    checksums: tuple[int, ...]
    change: Change | None = None
    kept: Kept | None = field(default=None, compare=False)

    def key(self, chunk: int) -> str:
        return f"{self.path}/{self.spec.chunk_key(chunk)}"

    def read_chunk(self, chunk: int) -> Array:
        def read() -> Array:
            return self.spec.decode(self.encoded(chunk), chunk)

        return (
            self.kept.chunk(self.key(chunk), read)
            if self.kept and self.spec.is_worth_keeping
            else read()
        )

    def encoded(self, chunk: int) -> bytes:
        """As stored, and checked against the manifest."""
        key = self.key(chunk)
        data = self._fetch(key)
        if not is_sound(data):
            raise self._damaged(key, "fails its checksum")
        if checksum_of(data) != self.checksums[chunk]:
            raise self._damaged(key, "is not the one that the manifest lists")
        return data

    def read(self, rows: range | None = None) -> Array:
        rows = range(self.spec.shape[0]) if rows is None else rows
        parts = [self.read_chunk(chunk)[own] for chunk, own in self._parts(rows)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def codes_in(self, rows: range) -> tuple[Array, Array]:
        """Text as each row's place among some words, and those words, which may repeat."""
        places, words = [], np.empty(0, dtype=object)
        for chunk, own in self._parts(rows):
            codes, all_words = self.spec.decode_codes(self.encoded(chunk), chunk)
            codes, used = codes_of(codes[own])
            places.append(codes + len(words))
            words = np.append(words, all_words[used])
        return np.concatenate(places), words

    def _parts(self, rows: range) -> Iterator[tuple[int, slice]]:
        size = self.spec.chunk_rows
        for chunk in range(rows.start // size, (rows.stop - 1) // size + 1):
            yield chunk, slice(max(rows.start - chunk * size, 0), rows.stop - chunk * size)

    def _fetch(self, key: str) -> bytes:
        staged = [f"{self.change.stage}/{self.change.staged(key)}"] if self.change else []
        for name in [*staged, key]:
            try:
                return self.root.read(name)
            except FileNotFoundError:
                continue
        raise self._damaged(key, "is missing")

    def _damaged(self, key: str, fault: str) -> CedistError:
        return CedistError(
            f"The chunk {self.root}/{key} {fault}. If the store was written again after it was "
            "opened, open it again. Otherwise it is damaged: restore it or make it again."
        )


@dataclass(frozen=True)
class Container:
    folder: Folder
    kind: str
    record: dict[str, Any]
    arrays: dict[str, StoredArray]
    change: Change | None = None

    def changing(self, change: Change | None) -> "Container":
        arrays = {
            path: StoredArray(one.root, path, one.spec, one.checksums, change)
            for path, one in self.arrays.items()
        }
        return Container(self.folder, self.kind, self.record, arrays, change)

    def groups(self) -> list[str]:
        return sorted({path.split("/")[0] for path in self.arrays if "/" in path})

    def documents(self) -> dict[str, dict[str, Any]]:
        """Zarr's metadata for every array and group below the root."""
        arrays = {path: array.spec.zarr_metadata() for path, array in self.arrays.items()}
        return arrays | dict.fromkeys(self.groups(), _group())

    def files(self) -> set[str]:
        """Every file that is this store's own, but for the manifest."""
        chunks = {one.key(n) for one in self.arrays.values() for n in range(one.spec.n_chunks)}
        return chunks | {f"{node}/{MANIFEST}" for node in [*self.arrays, *self.groups()]}

    def manifest(self) -> bytes:
        listed = self.documents()
        own = {
            "format_version": FORMAT_VERSION,
            "kind": self.kind,
            **self.record,
            "checksums": {path: array.checksums for path, array in self.arrays.items()},
        }
        if self.change:
            # Other readers see an empty group, and never a mix of two stores.
            own["replacing"] = asdict(self.change) | {"arrays": listed}
            listed = {}
        inline = {"kind": "inline", "must_understand": False, "metadata": listed}
        root = _group() | {"attributes": {"cedist": own}, "consolidated_metadata": inline}
        return json.dumps(root, allow_nan=False).encode()


@functools.cache
def _group() -> dict[str, Any]:
    import zarr

    return zarr.create_group({}, zarr_format=3).metadata.to_dict()


def find_container(folder: Folder) -> Container | None:
    """The stored thing in a folder, or None when the folder has no manifest."""
    try:
        text = folder.read(MANIFEST)
    except (FileNotFoundError, NotADirectoryError):
        return None
    try:
        return _from_manifest(folder, json.loads(text))
    except CedistError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise CedistError(
            f"{folder}/{MANIFEST} is damaged or was not written by cedist. "
            "Restore the store, or make it again at another path."
        ) from error


def open_container(folder: Folder, kind: str) -> Container:
    container = find_container(folder)
    if container is None:
        raise CedistError(f"There is no stored {kind} at {folder}.")
    if container.kind != kind:
        raise CedistError(f"{folder} holds a stored {container.kind}, and not a stored {kind}.")
    return container


def _from_manifest(folder: Folder, root: dict[str, Any]) -> Container:
    record = dict(root["attributes"]["cedist"])
    version = record.pop("format_version")
    if version > FORMAT_VERSION:
        raise CedistError(
            f"{folder} has format version {version}, and this cedist reads up to version "
            f"{FORMAT_VERSION}. Upgrade cedist to a newer release."
        )
    listed, change = root["consolidated_metadata"]["metadata"], None
    if replacing := record.pop("replacing", None):
        listed, stale = replacing["arrays"], tuple(replacing["stale"])
        change = Change(replacing["stage"], stale, replacing.get("kept", {}), version == 1)
        rule = _NODE if change.nested else ZARR_FILE
        if not (WORKSPACE.fullmatch(change.stage) and all(map(rule.fullmatch, stale))):
            raise ValueError("a name leads out of the store")
    arrays = {
        path: StoredArray(
            folder, path, ArraySpec.from_zarr_metadata(listed[path]), tuple(checksums), change
        )
        for path, checksums in record.pop("checksums").items()
    }
    if not all(map(_NODE.fullmatch, arrays)):
        raise ValueError("a name leads out of the store")
    return Container(folder, record.pop("kind"), record, arrays, change)
