"""Find the row of column names below any title, in a text file or a sheet."""

import re
from collections.abc import Sequence

from cedist.formats.numbers import NUMBER

# How many rows that are not empty are looked at.
SAMPLE_ROWS = 60

_NUMBER = re.compile("|".join(NUMBER.values()))
_YEAR = re.compile(r"(19|20)\d\d")

Row = Sequence[str]


def find_header(rows: Sequence[Row]) -> int:
    """The position of the header among rows that are not empty."""
    filled = [len(row) - row.count("") for row in rows]
    for position in range(len(rows) - 1):
        below = sorted(filled[position + 1 :])
        usual = below[len(below) * 3 // 4]
        if not _is_title(rows[position], filled[position], usual, rows[position + 1 :]):
            return position
    return len(rows) - 1


def _is_title(row: Row, filled: int, usual: int, below: Sequence[Row]) -> bool:
    if len(row) == 2 and not row[0]:  # row names and one column
        return False
    if filled <= usual / 2:
        return True
    # A title with commas in it can be as wide as a narrow table. It gives itself away by
    # being prose, with a row of bare names between it and the first numbers.
    if not row[0].startswith("#") and not any(" " in cell or is_number(cell) for cell in row):
        return False
    first_numbers = next((n for n, later in enumerate(below) if any(map(is_number, later))), 0)
    if not 1 <= first_numbers <= 3:
        return False
    names = [cell for cell in below[first_numbers - 1] if cell]
    bare = not any(" " in name for name in names) or len(names) > filled
    return bare and len(set(names)) == len(names) >= usual


def is_number(cell: str) -> bool:
    return bool(_NUMBER.match(cell))


def holds_values(row: Row) -> bool:
    """Whether a row that should be the header looks like data. Years can be names."""
    cells = [cell for cell in row if cell]
    numbers = [cell for cell in cells if is_number(cell)]
    if not is_number(row[0]) and all(map(_YEAR.fullmatch, numbers)):
        return False
    return 2 * len(numbers) >= len(cells) or is_number(row[0])


def no_header(place: str, row: Row) -> str:
    shown = ", ".join(cell[:20] for cell in row[:4])
    return (
        f"{place} should hold the column names but holds values ({shown}). "
        "Put a row with one name for each column above the data."
    )
