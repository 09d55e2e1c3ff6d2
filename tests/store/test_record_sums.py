import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cedist
from cedist.ce import rules, spending
from cedist.commands.declaration import selection_of
from cedist.store import kept
from cedist.store.container import StoredArray
from cedist.store.record_sums import BLANK, STATE, ZERO, record_sums
from cedist.store.survey import SurveyStore
from cedist.synthetic.files import write_files


def store_of(survey):
    return selection_of(survey).store


def all_sums(store, table="expenditures"):
    records, frames = store.layout.tables[table], []
    for chunk in range(len(records.chunks())):
        sums = record_sums(store, table, chunk, records.summed)
        kinds = {name: values[sums.kind] for name, values in sums.kinds.items()}
        frames.append(pd.DataFrame({"unit": sums.unit, **kinds, "amount": sums.amounts}))
    return pd.concat(frames).groupby(list(frames[0])[:-1], dropna=False).amount.sum()


def assert_sums_of_its_records(path):
    store = SurveyStore.open(path)
    amount, *keys = store.layout.tables["expenditures"].summed
    records = xr.open_zarr(path, group="expenditures")[["unit", amount, *keys]].to_dataframe()
    records[STATE] = np.select([records[amount].isna(), records[amount] == 0], [BLANK, ZERO])
    expected = (
        records.fillna({amount: 1}).groupby(["unit", *keys, STATE], dropna=False)[amount].sum()
    )
    pd.testing.assert_series_equal(
        all_sums(store), expected, check_names=False, check_index_type=False
    )


def test_the_sums_of_real_records(real_store):
    assert_sums_of_its_records(real_store("diary21"))


def test_zero_and_blank_amounts_are_kinds_apart(tmp_path, chunk_rows):
    chunk_rows(501)
    write_files(tmp_path / "files", units=40)
    for path in (tmp_path / "files").glob("mtbi*"):
        records = pd.read_csv(path, dtype={"UCC": str}).sample(frac=1, random_state=0)
        records.loc[::7, "COST"], records.loc[::11, "COST"] = 0, np.nan
        records.to_csv(path, index=False)
    cedist.ingest(tmp_path / "files", tmp_path / "s")
    assert_sums_of_its_records(tmp_path / "s")
    assert xr.open_zarr(tmp_path / "s", group="expenditures.sums").amount.notnull().any()


def test_a_store_without_sums_gives_the_same_digits_and_gains_them_by_an_append(
    folder, tmp_path, chunk_rows, monkeypatch
):
    chunk_rows(4_000)
    files = shutil.copytree(folder / "files", tmp_path / "files")
    later = tmp_path / "later"
    later.mkdir()
    for path in files.glob("*d20?.csv"):
        shutil.move(path, later)
    summed = cedist.ingest(files, tmp_path / "summed")
    with monkeypatch.context() as patch:
        patch.setattr(rules.CeRules, "summed", lambda *_: ())
        bare = cedist.ingest(files, tmp_path / "bare")
    assert not list((tmp_path / "bare").glob("*.sums"))
    assert store_of(bare).fingerprint() == store_of(summed).fingerprint()
    first, second = (one.table(folder / "groupings", by="REGION").cube for one in (summed, bare))
    np.testing.assert_array_equal(first, second)
    for name in ("summed", "bare"):
        cedist.ingest(later, tmp_path / name, append=True)
        assert_sums_of_its_records(tmp_path / name)


def test_a_derived_store_has_them_too(synthetic, tmp_path):
    synthetic.impute(tmp_path / "imputed", imputations=2)
    assert_sums_of_its_records(tmp_path / "imputed")


def test_a_damaged_sum_is_an_error(synthetic_store, folder, tmp_path):
    path = shutil.copytree(synthetic_store, tmp_path / "s")
    (path / "expenditures.sums/amount/c.0").write_bytes(b"damaged")
    with pytest.raises(cedist.CedistError, match=r"expenditures\.sums/amount/c\.0 fails"):
        cedist.open(path).table(folder / "groupings")


@pytest.mark.parametrize("by", ["REGION", "ntile(FINCBTXM, 3)"])
def test_a_table_does_not_depend_on_the_rows_taken_at_once(both, folder, monkeypatch, by):
    interview = both.survey("interview").grouping(folder / "groupings")
    whole = interview.table(by=by, sections="all").to_frame()
    amounts = spending.Baskets.amounts
    monkeypatch.setattr(spending.Baskets, "amounts", lambda self, rows, _: amounts(self, rows, 37))
    pd.testing.assert_frame_equal(interview.table(by=by, sections="all").to_frame(), whole)


@pytest.mark.parametrize(("room", "most"), [(kept.ROOM, range(2, 3)), (0, range(5, 99))])
def test_later_passes_read_nothing_that_there_is_room_to_keep(survey, monkeypatch, room, most):
    reads, encoded = Counter(), StoredArray.encoded
    monkeypatch.setattr(kept, "ROOM", room)
    monkeypatch.setattr(
        StoredArray, "encoded", lambda self, n: reads.update([self.key(n)]) or encoded(self, n)
    )
    survey.regress("KIDS ~ AGE", "poisson")
    assert reads["AGE/c.0"] in most


def test_a_purchase_and_its_refund_cancel_beside_a_blank_column(tmp_path):
    write_files(tmp_path / "files", units=5)
    for path in (tmp_path / "files").glob("mtbi*"):
        records = pd.read_csv(path, dtype={"UCC": str}).iloc[[0] * 7].assign(GIFT=np.nan)
        records["COST"] = [85.85, 85.85, 171.7, 0, -85.85, -85.85, -171.7]
        records.to_csv(path, index=False)
    assert not all_sums(store_of(cedist.open(tmp_path / "files"))).any()


@pytest.mark.parametrize("column", ["COST", "REF_YR", "PUBFLAG"])
def test_amounts_dates_or_flags_that_are_text_are_refused(synthetic_files, folder, column):
    survey = cedist.open(synthetic_files, text=[column])
    with pytest.raises(cedist.CedistError, match=f"needs numbers in {column}"):
        survey.table(folder / "groupings/CE-HG-Integ-2019.txt")
