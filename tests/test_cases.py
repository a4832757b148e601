"""The comparisons that the tests share can fail."""

import numpy as np
import pytest
import xarray as xr

from tests.cases import assert_close, assert_matches
from tests.conventions import assert_follows_cf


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


def test_a_file_that_breaks_the_conventions_is_found():
    xr.Dataset({"v": ("time", [1.0], {"units": "no such unit", "long_name": "v"})}).to_netcdf("bad.nc")
    with pytest.raises(AssertionError, match="no such unit"):
        assert_follows_cf("bad.nc")
