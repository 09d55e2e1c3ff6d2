import datetime
import gzip
import pickle
import shutil
import subprocess
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from distributed import Client

from cedist.errors import CedistWarning
from cedist.formats import find_files, read_pieces
from tests.formats.helpers import pieces_of, read, refusal

ROWS = 150
FRAME = pd.DataFrame(
    {
        "id": np.arange(ROWS, dtype=float),
        "Pay": [1234.5, np.nan, -0.25] * 50,
        "code": ["01", "", "12"] * 50,
        "flag": ["D", "A", ""] * 50,
    }
)
TABLE = {
    "ID": list(range(ROWS)),
    "PAY": [1234.5, None, -0.25] * 50,
    "CODE": [1, None, 12] * 50,
    "FLAG": ["D", "A", None] * 50,
}
WRITERS = {
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "por": lambda frame, path: pyreadstat.write_por(frame.rename(columns=str.upper), path),
    "xpt": pyreadstat.write_xport,
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
}


def saved(frame, folder, ending):
    path = folder / f"f.{ending}"
    WRITERS[ending](frame, str(path))
    return path


@pytest.mark.parametrize("ending", WRITERS)
def test_each_format_in_pieces(tmp_path, small_pieces, ending):
    path = saved(FRAME, tmp_path, ending)
    assert read(path) == TABLE
    first, second, *_ = pieces_of(path)
    header_rows = ending == "xlsx"
    assert second.place(0) == f"f.{ending}, row {first.table.num_rows + 1 + header_rows}"


@pytest.mark.parametrize("ending", ["dta", "sav", "xpt", "parquet", "xlsx"])
def test_no_rows_give_one_empty_piece(tmp_path, ending):
    (piece,) = pieces_of(saved(FRAME[["id", "Pay"]].iloc[:0], tmp_path, ending))
    assert piece.table.to_pydict() == {"ID": [], "PAY": []}


@pytest.mark.parametrize("ending", WRITERS)
@pytest.mark.parametrize("kept", [0, 0.1, 0.77])
def test_truncated_files_are_refused(tmp_path, ending, kept):
    path = saved(FRAME, tmp_path, ending)
    content = path.read_bytes()
    path.write_bytes(content[: int(kept * len(content))])
    assert f"f.{ending} is cut short" in refusal(path)


def test_gzipped_stata(tmp_path, write):
    content = saved(FRAME, tmp_path, "dta").read_bytes()
    assert read(write(gzip.compress(content), "F.DTA.GZ")) == TABLE


@pytest.mark.parametrize("ending", ["dta", "sav"])
def test_labelled_columns_keep_their_codes(tmp_path, ending):
    path = tmp_path / f"f.{ending}"
    labels = {"region": {1: "Northeast", 2: "Midwest"}}
    frame = pd.DataFrame({"region": [2, 1]})
    WRITERS[ending](frame, str(path), column_labels=["Census region"], variable_value_labels=labels)
    (piece,) = pieces_of(path)
    assert piece.table.to_pydict() == {"REGION": [2, 1]}
    assert piece.value_labels == {"REGION": {1.0: "Northeast", 2.0: "Midwest"}}
    assert piece.descriptions == {"REGION": "Census region"}


def test_special_missing_values_are_blank(tmp_path):
    stata, spss = str(tmp_path / "f.dta"), str(tmp_path / "f.sav")
    pyreadstat.write_dta(pd.DataFrame({"x": [1.0, "a"]}), stata, missing_user_values={"x": ["a"]})
    frame = pd.DataFrame({"x": [1.0, 99.0], "s": ["A", "Z"]})
    pyreadstat.write_sav(frame, spss, missing_ranges={"x": [99], "s": ["Z"]})
    assert read(stata) == {"X": [1, None]}
    assert read(spss) == {"X": [1, None], "S": ["A", None]}


def test_parquet_types(tmp_path):
    columns = {
        "long": [2**53 + 1, None],
        "yes": [True, False],
        "money": [Decimal("1.25"), None],
        "kind": pa.array(["a", "b"]).dictionary_encode(),
        "day": [datetime.date(2021, 3, 14), None],
        "nothing": [None, None],
    }
    pq.write_table(pa.table(columns), tmp_path / "f.parquet")
    assert read(tmp_path / "f.parquet") == {
        "LONG": ["9007199254740993", None],
        "YES": [1, 0],
        "MONEY": [1.25, None],
        "KIND": ["a", "b"],
        "DAY": ["2021-03-14", None],
        "NOTHING": [None, None],
    }
    pq.write_table(pa.table({"nested": [[1, 2]]}), tmp_path / "f.parquet")
    assert "NESTED holds values of type list" in refusal(tmp_path / "f.parquet")


