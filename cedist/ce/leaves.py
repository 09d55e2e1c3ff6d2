"""The CE's own variables: summary pairs by their stem, ranks by implicate, and spending()."""

from dataclasses import dataclass

import numpy as np

from cedist.arrays import Array
from cedist.ce import names
from cedist.ce.calendar import FIFTH_QUARTER
from cedist.ce.categories import category_code
from cedist.ce.grouping_rows import GIFTS, SPENDING
from cedist.ce.item_records import annual_rate
from cedist.ce.lines import Grouping, Item
from cedist.ce.month_rows import MonthRows
from cedist.ce.names import IMPLICATES
from cedist.ce.row_kinds import bind_over, row_variable
from cedist.ce.spending import Baskets
from cedist.ce.spending_files import SpendingFiles
from cedist.errors import CedistError, listing, suggestion
from cedist.expressions.nodes import Call, Constant, Leaf, Name, Node, Over
from cedist.formats import spell_code
from cedist.sample.binder import Binder
from cedist.sample.rows import Computed, Remark, Rows


@dataclass(frozen=True, kw_only=True)
class AnnualPair(Computed):
    """An Interview summary variable by its stem, such as TOTEXP."""

    previous: str
    current: str

    def read(self, rows: Rows) -> Array:
        if isinstance(rows, MonthRows):
            return self._by_month(rows)
        quarter = rows.quarter if rows.chunk.scope.calendar_years else 0
        previous = np.where(quarter == 1, 0.0, rows.column(self.previous))
        current = np.where(quarter == FIFTH_QUARTER, 0.0, rows.column(self.current))
        return annual_rate(previous + current, rows.share)

    def _by_month(self, rows: MonthRows) -> Array:
        """Each part is spread evenly over its months."""
        current_months = (rows.column("QINTRVMO") - 1) % 3
        is_current = (rows.column("QINTRVMO") - rows.reference_month) % 12 <= current_months
        spent = np.where(is_current, rows.column(self.current), rows.column(self.previous))
        return annual_rate(spent, np.where(is_current, current_months, 3 - current_months) / 3)

    def data(self) -> list[Leaf]:
        return [Leaf(self.previous), Leaf(self.current)]


@dataclass(frozen=True, kw_only=True)
class ItemSpending(Computed):
    """The sum of its baskets, one for each code."""

    codes: tuple[str, ...]
    baskets: Baskets

    def read(self, rows: Rows) -> Array:
        total = np.zeros((len(rows), IMPLICATES if self.baskets.imputed_codes else 1))
        for some, amounts in self.baskets.amounts(rows):
            everyone = np.ones(len(some), dtype=bool)
            _, found = amounts.buyers(slice(0, len(some)), 1.0 * everyone, everyone)
            for code, count in zip(self.codes, found, strict=True):
                text = (
                    f"No selected unit has a record of {code} in {amounts.year}, so it counts as 0."
                )
                rows.chunk.remarks[Remark(text, when_zero=True)] += int(count)
            factors = amounts.factors.sum(axis=1)
            drawn = [one @ factors for one in amounts.imputed] or [np.zeros(len(some))]
            total[some] = (amounts.reported @ factors)[:, None] + np.transpose(drawn)
        return total


@dataclass(frozen=True, kw_only=True)
class ByImplicate(Computed):
    columns: tuple[str, ...]

    def read(self, rows: Rows) -> Array:
        return np.column_stack([rows.column(name) for name in self.columns])

    def data(self) -> list[Leaf]:
        return [Leaf(self.columns[0])]


