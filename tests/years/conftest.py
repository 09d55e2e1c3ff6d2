import pandas as pd
import pytest

import cedist
from cedist.store import survey as layout
from cedist.synthetic.files import write_files
from cedist.synthetic.spending import grouping_text


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """Both surveys across the change in packaging, with each year's grouping files."""
    folder = tmp_path_factory.mktemp("years")
    write_files(folder / "files", [2018, 2019, 2020], "interview", units=120)
    write_files(folder / "files", [2019, 2020], "diary", units=100)
    (folder / "groupings").mkdir()
    for year in (2018, 2019, 2020):
        for name, survey in (("Integ", None), ("Inter", "interview"), ("Diary", "diary")):
            (folder / f"groupings/CE-HG-{name}-{year}.txt").write_text(grouping_text(survey))
    return folder


@pytest.fixture(scope="session")
def both(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(layout.CHUNK_ROWS, "units", 900)
        patch.setitem(layout.CHUNK_ROWS, "expenditures", 9000)
        return cedist.ingest(folder / "files", folder / "both.zarr")


@pytest.fixture(scope="session")
def year_of(folder):
    """A year's units and records by BLS's rules, with months in scope as the column SCOPE."""

    def read(prefix, names):
        parts = [pd.read_csv(folder / f"files/{prefix}{n}.csv", dtype={"UCC": str}) for n in names]
        return pd.concat(
            [part.assign(FILE=i) for i, part in enumerate(parts)], ignore_index=True
        ).copy()

    def load(survey, year):
        names = [f"{year % 100}{quarter}" for quarter in (1, 2, 3, 4)]
        if survey == "diary":
            records = read("expd", names).rename(columns={"PUB_FLAG": "PUBFLAG"})
            return read("fmld", names).assign(SCOPE=3, YEAR=year), records.assign(
                COST=records.COST * 13
            )
        names = [names[0] + "x" * (year < 2020), *names[1:], f"{year % 100 + 1}1"]
        units, records = read("fmli", names).assign(SCOPE=3, YEAR=year), read("mtbi", names)
        units.loc[units.FILE == 0, "SCOPE"] = units.QINTRVMO - 1
        units.loc[units.FILE == 4, "SCOPE"] = 4 - units.QINTRVMO
        return units, records[year == records.REF_YR]

    return load
