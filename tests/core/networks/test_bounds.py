"""The floors and ceilings that the data keep to."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xmarss.core.networks.bounds import find_bounds

WAVE = np.sin(np.arange(400) / 9) + np.random.default_rng(0).normal(size=400) / 10
NONE = (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("values", "limits", "expected"),
    [
        (5 + WAVE, None, NONE),
        (0.5 + 0.38 * WAVE, None, NONE),
        ((60 + 30 * WAVE).round(), None, NONE),
        (WAVE.clip(0), None, (0, np.inf)),
        (WAVE.clip(-0.5, 0.7), None, (-0.5, 0.7)),
        (np.where(np.arange(400) < 60, -3, WAVE), None, NONE),  # stuck once
        (20 + WAVE, (0, 100), (0, 100)),
        (90 + 35 * WAVE, (0, 100), (0, np.inf)),
        (WAVE, (0, np.inf), NONE),
        (np.nan * WAVE, None, NONE),
    ],
)
def test_a_bound_comes_from_values_that_rest_on_it_or_from_the_units(values, limits, expected):
    floor, ceiling, _ = find_bounds(values[None], None, limits)
    assert (floor.item(), ceiling.item()) == expected


def test_a_site_that_never_ran_dry_shares_the_floor_of_those_that_did():
    found = find_bounds(np.array([WAVE.clip(0).round(1), (WAVE - 0.2).clip(0).round(1), 2 + WAVE, WAVE]))
    assert found.floor.tolist() == [0, 0, 0, -np.inf]
    assert found.resolution.tolist() == [0.1, 0.1, 0.1, 0]


@given(seed=st.integers(0, 999), factor=st.sampled_from([1e-5, 0.04, 25.4]), offset=st.sampled_from([0, -1, 273.15]))
def test_bounds_follow_a_change_of_units_and_no_value_passes_them(seed, factor, offset):
    rng = np.random.default_rng(seed)
    y = (rng.uniform(-1, 1, (4, 1)) + WAVE + 0.1 * rng.normal(size=(4, 400))).clip(-0.8, 1.5)
    plain, moved = find_bounds(y), find_bounds(y * factor + offset)
    assert not ((y < plain.floor[:, None]) | (y > plain.ceiling[:, None])).any()
    np.testing.assert_allclose(moved[:2], np.array(plain[:2]) * factor + offset)
