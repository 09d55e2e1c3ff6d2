"""A table as plain columns, which can be printed without the slow import of pandas."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from cedist.lazy import pd

# Arrays, or lists of codes with None for a blank.
Columns = dict[str, Any]
Tabular: TypeAlias = "pd.DataFrame | Columns"


def frame_of(table: Tabular) -> pd.DataFrame:
    if not isinstance(table, dict):
        return table
    return pd.DataFrame({name: _series(values) for name, values in table.items()})


def rows_of(table: Tabular, chosen: slice = slice(None)) -> list[dict[str, Any]]:
    """With Python's own numbers."""
    if not isinstance(table, dict):
        return list(table.iloc[chosen].to_dict("records"))
    lists = (
        one[chosen] if isinstance(one, list) else one[chosen].tolist() for one in table.values()
    )
    return [dict(zip(table, row, strict=True)) for row in zip(*lists, strict=True)]


def optional_texts(texts: Any) -> Any:
    """A column in which an empty text is None."""
    return np.array([text or None for text in texts], dtype=object)


def _series(values: Any) -> Any:
    """Whole-number codes stay whole numbers beside a blank."""
    if not isinstance(values, list):
        return pd.Series(values, dtype=values.dtype)
    kinds = {type(value) for value in values}
    if kinds == {int, type(None)}:
        return pd.array(values, dtype="Int64")
    return pd.Series(values, dtype=object if len(kinds) > 1 else None)
