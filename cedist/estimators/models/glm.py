"""What one block of units adds to a Newton step of a likelihood."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cedist.arrays import Array, Floats
from cedist.engine.steps import in_steps
from cedist.estimators.models.model import Model
from cedist.expressions.nodes import Variable
from cedist.fitting.derivatives import Tile, compiled_in_replicates, compiled_in_sample, is_compiled
from cedist.fitting.families import Family
from cedist.fitting.likelihood import GeneralisedLinear, Likelihood
from cedist.fitting.moments import rows_by_implicate
from cedist.fitting.patterns import runs_by_pattern
from cedist.kernels.sums import tiles
from cedist.sample.block import Block, Cell

# In multiplications. Leaving out zero weights pays once each pattern of them has this much work.
_WORTH_A_RUN = 2_000_000
_COST_OF_A_FITTED_VALUE = 30
# A tile takes some thirty calls, and with smaller ones threads wait on each other for Python.
_TILE_SIZE = 240_000
# With more terms, the products of all implicates would leave room for too few units in a tile.
_MANY_TERMS = 12


@dataclass(frozen=True)
class Point:
    """Where to evaluate a cell's fits."""

    centre: Floats  # [implicate, term]. Any entries past the model's columns are not used.
    coefficients: Floats  # [implicate, replicate or 1, parameter]
    active: Array  # [implicate, replicate]

    @property
    def is_shared(self) -> bool:
        return bool(self.coefficients.shape[1] == 1)

    def zeros(self) -> tuple[Floats, Floats]:
        """A score and an information to add to."""
        k = self.coefficients.shape[-1]
        return np.zeros((*self.active.shape, k)), np.zeros((*self.active.shape, k, k))


@dataclass(frozen=True)
class _Data:
    """The usable units of one cell, in implicates that agree on which those are."""

    cell: Cell
    implicates: Array
    centre: Floats  # [implicate, term]
    # A variable has one row of units, or one for each implicate where it is imputed.
    rows: list[Floats]
    row_of: Array  # [term, implicate], with the response as a last term
    weights: Floats

    @cached_property
    def values(self) -> Floats:
        return np.array(self.rows)

    def each(self) -> Iterator[tuple[int, list[Floats], Floats]]:
        """Each implicate, with its predictors and response, and the predictors' centres."""
        for implicate, own, centre in zip(self.implicates, self.row_of.T, self.centre, strict=True):
            yield implicate, [self.rows[row] for row in own], centre

    def of(self, units: Array | slice) -> tuple[Floats, Floats]:
        """Centred predictors [implicate, term, unit] and responses [implicate, unit]."""
        chosen = self.values[:, units] if isinstance(units, slice) else self.values.take(units, 1)
        # Laid out by term, so that products of terms run over all implicates in one loop.
        rows = chosen[self.row_of]
        rows[:-1] -= self.centre.T[..., None]
        return rows[:-1].swapaxes(0, 1), rows[-1]


