import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import cedist
from cedist.cli.main import main
from cedist.store import survey as layout
from cedist.synthetic.files import write_files

matplotlib.use("agg")
settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real CE files are not in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def real_store(shared, tmp_path_factory):
    """A function from zip names, as 'diary21', to the path of a store made once."""
    stores = {}

    def store(*names):
        if names not in stores:
            path = tmp_path_factory.mktemp("real") / "ce.zarr"
            cedist.ingest([shared / "data" / f"{name}.zip" for name in names], path)
            stores[names] = path
        return stores[names]

    return store


@pytest.fixture(scope="session")
def synthetic_files(tmp_path_factory):
    """Five synthetic Interview quarters for 2019."""
    folder = tmp_path_factory.mktemp("synthetic") / "intrvw19"
    write_files(folder, units=400)
    return folder


@pytest.fixture(scope="session")
def synthetic_store(synthetic_files):
    """Those files in three chunks of each table, so that merging is always exercised."""
    path = synthetic_files.parent / "synthetic.zarr"
    with pytest.MonkeyPatch.context() as patch:
        sizes = {"units": 700, "members": 1_300, "expenditures": 9_000}
        for table, rows in sizes.items():
            patch.setitem(layout.CHUNK_ROWS, table, rows)
        cedist.ingest(synthetic_files, path)
    return path


@pytest.fixture(scope="session")
def synthetic(synthetic_store):
    return cedist.open(synthetic_store)


@pytest.fixture
def chunk_rows(monkeypatch):
    """A function that sets the chunk length of stores written after it."""

    def set_rows(rows):
        for table in layout.CHUNK_ROWS:
            monkeypatch.setitem(layout.CHUNK_ROWS, table, rows)

    return set_rows


class Run(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture(scope="session")
def cli():
    """Runs the command line in this process."""

    def run(*arguments):
        out, err = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO()
        with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out.seek(0)
        return Run(stop.value.code, out.read(), err.getvalue())

    return run
