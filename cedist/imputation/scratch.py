"""Drawn columns wait here, a file for each block, until they are written in the store's chunks."""

import io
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
        data = io.BytesIO()
        np.save(data, values, allow_pickle=False)
        self.folder.write(self._name(units, table, column), data.getvalue())

    def load(self, units: range, table: str, column: str) -> Array:
        values: Array = np.load(io.BytesIO(self.folder.read(self._name(units, table, column))))
        return values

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
        return f"{units.start}/{array_path(table, column)}.npy"