def test_parquet_folder_names_are_columns(tmp_path):
    frame = pd.DataFrame({"x": [5, 6], "region": [3, 3]}, index=[9, 4])
    frame.to_parquet(tmp_path / "set", partition_cols=["region"])
    assert read(tmp_path / "set") == {"X": [5, 6], "REGION": [3, 3]}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_excel_title_margins_and_mixed_cells(tmp_path):
    rows = [[], [None, "Pay"], [], [None, "id", "pay"], [None, 1, 1.234], [], [None, 2, "2,5"]]
    path = workbook(tmp_path / "f.xlsx", Notes=[["Read me"], ["first"]], Data=rows)
    assert read(path, decimal=",") == {"ID": [1, 2], "PAY": [1.234, 2.5]}
    assert pieces_of(path, decimal=",")[0].place(1) == "f.xlsx, row 7"


def test_excel_error_cells_are_stray_words(tmp_path):
    rows = [[], [None, "id", "pay"], [None, 1, 5], [None, 2, 6], [None, 3, "#DIV/0!"]]
    path = workbook(tmp_path / "f.xlsx", Data=rows)
    assert "f.xlsx, row 5: PAY is otherwise numeric but holds '#DIV/0!'" in refusal(path)


def test_other_sheets_are_never_left_out_in_silence(tmp_path):
    table, other = [["a", "b"], [1, 2]], [["name", "meaning"], ["a", "Age"]]
    assert "'Q1' and 'Q2'" in refusal(workbook(tmp_path / "f.xlsx", Q1=table, Q2=table))
    with pytest.warns(CedistWarning, match="left out 'Codes'"):
        assert read(workbook(tmp_path / "f.xlsx", Q1=table, Codes=other)) == {"A": [1], "B": [2]}


def test_a_vast_sheet_is_refused_before_loading(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD9000"] = "a", 1
    book.save(tmp_path / "f.xlsx")
    assert "reaches to XFD9000" in refusal(tmp_path / "f.xlsx")


def test_frames_in_pieces(small_pieces):
    assert read(FRAME) == TABLE
    assert read(FRAME.set_index("id")) == TABLE
    assert read(dd.from_pandas(FRAME, npartitions=4)) == TABLE
    assert read(FRAME.iloc[:0]) == {name: [] for name in TABLE}


def test_frame_types():
    frame = pd.DataFrame(
        {
            "whole": pd.array([1, None], "Int64"),
            "kind": pd.Categorical(["b", None]),
            "mixed": [1.5, "$2"],
            "text": pd.array(["x", None], "string"),
            "yes": [True, None],
        }
    )
    assert read(frame) == {
        "WHOLE": [1, None],
        "KIND": ["b", None],
        "MIXED": [1.5, 2],
        "TEXT": ["x", None],
        "YES": [1, None],
    }
    assert "DataFrame, row 3" in refusal(pd.DataFrame({"x": [1, 2, np.inf]}))


def test_frame_checksums_follow_the_content():
    frames = [FRAME, FRAME.copy(), FRAME.assign(Pay=1), FRAME.rename(columns={"id": "key"})]
    checksums = [file.checksum() for file in find_files(frames).files]
    assert checksums[0] == checksums[1]
    assert len(set(checksums)) == 3


def test_a_dask_frame_passes_into_a_task_uncomputed():
    (file,) = find_files([dd.from_pandas(FRAME, npartitions=3)]).files
    count = dask.delayed(lambda file: len(list(read_pieces(file))))
    assert count(pickle.loads(pickle.dumps(file))).compute() == 3


def test_a_frame_persisted_on_a_cluster():
    settings = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with Client(processes=False, **settings):
        (file,) = find_files([dd.from_pandas(FRAME, npartitions=2).persist()]).files
        count = dask.delayed(lambda file: sum(len(piece.table) for piece in read_pieces(file)))
        assert count(file).compute() == ROWS


def test_a_transport_file_cut_at_a_record_is_refused(tmp_path):
    path = saved(FRAME, tmp_path, "xpt")
    path.write_bytes(path.read_bytes()[:-160])
    assert "in the middle of a row" in refusal(path)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="only R can write this format")
def test_sas_data_set(tmp_path, small_pieces):
    FRAME.to_csv(tmp_path / "f.csv", index=False)
    script = 'haven::write_sas(read.csv("f.csv"), "f.sas7bdat")'
    if subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True).returncode:
        pytest.skip("R's haven package cannot write the file")
    path = tmp_path / "f.sas7bdat"
    assert read(path) == TABLE
    path.write_bytes(path.read_bytes()[:-1000])
    assert "cut short" in refusal(path)
