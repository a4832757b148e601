"""Every analysis of one state, against an exact grid filter."""

import functools

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import xmarss
from tests import grid
from tests.grid import GRID, NAMES

pytestmark = pytest.mark.parametrize("family", NAMES)


@functools.cache
def case(family):
    y = grid.series(family)[0]
    return y, grid.model_of(family), grid.exact(family, y)


def given_state(family, y):
    """The distribution of each value at each point of the grid."""
    return grid.distribution(family, GRID, grid.extents(y)[:, None].astype(int))


def mid_p_z(family, y, weights):
    given, values, side = given_state(family, y), y.values[:, None], grid.extents(y)[:, None] * (family == "censored")
    below = (given.cdf(values) + given.cdf(values - (family in NAMES[:3]))) / 2
    return special.ndtri((weights * np.select([side < 0, side > 0], [below / 2, (1 + below) / 2], below)).sum(axis=1))


def test_the_likelihood_and_the_states_are_the_exact_ones(family):
    y, model, exact = case(family)
    assert y.marss.loglik(model) == pytest.approx(exact.loglik, abs=0.1 if family == "student t" else 0.03)
    smoothed, filtered = y.marss.smooth(model).squeeze(), y.marss.filter(model).squeeze()
    for result, prefix, weights, error in (
        (smoothed, "", exact.smoothed, 0.05),
        (filtered, "", exact.filtered, 0.1 if family in NAMES[:4] else 0.2),
        (filtered, "predicted_", exact.predicted, 0.1 if family in NAMES[:4] else 0.2),
    ):
        mean, variance = grid.moments(weights)
        assert np.abs((result[f"{prefix}state_mean"] - mean) / np.sqrt(variance)).max() < error
        assert np.median(np.abs(result[f"{prefix}state_var"] / variance - 1)) < 0.05


def test_fitted_and_imputed_values_are_on_the_scale_of_the_data(family):
    y, model, exact = case(family)
    smoothed, given, gaps = y.marss.smooth(model), given_state(family, y), y.isnull().values
    mean, variance = grid.moments(exact.smoothed, given.mean())
    assert np.abs((smoothed.fitted - mean) / np.sqrt(variance)).max() < 0.05
    assert np.median(np.abs(smoothed.fitted_var / variance - 1)) < 0.05
    spread = variance + (exact.smoothed * given.var()).sum(axis=1)
    np.testing.assert_allclose(smoothed.imputed_var[gaps], spread[gaps], rtol=0.1)
    known = ~gaps & ((family != "censored") | (grid.extents(y) == 0))
    np.testing.assert_array_equal(smoothed.imputed[known], y[known])
    assert ((smoothed.imputed - y) * grid.extents(y) > 0)[~known & ~gaps].all()
    filled = y.marss.fill(model)
    np.testing.assert_allclose(filled.filled[gaps], smoothed.imputed[gaps])
    assert ((filled.lower <= filled.filled) & (filled.filled <= filled.upper)).all()


def test_z_scores_are_those_of_the_mid_p_value(family):
    y, model, exact = case(family)
    left_out, ahead = mid_p_z(family, y, exact.left_out), mid_p_z(family, y, exact.predicted)
    residuals = y.marss.residuals(model)
    np.testing.assert_allclose(residuals.model_z, left_out, atol=0.1)
    np.testing.assert_allclose(y.marss.residuals(model, kind="innovation").model_z, ahead, atol=0.15)
    np.testing.assert_allclose(y.marss.residuals(model, kind="contemporaneous").model_z, ahead, atol=0.15)
    np.testing.assert_allclose(y.marss.detect(model).outlier_z, residuals.model_z, atol=1e-6)
    np.testing.assert_allclose(y.marss.cross_validate(model).z, residuals.model_z, atol=1e-6)
    np.testing.assert_allclose(residuals.model_standardized, residuals.model_z, atol=1e-6)
    smoothed = y.marss.smooth(model)
    np.testing.assert_allclose(residuals.model_residual, (smoothed.imputed - smoothed.fitted).where(y.notnull()))
    np.testing.assert_allclose(residuals.model_residual_cov, residuals.model_residual_var)
    held = y.marss.residuals(model, holdout=y.time == 10)
    assert held.model_z[10] == pytest.approx(left_out[10], abs=0.05)


