"""Read a price index: yearly, or monthly as BLS or FRED export it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from cedist.arrays import Floats
from cedist.errors import CedistError, listing
from cedist.formats import read_small_table, to_numpy
from cedist.store.folder import Folder, PathLike

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_ANNUAL = 13  # BLS's own number for the annual average
_Entry = tuple[int, int, float]  # year, month, index


@dataclass(frozen=True)
class Prices:
    label: str
    index: tuple[tuple[int, float], ...]
    # Years that have only some of their months, and how many.
    partial: tuple[tuple[int, int], ...]
    base_year: int

    def factors(self, years: Floats) -> Floats:
        """What turns each year's dollars into the base year's."""
        if np.isnan(years).any():
            raise CedistError("real() needs a YEAR for every unit, and some are blank.")
        distinct, position = np.unique(years.astype(int), return_inverse=True)
        index = dict(self.index)
        if missing := [year for year in (*distinct.tolist(), self.base_year) if year not in index]:
            months = dict(self.partial)
            shown = [f"{y} (only {months[y]} of 12 months)" if y in months else y for y in missing]
            raise CedistError(
                f"{self.label} has no price index for {listing(dict.fromkeys(shown))}. "
                "Add each year's annual average."
            )
        factors: Floats = np.array([index[self.base_year] / index[y] for y in distinct])[position]
        return factors


def read_prices(source: PathLike | Mapping[int, float], base_year: int) -> Prices:
    if isinstance(source, Mapping):
        label = "The price table"
        entries = [(int(year), _ANNUAL, float(value)) for year, value in source.items()]
    else:
        label = Folder.at(source).name
        entries = list(_entries(source, label))
    years: dict[int, dict[int, float]] = defaultdict(dict)
    for year, month, value in entries:
        if np.isnan(value):
            continue
        if not 0 < value < np.inf:
            raise CedistError(f"{label} has the index {value:g} for {year}. It must be positive.")
        if years[year].setdefault(month, value) != value:
            raise CedistError(f"{label} has two values for a period of {year}. Keep one series.")
    index = {
        year: months.get(_ANNUAL) or sum(months.values()) / 12
        for year, months in years.items()
        if _ANNUAL in months or len(months) == 12
    }
    partial = tuple((year, len(months)) for year, months in years.items() if year not in index)
    prices = Prices(label, tuple(index.items()), partial, int(base_year))
    prices.factors(np.array([]))  # a missing base year is reported at once
    return prices


def _entries(path: PathLike, label: str) -> Iterator[_Entry]:
    table = read_small_table(path)
    text = {name: to_numpy(table[name], "text") for name in table.column_names}

    def numbers(column: str) -> list[float]:
        return [_number(cell, column, label) for cell in text[column]]

    when = next((name for name in text if re.fullmatch(r"YEAR|(OBSERVATION_)?DATE", name)), None)
    others = [name for name in text if name != when]
    # Columns of remarks do no harm beside the one column of numbers.
    others = [name for name in others if table[name].type == "double"] or others
    if when == "YEAR" and "PERIOD" in text and "VALUE" in text:  # BLS, a row for each month
        rows = zip(text["YEAR"], text["PERIOD"], numbers("VALUE"), strict=True)
        for year, period, value in rows:
            if found := re.fullmatch(r"M(0[1-9]|1[0-3])", period.upper()):
                yield _year(year, label), int(found[1]), value
    elif when == "YEAR" and {"JAN", "ANNUAL"} & {*others}:  # BLS, a column for each month
        for month, name in enumerate([*_MONTHS, "ANNUAL"], start=1):
            for year, value in zip(
                text["YEAR"], numbers(name) if name in text else (), strict=False
            ):
                yield _year(year, label), month, value
    elif when == "YEAR" and len(others) == 1:
        for year, value in zip(text["YEAR"], numbers(others[0]), strict=True):
            yield _year(year, label), _ANNUAL, value
    elif when and len(others) == 1:  # FRED
        dates = [_year_and_month(cell, label) for cell in text[when]]
        yearly = len(dates) > 1 and all(month == 1 for _, month in dates)
        for (year, month), value in zip(dates, numbers(others[0]), strict=True):
            yield year, _ANNUAL if yearly else month, value
    else:
        raise CedistError(
            f"{label} has the columns {listing(text)}. A price file has the two columns year and "
            "index, or is one monthly series as BLS or FRED export it."
        )


def _number(cell: str, column: str, label: str) -> float:
    try:
        return float(cell) if cell not in ("", "-") else np.nan
    except ValueError:
        raise CedistError(f"{label} has {cell!r} in {column}, where a number belongs.") from None


def _year(cell: str, label: str) -> int:
    if not re.fullmatch(r"\d{4}", cell):
        raise CedistError(f"{label} has {cell!r} where a four-digit year belongs.")
    return int(cell)


def _year_and_month(cell: str, label: str) -> tuple[int, int]:
    """A series is dated on the first of the month, so 2/1/2021 and 1/2/2021 are both February."""
    year = month = 0
    if found := re.fullmatch(r"(\d{4})[-/](\d\d?)(?:[-/]\d\d?)?(?:[ T].*)?", cell):
        year, month = int(found[1]), int(found[2])
    elif found := re.fullmatch(r"(?:0?1[-/.](\d\d?)|(\d\d?)[-/.]0?1)[-/.](\d{4})", cell):
        year, month = int(found[3]), int(found[1] or found[2])
    if not 1 <= month <= 12:
        raise CedistError(f"{label} has the date {cell!r}. Write dates as 2021-02-01.")
    return year, month
