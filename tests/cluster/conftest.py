import pytest

from cedist.synthetic.files import write_files
from tests.cluster.support import Processes


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.close()


@pytest.fixture(scope="session")
def small_files(tmp_path_factory):
    """Five synthetic family files."""
    folder = tmp_path_factory.mktemp("small") / "intrvw19"
    write_files(folder, units=120, tables=["units"])
    return folder


@pytest.fixture
def steps(small_files):
    return {
        "store": {"command": "ingest", "sources": small_files, "store": "ce.zarr"},
        "income": {
            "command": "mean",
            "data": "ce.zarr",
            "variables": "FINCBTXM",
            "by": "REGION",
            "output": "income.json",
        },
    }


@pytest.fixture(scope="session")
def income(small_files, cli):
    """What those steps should write, from the command line on threads."""
    return cli("mean", small_files, "FINCBTXM", "--by", "REGION", "--format", "json").json()
