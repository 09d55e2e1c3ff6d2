import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from cedist.inference.intervals import critical_t


@pytest.mark.parametrize("level", [1e-6, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999, 0.9999])
def test_it_is_scipys_on_both_sides_of_every_limit(level):
    df = np.r_[np.geomspace(2, 1_000, 400), 2.01, 2.5, 44, 0.3, 1, 1.99, 1_001, 1e9, np.nan]
    ours = [critical_t(np.array(one), level) for one in df]
    np.testing.assert_allclose(ours, stats.t.ppf((1 + level) / 2, df), rtol=1e-11, atol=1e-15)


def test_the_shape_and_order_are_kept():
    df = np.array([[44.0, 3.5], [3.5, 2.0]])
    np.testing.assert_allclose(critical_t(df, 0.95), stats.t.ppf(0.975, df), rtol=1e-11)
    assert critical_t(np.empty(0), 0.95).shape == (0,)


def test_a_usual_interval_imports_no_scipy():
    script = (
        "import sys, numpy; from cedist.inference.intervals import critical_t\n"
        "critical_t(numpy.array([44.0]), 0.95); sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
