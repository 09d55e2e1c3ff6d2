"""The new store: the old one's columns, less what came from old implicates, plus those drawn."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cedist.arrays import Array
from cedist.ce.implicates import INCOME_CLASS, INCOME_CLASS_SINCE
from cedist.ce.tables import IMPUTED_INCOME
from cedist.errors import CedistError
from cedist.imputation.cohorts import Cohort, earlier_columns
from cedist.imputation.scratch import ROW, Scratch
from cedist.store.survey import MEMBERS, UNITS, ColumnKind, Layout, SurveyStore


def new_layout(
    old: Layout, cohorts: Sequence[Cohort], imputations: int, origin: dict[str, Any]
) -> tuple[Layout, list[str]]:
    """The layout, and the variables that are dropped without being made again."""
    earlier = earlier_columns(old)
    # These tables are BLS's implicates and nothing else.
    dropped = [name for name in old.tables if name in IMPUTED_INCOME.values()]
    old = replace(
        old,
        tables={name: table for name, table in old.tables.items() if name not in dropped},
        sources=tuple(source for source in old.sources if source.table not in dropped),
    )
    made: dict[str, dict[str, ColumnKind]] = {name: {} for name in old.tables}
    added = {}
    for cohort in cohorts:
        outputs = cohort.plan.outputs(imputations)
        for file in (*cohort.files, *cohort.member_files):
            made[file.table] |= outputs[file.table]
            added[file] = tuple(outputs[file.table])
    tables = {}
    for name, table in old.tables.items():
        kept = {n: kind for n, kind in table.columns.items() if n not in earlier[name]}
        if clashes := sorted(kept.keys() & made[name].keys()):
            raise CedistError(
                f"The imputation would replace the column {clashes[0]}. Choose another `name`, "
                "`total` or `rank` in the specification."
            )
        tables[name] = replace(table, columns=kept | made[name])
        dropped += sorted(earlier[name] - made[name].keys())
    sources = []
    for file in old.sources:
        columns = [name for name in file.columns if name not in earlier[file.table]]
        sources.append(replace(file, columns=(*columns, *added.get(file, ()))))
    gone = set().union(*earlier.values())
    # Classes that are made again keep their labels, unless some file had other codes.
    same_codes = all((file.year or math.inf) >= INCOME_CLASS_SINCE for file in old.sources)
    unlabelled = gone - {INCOME_CLASS} if same_codes and INCOME_CLASS in made[UNITS] else gone
    cautions = {name: text for name, text in old.cautions.items() if name not in gone}
    if imputations == 1:
        imputed = [name for name, kind in made[UNITS].items() if kind == "imputed"]
        fault = "has one implicate, so standard errors leave out the imputation variance."
        cautions |= {name: f"{name} {fault}" for name in imputed}
    record = origin | {"made": {name: list(own) for name, own in made.items()}, "dropped": dropped}
    layout = replace(
        old,
        implicates=imputations,
        tables=tables,
        sources=tuple(sources),
        value_labels={n: labels for n, labels in old.value_labels.items() if n not in unlabelled},
        descriptions={n: text for n, text in old.descriptions.items() if n not in gone},
        cautions=cautions,
        origin={"impute": record},
    )
    return layout, dropped


@dataclass(frozen=True)
class Assembler:
    old: SurveyStore
    layout: Layout
    cohorts: Sequence[Cohort]
    scratch: Scratch

    def produce(self, table: str, rows: range) -> Iterator[tuple[str, Any]]:
        made = set(self.layout.origin["impute"]["made"][table])
        outputs = [cohort.plan.outputs(self.layout.implicates) for cohort in self.cohorts]
        for column in self.layout.tables[table].columns:
            if column not in made:
                yield column, self.old.copy_for(self.layout, table, column, rows)
                continue
            values = self.layout.spec(table, column).blank(len(rows))
            for cohort, own in zip(self.cohorts, outputs, strict=True):
                if column in own[table]:
                    for place, drawn in self._pieces(cohort, table, column, rows):
                        values[place] = drawn
            yield column, values

    def _pieces(
        self, cohort: Cohort, table: str, column: str, rows: range
    ) -> Iterator[tuple[Array | slice, Array]]:
        if table == UNITS:
            is_rank = column in cohort.plan.ranks(self.layout.implicates)
            pieces = [file.rows for file in cohort.files] if is_rank else cohort.blocks()
            yield from self.scratch.unit_rows(pieces, table, column, rows)
            return
        members = self.old.layout.tables[MEMBERS]
        low, high = members.unit_spans[rows.start // members.chunk_rows]
        for units in cohort.blocks():
            if low < units.stop and high >= units.start:
                row = self.scratch.load(units, table, ROW)
                mine = (row >= rows.start) & (row < rows.stop)
                yield row[mine] - rows.start, self.scratch.load(units, table, column)[mine]
