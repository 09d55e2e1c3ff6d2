"""Fit a table to a width: wrap its headings and labels, and then split its columns into panels."""

import functools
import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cedist.report.sheet import Grid

GAP = 2
_LONGEST_WORD = 22
# All label columns together are wrapped to the second, or to the first if that spares a panel.
_LABELS_WIDTHS = 18, 30
_LABEL_WIDTH = 12
# Where a table has optional columns, these too go before it is split into panels.
_LAST_TO_GO = ("n", "line")
# What follows a number's last digit, and should not push the digits out of line.
_MARKS = re.compile(r"(?<=[\d-])\)?[*†! ]*$")


@dataclass(frozen=True)
class Panel:
    grid: Grid
    widths: list[int]

    @property
    def width(self) -> int:
        return _total(self.widths)


def fitted(grid: Grid, width: int) -> tuple[list[Panel], list[str]]:
    """Also gives the optional columns that were left out to spare a second panel."""
    body = [row for number, row in enumerate(grid.rows) if not grid.is_heading(number)]
    columns = list(zip(grid.header, *body, strict=True))
    full = [max(map(len, column)) for column in columns]
    labels, numbers = list(range(grid.labels)), list(range(grid.labels, len(columns)))
    optional = [name for name in grid.optional if name in grid.header]
    tight, least = (
        [_least_of_labels(column, room // grid.labels) for column in columns[: grid.labels]]
        + [least_of_numbers(column) for column in columns[grid.labels :]]
        for room in _LABELS_WIDTHS
    )
    counts = [name for name in _LAST_TO_GO if optional and name in grid.header]
    tries = [(optional[:count], least) for count in range(len(optional) + 1)]
    tries += [(optional, tight), (optional + counts, least), (optional + counts, tight)]
    for dropped, widths in tries:
        kept = labels + [index for index in numbers if grid.header[index] not in dropped]
        if _total([widths[index] for index in kept]) <= width:
            return [_panel(grid, kept, widths, full, width)], dropped
    for count in range(2, len(numbers) + 1):
        size = math.ceil(len(numbers) / count)
        parts = [labels + numbers[start : start + size] for start in range(0, len(numbers), size)]
        if size == 1 or all(_total([least[index] for index in part]) <= width for part in parts):
            return [_panel(grid, part, least, full, width) for part in parts], []
    return [_panel(grid, labels + numbers, least, full, width)], []


def lines_of(cell: str, width: int) -> Sequence[str]:
    """A label keeps its indent, and its further lines hang."""
    return [cell] if len(cell) <= width else _wrapped(cell, width)


@functools.lru_cache(maxsize=4096)  # each panel repeats the labels
def _wrapped(cell: str, width: int) -> Sequence[str]:
    indent = " " * min(indent_of(cell) * 2, width // 2)
    hang = f"{indent}   " if indent else "  "
    return textwrap.wrap(cell.strip(), width, initial_indent=indent, subsequent_indent=hang)


def heading_lines(cell: str, width: int) -> list[str]:
    return [cell] if len(cell) <= width else textwrap.wrap(cell, width)


def indent_of(cell: str) -> int:
    return (len(cell) - len(cell.lstrip(" "))) // 2


def number_and_marks(cell: str) -> tuple[str, str]:
    found = None if cell[-1:].isdigit() else _MARKS.search(cell)
    return (cell[: found.start()], found[0].rstrip()) if found else (cell, "")


def aligned(grid: Grid) -> Grid:
    """With spaces after numbers, so that their digits line up beside marks and brackets."""
    columns = list(zip(*grid.rows, strict=True))
    for index in range(grid.labels, len(columns)):
        parts = {
            cell: number_and_marks(cell) for cell in set(columns[index]) if not cell[-1:].isdigit()
        }
        room = max((len(marks) for _, marks in parts.values()), default=0)
        marked = {cell: number + marks.ljust(room) for cell, (number, marks) in parts.items()}
        spaces = " " * room
        columns[index] = tuple([marked.get(cell, cell + spaces) for cell in columns[index]])
    return replace(grid, rows=list(zip(*columns, strict=True)))


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + GAP * (len(widths) - 1)


def _least_of_labels(column: Sequence[str], room: int) -> int:
    word = max((len(word) for cell in set(column) for word in cell.split()), default=0)
    room = max(room, _LABEL_WIDTH, min(word, _LONGEST_WORD)) + 2 * max(map(indent_of, set(column)))
    return min(max(map(len, column)), room)


def least_of_numbers(column: Sequence[str]) -> int:
    heading, *cells = column
    word = min(max(map(len, heading.split()), default=0), _LONGEST_WORD)
    lines = heading_lines(
        heading, max(word, min(len(heading) // 2 - 2, 10), len(heading) // 4, *map(len, cells), 1)
    )
    return max(map(len, [*lines, *cells]))


def _panel(grid: Grid, kept: list[int], least: list[int], full: list[int], width: int) -> Panel:
    """Spare room goes to the labels, narrowest need first, and then to the headings."""
    widths = {index: least[index] for index in kept}
    for index in sorted(kept, key=lambda one: (one >= grid.labels, full[one] - least[one])):
        spare, need = max(0, width - _total(list(widths.values()))), full[index] - least[index]
        widths[index] += min(spare, need) if index < grid.labels or need <= spare else 0
    rows = list(zip(*([row[index] for row in grid.rows] for index in kept), strict=True))
    part = replace(grid, header=[grid.header[index] for index in kept], rows=rows)
    return Panel(part, list(widths.values()))
