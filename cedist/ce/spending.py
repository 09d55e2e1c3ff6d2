"""Annual spending on baskets of items, from MTBI and EXPD records."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cedist.arrays import Array, Floats
from cedist.ce.grouping import Item
from cedist.ce.names import DIARY, file_name_of
from cedist.ce.scope import Scope
from cedist.errors import CedistError, listing
from cedist.store.survey import EXPENDITURES, UNIT, Layout, Source

if TYPE_CHECKING:
    from scipy import sparse

WEEKS_IN_A_YEAR = 52
_PUBLISHED, _GIFT = 2, 1


def annual_rate(spent: Floats, months: Floats) -> Floats:
    """Interview spending over the months in scope, as a rate for a year."""
    return spent * 12 / months


def record_files(layout: Layout, scope: Scope) -> list[Source]:
    """The expenditure file of every quarter in scope."""
    stored = {file_name_of(source): source for source in layout.sources}
    families = [file_name_of(part.source) for part in scope.parts]
    wanted = list(dict.fromkeys(name.of_table(EXPENDITURES) for name in families if name))
    if not wanted:
        raise CedistError(
            "Spending on items needs BLS's MTBI or EXPD files, under their own names."
        )
    if missing := [name for name in wanted if name not in stored]:
        raise CedistError(
            f"Spending on items needs {listing(missing)}, which the store lacks. Add them with "
            "cedist ingest --append, or choose other years with --years."
        )
    return [stored[name] for name in wanted]


@dataclass(frozen=True)
class Baskets:
    """For each year served, the items of each basket, all from one survey."""

    by_year: tuple[tuple[int, tuple[tuple[Item, ...], ...]], ...]
    survey: str
    calendar: bool
    # Integrated tables keep only the records that BLS marks for publication.
    published_only: bool

    @property
    def flag(self) -> str:
        return "PUB_FLAG" if self.survey == DIARY else "PUBFLAG"

    def columns(self) -> list[str]:
        """The columns of the records that are needed."""
        items = (item for _, baskets in self.by_year for basket in baskets for item in basket)
        wanted = {
            "REF_YR": self.calendar and self.survey != DIARY,
            self.flag: self.published_only,
            "GIFT": any(item.gifts_only for item in items),
        }
        return ["UCC", "COST", *(name for name, needed in wanted.items() if needed)]

    def require_columns(self, files: list[Source]) -> None:
        for column in self.columns():
            if lacking := [file.label for file in files if column not in file.columns]:
                raise CedistError(f"This spending needs {column}, which {listing(lacking)} lacks.")

    def spending(
        self, records: dict[str, Array], units: Array, years: Floats, months: Floats
    ) -> tuple["sparse.csr_array", "sparse.csr_array"]:
        """Annual rates and counts of records, each as [row, basket].

        A row is a unit in the year that it serves: an interview can serve two.
        """
        from scipy import sparse

        ucc, codes = pd.factorize(records["UCC"])
        position = {code: index for index, code in enumerate(codes)}
        is_gift = records["GIFT"] == _GIFT if "GIFT" in records else 0
        kind = 2 * ucc + is_gift  # each item has a column for gifts and one for the rest
        cost = np.nan_to_num(records["COST"])
        usable = cost != 0
        if self.published_only:
            usable &= records[self.flag] == _PUBLISHED
        size = (len(units), len(self.by_year[0][1]))
        rates, counts = sparse.csr_array(size), sparse.csr_array(size)
        for year, baskets in self.by_year:
            rows = np.flatnonzero(years == year)
            if not len(rows):
                continue
            found = pd.Index(units[rows]).get_indexer(records[UNIT])
            mine = usable & (found >= 0) & self._in_year(records, year, found >= 0)
            row = rows[found[mine]]
            is_diary = self.survey == DIARY
            rate = (
                cost[mine] * WEEKS_IN_A_YEAR if is_diary else annual_rate(cost[mine], months[row])
            )
            factors = _factor_matrix(baskets, position)
            places, shape = (row, kind[mine]), (len(units), factors.shape[0])
            rates += sparse.csr_array((rate, places), shape) @ factors
            counts += sparse.csr_array((np.ones(len(row)), places), shape) @ abs(factors)
        return rates, counts

    def _in_year(self, records: dict[str, Array], year: int, relevant: Array) -> Array | bool:
        """The Diary has no such filter: a week that ends in January still counts in full."""
        if "REF_YR" not in records:
            return True
        if np.isnan(records["REF_YR"][relevant]).any():
            raise CedistError(f"Some MTBI records of {year} have no REF_YR, so no calendar year.")
        in_year: Array = records["REF_YR"] % 100 == year % 100  # early files have two digits
        return in_year


def _factor_matrix(
    baskets: tuple[tuple[Item, ...], ...], position: dict[str, int]
) -> "sparse.csr_array":
    from scipy import sparse

    entries = [
        (2 * position[item.ucc] + is_gift, index, item.factor)
        for index, basket in enumerate(baskets)
        for item in basket
        if item.ucc in position
        for is_gift in ((1,) if item.gifts_only else (0, 1))
    ]
    rows, columns, factors = np.array(entries, dtype=float).reshape(-1, 3).T
    places = (rows.astype(int), columns.astype(int))
    return sparse.csr_array((factors, places), (2 * len(position), len(baskets)))
