"""BLS's hierarchical grouping files, which sum item codes (UCC) into the lines of a table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from cedist.ce.names import DIARY, INTERVIEW
from cedist.errors import CedistError, listing, warn
from cedist.formats import find_texts
from cedist.store.folder import PathLike

_SURVEYS = {"I": INTERVIEW, "D": DIARY}
_SPENDING_SECTIONS = ("FOOD", "EXPEND")
_KIND_IN_NAME = {INTERVIEW: "inter", DIARY: "diary", None: "integ"}
_TITLE_END, _LONGEST_CODE = 69, 8
_ROW = re.compile(
    r"1\s+(?P<level>\d)(?P<title>\s.*?)?\s(?P<code>\S+)\s+(?P<source>[A-Z])\s+"
    r"(?P<factor>-?\d+)\s+(?P<section>\w+)\s*"
)


@dataclass(frozen=True)
class Item:
    ucc: str
    survey: str
    factor: float = 1.0
    gifts_only: bool = False


@dataclass(frozen=True)
class Line:
    code: str
    title: str
    level: int
    items: tuple[Item, ...]
    is_gift: bool
    # 0 for the first line with this code, 1 for the next: codes can repeat.
    repeat: int = 0

    @property
    def surveys(self) -> set[str]:
        return {item.survey for item in self.items}


@dataclass(frozen=True)
class Grouping:
    """A file's spending lines, followed by the groups of its gifts section."""

    label: str
    lines: tuple[Line, ...]

    @cached_property
    def surveys(self) -> set[str]:
        return {survey for line in self.lines for survey in line.surveys}

    @property
    def is_integrated(self) -> bool:
        return len(self.surveys) > 1


@dataclass(frozen=True)
class Groupings:
    """The text of one grouping file, or of each file in a folder or zip, by name."""

    texts: dict[str, str]
    is_one_file: bool

    @classmethod
    def read(cls, path: PathLike) -> "Groupings":
        texts, is_one_file = find_texts(path, ".txt")
        if not texts:
            raise CedistError(f"No grouping files (.txt) were found in {path}.")
        return cls(texts, is_one_file)

    def only(self) -> Grouping:
        ((name, text),) = self.texts.items()
        return parse_grouping(text, name)

    def for_years(self, years: list[int], survey: str | None) -> dict[int, Grouping]:
        """`survey` picks among a year's files; None asks for the integrated one."""
        if self.is_one_file:
            (name,) = self.texts
            others = [year for year in years if year != _year_in(name)]
            if others and (_year_in(name) or len(years) > 1):
                warn(
                    f"{name} is used for {listing(others)}. Item codes come and go, so spending "
                    "may be missed: give a folder that holds each year's own grouping file."
                )
            return dict.fromkeys(years, self.only())
        names = {year: self._name_for(year, survey) for year in years}
        groupings = {year: parse_grouping(self.texts[name], name) for year, name in names.items()}
        if len({grouping.is_integrated for grouping in groupings.values()}) > 1:
            raise CedistError(
                f"{listing(names.values())} mix integrated and single-survey groupings, which "
                "count different records. Supply one kind for every year."
            )
        return groupings

    def _name_for(self, year: int, survey: str | None) -> str:
        mine = [name for name in self.texts if _year_in(name) == year]
        if not mine:
            raise CedistError(
                f"No grouping file is named for {year}. Add BLS's file, as CE-HG-Integ-{year}.txt."
            )
        for kind in (_KIND_IN_NAME[survey], "integ", ""):
            matching = [name for name in mine if kind in name.rsplit("/", 1)[-1].lower()]
            if len(matching) == 1:
                return matching[0]
        raise CedistError(f"{listing(mine)} are all named for {year}. Keep one, or use --survey.")


def _year_in(name: str) -> int | None:
    found = re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", name.rsplit("/", 1)[-1])
    return int(found[0]) if len(found) == 1 else None


@dataclass(frozen=True)
class _Row:
    level: int
    title: str
    code: str
    source: str
    factor: float
    section: str


def parse_grouping(text: str, label: str) -> Grouping:
    rows = list(_rows(text, label))
    lines: list[Line] = []
    repeats: dict[str, int] = {}
    gifts = range(0)
    for index, row in enumerate(rows):
        below = _below(rows, index)
        if row.section == "ADDENDA" and re.match("(?i)gifts", row.title) and index not in gifts:
            gifts = range(index, below.stop)
        is_gift = index in gifts
        if not (row.source == "G" if is_gift else row.section in _SPENDING_SECTIONS):
            continue
        members = [rows[i] for i in below] if row.source == "G" else [row]
        items = tuple(
            Item(one.code.zfill(6), _SURVEYS[one.source], one.factor, is_gift)
            for one in members
            if one.source in _SURVEYS and (is_gift or one.section in _SPENDING_SECTIONS)
        )
        if items:
            code = row.code if row.source == "G" else items[0].ucc
            repeats[code] = repeats.get(code, -1) + 1
            lines.append(Line(code, row.title, row.level, items, is_gift, repeats[code]))
    if not lines:
        raise CedistError(f"{label} has no spending lines (sections FOOD and EXPEND).")
    return Grouping(label, tuple(lines))


def _below(rows: list[_Row], index: int) -> range:
    stop = index + 1
    while stop < len(rows) and rows[stop].level > rows[index].level:
        stop += 1
    return range(index + 1, stop)


def _rows(text: str, label: str) -> Iterator[_Row]:
    """The fields are found from both ends, so a line that has lost its padding still reads."""
    row = None
    for number, line in enumerate(text.split("\n"), start=1):
        line = line.replace("\xa0", " ").strip()
        if not line or line.startswith("*"):
            continue
        if row and re.match(r"2(\s|$)", line):
            row = replace(row, title=f"{row.title} {line[1:].strip()}".strip())
            continue
        found = _ROW.fullmatch(line)
        if found and len(found["code"]) > _LONGEST_CODE:  # a full title touches the code
            found = _ROW.fullmatch(f"{line[:_TITLE_END]} {line[_TITLE_END:]}")
        if found is None or found["source"] not in "IDGHTS":
            raise CedistError(
                f"{label}, line {number}: this is not a grouping line. One has a type, a level, "
                "a title, and then code, source, factor and section."
            )
        if row:
            yield row
        title, code = (found["title"] or "").strip(), found["code"].upper()
        level, factor = int(found["level"]), float(found["factor"])
        row = _Row(level, title, code, found["source"], factor, found["section"].upper())
    if row:
        yield row
