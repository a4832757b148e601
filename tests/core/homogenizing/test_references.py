"""What goes into a reference, and what is kept out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from xmarss.core.homogenizing.references import References
from xmarss.core.homogenizing.uncertainty import inflation


def everyone_else(n):
    return [np.delete(np.arange(n), site) for site in range(n)]


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(3, 6), st.floats(0, 0.5))
def test_what_all_sites_share_cancels_whatever_the_gaps(seed, n, gaps):
    rng = np.random.default_rng(seed)
    values = np.where(rng.uniform(size=(n, 80)) < gaps, np.nan, rng.normal(size=(n, 80)))
    references = References(values, everyone_else(n), 12)
    shifted = references.contrasts(values + 50 * rng.normal(size=80))
    np.testing.assert_allclose(shifted, references.contrasts(values), atol=1e-9)
    seen = ~np.isnan(values)
    np.testing.assert_array_equal(~np.isnan(shifted), seen & (seen.sum(axis=0) > 1))


def test_neighbours_weigh_by_the_inverse_of_their_noise():
    sd = np.array([0.1, 1, 1, 2, 2])
    values = sd[:, None] * np.random.default_rng(0).normal(size=(5, 20_000))
    np.testing.assert_allclose(
        References(values, everyone_else(5), 501).shares(0, 0)[1], [0.4, 0.4, 0.1, 0.1], atol=0.02
    )


def test_standard_errors_widen_as_in_the_analysis_of_variance():
    steps, dates = 4000, [2000, 1800, 2200, 1000]
    own = np.arange(steps) >= np.array(dates)[:, None]
    references = References(np.random.default_rng(0).normal(size=(4, steps)), everyone_else(4), 501)
    centred = own - own.mean(axis=1, keepdims=True)
    information = centred @ centred.T * (np.eye(4) - 1 / 4)  # with a free mean for each site and each time
    factors = inflation(own + 2 * np.arange(4)[:, None], references)[0][::2]
    assert factors == pytest.approx(np.diag(np.linalg.inv(information)) * np.diag(information), rel=0.05)
