"""Zarr version 3 arrays that are chunked along their leading dimensions only.

zarr describes each array and its codecs. Chunks go straight through those codecs, because zarr
reads a lost chunk as fill values and is several times slower on small ones (benchmarks/chunks.py).
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import google_crc32c
import numpy as np
from numcodecs import Blosc, VLenUTF8

from cedist.arrays import Array, codes_of
from cedist.store.text import framed, short_codes, single_letters

DataType = Literal["float64", "int64", "string"]

_FILL: dict[str, Any] = {"float64": np.nan, "int64": 0, "string": ""}
# The CRC-32C of any data followed by its own CRC-32C, so a chunk is checked without a copy.
_CRC_OF_SOUND_CHUNK = 0x48674BC7


@dataclass(frozen=True)
class ArraySpec:
    dtype: DataType
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunk_rows: int
    compressed: bool = True

    @classmethod
    def whole(cls, dims: tuple[str, ...], values: Array) -> "ArraySpec":
        """One chunk for a small array."""
        types: dict[str, DataType] = {"f": "float64", "i": "int64", "O": "string"}
        return cls(types[values.dtype.kind], dims, values.shape, len(values))

    @property
    def n_chunks(self) -> int:
        return math.ceil(self.shape[0] / self.chunk_rows)

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        return (self.chunk_rows, *self.shape[1:])

    @property
    def is_worth_keeping(self) -> bool:
        """Raw weights are read as quickly as fresh memory is found, and text has no known size."""
        return self.compressed and self.dtype != "string"

    def rows_of(self, chunk: int) -> range:
        start = chunk * self.chunk_rows
        return range(start, min(start + self.chunk_rows, self.shape[0]))

    def chunks_shared(self, other: "ArraySpec", rows: int) -> int:
        """How many leading chunks two arrays have in common, if so many rows are the same."""
        if other == self and rows == self.shape[0]:
            return self.n_chunks
        alike = replace(other, shape=(self.shape[0], *other.shape[1:])) == self
        return rows // self.chunk_rows if alike else 0

    def chunk_key(self, chunk: int) -> str:
        return ".".join(["c", str(chunk), *["0"] * (len(self.shape) - 1)])

    def blank(self, rows: int) -> Array:
        return np.full((rows, *self.shape[1:]), _FILL[self.dtype], dtype=self._numpy_type)

    def encode_chunk(self, values: Any, chunk: int) -> bytes:
        """Values that must fill the chunk."""
        expected = (len(self.rows_of(chunk)), *self.shape[1:])
        if (shape := getattr(values, "shape", (len(values),))) != expected:
            raise ValueError(f"Chunk {chunk} has shape {shape}, not {expected}")
        return self.encode(values)

    def encode(self, values: Any) -> bytes:
        """Text may come as an Arrow array."""
        if not isinstance(values, np.ndarray):
            payload = framed(values, self.chunk_rows)
        else:
            if len(values) < self.chunk_rows:
                values = np.concatenate([values, self.blank(self.chunk_rows - len(values))])
            values = np.ascontiguousarray(values, dtype=self._numpy_type)
            payload = VLenUTF8().encode(values) if self.dtype == "string" else values
        if self.compressed:
            payload = Blosc("lz4", 5, shuffle=int(self.dtype != "string")).encode(payload)
        data = np.frombuffer(payload, np.uint8)  # no copy
        return b"".join([data.data, int(google_crc32c.value(data)).to_bytes(4, "little")])

    def decode(self, data: bytes, chunk: int) -> Array:
        payload = self._payload(data)
        values: Array
        if self.dtype == "string":
            rows = len(self.rows_of(chunk))
            if len(self.shape) == 1 and (found := single_letters(payload, rows)):
                return np.asarray(found[1].take(found[0]))
            values = VLenUTF8().decode(payload)
        else:
            values = np.frombuffer(payload, dtype=self._numpy_type)
        return values.reshape(self.chunk_shape)[: len(self.rows_of(chunk))]

    def decode_codes(self, data: bytes, chunk: int) -> tuple[Array, Array]:
        """Text as each row's place among some distinct words, and those words."""
        payload, rows = self._payload(data), len(self.rows_of(chunk))
        quick = single_letters(payload, rows) or short_codes(payload, rows)
        return quick or codes_of(self.decode(data, chunk))

    def _payload(self, data: bytes) -> Any:
        payload = memoryview(data)[:-4]
        return Blosc().decode(payload) if self.compressed else payload

    @functools.lru_cache(maxsize=1024)  # noqa: B019 (specs are small, and most are alike)
    def zarr_metadata(self) -> dict[str, Any]:
        import zarr  # slow, and reading has no need of it
        from zarr.codecs import BloscCodec, Crc32cCodec

        lz4 = BloscCodec(cname="lz4", shuffle="noshuffle" if self.dtype == "string" else "shuffle")
        return zarr.create_array(
            {},
            shape=self.shape,
            dtype=self.dtype,
            chunks=self.chunk_shape,
            compressors=[lz4, Crc32cCodec()] if self.compressed else [Crc32cCodec()],
            fill_value=_FILL[self.dtype],
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=self.dims,
            zarr_format=3,
        ).metadata.to_dict()

    @staticmethod
    def from_zarr_metadata(metadata: dict[str, Any]) -> "ArraySpec":
        shape, chunk = metadata["shape"], metadata["chunk_grid"]["configuration"]["chunk_shape"]
        compressed = any(codec["name"] == "blosc" for codec in metadata["codecs"])
        known = metadata["data_type"], tuple(metadata["dimension_names"]), tuple(shape), chunk[0]
        if cut := [axis for axis in range(1, len(shape)) if chunk[axis] != shape[axis]]:
            return CellSpec(*known, compressed, crossed=cut[-1] + 1)
        return ArraySpec(*known, compressed)

    @property
    def _numpy_type(self) -> str:
        return {"float64": "<f8", "int64": "<i8", "string": "O"}[self.dtype]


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


def checksum_of(data: bytes) -> int:
    """The checksum that an encoded chunk carries at its end."""
    return int.from_bytes(data[-4:], "little")


def is_sound(data: bytes) -> bool:
    return len(data) > 4 and google_crc32c.value(data) == _CRC_OF_SOUND_CHUNK
