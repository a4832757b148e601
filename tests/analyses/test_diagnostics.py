"""The tests of a model agree with statsmodels, hold their level with gaps, and have power."""

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr

import xmarss
from tests.analyses.fitting.test_fit import draw
from tests.cases import assert_close

TRUTH = {"site": 3, "state": 1, "B": 0.8, "V0": 1, "R": np.eye(3) + 0.3}
P_VALUES = ["ljung_box_p", "jarque_bera_p", "variance_ratio_p"]


def test_without_gaps_the_tests_equal_those_of_statsmodels():
    flow = xmarss.tutorial.load("nile").flow
    result = flow.marss.diagnose(xmarss.model(Q=1469.1, R=15099, diffuse=True), lags=9)
    peer = sm.tsa.UnobservedComponents(flow.values, "llevel", use_exact_diffuse=True).smooth([15099, 1469.1])
    assert_close([result.ljung_box, result.ljung_box_p], peer.test_serial_correlation("ljungbox", lags=9)[0, :, -1])
    assert_close(
        [result.jarque_bera, result.jarque_bera_p, result["skewness"], result["kurtosis"]],
        peer.test_normality("jarquebera")[0],
    )
    assert_close([result.variance_ratio, result.variance_ratio_p], peer.test_heteroskedasticity("breakvar")[0])
    assert_close(result.acf, sm.tsa.acf(peer.standardized_forecasts_error[0, 1:], nlags=9)[1:])


def test_the_tests_hold_their_level_with_gaps():
    result = draw(300, draws=3000, gaps=0.3, **TRUTH).marss.diagnose(xmarss.model(**TRUTH)).isel(site=0, site2=1)
    rates = [(result[name] < 0.05).mean() for name in (*P_VALUES, "site_correlation_p")] + [
        (abs(result.acf) > result.acf_bound).mean()
    ]
    np.testing.assert_allclose(rates, 0.05, atol=3.5 * np.sqrt(0.05 * 0.95 / 3000))


def test_gaps_are_not_closed_up():
    y = draw(4000, gaps=0, B=0.8, R=0).isel(site=0)
    result = y.where(y.time % 2 == 0).marss.diagnose(xmarss.model(B=0), lags=4)
    assert result.acf[::2].isnull().all()
    np.testing.assert_allclose(result.acf[1::2], [0.8**2, 0.8**4], atol=0.06)


def test_each_fault_trips_its_own_test():
    rng, white = np.random.default_rng(0), xmarss.model(site=5, B=0, Q=0)
    noise = rng.normal(size=(500, 5))
    noise[:, 0] = np.convolve(noise[:, 0], [0.8, 0.6], "same")
    noise[:, 1] = rng.exponential(size=500) - 1
    noise[:, 2] *= np.linspace(0.65, 1.35, 500)
    noise[:, 4] = 0.6 * noise[:, 3] + 0.8 * noise[:, 4]
    result = xr.DataArray(noise, dims=("time", "site")).marss.diagnose(white)
    assert ((result[P_VALUES].to_dataarray() < 1e-4).values == np.eye(3, 5, dtype=bool)).all()
    assert np.argwhere((result.site_correlation_p < 1e-4).values).tolist() == [[3, 4], [4, 3]]


def test_short_and_empty_series_give_nan_lazily():
    y = draw(draws=3)
    y[0], y[1, 3:] = np.nan, np.nan
    lazy = y.chunk(member=2).marss.diagnose(xmarss.model())
    xr.testing.assert_identical(lazy.compute(), y.marss.diagnose(xmarss.model()))
    assert (lazy[P_VALUES].to_dataarray().isnull().squeeze() == [True, True, False]).all()
    with pytest.raises(ValueError, match="too many for 60 steps"):
        y.marss.diagnose(xmarss.model(), lags=60)
