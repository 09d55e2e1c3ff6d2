"""A block of units with their members, and what each record answered about each source."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cedist.arrays import Array, Floats
from cedist.engine.random import scramble, stream_key
from cedist.errors import CedistError
from cedist.expressions.evaluate import Evaluator, is_blank, is_true
from cedist.expressions.nodes import Leaf, Node, is_text
from cedist.fitting.clusters import or_own, replicate_clusters
from cedist.imputation.plan import Column, Income, OtherIncome, Plan
from cedist.imputation.weights import Patterns, all_weights, unit_weights
from cedist.store.survey import MEMBERS, UNIT, UNITS, SurveyStore

# What a record said: no such income, an amount, a bracket, only receipt, or not even that.
VALID_BLANK, REPORTED, BRACKET, INVALID_BLANK, UNKNOWN = range(5)
LOSS = 0  # the bracket code


@dataclass(frozen=True)
class Answers:
    status: Array
    amount: Floats  # blank unless reported
    code: Floats  # blank unless a bracket was given
    topcoded: Array
    # The records whose amounts the models learn from, and what each amount counts for there.
    exact: Array
    limited: Floats

    @property
    def received(self) -> Array:
        nonzero = (self.status == REPORTED) & (self.amount != 0)
        received: Array = nonzero | (self.status == BRACKET) | (self.status == INVALID_BLANK)
        return received


def bracket_centres(bounds: tuple[float, ...]) -> Floats:
    """A rough value for each code, from 0."""
    edges = np.array([*bounds, 2 * bounds[-1]])
    return np.concatenate([[-bounds[1] / 2], (edges[:-1] + edges[1:]) / 2])


class Block:
    """Reads each column once, when it is first needed."""

    def __init__(
        self, store: SurveyStore, plan: Plan, units: range, patterns: Patterns | None = None
    ) -> None:
        self.store, self.plan, self.units, self._patterns = store, plan, units, patterns
        self._values: dict[tuple[str, Node], Array] = {}

    def rows(self, table: str) -> Array:
        """The records' rows in the store."""
        return (
            np.arange(self.units.start, self.units.stop) if table == UNITS else self._links["row"]
        )

    def unit_of(self, table: str) -> Array:
        """The place in this block of each record's unit."""
        return (self.rows(UNITS) if table == UNITS else self._links[UNIT]) - self.units.start

    def values(self, table: str, node: Node) -> Array:
        if (table, node) not in self._values:
            if isinstance(node, Leaf):
                values = self._read(table, node)
            else:
                result = Evaluator(lambda leaf: self.values(table, leaf)[:, None])(node)[0]
                values = np.broadcast_to(result[:, 0], len(self.rows(table)))
            self._values[table, node] = values
        return self._values[table, node]

    def to_units(self, table: str, values: Array) -> Floats:
        """Sum over each unit's members, with blanks as zero."""
        filled: Floats = np.nan_to_num(values.astype(float))
        if table == UNITS:
            return filled
        sums = np.zeros((len(self.units), *values.shape[1:]))
        np.add.at(sums, self.unit_of(table), filled)
        return sums

    def annual(self, income: Income, amounts: Floats) -> Floats:
        """Amounts, as [record, implicate], for a whole year."""
        if income.payments is None:
            return amounts
        payments = self.values(income.table, income.payments)[:, None]
        if income.deducted is not None:
            amounts = amounts + np.nan_to_num(self.values(income.table, income.deducted))[:, None]
        if (~np.isnan(amounts) & ~(payments >= 0)).any():
            raise CedistError(
                f"The payments of {income.reported} are blank or negative for some recipients. "
                "Fill them in the specification, as fillna(COUNT, 12)."
            )
        yearly: Floats = amounts * payments
        return np.round(yearly) if self.plan.spec.whole_numbers else yearly

    def reported_total(self) -> Floats:
        """Each unit's annual income. Blank where any of it is to be imputed."""
        total = np.zeros(len(self.units))
        for income in self.plan.incomes:
            answers = self.answers[income.reported]
            total += self.to_units(income.table, self.annual(income, answers.amount[:, None]))[:, 0]
            total[self.unit_of(income.table)[answers.status > REPORTED]] = np.nan
        return total

    def typical_gain(self, income: Income) -> Floats:
        """For a year, if each record whose receipt is unknown got the source."""
        unknown = self.answers[income.reported].status == UNKNOWN
        if income.payments is not None:
            unknown &= self.values(income.table, income.payments) >= 0
        typical = np.where(unknown, income.typical, np.nan)[:, None]
        return np.maximum(np.nan_to_num(self.annual(income, typical)[:, 0]), 0.0)

    def with_other_income(self, income: Income, more: Floats) -> "Block":
        """As if the records whose receipt is unknown had so much more from other sources."""
        key = (income.table, OtherIncome(income.reported))
        other = self.values(*key).copy()
        other[self.answers[income.reported].status == UNKNOWN] += np.maximum(more, 0.0)
        stale = {factor.node for term in income.amount_terms for factor in term}
        kept = {own: values for own, values in self._values.items() if own[1] not in stale}
        block = copy.copy(self)
        block._values = kept | {key: other}  # noqa: SLF001
        return block

    def asked(self, table: str) -> Array:
        if table == UNITS or self.plan.members_asked is None:
            return np.ones(len(self.rows(table)), dtype=bool)
        return is_true(self.values(table, self.plan.members_asked))

    def households(self, table: str) -> Array:
        """A number for each record that is the same for a household in all its interviews."""
        households: Array = self._households[self.unit_of(table)]
        return households

    def clusters(self, table: str) -> Array:
        """A number for each record that is the same throughout a cluster of the sample."""
        clusters: Array = self._clusters[self.unit_of(table)]
        return clusters

    def weights(self, table: str) -> Floats:
        weights: Floats = self._weights[self.unit_of(table)]
        return weights

    def answered(self, income: Income) -> Array:
        """The records that the model of receipt learns from."""
        known = self.answers[income.reported].status != UNKNOWN
        answered: Array = known & self.asked(income.table) & (self.weights(income.table) > 0)
        return answered

    def keys(self, table: str) -> Array:
        """The number that keys a record's random draws."""
        if table == UNITS:
            return self._households
        number = -1.0 - self.rows(table)
        if self.plan.member_number is not None:
            given = self.values(table, self.plan.member_number)
            number = np.where(np.isnan(given), number, given)
        keys: Array = scramble(self.households(table)) ^ number.view(np.uint64)
        return keys

    @cached_property
    def answers(self) -> dict[str, Answers]:
        """By source. In an all-valid-blank unit, every source that was asked about is UNKNOWN."""
        answers = {}
        for income in self.plan.incomes:
            given = self._given[income.reported]
            doubted = self.silent[self.unit_of(income.table)] & self.asked(income.table)
            answers[income.reported] = replace(
                given, status=np.where(doubted, UNKNOWN, given.status)
            )
        return answers

    @cached_property
    def silent(self) -> Array:
        """The units that deny every source, if the specification doubts them."""
        if self.plan.doubted is None:
            return np.zeros(len(self.units), dtype=bool)
        doubted = is_true(self.values(UNITS, self.plan.doubted))
        said = [self.to_units(i.table, self._given[i.reported].status) for i in self.plan.incomes]
        silent: Array = (np.sum(said, axis=0) == VALID_BLANK) & doubted
        return silent

    @cached_property
    def _given(self) -> dict[str, Answers]:
        return {income.reported: self._answers(income) for income in self.plan.incomes}

    def _answers(self, income: Income) -> Answers:
        table, amount = income.table, self.values(income.table, income.amount)
        if np.isinf(amount).any():
            raise CedistError(f"{income.reported} has infinite values. Make them blank.")
        unanswered = np.where(self.asked(table), INVALID_BLANK, VALID_BLANK)
        topcoded = np.zeros(len(amount), dtype=bool)
        if income.flag is not None:
            flags, own = self._flags(income, income.flag)
            # Older files write 0 for a blank.
            amount = np.where((amount == 0) & np.isin(flags, list("ABC"))[own], np.nan, amount)
            unanswered = np.where(np.isin(flags, ["A", ""]), VALID_BLANK, INVALID_BLANK)[own]
            topcoded = (flags == "T")[own] & ~np.isnan(amount)
        elif income.received is not None:
            received = self.values(table, income.received)
            unknown = np.isnan(received) & self.asked(table)
            unanswered = np.select([is_true(received), unknown], [INVALID_BLANK, UNKNOWN])
        code = self._codes(income, np.isnan(amount), unanswered)
        status = np.select([~np.isnan(amount), ~np.isnan(code)], [REPORTED, BRACKET], unanswered)
        exact = (amount > 0) | ((amount < 0) & income.spec.loss)
        exact &= self.weights(table) > 0
        return Answers(status, amount, code, topcoded, exact, np.clip(amount, *income.limits))

    def _flags(self, income: Income, node: Node) -> tuple[Array, Array]:
        """The distinct flags, and which of them each record has."""
        if isinstance(node, Column) and node.table == income.table == UNITS and is_text(node):
            own, values = self.store.array(UNITS, node.name).codes_in(self.units)
        else:
            own, values = pd.factorize(self.values(income.table, node))
        flags = np.append(values.astype(str), "")  # a blank number has the code -1
        if (strange := ~np.isin(flags, ["", *"ABCDEFGHTUVW"])).any():
            raise CedistError(
                f"The flag {income.spec.flag} holds {flags[strange][0]}, which is not one of "
                "BLS's letters. Say who gets the income with `received` in place of `flag`."
            )
        return flags, own

    def _codes(self, income: Income, blank: Array, unanswered: Array) -> Floats:
        if income.bracket is None:
            return np.full(len(blank), np.nan)
        code = np.where(blank, self.values(income.table, income.bracket), np.nan)
        # Where no loss is possible or nothing was received, a 0 only fills the column.
        code[(code == LOSS) & ((unanswered == VALID_BLANK) | (not income.spec.loss))] = np.nan
        count = len(income.spec.bounds)
        if (strange := ~np.isnan(code) & ~np.isin(code, np.arange(count + 1))).any():
            raise CedistError(
                f"{income.spec.bracket} holds the code {code[strange][0]:g}, and {income.reported} "
                f"has brackets 1 to {count}. Give their lower ends as `bounds` in a specification."
            )
        return code

    def _read(self, table: str, leaf: Leaf) -> Array:
        if isinstance(leaf, OtherIncome):
            rest = self._rough_in_unit[self.unit_of(table)] - self._rough[leaf.name]
            other: Floats = np.maximum(rest, 0.0)
            return other
        assert isinstance(leaf, Column)
        if leaf.table != table:
            shared: Array = self.values(UNITS, leaf)[self.unit_of(table)]
            return shared
        if table == UNITS:
            return self.store.read(UNITS, leaf.name, self.units)
        return self.store.records_of(MEMBERS, self.units, [leaf.name])[leaf.name]

    @cached_property
    def _rough(self) -> dict[str, Floats]:
        """By source, each record's annual gain, as nearly as it is known before any draw."""
        annual = {}
        for income in self.plan.incomes:
            answers = self.answers[income.reported]
            rough = np.where(answers.status == INVALID_BLANK, income.typical, answers.limited)
            if (given := answers.status == BRACKET).any():
                rough[given] = bracket_centres(income.spec.bounds)[answers.code[given].astype(int)]
            yearly = self.annual(income, rough[:, None])[:, 0]
            annual[income.reported] = np.maximum(np.nan_to_num(yearly), 0.0)
        return annual

    @cached_property
    def _rough_in_unit(self) -> Floats:
        parts = [self.to_units(one.table, self._rough[one.reported]) for one in self.plan.incomes]
        total: Floats = np.sum(parts, axis=0)
        return total

    @cached_property
    def _links(self) -> dict[str, Array]:
        return self.store.records_of(MEMBERS, self.units, [])

    @cached_property
    def replicate_weights(self) -> Floats:
        """As [unit, replicate], with the full sample first."""
        if self.plan.spec.unweighted:
            return np.ones((len(self.units), 1))
        return all_weights(self.store, self.units)

    @cached_property
    def _weights(self) -> Floats:
        if self.plan.spec.unweighted:
            return np.ones(len(self.units))
        return unit_weights(self.store, self.units)

    @cached_property
    def _clusters(self) -> Array:
        if self._patterns:
            return or_own(self._patterns(self.units), self._households)
        return replicate_clusters(
            self.replicate_weights, self.store.layout.design, self._households
        )

    @cached_property
    def _households(self) -> Array:
        rows = self.rows(UNITS).astype(np.uint64)
        if self.plan.household is None:
            return rows
        ids = self.values(UNITS, self.plan.household)
        if ids.dtype == object:
            numbers = np.array([stream_key(one) for one in ids], dtype=np.uint64)
        else:
            numbers = np.ascontiguousarray(ids).view(np.uint64)
        return np.where(is_blank(ids), scramble(rows), numbers)
