"""The filters along plain arrays agree with SciPy's and NumPy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from tests.cases import assert_close
from xmarss.core.linalg.recursions import convolved, decayed


@given(shape=st.lists(st.integers(1, 30), min_size=1, max_size=3), factor=st.floats(-1, 1))
def test_a_decayed_sum_is_an_autoregression_and_leaves_its_input_alone(shape, factor):
    values = np.random.default_rng(shape).normal(size=shape)
    assert_close(decayed(values, factor), lfilter([1], [1, -factor], np.random.default_rng(shape).normal(size=shape)))
    np.testing.assert_array_equal(values, np.random.default_rng(shape).normal(size=shape))


@given(first=st.integers(1, 200), second=st.integers(1, 200))
def test_a_convolution_is_the_direct_sum(first, second):
    x, y = np.split(np.random.default_rng(first).normal(size=first + second), [first])
    assert_close(convolved(x, y), np.convolve(x, y))