@dataclass(frozen=True)
class Glm:
    model: Model
    response: Variable
    likelihood: Likelihood

    def in_full_sample(
        self, points: Mapping[Cell, Point], block: Block
    ) -> dict[Cell, tuple[Floats, Floats, Floats]]:
        """The score, the information and the deviance."""
        sums: dict[Cell, tuple[Floats, Floats, Floats]] = {}
        for data in self._data(points, block, block.full_weights):
            point, mine = points[data.cell], data.implicates
            empty = (*point.zeros(), np.zeros(len(point.centre)))
            score, information, deviance = sums.setdefault(data.cell, empty)
            if family := self._compiled_family:
                weight = data.weights[:, 0]
                for one, columns, centre in data.each():
                    at = point.coefficients[one, 0]
                    own_sums = compiled_in_sample(family, columns, centre, weight, at)
                    score[one, 0], information[one, 0], index = own_sums
                    deviance[one] = family.deviance(index, columns[-1]) @ weight
                continue
            at = point.coefficients[mine]
            for tile in tiles(len(data.weights), data.centre.size):
                (x, y), weight = data.of(tile), data.weights[tile, 0].copy()
                own = self.likelihood.in_full_sample(x, y, weight, at)
                score[mine, 0] += own[0]
                information[mine, 0] += own[1]
                deviance[mine] += self.likelihood.deviance(x, y, at) @ weight
        return sums

    def in_replicates(
        self, points: Mapping[Cell, Point], block: Block
    ) -> dict[Cell, tuple[Floats, Floats]]:
        sums: dict[Cell, tuple[Floats, Floats]] = {}
        for data in self._data(points, block, block.weights):
            point, mine = points[data.cell], data.implicates
            score, information = sums.setdefault(data.cell, point.zeros())
            wanted = point.active[mine].max(axis=0)
            if family := self._compiled_family:
                # Only the replicates from the first to the last that are wanted, with no copy.
                first, last = np.flatnonzero(wanted)[[0, -1]]
                some, weights = slice(first, last + 1), data.weights[:, first + 1 : last + 2]
                at = point.coefficients if point.is_shared else point.coefficients[:, some]
                for one, columns, centre in in_steps(list(data.each())):
                    own = compiled_in_replicates(family, columns, centre, weights, at[one])
                    score[one, some], information[one, some] = own
                continue
            score[mine], information[mine] = self.likelihood.in_replicates(
                _tiles(data, wanted, point.is_shared), point.coefficients[mine], len(wanted)
            )
        return sums

    @property
    def _compiled_family(self) -> Family | None:
        family = self.likelihood.family if type(self.likelihood) is GeneralisedLinear else None
        return family if family and is_compiled(family) else None

    def _data(self, points: Mapping[Cell, Point], block: Block, weights: Floats) -> Iterator[_Data]:
        """Cells and implicates whose fits have all ended are left out."""
        columns, usable = self.model.evaluate(block)
        columns = [np.ones((len(block), 1))] * self.model.intercept + columns
        variables = [column.T for column in (*columns, block.values(self.response))]
        values, row_of = [row for one in variables for row in one], rows_by_implicate(variables)
        for cell, units in in_steps(block.cells.items(), lambda one: one[1].stop - one[1].start):
            if (point := points.get(cell)) is None:
                continue
            active, mask = np.flatnonzero(point.active.any(axis=1)), usable[units]
            apart = len(columns) > _MANY_TERMS or (mask != mask[:, :1]).any()
            for implicates in in_steps(active[:, None] if apart else [active]):
                kept = mask[:, implicates[0] % mask.shape[1]]
                rows = units if kept.all() else units.start + np.flatnonzero(kept)
                yield _Data(
                    cell,
                    implicates,
                    point.centre[implicates, : len(columns)],
                    [row[rows] for row in values],
                    row_of[implicates % len(row_of)].T,
                    weights[rows],
                )


def _tiles(data: _Data, wanted: Array, at_one_point: bool) -> Iterator[Tile]:
    implicates, k = data.centre.shape
    products = k * (k + 1) // 2
    if at_one_point:  # one matrix product then serves all replicates, and sorting would not pay
        for tile in in_steps(
            list(tiles(len(data.weights), implicates * max(len(wanted), products), _TILE_SIZE))
        ):
            yield Tile(*data.of(tile), np.arange(len(wanted)), data.weights[tile, 1:].T)
        return
    work = data.weights.size * implicates * (products + _COST_OF_A_FITTED_VALUE)
    runs = list(runs_by_pattern(data.weights, work // _WORTH_A_RUN))
    for run, present in in_steps(runs, lambda one: len(one[0])):
        replicates = np.flatnonzero(present[1:] & wanted)
        if not len(replicates):
            continue
        for tile in tiles(len(run), implicates * max(len(replicates), products), _TILE_SIZE):
            weights = data.weights.take(run[tile], axis=0).T[1 + replicates]
            yield Tile(*data.of(run[tile]), replicates, weights)
