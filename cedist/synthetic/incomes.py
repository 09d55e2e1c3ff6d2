"""Made-up incomes, with refusals, brackets, flags and implicates."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from cedist.arrays import Array, Floats
from cedist.ce.brackets import EARNINGS_BRACKETS, OTHER_INCOME_BRACKETS
from cedist.ce.names import DIARY, IMPLICATES, INTERVIEW
from cedist.synthetic.draws import Columns, Draws

# Reported amount, bracket, the unit's reported total, and the stem of its imputed total.
_WAGES = {
    INTERVIEW: ("SALARYX", "SALARYB", "FSALARYX", "FSALARY"),
    DIARY: ("WAGEX", "WAGEB", "FWAGEX", "FWAGEX"),
}
_INCOME = {INTERVIEW: ("FINCBTAX", "FINCBTX"), DIARY: ("FINCBEFX", "FINCBEF")}
# The dictionary's names for flags that are not the variable's name and an underscore.
_FLAGS = {"RETSURVX": "RETS_RVX"}


def make_incomes(
    survey: str, family: Columns, draws: Draws, standing: Floats
) -> tuple[Columns, Columns, Floats]:
    """The members' columns, the units' income columns, and the units' affluence."""
    size, age = family["FAM_SIZE"], family["AGE_REF"]
    first = np.cumsum(size) - size
    unit = np.repeat(np.arange(len(size)), size)
    number = np.arange(len(unit)) - first[unit] + 1
    people = Draws(draws.seed, draws.records[unit] * 10 + number)
    is_adult = number <= (size - family["PERSLT18"])[unit]
    member_age = np.where(is_adult, age[unit], people.integers("child", 0, 13))
    works = is_adult & (people.uniform("works") < np.where(member_age < 65, 0.85, 0.2))
    wage, bracket, reported_wages, wage_stem = _WAGES[survey]
    centre = 10.7 + standing[unit] - ((member_age - 48) / 35) ** 2
    wages = _source(people, wage, works, centre, 0.7, EARNINGS_BRACKETS)
    members = {
        "NEWID": family["NEWID"][unit],
        "MEMBNO": number,
        "AGE": member_age,
        "SEX": np.where(number == 1, family["SEX_REF"][unit], people.integers("sex", 1, 2)),
        **wages.columns(wage, bracket, wage),
    }
    saves = draws.uniform("saves") < 0.1 + age / 200
    retired = draws.uniform("retired") < np.where(age > 61, 0.9, 0.05)
    interest = _source(draws, "interest", saves, 7 + 2 * standing, 1.4, OTHER_INCOME_BRACKETS)
    pension = _source(draws, "pension", retired, 10 + standing, 0.6, OTHER_INCOME_BRACKETS)
    unit_wages = _Total.of(wages, first)
    income = unit_wages + _Total.of(interest) + _Total.of(pension)
    columns = {
        "NO_EARNR": np.add.reduceat(works.astype(int), first),
        **interest.columns("INTRDVX", "INTRDVB", "INTRDVX"),
        **pension.columns("RETSURVX", "RETSURVB", "RETSURV"),
        **unit_wages.columns(reported_wages, wage_stem),
        **income.columns(*_INCOME[survey]),
    }
    return members, columns, np.log((income.true + 15_000) / 75_000)


@dataclass(frozen=True)
class _Source:
    true: Floats  # NaN where nothing is received
    bracket: Floats
    refused: Array
    implicates: Floats

    @property
    def reported(self) -> Floats:
        return np.where(self.refused | ~np.isnan(self.bracket), np.nan, self.true)

    def columns(self, name: str, bracket: str, stem: str) -> Columns:
        flag = np.select([np.isnan(self.true), np.isnan(self.reported)], ["A", "C"], "D")
        reason = np.select([self.refused, ~np.isnan(self.bracket)], [201, 301], 100)
        own = {name: self.reported, _FLAGS.get(name, f"{name}_"): flag, bracket: self.bracket}
        return own | _imputed_columns(stem, self.implicates, reason)


def _source(
    draws: Draws, name: str, received: Array, centre: Floats, spread: float, bounds: tuple[int, ...]
) -> _Source:
    """Log-normal amounts. Implicates are drawn from the true model, within any bracket."""
    true = np.where(received, np.ceil(np.exp(centre + spread * draws.normal(name))), np.nan)
    answer = draws.uniform(f"{name} answer")
    refused, bracketed = received & (answer < 0.12), received & (answer > 0.85)
    code = np.digitize(np.nan_to_num(true), bounds)
    edges = np.array([1e-9, *np.subtract(bounds[1:], 1), np.inf])
    low, high = (ndtr((np.log(edges[code + side]) - centre) / spread) for side in (-1, 0))
    low, high = np.where(bracketed, low, 0.0), np.where(bracketed, high, 1.0)
    shares = np.array([low + (high - low) * draws.uniform(f"{name}{i}") for i in range(IMPLICATES)])
    drawn = np.ceil(np.exp(centre + spread * ndtri(shares)))
    implicates = np.where(refused | bracketed, drawn, true).T
    return _Source(true, np.where(bracketed, code, np.nan), refused, implicates)


@dataclass(frozen=True)
class _Total:
    true: Floats
    reported: Floats
    implicates: Floats
    refusals: Floats
    brackets: Floats

    @classmethod
    def of(cls, source: _Source, first_member: Array | None = None) -> "_Total":
        counts = (source.refused * 1.0, (source.bracket > 0) * 1.0)
        arrays: list[Array] = [source.true, source.reported, source.implicates, *counts]
        parts = [np.nan_to_num(array) for array in arrays]
        if first_member is None:
            return cls(*parts)
        return cls(*(np.add.reduceat(part, first_member) for part in parts))

    def __add__(self, other: "_Total") -> "_Total":
        return _Total(*(value + getattr(other, name) for name, value in vars(self).items()))

    def columns(self, reported: str, stem: str) -> Columns:
        kind = 100 + 100 * (self.refusals > 0) + 200 * (self.brackets > 0)
        reason = kind + self.refusals + self.brackets
        return {reported: self.reported} | _imputed_columns(stem, self.implicates, reason)


def _imputed_columns(stem: str, implicates: Floats, reason: Array) -> Columns:
    columns = {f"{stem}{i + 1}": values for i, values in enumerate(implicates.T)}
    return columns | {f"{stem}M": implicates.mean(axis=1).round(1), f"{stem}I": reason}
