"""Line up the spending lines of several years' grouping files."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence

from cedist.ce.grouping import SECTIONS
from cedist.ce.lines import Grouping, Line

# A line of the table: what it is in each year that has it, latest year first.
PooledLine = dict[int, Line]


def pool_lines(groupings: Mapping[int, Grouping]) -> list[PooledLine]:
    return [line for section in SECTIONS for line in _pool_section(groupings, section)]


def _pool_section(groupings: Mapping[int, Grouping], section: str) -> list[PooledLine]:
    """The latest year's lines in order, with those that only earlier years have in their places."""
    pooled: list[PooledLine] = []
    for year in sorted(groupings, reverse=True):
        lines = groupings[year].section(section)
        matches = _match(lines, [latest(one) for one in pooled])
        before, position = list(pooled), 0
        for index, line in enumerate(lines):
            if index in matches:
                before[matches[index]][year] = line
                places = range(matches[index], len(pooled))  # insertions only move it on
                position = 1 + next(i for i in places if pooled[i] is before[matches[index]])
                continue
            while position < len(pooled) and latest(pooled[position]).level > line.level:
                position += 1
            pooled.insert(position, {year: line})
            position += 1
    return pooled


def latest(line: PooledLine) -> Line:
    return next(iter(line.values()))


def _title(line: Line) -> str:
    return _in_plain_words(line.title)


@functools.lru_cache(maxsize=10_000)
def _in_plain_words(title: str) -> str:
    return " ".join(re.findall(r"[a-z0-9]+", title.lower().replace(" and ", " ")))


# BLS has changed the codes of groups, as FOODTO to FOODTOTL, and reworded their titles.
_KEYS: list[Callable[[Line], Hashable]] = [
    lambda line: (line.code, _title(line)),
    lambda line: (line.code, line.repeat),
    lambda line: (line.code[:6], _title(line)),
    lambda line: (line.code[:6], _title(line)[:30]),  # some years' files cut long titles short
    lambda line: line.code if line.code.isdigit() else _title(line),
    lambda line: line.code if line.code.isdigit() else (line.items, line.level),
]


def _match(lines: Sequence[Line], known: Sequence[Line]) -> dict[int, int]:
    """For each line that is one of the known lines, which one. A key must be unambiguous."""
    matches: dict[int, int] = {}
    for key in _KEYS:
        if len(matches) == len(lines):
            break
        taken = set(matches.values())
        mine = {i: key(line) for i, line in enumerate(lines) if i not in matches}
        theirs = {i: key(line) for i, line in enumerate(known) if i not in taken}
        counts = Counter([*mine.values(), *theirs.values()])
        place = {value: i for i, value in theirs.items() if counts[value] == 2}
        matches |= {i: place[value] for i, value in mine.items() if value in place}
    return matches
