"""Tables for a terminal or a text file."""

import itertools
import re
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from operator import le

from cedist.errors import listing
from cedist.report.fit import GAP, Panel, aligned, fitted, heading_lines, lines_of
from cedist.report.sheet import Page

FILE_WIDTH = 100


def text(page: Page, width: int | None = None) -> str:
    """With a `width`, as of a terminal, optional columns give way. A file keeps them all."""
    room, left_out = max(width or FILE_WIDTH, 40), list[str]()
    parts = ["\n".join(_wrapped(line, room) for line in page.title.splitlines())]
    for heading, grid in page.tables:
        grid = replace(
            grid,
            header=list(map(printable, grid.header)),
            rows=[r if "".join(r).isprintable() else list(map(printable, r)) for r in grid.rows],
            optional=grid.optional if width else (),
        )
        panels, dropped = fitted(aligned(grid), room)
        left_out += dropped
        for number, panel in enumerate(panels):
            above = "(continued)" if number else _wrapped(heading, room)
            parts.append("\n".join(filter(None, [above, "\n".join(_lines(panel))])))
    notes = [f"Note: {note}" for note in page.notes]
    if left_out:
        notes.append(f"Not shown, for lack of room: {listing(dict.fromkeys(left_out))}.")
    parts.append("\n".join(_wrapped(line, room) for line in [*notes, page.source] if line))
    return "\n\n".join(filter(None, parts))


def printable(cell: str) -> str:
    """Control characters in a label could rewrite the terminal."""
    return cell if cell.isprintable() else re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", cell)


def _lines(panel: Panel) -> list[str]:
    grid, widths = panel.grid, panel.widths

    template = (" " * GAP).join(f"%{'-' * (i < grid.labels)}{n}s" for i, n in enumerate(widths))

    def joined(cells: Sequence[str]) -> str:
        return (template % tuple(cells)).rstrip()

    rule = joined(tuple("-" * width for width in widths))
    headings = [heading_lines(*pair)[::-1] for pair in zip(grid.header, widths, strict=True)]
    lines = [*map(joined, itertools.zip_longest(*headings, fillvalue=""))][::-1]
    if grid.span:
        start = sum(widths[: grid.labels]) + GAP * grid.labels
        spanning = heading_lines(printable(grid.span), max(panel.width - start, 20))
        lines[:0] = [(" " * start + one.center(panel.width - start)).rstrip() for one in spanning]
    lines = [*lines, rule] if any(grid.header) else []
    for block in grid.blocks():
        if grid.foot and block.start == len(grid.rows) - grid.foot:
            lines.append(rule)
        if grid.is_heading(block.start):
            lines += lines_of(grid.rows[block.start][0], max(panel.width, 40))
            continue
        if len(block) == 1 and all(map(le, map(len, grid.rows[block.start]), widths)):
            lines.append(joined(grid.rows[block.start]))
            continue
        # A label's further lines stand beside the standard errors.
        columns = [
            [line for row in block for line in lines_of(grid.rows[row][index], width)]
            for index, width in enumerate(widths)
        ]
        columns[: grid.labels] = [list(filter(None, one)) for one in columns[: grid.labels]]
        lines += [*map(joined, itertools.zip_longest(*columns, fillvalue=""))] or [""]
    return lines


def _wrapped(line: str, width: int) -> str:
    """A line of short facts breaks between them."""
    facts = printable(line).split("; ")
    if len(facts) > 2 and max(map(len, facts)) < width - 3:
        facts = [fact.replace(" ", "\0") for fact in facts]
    lines = textwrap.fill("; ".join(facts), width, subsequent_indent="  ", break_on_hyphens=False)
    return lines.replace("\0", " ")
