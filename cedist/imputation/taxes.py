"""Taxes stay where no income is imputed. Elsewhere they follow the new income.

A unit takes the tax rate of a like unit with about the same income, in each implicate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cedist.arrays import Floats
from cedist.engine.graph import reduce_blocks
from cedist.expressions.evaluate import is_true
from cedist.imputation.amounts import Donors, Stream, picker
from cedist.imputation.blocks import Block
from cedist.imputation.coefficients import Reader, bootstrap_weights
from cedist.imputation.donors import DonorClasses, Pool
from cedist.imputation.plan import Plan, Tax
from cedist.store.survey import UNITS

# A rate is taken of at least this income. Below it, credits are more like sums than like rates.
_LEAST_BASE = 10_000.0
_FEWEST_OF_A_KIND = 25


@dataclass(frozen=True)
class TaxModel:
    tax: Tax
    donors: Pool  # its columns are income and kind, and its values rates
    seed: int

    def draw(self, block: Block, incomes: Floats) -> Floats:
        """As [unit, implicate]. Blank where the files have no such tax."""
        given = _given(block, self.tax)
        taxes = np.repeat(given[:, None], incomes.shape[1], axis=1)
        wanted = np.isnan(given) & self.tax.is_in(block.rows(UNITS))
        pool, kinds, name = self.donors, _kinds(block), self.tax.after
        for implicate, income in enumerate(incomes.T if len(pool) else ()):
            bootstrap = bootstrap_weights(pool.households, self.seed, (name, "tax"), implicate)
            everyone = Donors.of(pool, pool.x[:, 0], bootstrap)
            stream = Stream(block.keys(UNITS), block.clusters(UNITS), (self.seed, name, implicate))
            for kind in np.unique(kinds[wanted]):
                mine, alike = wanted & (kinds == kind), pool.x[:, 1] == kind
                donors = everyone[alike] if alike.sum() >= _FEWEST_OF_A_KIND else everyone
                classes = DonorClasses(donors.predicted)
                own = classes.of_prediction(income[mine])
                picked = picker(donors, classes.of_donors, donors.values, stream)(stream[mine], own)
                taxes[mine, implicate] = np.round(donors.values[picked] * _base(income[mine]))
        return taxes


def fit_taxes(read: Reader, blocks: Sequence[range], plan: Plan, seed: int) -> list[TaxModel]:
    if not plan.taxes:
        return []
    pools = reduce_blocks(partial(_pools, read, seed), blocks, label="Gathering taxes")
    return [TaxModel(tax, pools[tax.after], seed) for tax in plan.taxes]


def _pools(read: Reader, seed: int, units: range) -> dict[str, Pool]:
    block, pools = read(units), {}
    income = block.reported_total()
    x = np.column_stack([income, _kinds(block)])
    for tax in block.plan.taxes:
        rates = _given(block, tax) / _base(income)
        chosen = ~np.isnan(rates) & (block.weights(UNITS) > 0)
        pools[tax.after] = Pool.of(block, UNITS, chosen, x[chosen], rates, seed, tax.after)
    return pools


def _given(block: Block, tax: Tax) -> Floats:
    """The files' tax, for the units that have nothing imputed. BLS's draws play no part there."""

    def stored(name: str) -> Floats:
        if name not in block.store.layout.tables[UNITS].columns:
            return np.full(len(block.units), np.nan)
        values = block.store.read(UNITS, name, block.units)
        mean: Floats = values.reshape(len(values), -1).mean(axis=1)
        return mean

    paid = stored(tax.before) - stored(tax.after)
    paid = np.where(np.isnan(paid), stored(tax.paid), paid)
    return np.where(np.isnan(block.reported_total()), np.nan, paid)


def _kinds(block: Block) -> Floats:
    kinds = np.zeros(len(block.units))
    for trait in block.plan.tax_traits:
        kinds = 2 * kinds + is_true(block.values(UNITS, trait))
    return kinds


def _base(income: Floats) -> Floats:
    return np.maximum(income, _LEAST_BASE)
