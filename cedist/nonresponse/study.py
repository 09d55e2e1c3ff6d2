"""The procedure of Eltinge and Yansaneh (1997), section 5.1."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cedist.errors import CedistError, listing
from cedist.estimators.request import Request
from cedist.nonresponse.bounds import score_quantiles
from cedist.nonresponse.cellset import CellSet
from cedist.nonresponse.diagnostics import Diagnostics, cell_label, settled_k
from cedist.nonresponse.item import Item, count_response, refuse_imputed
from cedist.nonresponse.layouts import CellLayout, Plan
from cedist.nonresponse.scores import CLASSES, PROPENSITY, Models, fit_scorers
from cedist.nonresponse.slice_sums import Sums, sum_slices
from cedist.nonresponse.slices import ClassSlices, ScoreSlices, Slices
from cedist.sample.sample import Sample
from cedist.sample.selection import Selection


@dataclass
class Study:
    request: Request
    item: Item
    models: Models
    units: int
    respondents: int
    diagnostics: Diagnostics
    # Equal-weight cells for each basis and k, and the class cells.
    sets: list[CellSet] = field(default_factory=list)
    # Refined cells, each with the cells that it is compared with.
    refinements: list[tuple[CellSet, CellSet]] = field(default_factory=list)
    # By basis: where the estimates settle or, if they do not, the largest k.
    chosen: dict[str, CellSet] = field(default_factory=dict)
    settled: dict[str, bool] = field(default_factory=dict)

    def every_set(self) -> list[CellSet]:
        return [*self.sets, *(refined for refined, _ in self.refinements)]

    def find(self, name: str | None) -> CellSet:
        if name is None:
            return next(iter(self.chosen.values()))
        known = {cells.name: cells for cells in self.every_set()}
        if name not in known:
            raise CedistError(f"No cells are named {name!r}. Use one of {listing(known, 30)}.")
        return known[name]


def study_cells(
    selection: Selection,
    variable: str,
    responded: str | None,
    asked: Models,
    classes: str | Sequence[str],
    plan: Plan,
    level: float,
) -> Study:
    """Steps 1 to 3 are done again in every replicate, out of core.

    1. Fit the response model to all units, and the item model to respondents.
    2. Find the weighted quantiles of each model's scores over all units.
    3. Sum weights and items between them, and so form the cells for each k.
    4. Find the k at which the estimates settle.
    5. Halve the problem cells of that k, and make the refinements that were asked for.
    """
    if selection.store.layout.design.weight is None:
        raise CedistError("Cells adjust weights, and the data has none. Name one with --weight.")
    design = selection.store.layout.design
    design.refuse_negative("Adjustment cells", "Weighted response rates need weights of 0 or more.")
    if design.by_implicate:
        raise CedistError(
            f"{design.weight} differs between implicates, and cells need one weight for each unit. "
            "Ingest one implicate."
        )
    request = Request(selection, {"level": level, "fixed_cuts": True, "classify": "publication"})
    sample, item = request.sample, Item.of(request, variable, responded)
    models = asked.build(request)
    if not models and (not classes or plan.splits or plan.cuts):
        raise CedistError(
            "Say how to form cells: give --model TERMS, or --classes VAR without --split or --cuts."
        )
    predictors = list(dict.fromkeys(one for model in models.values() for one in model.required))
    refuse_imputed(sample, [item.responded, *predictors])
    units, respondents = count_response(sample, item, predictors)
    slices: dict[str, Slices] = {}
    if models:
        by = tuple(request.variables(asked.by)) if asked.by else ()
        scorers = fit_scorers(sample, item, asked, models, by)
        within = tuple(request.variables(asked.within)) if asked.within else ()
        shares, strata = plan.shares(), ClassSlices.find(sample, within, "--within")
        bounds = score_quantiles(sample, list(scorers.values()), shares, strata)
        for (basis, scorer), own in zip(scorers.items(), bounds, strict=True):
            slices[basis] = ScoreSlices(scorer, shares, strata, own)
    if classes:
        slices[CLASSES] = ClassSlices.find(sample, tuple(request.variables(classes)), "--classes")
    sums = sum_slices(sample, item, slices, level)
    if sample.store.kept:  # the result holds on to the sample
        sample.store.kept.clear()
    study = Study(request, item, asked, units, respondents, Diagnostics(sample.design, level))
    for basis, one in slices.items():
        if isinstance(one, ScoreSlices):
            _try_cells(study, basis, one, sums[basis], plan)
        else:
            study.chosen[basis] = CellSet.crossed(one, sums[basis])
            study.sets.append(study.chosen[basis])
    _note_merges_and_ties(sample, study.every_set())
    _note_undefined(sample, study.sets[0])
    return study


def _try_cells(study: Study, basis: str, slices: ScoreSlices, sums: Sums, plan: Plan) -> None:
    equal = {k: CellSet.cut(basis, slices, sums, CellLayout.equal(k)) for k in plan.k}
    study.sets += equal.values()
    settled = settled_k([study.diagnostics.overall(cells) for cells in equal.values()])
    chosen = equal[settled or plan.k[-1]]
    study.chosen[basis], study.settled[basis] = chosen, settled is not None
    rows = study.diagnostics.by_cell(chosen)
    problems = [chosen.place(row["cell"])[1] for row in rows if row["biased"] or row["wide"]]
    splits = [(chosen.k, problems), *plan.splits]
    layouts = {CellLayout.equal(k, halved): equal[k] for k, halved in splits if halved}
    if plan.cuts:
        layouts[plan.cuts] = chosen
    for layout, versus in layouts.items():
        study.refinements.append((CellSet.cut(basis, slices, sums, layout), versus))


def _note_merges_and_ties(sample: Sample, sets: list[CellSet]) -> None:
    tied = []
    for cells in sets:
        merged = [cell_label(cells, i) for i, run in enumerate(cells.members) if len(run) > 1]
        if merged:
            sample.note(
                f"In {cells.name}, cells without respondents in the full sample or in some "
                f"replicate were merged with a neighbour, which gave {listing(merged)}."
            )
        if cells.basis != CLASSES and len(cells.occupied) < len(cells.members):
            tied.append(f"{cells.name} has {len(cells.occupied)}")
    if tied:
        sample.note(
            f"Tied scores stay together, which gives fewer than k cells: {listing(tied, 8)}. Use "
            "a smaller k, or add a continuous term to the model."
        )


def _note_undefined(sample: Sample, cells: CellSet) -> None:
    empty = np.isnan(cells.unadjusted())
    if empty.any():
        sample.note(
            f"{empty.sum()} of {len(empty) - 1} replicates have no respondent. The variance uses "
            "the others, rescaled."
        )
    undefined = np.isnan(cells.inverse_probability_mean()) & ~empty
    if cells.basis == PROPENSITY and undefined.any():
        where = "the full sample" if undefined[0] else f"{undefined.sum()} of the replicates"
        sample.note(
            f"In {where}, a respondent's estimated probability is 0 or less, so bias and "
            "mse_ratio_ipw are undefined there. The logit and probit links avoid this."
        )
