"""The scores of normal predictions, and the checksum of the data."""

import struct

import mpmath
import numpy as np
import properscoring
from scipy import stats

from xmarss.core.batching.checksum import describe_data
from xmarss.core.predictive.normal import score


def test_the_normal_distribution_keeps_its_digits_far_into_the_tail():
    z = np.linspace(-37, 8, 901)[:, None]
    pit = score(z, np.zeros_like(z), np.ones_like(z), 0.05)["pit"]
    exact = np.array([[float(mpmath.ncdf(value))] for value in z[:, 0]])
    # Rounding z² alone moves exp(-z²/2) by z²/2 units in its last place.
    assert (np.abs(pit / exact - 1) < np.finfo(float).eps * (30 + z**2)).all()


def test_the_ends_and_the_middle_of_the_normal_distribution_are_exact():
    z = np.array([[-1e200], [-40.0], [0.0], [40.0], [1e200]])
    assert list(score(z, np.zeros_like(z), np.ones_like(z), 0.05)["pit"][:, 0]) == [0, 0, 0.5, 1, 1]


def test_scores_by_value_and_by_series_are_those_of_scipy_and_properscoring():
    rng = np.random.default_rng(0)
    y, mean, sd = rng.normal(size=(3, 20, 30, 2))
    y[rng.random(y.shape) < 0.2], y[0], sd = np.nan, np.nan, np.exp(sd)
    found = score(y, mean, sd**2, 0.2)
    low, high = stats.norm.interval(0.8, mean, sd)
    crps, log_score = properscoring.crps_gaussian(y, mean, sd), stats.norm.logpdf(y, mean, sd)
    np.testing.assert_allclose(found["crps"], crps, rtol=1e-12)
    np.testing.assert_allclose(found["log_score"], log_score, atol=1e-12, rtol=1e-12)
    np.testing.assert_array_equal(found["covered"], (low <= y) & (y <= high))
    np.testing.assert_allclose(found["elpd"][1:], np.nansum(log_score, axis=(1, 2))[1:], rtol=1e-12)
    np.testing.assert_allclose(found["mean_crps"][1:], np.nanmean(crps[1:], axis=(1, 2)), rtol=1e-12)
    assert found["n_scored"][0] == 0
    assert np.isnan([found[name][0] for name in ("elpd", "rmse", "mean_crps", "coverage")]).all()


def test_the_checksum_is_the_one_that_saved_files_hold():
    def hashed(value):
        bits = struct.unpack("<Q", struct.pack("<d", value + 0.0))[0] + 1
        return (bits ^ bits >> 31) * 0x9E3779B97F4A7C15 % 2**64 >> 33

    y = np.random.default_rng(0).normal(size=(5, 6000, 2))
    y[y > 1], y[0, 0] = np.nan, [-0.0, 0.0]
    found = describe_data(y)
    seen = [values[~np.isnan(values)] for values in y]
    assert list(found["n_observations"]) == [len(values) for values in seen]
    assert list(found["data_checksum"]) == [sum(map(hashed, values)) % 2**31 for values in seen]
