"""Read the rows of a Stata file as arrays, by the layout in Stata's `help dta`.

pyreadstat makes a Python object of every value, which is many times slower. It still reads the
names and labels, and whatever is unusual here: old formats, long strings, and text beyond ASCII.
"""

import mmap
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cedist.arrays import Array
from cedist.formats.numbers import characters

# Type codes in formats 114 and 115, and in 117 to 119. A smaller code is a string's width.
_NUMBERS = {251: "i1", 252: "i2", 253: "i4", 254: "f4", 255: "f8"}
_TAGGED_NUMBERS = {65530: "i1", 65529: "i2", 65528: "i4", 65527: "f4", 65526: "f8"}
_WIDEST_STRING, _WIDEST_TAGGED_STRING = 244, 2045
# From these up, numbers stand for the missing values . and .a to .z
_MISSING = {"i1": 101, "i2": 32_741, "i4": 2_147_483_621, "f4": 2.0**127, "f8": 2.0**1023}
_TAGGED_HEADER = re.compile(
    rb"<stata_dta><header><release>11[789]</release><byteorder>(LSF|MSF).*?</header><map>",
    re.DOTALL,
)


@dataclass(frozen=True)
class StataRows:
    path: str
    start: int
    count: int
    record: np.dtype

    def read(self, first: int, most: int) -> list[pa.Array] | None:
        """Columns of float64 or string, or None if these rows hold text that is not ASCII."""
        offset, count = self.start + first * self.record.itemsize, min(most, self.count - first)
        rows = np.fromfile(self.path, self.record, count, offset=offset)
        columns = [_column(rows[name]) for name in self.record.names or ()]
        return None if any(column is None for column in columns) else columns


def find_rows(path: str, columns: int, rows: int) -> StataRows | None:
    """None for a file that is unusual or damaged."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        try:
            start, record, after = (_tagged if content[:1] == b"<" else _untagged)(content, columns)
        except (ValueError, KeyError):
            return None
        stop = start + rows * record.itemsize
        is_whole = stop <= len(content) and content[stop : stop + len(after)] == after
    return StataRows(path, start, rows, record) if is_whole else None


def _untagged(content: mmap.mmap, columns: int) -> tuple[int, np.dtype, bytes]:
    """Where the rows start, their type, and what must follow them."""
    if content[0] not in (114, 115):
        raise ValueError("an older format")
    order, header = {1: ">", 2: "<"}[content[1]], 109
    types = _integers(content, header, "u1", columns)
    # Each variable has a type, name, sort key, display format, name of value labels, and label.
    start = header + columns * (1 + 33 + 2 + 49 + 33 + 81) + 2
    while _integers(content, start, "u1", 1)[0]:  # notes, each with a kind and a length
        start += 5 + _integers(content, start + 1, f"{order}u4", 1)[0]
    return start + 5, _record(types, order, _NUMBERS, _WIDEST_STRING), b""


def _tagged(content: mmap.mmap, columns: int) -> tuple[int, np.dtype, bytes]:
    if not (header := _TAGGED_HEADER.match(content[:1024])):
        raise ValueError("a newer format")
    order = "<" if header[1] == b"LSF" else ">"
    sections = _integers(content, header.end(), f"{order}u8", 14)

    def after(tag: bytes, place: int) -> int:
        if content[place : place + len(tag)] != tag:
            raise ValueError("the map of sections is wrong")
        return place + len(tag)

    types = _integers(content, after(b"<variable_types>", sections[2]), f"{order}u2", columns)
    record = _record(types, order, _TAGGED_NUMBERS, _WIDEST_TAGGED_STRING)
    return after(b"<data>", sections[9]), record, b"</data>"


def _integers(content: mmap.mmap, start: int, kind: str, count: int) -> list[int]:
    part = content[start : start + count * np.dtype(kind).itemsize]
    integers: list[int] = np.frombuffer(part, kind, count).tolist()
    return integers


def _record(types: list[int], order: str, numbers: dict[int, str], widest: int) -> np.dtype:
    kinds = [f"S{code}" if 0 < code <= widest else order + numbers[code] for code in types]
    return np.dtype([(str(position), kind) for position, kind in enumerate(kinds)])


def _column(values: Array) -> pa.Array | None:
    if values.dtype.kind == "S":
        text = pa.array(values, pa.binary()).view(pa.string())  # each ends at its first zero byte
        return pc.ascii_rtrim(text, " ") if characters(text).to_pybytes().isascii() else None
    with np.errstate(invalid="ignore"):  # a signalling NaN
        numbers = values.astype(float)
    numbers[numbers >= _MISSING[values.dtype.str[1:]]] = np.nan
    return pa.array(numbers)
