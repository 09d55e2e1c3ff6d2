"""Turn the files that users have into clean columns of numbers and codes."""

import importlib
from typing import TYPE_CHECKING, Any

from cedist.formats.codes import spell_code, to_numpy
from cedist.formats.locations import Found, find_files, is_table
from cedist.formats.options import ReadOptions
from cedist.formats.patterns import named_by
from cedist.formats.source import SourceFile
from cedist.formats.text import find_texts, read_text

if TYPE_CHECKING:
    from cedist.formats.grids import Grid, Row, read_grids
    from cedist.formats.pieces import Piece
    from cedist.formats.readers import read_columns, read_pieces, read_small_table
    from cedist.formats.tally import Tally, column_kinds

__all__ = [
    "Found",
    "Grid",
    "Piece",
    "ReadOptions",
    "Row",
    "SourceFile",
    "Tally",
    "column_kinds",
    "find_files",
    "find_texts",
    "is_table",
    "named_by",
    "read_columns",
    "read_grids",
    "read_pieces",
    "read_small_table",
    "read_text",
    "spell_code",
    "to_numpy",
]


def __getattr__(name: str) -> Any:
    """The readers are imported on first use, since work on a store needs none."""
    if name not in __all__:
        raise AttributeError(name)
    homes = (importlib.import_module(f"{__name__}.{one}") for one in ("pieces", "readers", "grids"))
    return next(getattr(home, name) for home in homes if hasattr(home, name))
