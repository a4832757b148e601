"""The comparisons that the tests share can fail."""

import numpy as np
import pytest
import xarray as xr

from tests.cases import assert_close, assert_matches


@pytest.mark.parametrize(
    ("found", "expected"),
    [({}, {}), ({}, {"x": 1}), ({"x": 1}, {"x": 1, "y": 2}), ({"x": 1, "y": 2}, {"x": 1}), ({"x": 1}, {"x": 2})],
)
def test_a_result_must_have_just_the_expected_variables(found, expected):
    with pytest.raises(AssertionError):
        assert_matches(xr.Dataset(found), expected)


@pytest.mark.parametrize(
    ("found", "expected"), [([], []), ([np.nan], [1]), ([1], [np.nan]), ([np.inf, 1], [np.inf, 2]), (1, [1, 1])]
)
def test_no_gap_infinity_or_shape_hides_a_difference(found, expected):
    with pytest.raises(AssertionError):
        assert_close(found, expected)
