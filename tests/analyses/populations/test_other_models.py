"""The population methods on counts, and on sums of components."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmarss


@pytest.fixture(scope="module")
def counts():
    model = xmarss.model(u=-0.04, Q=0.03, x0=4.0, family="negative binomial", dispersion=8.0)
    y = xmarss.simulate(model, 40, seed=2).observations.isel(site=0, drop=True).reset_coords(drop=True)
    fit = y.marss.fit(family="negative binomial", Q=0.03, diffuse=True)
    return y, fit, y.marss.uncertainty(fit)


def test_the_risk_for_counts_is_that_of_their_signal(counts):
    y, fit, errors = counts
    found = y.marss.extinction_risk(fit, threshold=8, horizon=10, uncertainty=errors)
    x = y.reindex(time=range(50)).marss.sample(fit, 4000, seed=1).state_draw.isel(state=0, time=slice(39, None))
    assert_allclose(found.risk, ((x <= np.log(8)).cumsum("time") > 0).mean("draw")[1:], atol=0.04)
    assert 0.1 < found.risk_lower[-1] + 0.1 < found.risk[-1] < found.risk_upper[-1] < 1
    assert fit.marss.stability(uncertainty=errors).return_rate_upper == 1


def test_a_forecast_of_counts_has_the_limits_of_counts_drawn_with_uncertain_parameters(counts):
    y, fit, errors = counts
    found, plain = (y.marss.forecast(fit, 15, exposure=3.0, uncertainty=given) for given in (errors, None))
    rng, last = np.random.default_rng(0), found.isel(time=-1)
    drift = xr.DataArray(rng.normal(fit.u.item(), errors.se.sel(parameter="u"), 2000), dims="k")
    each = y.marss.forecast(fit.assign(u=fit.u * 0 + drift), 15).isel(time=-1, state=0)
    mean = 3 * np.exp(rng.normal(each.state_mean, np.sqrt(each.state_var), (100, 2000)))
    drawn = rng.negative_binomial(fit.dispersion.item(), 1 / (1 + mean / fit.dispersion.item()))
    assert_allclose([last.fitted_lower, last.fitted_upper], np.quantile(mean, [0.025, 0.975]), rtol=0.05)
    assert_allclose([last.lower, last.upper], np.quantile(drawn, [0.025, 0.975]), rtol=0.05, atol=1)
    assert last.upper > 1.1 * plain.upper[-1]
    assert last.upper % 1 == 0
    xr.testing.assert_identical(found.prediction, plain.prediction)


def test_log_odds_have_no_risk_of_extinction():
    y = xr.DataArray([0.0, 1.0, 1.0], dims="time")
    with pytest.raises(ValueError, match="log-odds"):
        y.marss.extinction_risk(xmarss.model(Q=0.1, V0=1.0, family="binomial"), horizon=3)
