"""The fitted model of one source, and its draws for a block."""

from dataclasses import dataclass, field, replace

import numpy as np

from cedist.arrays import Array, Floats
from cedist.fitting.families import LOGIT
from cedist.imputation import amounts, brackets
from cedist.imputation.amounts import Donors, Stream
from cedist.imputation.blocks import BRACKET, INVALID_BLANK, UNKNOWN, Block
from cedist.imputation.coefficients import AMOUNT, bootstrap_weights
from cedist.imputation.donors import Pool, linear
from cedist.imputation.learners import Learned
from cedist.imputation.plan import Income
from cedist.imputation.predictors import Design
from cedist.store.survey import USUAL_IMPLICATES


@dataclass(frozen=True)
class Fit:
    design: Design
    coefficients: Floats  # [implicate, column]
    learned: tuple[Learned, ...] = ()


@dataclass(frozen=True)
class Receipts:
    """As [record whose receipt is unknown, implicate]."""

    gets: Array
    # What the other sources that were drawn for its unit typically bring.
    other_income: Floats


@dataclass(frozen=True)
class Model:
    income: Income
    method: str
    seed: int
    amount: Fit
    # Or, where all who answered agree, the probability itself.
    receipt: Fit | float
    reports: Pool
    # Bracket reporters, whose values are their codes.
    peers: Pool
    # What invalid blanks are drawn from when nobody gave an amount, and its description.
    stand_in: tuple[Pool, str] | None = None
    # By implicate. Sorting the donors takes longer than a block's draws, so blocks share it.
    _drawers: dict[int, amounts.Drawer] = field(default_factory=dict, init=False, compare=False)

    @property
    def imputations(self) -> int:
        return len(self.amount.coefficients)

    def draw(self, block: Block, receipts: Receipts | None = None) -> Floats:
        """Amounts as [record, implicate], blank where nothing is received."""
        answers, table = block.answers[self.income.reported], self.income.table
        values = np.repeat(answers.amount[:, None], self.imputations, axis=1)
        wanted = np.isin(answers.status, (BRACKET, INVALID_BLANK, UNKNOWN))
        if not wanted.any():
            return values
        x, rows = self.amount.design.matrix(block, wanted), np.flatnonzero(wanted)
        status, codes = answers.status[rows], answers.code[rows]
        keys, clusters = block.keys(table)[rows], block.clusters(table)[rows]
        for implicate in range(self.imputations):
            stream = Stream(keys, clusters, (self.seed, self.income.reported, implicate))
            blank = status == INVALID_BLANK
            if receipts is not None and receipts.gets[:, implicate].any():
                blank[status == UNKNOWN] = receipts.gets[:, implicate]
                seen = block.with_other_income(self.income, receipts.other_income[:, implicate])
                x[status == UNKNOWN] = self.amount.design.matrix(seen, answers.status == UNKNOWN)
            donors = self._donors(self.reports, implicate)
            drawn = self._in_brackets(donors, x, codes, implicate, stream)
            if blank.any():
                drawn[blank] = self._modelled(donors, x[blank], implicate, stream[blank])
            if block.plan.spec.whole_numbers:
                drawn = self._rounded(drawn, codes)
            values[rows, implicate] = drawn
        return values

    def chances(self, block: Block) -> Floats:
        """The probability of receipt, as [implicate, record whose receipt is unknown]."""
        unknown = block.answers[self.income.reported].status == UNKNOWN
        if not isinstance(self.receipt, Fit):
            return np.full((self.imputations, unknown.sum()), self.receipt)
        x = self.receipt.design.matrix(block, unknown)
        if self.receipt.learned and len(x):
            return np.array([one.probability(x) for one in self.receipt.learned])
        return np.array([LOGIT.mean(linear(x, one)) for one in self.receipt.coefficients])

    def _donors(self, pool: Pool, implicate: int) -> Donors:
        key = (self.income.reported, AMOUNT)
        bootstrap = bootstrap_weights(pool.households, self.seed, key, implicate)
        return Donors.of(pool, linear(pool.x, self.amount.coefficients[implicate]), bootstrap)

    def _in_brackets(
        self, donors: Donors, x: Floats, codes: Floats, implicate: int, stream: Stream
    ) -> Floats:
        drawn, peers = np.full(len(x), np.nan), self._donors(self.peers, implicate)
        predicted = linear(x, self.amount.coefficients[implicate])
        for code in np.unique(codes[~np.isnan(codes)]).astype(int):
            mine, alike = codes == code, peers[peers.values == code]
            drawn[mine] = brackets.draw_in_bracket(
                self.income.spec.bounds, code, donors, alike, predicted[mine], stream[mine]
            )
        return drawn

    def _modelled(self, donors: Donors, x: Floats, implicate: int, stream: Stream) -> Floats:
        if self.stand_in is not None:
            return amounts.scatter_around(self._donors(self.stand_in[0], implicate), stream)
        if donors.are_few():
            return amounts.scatter_around(donors, stream)
        predicted = linear(x, self.amount.coefficients[implicate])
        learned = self.amount.learned[implicate] if self.amount.learned else None
        if learned and (count := learned.left_out.sum()) >= amounts.FEW_DONORS:
            fitted = learned.log_amount(self.reports.x[learned.left_out])
            donors = replace(donors[learned.left_out], predicted=fitted, bootstrap=np.ones(count))
            predicted = learned.log_amount(x)
        if self.method == "pmm":
            return amounts.match_prediction(donors, predicted, stream)
        draw = self._drawers.get(implicate) or amounts.shocked_predictions(
            donors, stream, self.income.limits
        )
        if implicate < USUAL_IMPLICATES:  # hundreds of them would fill the memory
            self._drawers[implicate] = draw
        return draw(stream, predicted)

    def _rounded(self, drawn: Floats, codes: Floats) -> Floats:
        rounded: Floats = np.sign(drawn) * np.maximum(np.round(np.abs(drawn)), 1.0)
        for code in np.unique(codes[~np.isnan(codes)]).astype(int):
            mine = codes == code
            rounded[mine] = brackets.round_inside(self.income.spec.bounds, code, drawn[mine])
        return rounded
