"""Read Stata, SAS and SPSS files in pieces, with their labels."""

import mmap
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from cedist.errors import CedistError
from cedist.formats import limits
from cedist.formats.columns import common_blanks_as_null
from cedist.formats.options import ReadOptions
from cedist.formats.pieces import check_width
from cedist.formats.raw import Places, RawPiece
from cedist.formats.source import SourceFile, damaged
from cedist.formats.stata import find_rows

_READERS = {
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
}
_TRANSPORT_RECORD = 80


def read_statistical(file: SourceFile, options: ReadOptions) -> Iterator[RawPiece]:
    with file.on_disk() as path:
        _, about = _read(file, path, options, metadataonly=True)
        names = list(about.column_names)
        check_width(len(names), file.label)
        if not all(names):
            raise damaged(file.label, "a column has no name")
        if file.ending == ".xpt" and _transport_is_cut(path, _row_bytes(about)):
            raise damaged(file.label, "it ends in the middle of a row")
        stata = find_rows(path, len(names), about.number_rows) if file.ending == ".dta" else None
        value_labels, descriptions = _value_labels(about), _descriptions(about)
        step, done = _rows_per_piece(about), 0
        while True:
            columns = stata.read(done, step) if stata else None
            columns = columns or _columns(file, path, options, done, step)
            columns = [common_blanks_as_null(c) if c.type == pa.string() else c for c in columns]
            rows = len(columns[0]) if columns else 0
            if rows or not done:
                places = Places(file.label, "row", done + 1)
                yield RawPiece(names, columns, places, True, value_labels, descriptions)
            done += rows
            if rows < step or done == about.number_rows:
                break
        if done < (about.number_rows or 0):
            raise damaged(file.label, f"it has {done:,} of its {about.number_rows:,} rows")


def _read(file: SourceFile, path: str, options: ReadOptions, **part: Any) -> tuple[Any, Any]:
    import pyreadstat

    if options.encoding and file.ending != ".por":
        part["encoding"] = options.encoding
    read = getattr(pyreadstat, _READERS[file.ending])
    try:
        values, about = read(path, output_format="dict", disable_datetime_conversion=True, **part)
    except MemoryError:
        raise
    except Exception as error:  # older pyreadstat does not export all its kinds of error
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            raise CedistError(
                f"{file.label} holds text that is not in the expected encoding. "
                "Give --encoding NAME, such as cp1252 or utf-8."
            ) from None
        raise damaged(file.label, error) from None
    return values, about


def _columns(
    file: SourceFile, path: str, options: ReadOptions, first: int, most: int
) -> list[pa.Array]:
    values, about = _read(file, path, options, row_offset=first, row_limit=most)
    return [
        # A string that SPSS declares missing comes as NaN.
        pa.array(values.pop(name), pa.string(), from_pandas=True)
        if about.readstat_variable_types[name] == "string"
        else pa.array(np.array(values.pop(name), float))
        for name in about.column_names
    ]


def _row_bytes(about: Any) -> int:
    return max(1, int(sum(about.variable_storage_width.values())))


def _rows_per_piece(about: Any) -> int:
    by_values = limits.PYTHON_VALUES // max(1, len(about.column_names))
    return max(1, min(by_values, limits.PIECE_BYTES // _row_bytes(about)))


def _transport_is_cut(path: str, row_bytes: int) -> bool:
    """A transport file states no number of rows, but pads its last one with spaces to a record."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        start = content.find(b"HEADER RECORD*******OBS") + _TRANSPORT_RECORD
        padding = content[len(content) - (len(content) - start) % row_bytes :]
        return bool(len(content) % _TRANSPORT_RECORD or padding.strip(b" \0"))


def _value_labels(about: Any) -> dict[str, dict[float, str]]:
    """Labels of numeric codes. Those of letter codes and special missing values are left out."""
    columns = {}
    for name, labels in about.variable_value_labels.items():
        numeric = {}
        for code, label in labels.items():
            try:
                numeric[float(code)] = str(label)
            except (TypeError, ValueError):
                continue
        if numeric:
            columns[name] = numeric
    return columns


def _descriptions(about: Any) -> dict[str, str]:
    return {name: text.strip() for name, text in about.column_names_to_labels.items() if text}