def test_log_scores_are_the_exact_predictive_ones(family):
    y, model, exact = case(family)
    seen = [grid.likelihood(family, y.values[t], GRID, extent) for t, extent in enumerate(grid.extents(y))]
    left_out, ahead = (np.log((weights * seen).sum(axis=1)) for weights in (exact.left_out, exact.predicted))
    one_pass, known = y.marss.cross_validate(model), y.notnull().values
    deleted = y.marss.cross_validate(model, folds=y.time)
    for result in (one_pass, deleted, y.marss.cross_validate(model, folds="time")):
        np.testing.assert_allclose(result.log_score[known], left_out[known], atol=0.15)
        assert result.elpd == pytest.approx(left_out[known].sum(), abs=0.3)
    rolling = y.marss.cross_validate(model, folds="rolling").log_score.squeeze()
    np.testing.assert_allclose(rolling[known][1:], ahead[known][1:], atol=0.2)
    buffered = y.marss.cross_validate(model, buffer=1).log_score[10]
    wider = y.marss.cross_validate(model, folds=y.time.where(y.time == 10), buffer=1).log_score[10]
    assert buffered == pytest.approx(wider.item(), abs=0.05)


def test_a_forecast_has_the_limits_of_the_predictive_distribution(family):
    y, model, exact = case(family)
    forecast = y[:-1].marss.forecast(model, 1, alpha=0.1).squeeze()
    given, weights = grid.distribution(family, GRID, int(grid.extents(y)[-2])), exact.predicted[-1]
    assert forecast.prediction == pytest.approx(
        weights @ given.mean(), abs=0.05 * forecast.prediction_var.item() ** 0.5
    )
    for limit, level in ((forecast.lower.item(), 0.05), (forecast.upper.item(), 0.95)):
        step = family in NAMES[:3]
        assert weights @ given.cdf(limit - step) - 0.01 < level < weights @ given.cdf(limit) + 0.01
        assert not step or limit == round(limit) >= 0
    assert forecast.fitted_lower < forecast.prediction < forecast.fitted_upper


def test_draws_given_the_data_have_the_smoothed_moments(family):
    y, model, _ = case(family)
    smoothed, draws = y.marss.smooth(model), y.marss.sample(model, 800, seed=1)
    for drawn, mean, variance in (
        (draws.state_draw, smoothed.state_mean, smoothed.state_var),
        (draws.site_draw, smoothed.imputed, smoothed.imputed_var),
    ):
        assert (np.abs(drawn.mean("draw") - mean) <= 4.5 * np.sqrt(variance / 800) + 1e-9).all()
        assert (drawn.var("draw") / variance.where(variance > 0)).mean() == pytest.approx(1, abs=0.15)
    if family == "censored":
        assert not ((draws.site_draw - y) * y.censored < 0).any()


def test_simulated_data_are_calibrated(family):
    y, states = grid.series(family, count=150, seed=3, gaps=False)
    model = grid.model_of(family)
    if family != "censored":  # our own draws, judged by the analyses that the grid vouches for
        own = {name: y[name][0].drop_vars(name) for name in ("exposure", "trials") if name in y.coords}
        drawn = xmarss.simulate(model, 40, draws=150, seed=2, **(own if family in NAMES[:3] else {}))
        y, states = drawn.observations.squeeze("site"), drawn.states.squeeze("state").values
    smoothed, scores = y.marss.smooth(model).squeeze("state"), y.marss.cross_validate(model, folds="rolling")
    assert (np.abs(smoothed.state_mean - states) < 1.96 * np.sqrt(smoothed.state_var)).mean() == pytest.approx(
        0.95, abs=0.015
    )
    assert stats.kstest(scores.pit.values[scores.pit.notnull()], "uniform").pvalue > 0.001
    assert 0.94 < scores.coverage.mean() <= (0.96 if family in NAMES[3:5] else 1)
    tests = y.marss.diagnose(model)
    assert (xr.concat([tests.ljung_box_p, tests.jarque_bera_p], "test") < 0.05).mean() < 0.1
    events = y.marss.detect(model)
    assert (events.is_outlier.any("time") | events.is_break.any(["time", "state"])).mean() < 0.1
    residuals = y.marss.residuals(model)
    assert (residuals.state_residual**2).mean() / residuals.state_residual_var.mean() == pytest.approx(1, abs=0.1)
    assert (residuals.model_residual**2).mean() / residuals.model_residual_var.mean() == pytest.approx(1, abs=0.2)
