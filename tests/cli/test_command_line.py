import subprocess
import sys

import pandas as pd
import pytest

from cedist.report.sheet import show_beside


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from cedist.cli.main import cedist\n"
        "for name in ['', *cedist.commands]:\n"
        "    cedist.main([*name.split(), '--help'], standalone_mode=False)\n"
        "sys.exit(' '.join({'numpy', 'pandas', 'dask', 'pydantic'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "--df-complete" in done.stdout


def test_the_demo_runs_twice_and_spares_other_files(cli, tmp_path):
    for _ in range(2):
        done = cli("demo", "--folder", tmp_path / "demo", "--units", 100)
        assert done.code == 0
        assert done.out.count("SYNTHETIC") >= 5
    assert cli("demo", "--folder", tmp_path).code == 2


def test_results_go_to_standard_output_and_warnings_to_standard_error(cli, synthetic_store):
    done = cli("mean", synthetic_store, "totexp", "--where", "REGION > 1", "--by", "sex_ref")
    assert "SEX_REF" in done.out
    assert "Warning: " in done.err
    assert "left out" in done.err
    assert "left out" not in done.out


def test_further_tables(cli, synthetic_store, tmp_path):
    fit = ["regress", synthetic_store, "TOTEXP ~ FINCBTXM", "--format", "json"]
    assert cli(*fit).json()["tests"] == []
    command = ["mean", synthetic_store, "TOTEXP", "--by", "SEX_REF", "--compare", "first"]
    command += ["--test", "TOTEXP[2] = TOTEXP[1]", "--derive", "GAP=TOTEXP[2] - TOTEXP[1]"]
    tables = cli(*command, "--format", "json").json()
    errors = [tables[name][0]["se"] for name in ("tests", "derived", "differences")]
    assert errors == pytest.approx(errors[:1] * 3)
    assert cli(*command, "--output", tmp_path / "o.csv", "--plot", tmp_path / "o.svg").out == ""
    assert pd.read_csv(tmp_path / "o.csv").table.unique().tolist() == list(tables)
    assert (tmp_path / "o.svg").exists()


def test_info(cli, synthetic_store):
    shown = cli("info", synthetic_store).out
    assert all(
        text in shown for text in ("1,852 units", "44 BRR", "calendar years: 2019", "TOTEXP ")
    )
    found = cli("info", synthetic_store, "--search", "fincbtx", "--format", "json").json()
    assert [(row["name"], row["kind"]) for row in found] == [
        ("FINCBTXM", "imputed"),
        ("FINCBTXI", "number"),
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["FINCBTX3"], "Use FINCBTXM"),
        (["SALARYXM"], "members table"),
        (["TOTEXP", "--assign", "X"], "NAME=EXPR"),
        (["TOTEXP", "--years", "19"], "Cannot read the years"),
        (["TOTEXP", "--survey", "diary"], "no Diary files"),
        (["TOTEXP", "--output", "result.doc"], "Cannot tell the format"),
        (["TOTEXP", "--prices", "cpi.csv"], "--base-year"),
        (["TOTEXP", "--weight", "W"], "keeps its design"),
        (["TOTEXP", "--compare", "first"], "--by"),
    ],
)
def test_a_mistake_exits_2_with_one_message(cli, synthetic_store, arguments, message):
    done = cli("mean", synthetic_store, *arguments)
    assert (done.code, done.out) == (2, "")
    assert message in done.err


def test_missing_data_exits_2(cli, tmp_path):
    assert "does not exist" in cli("mean", tmp_path / "no.zarr", "X").err


@pytest.mark.parametrize(
    ("value", "se", "text"),
    [
        (87260.36, 1262.2, "87,260"),
        (0.45585, 0.00805, "0.45585"),
        (4.2659e-9, 3.7e-10, "4.266e-09"),
        (1.0, 0.0, "1.0000"),
    ],
)
def test_numbers_are_rounded_to_suit_their_error(value, se, text):
    assert show_beside(value, se, value) == text


@pytest.mark.parametrize("format", ["table", "csv", "json"])
@pytest.mark.parametrize("command", ["mean", "table"])
def test_a_mean_or_a_table_of_a_store_imports_no_reader(synthetic_store, folder, command, format):
    script = (
        "import sys; from cedist.cli.main import cedist\n"
        "cedist.main(sys.argv[1:], standalone_mode=False)\n"
        "slow = {'pandas', 'pyarrow', 'distributed', 'zarr', 'cedist.formats.readers'}\n"
        "print('Imported:', *slow & set(sys.modules))"
    )
    own = ["FINCBTXM"] if command == "mean" else ["--grouping", folder / "groupings"]
    arguments = [command, synthetic_store, *own, "--by", "REGION", "--format", format]
    shown = subprocess.check_output([sys.executable, "-c", script, *arguments], text=True)
    assert shown.splitlines()[-1] == "Imported:"
