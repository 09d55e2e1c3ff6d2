"""Impute a store: plan, fit, draw, rank and write."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from cedist.ce.tables import INCOME
from cedist.engine.graph import map_blocks, reduce_blocks
from cedist.engine.memory import require_room_for_implicates
from cedist.engine.run import one_blas_thread
from cedist.engine.writer import write_survey
from cedist.errors import CedistError, listing
from cedist.imputation.blocks import Block
from cedist.imputation.coefficients import Reader
from cedist.imputation.cohorts import Cohort, find_cohorts
from cedist.imputation.diagnostics import Diagnosis, Tally, fallbacks, influential_reports
from cedist.imputation.draws import Imputer, complete
from cedist.imputation.fits import Settings, find_tails, train, with_limits
from cedist.imputation.learners import make_learner
from cedist.imputation.masking import masking_rows
from cedist.imputation.new_store import Assembler, new_layout
from cedist.imputation.ranks import save_ranks
from cedist.imputation.scratch import ROW, Scratch
from cedist.imputation.taxes import fit_taxes
from cedist.imputation.topcodes import critical_values, find_topcodes, in_whole_sets
from cedist.imputation.weights import saved_patterns
from cedist.sample.selection import Selection
from cedist.store.folder import Folder
from cedist.store.survey import MEMBERS, Layout, SurveyStore
from cedist.store.transaction import transaction

_FEW_BLOCKS = 3


@dataclass(frozen=True)
class Outcome:
    layout: Layout
    diagnoses: list[Diagnosis]
    warnings: list[str]
    remarks: list[str]
    masking: list[dict[str, Any]]


def impute_store(
    selection: Selection,
    target: Folder,
    given: Mapping[str, Any],
    settings: Settings,
    *,
    topcode: bool,
    overwrite: bool,
    mask: bool,
    against: str | None,
) -> Outcome:
    _check(selection, target)
    store, cohorts = selection.store, find_cohorts(selection, given, against)
    settings = _with_learners(settings, cohorts[0])
    origin = {"from": store.fingerprint(), "spec": given, "topcode": topcode, **vars(settings)}
    origin = json.loads(json.dumps(origin, default=repr), parse_constant=str)
    layout, dropped = new_layout(store.layout, cohorts, settings.imputations, origin)
    require_room_for_implicates(layout, target)
    outcome = Outcome(layout, [], [], [], [])
    with transaction(target, overwrite=overwrite) as writing, one_blas_thread():
        scratch = Scratch(writing.scratch)
        for cohort in cohorts:
            prefix = f"{cohort.label}: " if len(cohorts) > 1 else ""
            rows, warnings, remarks = _impute_cohort(store, scratch, cohort, settings, topcode)
            outcome.diagnoses.extend(rows)
            outcome.warnings.extend(prefix + text for text in warnings)
            outcome.remarks.extend(prefix + text for text in remarks)
            if mask:
                outcome.masking.extend(masking_rows(store, cohort, settings))
        write_survey(writing, layout, Assembler(store, layout, cohorts, scratch).produce)
    if settings.imputations == 1:
        outcome.warnings.append("One implicate gives standard errors that are too small.")
    if dropped:
        names = listing(dropped, len(dropped))
        outcome.remarks.append(f"Dropped, since they come from the old implicates: {names}.")
    if records := [name for name in INCOME.values() if name in layout.tables]:
        outcome.remarks.append(
            f"table and spending() take income and taxes from {listing(records)}, where they are "
            "still BLS's."
        )
    return outcome


def _check(selection: Selection, target: Folder) -> None:
    if (design := selection.store.layout.design).by_implicate:
        raise CedistError(
            f"{design.weight} differs between the implicates that a new imputation would replace. "
            "Ingest one implicate, or the data before imputation."
        )
    selection.require_plain_units("An imputation")
    if selection.conditions or selection.years or selection.survey:
        raise CedistError(
            "An imputation covers the whole store, so it takes no where, years or survey. Impute "
            "first and select from the new store, or ingest only the files that you want."
        )
    if selection.store.container.folder.holds(target):
        raise CedistError(
            f"{target} is, or lies in, the store that is being read. Give another --store, so "
            "that the original is kept."
        )


def _with_learners(settings: Settings, cohort: Cohort) -> Settings:
    """A learner passed in Python takes the place of the specification's."""
    chosen = {}
    for kind in ("regressor", "classifier"):
        given = getattr(settings, kind)
        chosen[kind] = make_learner(
            getattr(cohort.plan.spec, kind) if given is None else given, kind
        )
    return replace(settings, **chosen)


def _impute_cohort(
    store: SurveyStore, scratch: Scratch, cohort: Cohort, settings: Settings, topcode: bool
) -> tuple[list[Diagnosis], list[str], list[str]]:
    """Its diagnoses, warnings and remarks."""
    blocks, kept = cohort.blocks(), settings.imputations
    store = store.keeping()
    tails = find_tails(partial(Block, store, cohort.plan), blocks)
    plan = with_limits(cohort.plan, tails)
    is_large = len(blocks) > _FEW_BLOCKS and not plan.spec.unweighted
    patterns = saved_patterns(store, scratch, blocks) if is_large else None
    read, critical = (
        partial(Block, store, plan, patterns=patterns),
        critical_values(plan, tails, topcode),
    )
    drawn = in_whole_sets(kept) if critical else kept
    models = train(read, blocks, plan, replace(settings, imputations=drawn))
    topcodes = find_topcodes(read, blocks, models, critical)
    taxes = fit_taxes(read, blocks, plan, settings.seed)
    draw = partial(_draw_block, read, scratch, Imputer(models, topcodes, taxes, kept))
    tallies = reduce_blocks(draw, blocks, label="Drawing")
    if plan.spec.rank:
        map_blocks(partial(save_ranks, store, scratch, cohort), cohort.files, label="Ranking")
    ordered = [tallies[model.income.reported] for model in models]
    warnings = fallbacks(models, ordered, settings)
    if cohort.lacking:
        lacking = listing(cohort.lacking, 20)
        warnings.insert(0, f"{plan.spec.total} leaves out {lacking}, which the files do not have.")
    if topcode and not topcodes:
        warnings.append(
            "Nothing was topcoded: no report is flagged T, and no source has topcode_above."
        )
    if untaxed := [one.tax.after for one in taxes if not len(one.donors)]:
        warnings.append(
            f"{listing(untaxed)} is blank: no unit that reported all its income has its taxes."
        )
    diagnoses = [Diagnosis.of(cohort.label, *pair) for pair in zip(models, ordered, strict=True)]
    remarks = influential_reports(diagnoses)
    if topcodes:
        remarks.append(f"Topcoded: {'; '.join(f'{name} {one}' for name, one in topcodes.items())}.")
    if taxed := [one.tax.after for one in taxes if len(one.donors)]:
        remarks.append(
            f"Taxes in {listing(taxed)} are the files' where no income is imputed. Other units "
            "take the rate of a like unit with about the same income."
        )
    return diagnoses, warnings, remarks


def _draw_block(read: Reader, scratch: Scratch, imputer: Imputer, units: range) -> dict[str, Tally]:
    block = read(units)
    if any(model.income.table == MEMBERS for model in imputer.models):
        scratch.save(units, MEMBERS, ROW, block.rows(MEMBERS))
    return complete(block, imputer, partial(scratch.save, units))
