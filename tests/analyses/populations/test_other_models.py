"""The population methods on counts, and on sums of components."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import ndtr

import xmarss
from xmarss.components import arma, intervention, level, season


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


def series(times, **model):
    y = xmarss.simulate(xmarss.model(**model), len(times), seed=3).observations.isel(site=0, drop=True)
    return y.assign_coords(time=times)


def test_a_sum_of_components_has_the_limits_of_the_same_model_in_matrices():
    y = series(np.arange(120), B=0.6, Q=0.1, R=0.0, a=3.0)
    fits = y.marss.fit(arma(1, 0)), y.marss.fit(B="unconstrained", u="zero", a="unequal", R="zero", V0="stationary")
    found = []
    for fit in fits[::-1]:
        errors = y.marss.uncertainty(fit)
        stability, ahead = fit.marss.stability(uncertainty=errors), y.marss.forecast(fit, 4, uncertainty=errors)
        risk = y.marss.extinction_risk(fit, threshold=12, horizon=4, uncertainty=errors)
        found.append([stability.return_rate, ahead.upper[-1], risk.risk_mean[-1]])
    assert_allclose(*found, atol=0.02)
    b, se = errors.estimate[0].item(), errors.se[0].item()  # held within ±1, its draws are normal in the arcsine
    limits = np.sin(np.arcsin(b) + np.array([-1.96, 1.96]) * se / np.sqrt(1 - b**2))
    assert_allclose([stability.return_rate_lower, stability.return_rate_upper], limits, atol=0.01)


def test_a_period_that_is_a_duration_and_an_event_reach_the_draws():
    y = series(xr.date_range("2000", periods=60, freq="MS"), Q=0.05, R=0.05)
    for parts in (level() + season("1Y", harmonics=1, variance=0), level() + intervention("2002-03", "step")):
        fit = y.marss.fit(parts)
        errors = y.marss.uncertainty(fit)
        ahead = y.marss.forecast(fit, 3, uncertainty=errors)
        assert_allclose(ahead.prediction_var / y.marss.forecast(fit, 3).prediction_var, 1.07, atol=0.07)
        assert fit.marss.stability(uncertainty=errors).n_draws == ahead.n_draws == 1000


def test_on_uneven_times_a_level_is_brownian_motion():
    y = series(np.cumsum(np.random.default_rng(0).uniform(0.2, 2, 40)), Q=0.1, R=0.05)
    fit = y.marss.fit(level(), steps="continuous")
    errors, later = y.marss.uncertainty(fit), np.array([0.5, 4.0, 20.0])
    ask = {"horizon": y.time.values[-1] + later, "monitoring": "continuous", "uncertainty": errors}
    found = y.marss.extinction_risk(fit, 0.5, **ask)
    sd = np.sqrt(fit.estimate.sel(parameter="level.variance").item() * later)
    assert_allclose(found.risk, 2 * ndtr(np.log(0.5) / sd), atol=0.012)  # by the reflection principle
    assert (found.risk_lower[1:] < found.risk[1:]).all()
    with pytest.raises(ValueError, match="varies in time"):
        fit.marss.stability()


def test_even_times_given_as_continuous_have_the_stability_of_the_grid():
    y = series(np.arange(120.0), B=0.6, Q=0.1, R=0.0)
    found = []
    for steps in ("grid", "continuous"):
        fit = y.marss.fit(arma(1, 0), steps=steps)
        stability = fit.marss.stability(uncertainty=y.marss.uncertainty(fit))
        found.append([stability.return_rate, stability.stationary_cov.item(), stability.return_rate_upper])
    assert_allclose(*found, atol=0.02)
