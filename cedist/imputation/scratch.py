"""Drawn columns wait here, a file for each block, until they are written in the store's chunks."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cedist.arrays import Array
from cedist.store.folder import Folder
from cedist.store.survey import array_path

ROW = "row"


@dataclass(frozen=True)
class Scratch:
    folder: Folder

    def save(self, units: range, table: str, column: str, values: Array) -> None:
        """Not as .npy, whose header Python 3.11 can fail to parse on several threads at once."""
        header = json.dumps([values.dtype.str, values.shape]).encode()
        self.folder.write(self._name(units, table, column), header + b"\n" + values.tobytes())

    def load(self, units: range, table: str, column: str) -> Array:
        data = self.folder.read(self._name(units, table, column))
        dtype, shape = json.loads(data[: (end := data.index(b"\n"))])
        return np.frombuffer(data[end + 1 :], dtype).reshape(shape)

    def unit_rows(
        self, pieces: Sequence[range], table: str, column: str, rows: range
    ) -> Iterator[tuple[slice, Array]]:
        """For each piece that overlaps the rows: its place among them, and its values there."""
        for piece in pieces:
            start, stop = max(piece.start, rows.start), min(piece.stop, rows.stop)
            if start < stop:
                values = self.load(piece, table, column)[start - piece.start : stop - piece.start]
                yield slice(start - rows.start, stop - rows.start), values

    @staticmethod
    def _name(units: range, table: str, column: str) -> str:
        return f"{units.start}/{array_path(table, column)}"
