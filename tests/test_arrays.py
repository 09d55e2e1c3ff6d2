import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cedist.arrays import codes_of

SMALL = st.sampled_from([0.0, -0.0, 1.0, -3.0, 20_000.0, -20_000.0, np.nan])


@given(st.lists(SMALL, max_size=9), st.lists(st.floats(), max_size=1))
def test_codes_give_the_values_back_and_none_is_spare(small, any_other):
    values = np.array(small + any_other)
    codes, distinct = codes_of(values)
    np.testing.assert_array_equal(distinct[codes], values)
    assert len(distinct) == len(np.unique(values))