def bind(node: Node, binder: Binder) -> Node | None:
    if isinstance(node, Call):
        return _spending(node.arguments, binder) if node.function == "spending" else None
    if isinstance(node, Over):
        return bind_over(node, binder)
    assert isinstance(node, Name)
    if own := row_variable(node.name, binder):
        return own
    if node.name in binder.columns:
        return _in_each_implicate(node.name, binder) if binder.distributional else None
    if binder.selection.integrated and names.INCOME_SYNONYMS.get(node.name) in binder.columns:
        return binder.variable(names.INCOME_SYNONYMS[node.name])
    pair = names.spending_pair(node.name, binder.columns)
    if not pair or binder.scope.survey == names.DIARY:
        return None
    if any(binder.columns[column] != "number" for column in pair):
        raise CedistError(f"{pair[0]} and {pair[1]} must hold numbers to give {node.name}.")
    return AnnualPair(node.name, previous=pair[0], current=pair[1])


def _in_each_implicate(name: str, binder: Binder) -> Node | None:
    """INC_RNKM is the rank of mean income. Each implicate has a rank of its own."""
    if not name.endswith("M") or name[:-1] not in names.NOT_IMPUTED_STEMS:
        return None
    if not names.NAMES.describe(binder.selection.store.layout):
        return None
    count = binder.selection.store.layout.implicates
    columns = tuple(f"{name[:-1]}{number + 1}" for number in range(count))
    if lacking := [column for column in columns if binder.columns.get(column) != "number"]:
        raise CedistError(
            f"The distributional method needs {name} in each implicate, and the files have no "
            f"numbers in {listing(lacking)}. Use the publication method."
        )
    return ByImplicate(name, "imputed", columns=columns)


def _spending(arguments: tuple[Node, ...], binder: Binder) -> ItemSpending:
    constants = [one.value for one in arguments if isinstance(one, Constant)]
    if len(constants) < len(arguments):
        raise CedistError('spending takes quoted codes, as in spending("010110", "PETS").')
    spelled = [spell_code(value).upper() for value in constants]
    codes = tuple(dict.fromkeys(c.zfill(6) if c.isdigit() else c for c in spelled))
    files = SpendingFiles(binder.selection.store.layout, binder.scope)
    years = sorted({part.year for part in binder.scope.parts if part.year})
    groupings: dict[int, Grouping] = {}
    if binder.selection.groupings:
        groupings = binder.selection.groupings.for_years(years, files.survey)
    by_year = tuple(
        (year, tuple(_items(code, files.survey, groupings.get(year)) for code in codes))
        for year in years
    )
    for index, code in enumerate(codes):
        if not any(baskets[index] for _, baskets in by_year):
            known = {line.code for one in groupings.values() for line in one.lines}
            advice = suggestion(code, known) if groupings else " Give --grouping FILE."
            raise CedistError(f"{code} is not a UCC, nor a line of a grouping.{advice}")
    integrated = any(grouping.is_integrated for grouping in groupings.values())
    files.require(by_year, listing(codes))
    baskets = files.baskets(by_year, integrated)
    for text in files.cautions(by_year):
        binder.note(text)
    kind = "imputed" if baskets.imputed_codes else "number"
    return ItemSpending(f"spending({', '.join(codes)})", kind, codes=codes, baskets=baskets)


def _items(code: str, survey: str, grouping: Grouping | None) -> tuple[Item, ...]:
    lines = (
        [line for line in grouping.lines if line.code in (code, category_code(code))]
        if grouping
        else []
    )
    if not lines or grouping is None:
        return (Item(code, survey),) if code.isdigit() else ()
    lines = [line for line in lines if line.section in (SPENDING, GIFTS)] or lines
    if len({line.items for line in lines}) > 1:
        raise CedistError(
            f"{grouping.label} uses {code} for {len(lines)} different lines. List the UCCs of "
            "the one you want."
        )
    if others := lines[0].surveys - {survey}:
        raise CedistError(
            f"In {grouping.label}, {code} takes items from the {others.pop().title()}, and "
            f"this estimate uses the {survey.title()}. Use cedist table, which "
            "adds the surveys, or this survey's own grouping file."
        )
    if code.isdigit() and lines[0].section != SPENDING:  # the sign belongs to the net change
        return tuple(item._replace(factor=abs(item.factor)) for item in lines[0].items)
    return lines[0].items
