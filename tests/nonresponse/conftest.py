import pytest

from cedist.store import survey as layout
from tests.nonresponse import plain


@pytest.fixture(scope="package")
def frame():
    return plain.units()


@pytest.fixture(scope="package")
def data(frame):
    """In three chunks."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(layout.CHUNK_ROWS, "units", 250)
        return plain.survey(frame)


@pytest.fixture(scope="package")
def result(data):
    return data.cells(
        "Y", model="X + Z", k=[3, 5], split="3:1", cuts=[0.15, 0.4], classes=["G", "H"]
    )
