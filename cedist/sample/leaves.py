"""The leaves that are more than a stored column."""

from dataclasses import dataclass

from cedist.ce.prices import Prices
from cedist.ce.spending import Baskets
from cedist.expressions.nodes import Leaf


@dataclass(frozen=True, kw_only=True)
class AnnualPair(Leaf):
    """An Interview summary variable by its stem, such as TOTEXP."""

    previous: str
    current: str


@dataclass(frozen=True, kw_only=True)
class PriceFactor(Leaf):
    prices: Prices


@dataclass(frozen=True, kw_only=True)
class ItemSpending(Leaf):
    """The sum of its baskets, one for each code."""

    codes: tuple[str, ...]
    baskets: Baskets
