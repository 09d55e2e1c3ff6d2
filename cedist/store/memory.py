"""A survey that is only in memory, for the many small samples of a simulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cedist.arrays import Array, codes_of
from cedist.inference.design import Design
from cedist.store.container import Container
from cedist.store.folder import Folder
from cedist.store.survey import (
    KIND,
    UNITS,
    WEIGHT,
    ColumnKind,
    Layout,
    Source,
    SurveyStore,
    Table,
    array_path,
)


@dataclass(frozen=True)
class _HeldArray:
    values: Array
    checksums: tuple[int, ...] = ()

    def read_chunk(self, chunk: int) -> Array:
        return self.values

    def codes_in(self, rows: range) -> tuple[Array, Array]:
        return codes_of(self.read(rows))

    def read(self, rows: range | None = None) -> Array:
        return self.values if rows is None else self.values[rows.start : rows.stop]


def store_in_memory(columns: dict[str, Array], weights: Array, design: Design) -> SurveyStore:
    """One chunk of units, with nothing imputed."""
    kinds: dict[str, ColumnKind] = {
        name: "text" if values.dtype == np.dtype(object) else "number"
        for name, values in columns.items()
    }
    table = Table(len(weights), len(weights), kinds | {WEIGHT: "weight"})
    source = Source("sample", "", UNITS, 0, len(weights), tuple(columns))
    arrays: dict[str, Any] = {
        array_path(UNITS, name): _HeldArray(values)
        for name, values in (columns | {WEIGHT: weights}).items()
    }
    record = Layout(design, 1, {UNITS: table}, (source,)).to_record()
    return SurveyStore(Container(Folder("memory://sample"), KIND, record, arrays))
