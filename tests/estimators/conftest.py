import pytest

import cedist
from cedist.store import survey as layout
from tests import plain


@pytest.fixture(scope="session")
def frame():
    return plain.make_frame()


@pytest.fixture(scope="session")
def survey(frame):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(layout.CHUNK_ROWS, "units", 70)
        return cedist.open(frame)
