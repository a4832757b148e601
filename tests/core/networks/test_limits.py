"""The floors and ceilings that the data keep to."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xmarss.core.networks.limits import limits, within

WAVE = np.sin(np.arange(200) / 9)
NONE, FLOOR = (-np.inf, np.inf), (0, np.inf)


def of(own, *others, percent=False):
    floor, ceiling = limits(own[None], np.reshape(others, (-1, len(own))), percent)
    return floor.item(), ceiling.item()


@pytest.mark.parametrize(
    ("values", "percent", "expected"),
    [
        (WAVE, None, NONE),
        (5 + WAVE, None, FLOOR),
        (60 + 35 * WAVE, None, (0, 100)),
        (60 + 35 * WAVE, False, FLOOR),
        (20 + WAVE, True, (0, 100)),
        (90 + 35 * WAVE, True, FLOOR),
        (0.5 + 0.4 * WAVE, None, (0, 1)),
        (np.nan * WAVE, None, NONE),
    ],
)
def test_a_site_alone_has_the_limits_that_its_values_and_units_suggest(values, percent, expected):
    assert of(values, percent=percent) == expected


def test_only_a_like_neighbour_shows_that_a_limit_is_none():
    summers = np.where(WAVE > 0, WAVE, np.nan)
    assert of(summers, WAVE) == NONE
    assert within(summers, WAVE[None], *FLOOR) == NONE
    for unlike in (-WAVE, 10 * WAVE, np.where(WAVE > 0, 0.1, -1.0)):
        assert of(summers, unlike) == within(summers, unlike[None], *FLOOR) == FLOOR


def test_a_site_that_often_rests_on_its_floor_keeps_it():
    assert of(np.where(WAVE > -0.5, WAVE.clip(0), np.nan), WAVE) == FLOOR


@given(seed=st.integers(0, 999), percent=st.sampled_from([None, True, False]))
def test_a_batch_has_the_limits_of_each_site_in_it_and_no_value_passes_them(seed, percent):
    rng = np.random.default_rng(seed)
    y = (rng.uniform(0, 2, (3, 4, 1)) + WAVE + 0.1 * rng.normal(size=(3, 4, 200))) * rng.choice([0.3, 30], (3, 1, 1))
    y[(y < 0) & (rng.random((3, 4, 1)) < 0.5)] = np.nan
    floor, ceiling = limits(y, y, percent)
    assert not ((y < floor[..., None]) | (y > ceiling[..., None])).any()
    for member, site in np.ndindex(floor.shape):
        assert of(y[member, site], *y[member], percent=percent) == (floor[member, site], ceiling[member, site])
