import io
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from cedist.formats import column_kinds, find_files, read_pieces, read_small_table
from tests.formats.helpers import DATA, needs_data, read, tally_of

pytestmark = needs_data


@pytest.fixture(scope="module")
def families():
    """The first 100 lines of a real family file, with all its columns."""
    with zipfile.ZipFile(DATA / "diary21.zip") as archive:
        return b"".join(archive.read("diary21/fmld211.csv").splitlines(keepends=True)[:100])


def test_numbers_agree_with_pandas(families, write):
    table = read(write(families))
    frame = pd.read_csv(io.BytesIO(families), na_values=".")
    assert list(table) == list(frame)
    for name, column in frame.select_dtypes("number").items():
        np.testing.assert_allclose(np.array(table[name], float), column, rtol=1e-15)


@pytest.mark.parametrize("ending", ["tsv", "ssv.csv", "dta", "sav", "xpt", "parquet", "xlsx"])
def test_conversions_give_the_same_columns(families, write, tmp_path, ending):
    frame = pd.read_csv(io.BytesIO(families), na_values=".")
    path = str(tmp_path / f"converted.{ending}")
    {
        "tsv": lambda: frame.to_csv(path, sep="\t"),
        "ssv.csv": lambda: frame.to_csv(path, sep=";", decimal=",", encoding="utf-16"),
        "dta": lambda: pyreadstat.write_dta(frame, path),
        "sav": lambda: pyreadstat.write_sav(frame, path),
        "xpt": lambda: pyreadstat.write_xport(frame, path),
        "parquet": lambda: frame.to_parquet(path),
        "xlsx": lambda: frame.to_excel(path, engine="xlsxwriter"),
    }[ending]()
    assert read(path) == read(write(families))


def test_stata_and_csv_years_unite():
    files = find_files([DATA / "diary15.zip", DATA / "diary21.zip"]).files
    assert len(files) == 24
    tallies = [tally_of(read_pieces(f)) for f in files if f.stem in ("fmld151", "fmld211")]
    kinds = column_kinds(tallies)
    assert {kinds[name] for name in ["NEWID", "REGION", "WTREP01", "FINCBEF1"]} == {"number"}
    assert kinds["PSU"] == kinds["AGE_REF_"] == "text"


def test_price_index():
    assert read_small_table(DATA / "cpi-u.csv").to_pylist()[0] == {"YEAR": 2015, "INDEX": 237.017}
