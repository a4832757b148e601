"""`uncertainty=`, against what is known of a random walk with drift and of a regression."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import xmarss
from xmarss.analyses.fitting.draws import DRAW, drawn_models
from xmarss.core.fitting.draws import draw_parameters, standard_draws
from xmarss.core.inference import mixtures
from xmarss.core.parameters.constraints import Constraints, Interval, NonNegative, Unconstrained

WALK = {"R": "zero", "diffuse": True}


def walks(count, steps=20, **changes):
    model = xmarss.model(**{"u": -0.05, "Q": 0.04, "R": 0.0, "x0": 1.0} | changes)
    return xmarss.simulate(model, steps, draws=count, seed=1).observations.isel(site=0, drop=True)


@pytest.fixture(scope="module")
def one():
    y = walks(1).isel(draw=0, drop=True)
    fit = y.marss.fit(**WALK)
    return y, fit, y.marss.uncertainty(fit)


def test_an_uncertain_drift_adds_its_variance_to_a_forecast(one):
    y, steps = one[0], np.arange(1, 11)
    fit = y.marss.fit(Q=0.04, **WALK)
    found, plain = (y.marss.forecast(fit, 10, uncertainty=errors) for errors in (y.marss.uncertainty(fit), None))
    variance = 0.04 * (steps + steps**2 / 19)
    for name in ("prediction_var", "fitted_var", "state_var"):
        assert_allclose(found[name].squeeze(), variance, rtol=1e-6)
    assert_allclose(found.upper - found.prediction, 1.959964 * np.sqrt(variance), rtol=3e-3)
    xr.testing.assert_identical(found.prediction, plain.prediction)
    assert (found.n_draws, found.n_held, found.attrs["uncertainty"]) == (1000, 0, "hessian")


@pytest.mark.parametrize("method", ["hessian", pytest.param("parametric", marks=pytest.mark.slow)])
def test_intervals_from_twenty_steps_come_nearer_to_their_level(method):
    y = walks(150, 30).rename(draw="member")
    past, future = y[:, :20], y[:, 20:]
    fit = past.marss.fit(**WALK)

    def coverage(errors):
        ahead = past.marss.forecast(fit, 10, uncertainty=errors)
        assert not ahead.lower.chunks
        return ((ahead.lower <= future) & (future <= ahead.upper)).mean()

    assert (
        abs(coverage(past.marss.uncertainty(fit, method=method, draws=30, seed=1)) - 0.95)
        < 0.03
        < 0.95 - coverage(None)
    )


def test_the_limits_of_a_risk_are_the_risks_at_the_limits_of_the_drift(one):
    y = one[0]
    fit = y.marss.fit(Q=0.04, **WALK)
    errors, ask = y.marss.uncertainty(fit), {"decline": 0.7, "horizon": 15, "monitoring": "continuous"}
    found = y.marss.extinction_risk(fit, uncertainty=errors, **ask)

    def at(drift):
        return y.marss.extinction_risk(fit.assign(u=fit.u * 0 + drift), **ask).risk

    assert_allclose(found.risk_upper, at(errors.lower.item()), atol=0.02)
    assert_allclose(found.risk_lower, at(errors.upper.item()), atol=0.02)
    drifts = stats.norm(fit.u.item(), errors.se.item()).ppf((np.arange(400) + 0.5) / 400)
    assert_allclose(found.risk_mean, at(xr.DataArray(drifts, dims="k")).mean("k"), atol=0.003)
    census = y.marss.extinction_risk(fit, uncertainty=errors, **ask | {"monitoring": "census"})
    first = stats.norm(fit.u.item(), np.sqrt(0.04 + errors.se.item() ** 2)).cdf(np.log(0.3))
    assert_allclose(census.risk_mean[0], first, atol=1e-3)
    assert (census.risk_mean[5:] < found.risk_mean[5:]).all()


def test_the_limits_of_stability_are_those_of_the_coefficient():
    y = walks(1, 200, B=0.7).isel(draw=0, drop=True)
    fit = y.marss.fit(B="unconstrained", R="zero", V0="stationary")
    errors = y.marss.uncertainty(fit)
    found, response = fit.marss.stability(uncertainty=errors), fit.marss.impulse_response(3, uncertainty=errors)
    low, high = (errors[end].sel(parameter="B").item() for end in ("lower", "upper"))
    assert_allclose([found.return_rate_lower, found.return_rate_upper], [low, high], atol=0.01)
    assert_allclose([found.reactivity_lower, found.reactivity_upper], [low**2 - 1, high**2 - 1], atol=0.015)
    assert_allclose(response.state_response_upper.squeeze(), high ** np.arange(4), atol=0.02)
    assert found.stationary_probability == 1


def test_a_pooled_fit_shares_its_drift_and_keeps_each_start():
    y = walks(4).rename(draw="member")
    fit = y.marss.fit(Q=0.04, R="zero", pool="member")
    errors = y.marss.uncertainty(fit)
    found = y.marss.forecast(fit, 3, uncertainty=errors)
    assert_allclose(found.prediction_var, np.tile([0.04 * (h + h**2 / 76) for h in (1, 2, 3)], (4, 1)), rtol=1e-5)
    assert fit.marss.stability(uncertainty=errors).n_draws.min() == 1000
    with pytest.raises(ValueError, match="needs the whole fit"):
        y[0].marss.forecast(fit.isel(member=0), 3, uncertainty=errors)


def test_a_batch_is_lazy_matched_by_label_and_survives_a_bad_series(tmp_path):
    y = walks(3)  # its batch is called `draw`, as a bootstrap's draws are
    y = y.where(y.draw != 1)
    fit = y.marss.fit(**WALK)
    xmarss.save(y.marss.uncertainty(fit), tmp_path / "errors.nc")
    errors = xmarss.load(tmp_path / "errors.nc").isel(draw=[2, 0, 1], parameter=[1, 0])
    for ask in (
        lambda y, fit, errors: y.marss.forecast(fit, 2, uncertainty=errors),
        lambda y, fit, errors: y.marss.extinction_risk(fit, 0.2, horizon=2, paths=200, uncertainty=errors),
        lambda y, fit, errors: fit.marss.impulse_response(2, shock="sd", uncertainty=errors),
    ):
        found = ask(y.chunk(draw=2), fit.chunk(draw=2), errors)
        assert found.n_draws.chunks
        found = found.compute()
        assert (found.status != 0).values.tolist() == [False, True, False]
        xr.testing.assert_allclose(found.sel(draw=2), ask(*(item.sel(draw=2) for item in (y, fit, errors))))


def test_a_fit_in_another_order_has_the_same_limits():
    model = xmarss.model(site=["a", "b"], B=[[0.6, -0.3], [0.2, 0.5]], Q=[0.1, 0.3], R=0.0)
    y = xmarss.simulate(model, 60, seed=1).observations
    fit = y.marss.fit(B="unconstrained", R="zero", V0="stationary")
    errors = y.marss.uncertainty(fit)
    expected = fit.marss.stability(uncertainty=errors)
    found = fit.isel(state=[1, 0], site=[1, 0]).marss.stability(uncertainty=errors)
    xr.testing.assert_allclose(found.reindex_like(expected), expected)


def test_a_parameter_on_the_boundary_is_held_and_named_and_a_bootstrap_frees_it():
    y = xr.DataArray(0.3 * (-1.0) ** np.arange(20), dims="time")
    fit = y.marss.fit(diffuse=True)
    with pytest.warns(UserWarning, match="'Q' have no standard error"):
        held = y.marss.forecast(fit, 3, uncertainty=y.marss.uncertainty(fit))
    with pytest.warns(UserWarning, match="Use the posterior"):
        free = y.marss.forecast(fit, 3, uncertainty=y.marss.uncertainty(fit, method="parametric", draws=50, seed=1))
    assert (held.n_held, held.n_draws, free.n_held) == (1, 1000, 0)
    with pytest.warns(UserWarning, match="Use the posterior"):
        known = y.marss.forecast(fit, 3)
    assert (known.fitted_var < held.fitted_var).all()
    assert (held.fitted_var < free.fitted_var).all()


def test_the_uncertainty_must_be_that_of_the_fit(one):
    y, fit, errors = one
    for model, given_errors, message in [
        (fit, fit, "must be the result of"),
        (xmarss.model(Q=1, R=1), errors, "without estimates"),
        (y.marss.fit(u="zero", **WALK), errors, "another fit"),
        ((2 * y).marss.fit(**WALK), errors, "another fit"),
        (fit, errors.expand_dims(member=2), "dimension 'member'"),
        (fit, errors.assign(estimate_draw=errors.estimate.expand_dims(draw=5) * np.nan), "Fewer than two draws"),
        (fit.assign(Q=2 * fit.Q), errors, "changed after"),
    ]:
        with pytest.raises(ValueError, match=message):
            y.marss.forecast(model, 2, uncertainty=given_errors)
    lazy = y.marss.forecast((2 * y).marss.fit(**WALK), 2, uncertainty=errors.chunk())
    assert lazy.status == 10
    assert lazy.upper.isnull().all()


@settings(max_examples=20)
@given(st.integers(0, 1000), st.sampled_from([1e-4, 0.3, 30.0]))
def test_normal_draws_are_valid_and_keep_to_the_size_of_their_errors(seed, size):
    patterns = [
        Unconstrained(np.array([[0, 1], [1, 2]])),
        NonNegative(np.array([3]), np.zeros(1), np.eye(1)),
        Interval(4, -1, 1),
    ]
    rng, theta = np.random.default_rng(seed), np.array([2e6, 500.0, 1.0, 1e-6, 0.5, 3.0])
    root = rng.normal(size=(6, 12)) * size * theta[:, None] / np.sqrt(12)
    covariance = root @ root.T
    drawn = draw_parameters(
        Constraints(6, patterns), np.arange(6), theta[None], covariance[None], standard_draws(1000, 6)
    )[0]
    assert (drawn[:, 0] * drawn[:, 2] >= drawn[:, 1] ** 2).all()
    assert (drawn[:, 3] >= 0).all()
    assert (abs(drawn[:, 4]) <= 1).all()
    se = np.sqrt(covariance.diagonal())
    reach = np.where(np.arange(6) == 1, np.sqrt(se[0] * se[2]), se)  # a covariance goes as far as its variances let it
    assert (np.sqrt(((drawn - theta) ** 2).mean(axis=0)) < 2 * reach).all()
    if size < 0.01:
        assert_allclose(np.cov(drawn.T, bias=True) / np.outer(se, se), covariance / np.outer(se, se), atol=1e-3)


@settings(max_examples=30)
@given(st.integers(0, 1000), st.floats(0.001, 0.999), st.floats(0, 8))
def test_the_quantile_of_a_mixture_has_its_level(seed, level, spread):
    rng = np.random.default_rng(seed)
    means, sd = rng.standard_cauchy((3, 9)), np.exp(spread * rng.uniform(-1, 1, (3, 9)))
    means[0, 0] = np.nan
    found = mixtures.normal_quantile(means, sd**2, level)
    assert_allclose(np.nanmean(stats.norm.cdf((found[:, None] - means) / sd), axis=1), level, atol=1e-8)


def test_drawn_models_go_round_the_draws(one):
    y, fit, hessian = one
    bootstrap = y.marss.uncertainty(fit, method="parametric", draws=3, seed=1)
    models = drawn_models(fit, bootstrap, 5)
    assert_allclose(models.Q.squeeze(), bootstrap.estimate_draw.sel(parameter="Q")[[0, 1, 2, 0, 1]])
    assert_allclose(drawn_models(fit, hessian, 7).u, drawn_models(fit, hessian).u.isel({DRAW: slice(7)}))
