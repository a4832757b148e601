"""What goes into a reference, and what is kept out."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from xmarss.core.homogenizing.references import References


def everyone_else(n):
    return [np.delete(np.arange(n), site) for site in range(n)]


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(3, 6), st.floats(0, 0.5))
def test_what_all_sites_share_cancels_whatever_the_gaps(seed, n, gaps):
    rng = np.random.default_rng(seed)
    values = np.where(rng.uniform(size=(n, 80)) < gaps, np.nan, rng.normal(size=(n, 80)))
    references = References(values, everyone_else(n), 12, rng.uniform(size=n) < 0.2)
    shifted = references.contrasts(values + 50 * rng.normal(size=80))
    np.testing.assert_allclose(shifted, references.contrasts(values), atol=1e-9)
    seen = ~np.isnan(values)
    np.testing.assert_array_equal(~np.isnan(shifted), seen & (seen.sum(axis=0) > 1))


def test_neighbours_weigh_by_the_inverse_of_their_noise():
    sd = np.array([0.1, 1, 1, 2, 2])
    values = sd[:, None] * np.random.default_rng(0).normal(size=(5, 20_000))
    np.testing.assert_allclose(
        References(values, everyone_else(5), 501, np.zeros(5, bool)).shares(0, 0)[1], [0.4, 0.4, 0.1, 0.1], atol=0.02
    )


def test_a_trusted_neighbour_outweighs_the_others_together():
    values = np.random.default_rng(0).normal(size=(9, 2000))
    assert References(values, everyone_else(9), 501, np.arange(9) == 1).shares(0, 0)[1][0] > 0.5
