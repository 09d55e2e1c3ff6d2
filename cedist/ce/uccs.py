"""What BLS's item codes (UCC) measure, and which file holds each. The source is the dictionary."""

import re
from collections.abc import Collection
from typing import NamedTuple

from cedist.ce.names import DIARY, INTERVIEW
from cedist.ce.tables import prefix_of
from cedist.store.survey import UNIT


class RecordColumns(NamedTuple):
    amount: str
    flag: str
    year: str = ""  # the Diary has none: a week that ends in January still counts in full
    month: str = ""


RECORD_COLUMNS = {
    "mtbi": RecordColumns("COST", "PUBFLAG", "REF_YR", "REF_MO"),
    "itbi": RecordColumns("VALUE", "PUBFLAG", "REFYR", "REFMO"),
    "itii": RecordColumns("VALUE", "PUBFLAG", "REFYR", "REFMO"),
    "expd": RecordColumns("COST", "PUB_FLAG"),
    "dtbd": RecordColumns("AMOUNT", "PUB_FLAG"),
    "dtid": RecordColumns("AMOUNT", "PUB_FLAG"),
}
FIRST_YEAR_WITH_IMPLICATES = {INTERVIEW: 2004, DIARY: 2005}

# Needed only where a file is absent: one that is present lists its own codes.
_IN_INCOME_FILE = {
    INTERVIEW: re.compile(
        r"""00[135]\d+ | 0020\d\d                   # assets, debts and finance charges
          | 8009\d\d                                # deductions for pensions
          | 800112 | 800122 | 80080[12] | 8008[1-6]0 | 800720  # contributions, up to 2001
          | (?!900002)900\d+ | 9100[0-4]0 | 910041 | 9200[1-4]0  # income, receipts, holdings
          | (?!950024|950030)950\d+ | 98\d+         # taxes, characteristics
        """,
        re.VERBOSE,
    ),
    DIARY: re.compile(r"800[79]\d\d|9[0158]\d+"),
}
# In the expenditure files, but in no year's grouping as spending.
_NOT_SPENDING = {
    INTERVIEW: re.compile(
        r"""220[56]\d\d | 790[6-9][1-4]0 | 8[1-467]\d+     # property and vehicles, and their loans
          | (450[12]|460[19]|6001)\d[678] | 600144         # allowances for a trade-in
          | 850[12]00 | 880[123]20                         # repayments
          | 790210 | 800721 | 910\d+ | 95\d+ | 990950      # values and totals that stand apart
        """,
        re.VERBOSE,
    ),
    DIARY: re.compile(r"00\d+|999\d+"),
}
_IMPUTED = re.compile(r"800940|(?!90000[12]|900220)900\d+|980000|98007\d")
_COUNTS = re.compile(r"9800[1-6]0|980360")
_PERCENTS = re.compile(r"980090|980[23]\d\d")


def summed_columns(table: str, columns: Collection[str], by_month: bool = False) -> tuple[str, ...]:
    """The amount, and then all that decides where it counts."""
    prefixes = (prefix_of(survey, table) for survey in (INTERVIEW, DIARY))
    known = [RECORD_COLUMNS[prefix] for prefix in prefixes if prefix in RECORD_COLUMNS]
    if not known or not {UNIT, "UCC", known[0].amount} <= set(columns):
        return ()
    dates = [known[0].year, known[0].month * by_month]
    names = [known[0].amount, *dates, "IMPNUM", "UCC", "GIFT", *(one.flag for one in known)]
    return tuple(name for name in dict.fromkeys(names) if name in columns)


def is_in_income_file(ucc: str, survey: str) -> bool:
    return bool(_IN_INCOME_FILE[survey].fullmatch(ucc))


def is_spending(ucc: str, survey: str) -> bool:
    return not _NOT_SPENDING[survey].fullmatch(ucc)


def is_imputed_by_bls(ucc: str) -> bool:
    return bool(_IMPUTED.fullmatch(ucc))


def unit_of(ucc: str) -> str:
    """Most codes hold dollars. Of the characteristics, some hold a number and some 0 or 100."""
    if _COUNTS.fullmatch(ucc):
        return "number"
    return "percent" if _PERCENTS.fullmatch(ucc) else "dollars"
