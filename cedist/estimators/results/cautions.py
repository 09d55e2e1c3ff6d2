"""What a reader must be told about the terms of a cube."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from cedist.arrays import Array
from cedist.errors import CedistError, listing
from cedist.estimators.results.terms import term_names
from cedist.inference.cube import Cube
from cedist.inference.reliability import EXPLANATIONS
from cedist.lazy import pd
from cedist.report.columns import optional_texts


def cautions(cube: Cube, why_undefined: str) -> Iterator[str]:
    """`why_undefined` completes 'X is undefined: ...'. Without it, empty terms pass unremarked."""

    def named(chosen: Array, suffixes: list[str] | None = None) -> str:
        names = term_names(cube.labels)
        return listing(names[i] + (suffixes[i] if suffixes else "") for i in np.flatnonzero(chosen))

    undefined, no_se = np.isnan(cube.pooled.estimate), np.isnan(cube.pooled.total)
    if undefined.all() and why_undefined:
        raise CedistError(f"{named(undefined)} cannot be estimated: {why_undefined}.")
    if undefined.any() and why_undefined:
        yield f"No estimate for {named(undefined)}: {why_undefined}."
    replicates = cube.theta.shape[1] - 1
    if (replicates or cube.blocks is not None) and (lost := no_se & ~undefined).any():
        yield f"No standard error for {named(lost)}: too few units, implicates or replicates."
    lacking = cube.lacking * ~no_se
    if lacking.any():
        counts = [f" ({count} of {replicates})" for count in lacking]
        yield (
            f"Some replicates are empty or give no value for {named(lacking, counts)}. The "
            "variance uses the others, rescaled."
        )
    if (lone := cube.in_one_cluster & ~no_se).any():
        which = (
            "Some of the jackknife's replicates"
            if cube.method.startswith("jk")
            else "Half the replicates or more"
        )
        yield (
            f"{which} give no value for {named(lone)}. Such a domain usually lies in one cluster, "
            "and its standard error is then far too small."
        )
    if (single := (cube.n == 1) & ~no_se).any():
        yield f"One unit is all that stands behind {named(single)}: disregard the standard error."
    if (none := (cube.n == 0) & ~undefined).any():
        yield f"No unit has a value for {named(none)}, so the total is 0."
    if why_undefined and (cube.caution != "").any():
        yield from explained(np.where(cube.n == 1, "", cube.caution), term_names(cube.labels))


def explained(marks: Iterable[str | None], names: Sequence[str]) -> Iterator[str]:
    marks = list(marks)
    for reason, explanation in EXPLANATIONS.items():
        if marked := [name for name, mark in zip(names, marks, strict=True) if mark == reason]:
            yield f'Marked "{reason}": {listing(marked)}. {explanation}'


def show_cautions(frame: pd.DataFrame) -> list[str]:
    """Blank the column `caution` where it is empty, and name it if any row is marked."""
    frame["caution"] = pd.Series(optional_texts(frame["caution"]), dtype=object)
    return ["caution"] if frame["caution"].notna().any() else []
