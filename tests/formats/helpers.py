"""Read a file the way ingest does, and give plain lists to compare."""

from pathlib import Path

import pytest

from cedist.errors import CedistError
from cedist.formats import ReadOptions, Tally, column_kinds, find_files, read_pieces, to_numpy

DATA = Path(__file__).parents[2].parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.exists(), reason="the real CE files are absent")


def pieces_of(source, **options):
    (file,) = find_files([source]).files
    return list(read_pieces(file, ReadOptions(**options)))


def tally_of(pieces):
    return sum((piece.tally for piece in pieces), Tally())


def read(source, **options):
    """Each column as a list, with None for a blank."""
    pieces = pieces_of(source, **options)
    return {
        name: [
            None if value != value or value == "" else value
            for piece in pieces
            for value in to_numpy(piece.table[name], kind).tolist()
        ]
        for name, kind in column_kinds([tally_of(pieces)]).items()
    }


def refusal(source, **options):
    with pytest.raises(CedistError) as caught:
        read(source, **options)
    return str(caught.value)
