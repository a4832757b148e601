"""Sums on a grid, against statsmodels."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from statsmodels.tools.numdiff import approx_hess
from statsmodels.tsa.statespace.initialization import Initialization

import xmarss
from tests.analyses.components.made import arma_series, estimates, series, with_gaps
from xmarss.components import arma, cycle, factors, intervention, level, regression, season, trend
from xmarss.core.fitting.differencing import scout_for
from xmarss.core.fitting.workload import Workload
from xmarss.labels.inputs.observations import observations
from xmarss.models.analysis import Analysis
from xmarss.models.setup import Setup

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")
RNG = np.random.default_rng(0)
Y = with_gaps(RNG.normal(size=90).cumsum() + 3 * np.sin(np.arange(90) * np.pi / 2) + RNG.normal(size=90), RNG)
RAIN = RNG.normal(size=90)
LYNX = Path(__file__).parents[4] / "shared/data/ecology/lynx.csv"


def structural(y, stationary=(), **options):
    """Exactly diffuse, but for the states from `stationary[0]` on."""
    peer = sm.tsa.UnobservedComponents(y, use_exact_diffuse=True, **options)
    if stationary:
        peer.ssm.initialization = start = Initialization(peer.k_states)
        start.set((0, stationary[0]), "diffuse")
        start.set((stationary[0], peer.k_states), "stationary")
    return peer


CYCLE = {"level": "llevel", "cycle": True, "stochastic_cycle": True, "damped_cycle": True}
SAME = {
    "level": (level(variance=0.7), {"level": "llevel"}, [0.7]),
    "trend": (trend(level_variance=0.7, slope_variance=0.02), {"level": "lltrend"}, [0.7, 0.02]),
    "level and trend": (level(variance=0.7) + trend(slope_variance=0.02), {"level": "lltrend"}, [0.7, 0.02]),
    "dummy season": (level(variance=0.7) + season(4, variance=0.1), {"level": "llevel", "seasonal": 4}, [0.7, 0.1]),
    "harmonics": (
        level(variance=0.7) + season(7.5, 1, variance=0.1),
        {"level": "llevel", "freq_seasonal": [{"period": 7.5, "harmonics": 1}]},
        [0.7, 0.1],
    ),
    "cycle": (
        level(variance=0.7) + cycle(5, damping=0.8, variance=0.3),
        CYCLE | {"stationary": [1]},
        [0.7, 0.3, 2 * np.pi / 5, 0.8],
    ),
    "diffuse cycle": (
        level(variance=0.7) + cycle(5, damping=0.8, variance=0.3, diffuse=True),
        CYCLE,
        [0.7, 0.3, 2 * np.pi / 5, 0.8],
    ),
    "errors and effects": (
        level(variance=0.7)
        + arma(2, ar=[0.5, -0.3], variance=0.4)
        + regression(RAIN, effect=2)
        + intervention(40, effect=-1),
        {"level": "llevel", "autoregressive": 2, "exog": np.c_[RAIN, np.arange(90) >= 40]},
        [0.7, 0.4, 0.5, -0.3, 2, -1],
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_a_structural_model_has_the_likelihood_of_statsmodels(name):
    parts, options, values = SAME[name]
    assert series(Y).marss.fit(parts, R=1.3).loglik.item() == pytest.approx(
        structural(Y, **options).loglike([1.3, *values]), abs=1e-8
    )


@pytest.mark.parametrize(
    ("ar", "ma"),
    [([0.6], []), ([], [0.4, -0.3]), ([0.5, -0.3], [0.7]), ([0.5, -0.3, 0.2], [0.7, 0.2]), ([0.1] * 5, [0.5])],
)
def test_an_arma_has_the_likelihood_of_sarimax(ar, ma):
    fit = series(Y).marss.fit(arma(len(ar), len(ma), ar=ar, ma=ma, variance=9.0), a="zero")
    peer = sm.tsa.SARIMAX(Y, order=(len(ar), 0, len(ma)), tolerance=0)
    assert fit.loglik.item() == pytest.approx(peer.loglike([*ar, *ma, 9.0]), abs=1e-8)


def test_an_arma_is_fitted_with_its_mean_and_standard_errors():
    y = with_gaps(50 + 10 * arma_series([1.1, -0.5], [0.4], 150, np.random.default_rng(1)), np.random.default_rng(2))
    fit, peer = series(y).marss.fit(arma(2, 1)), sm.tsa.ARIMA(y, order=(2, 0, 1))
    assert list(estimates(fit)) == ["arma.ar1", "arma.ar2", "arma.ma1", "arma.variance", "a"]
    theta = np.roll(fit.estimate.values, 1)
    assert fit.loglik.item() == pytest.approx(peer.loglike(theta), abs=1e-7)
    assert fit.loglik >= peer.fit().llf - 1e-6
    se = np.sqrt(np.linalg.inv(-approx_hess(theta, peer.loglike)).diagonal())
    np.testing.assert_allclose(np.roll(series(y).marss.uncertainty(fit).se, 1), se, rtol=1e-3)


def test_given_coefficients_stay_as_they_are():
    y = arma_series([0.0, -0.6], [], 120, np.random.default_rng(3))
    fit = series(y).marss.fit(arma(2, ar=[0, None]), a="zero")
    peer = sm.tsa.SARIMAX(y, order=([2], 0, 0)).fit(disp=False)
    np.testing.assert_allclose(fit.estimate, peer.params, rtol=1e-3)


def test_a_moving_average_with_a_unit_root_stays_invertible():
    fit = series(np.diff(np.random.default_rng(5).normal(size=80))).marss.fit(arma(0, 1))
    assert -1 < estimates(fit)["arma.ma1"] < -0.999
    assert fit.converged
    assert fit.at_boundary.sel(parameter="arma.ma1")


def test_a_cycle_is_reported_by_its_period_with_a_standard_error_on_that_scale():
    rng = np.random.default_rng(4)
    wave = np.zeros(200, dtype=complex)
    for t in range(1, 200):
        wave[t] = 0.9 * np.exp(2j * np.pi / 9) * wave[t - 1] + rng.normal() + 1j * rng.normal()
    y = wave.real + 0.5 * rng.normal(size=200).cumsum() + rng.normal(size=200)
    fit, peer = series(y).marss.fit(level() + cycle()), structural(y, [1], **CYCLE)

    def loglik(theta):
        return peer.loglike([theta[4], theta[0], theta[3], 2 * np.pi / theta[1], theta[2]])

    assert list(estimates(fit)) == ["level.variance", "cycle.period", "cycle.damping", "cycle.variance", "R"]
    assert fit.loglik.item() == pytest.approx(loglik(fit.estimate.values), abs=1e-7)
    assert fit.loglik >= peer.fit(disp=False, start_params=[1, 0.25, 1, 2 * np.pi / 9, 0.9]).llf - 1e-6
    se = np.sqrt(np.linalg.inv(-approx_hess(fit.estimate.values, loglik)).diagonal())
    np.testing.assert_allclose(series(y).marss.uncertainty(fit).se, se, rtol=2e-3)


@pytest.mark.skipif(not LYNX.exists(), reason="needs the lynx series in ../shared")
def test_the_lynx_have_their_ten_year_cycle():
    y = np.log10(pd.read_csv(LYNX).iloc[:, -1].to_numpy(float))
    fit = series(y).marss.fit(level() + cycle())
    assert 9.5 < estimates(fit)["cycle.period"] < 10.1
    assert (
        fit.loglik >= structural(y, [1], **CYCLE).fit(disp=False, start_params=[0.01, 0.02, 0.01, 0.65, 0.9]).llf - 1e-6
    )


def test_a_varying_regression_and_factors_are_the_templates():
    rng = np.random.default_rng(6)
    y = series(rng.normal(size=(60, 1)).cumsum(axis=0) * [1, -2, 0.5] + rng.normal(size=(60, 3)))
    ours, theirs = y.marss.fit(factors(1)), y.marss.fit(**xmarss.templates.dfa(y) | {"a": "unequal"})
    assert ours.loglik.item() == pytest.approx(theirs.loglik.item(), abs=1e-6)
    ours = series(Y).marss.fit(level() + regression(RAIN, varying=True))
    assert ours.loglik.item() == pytest.approx(
        series(Y).marss.fit(**xmarss.templates.dynamic_regression(RAIN)).loglik.item(), abs=1e-6
    )


@pytest.mark.parametrize("parts", [trend() + season(4), level() + trend() + season(5.5, 1)], ids=repr)
def test_the_scout_has_the_filters_likelihood_and_leads_to_its_optimum(parts):
    data = series(Y).expand_dims(member=3).copy()
    data[1], data[2, 20:70] = np.nan_to_num(Y), np.nan  # some gaps, none, and too many
    setup, found = Setup(observations(data, None, "grid"), {"components": parts}, None), {}

    def compare(fixed, inputs):
        problems, everyone = Workload(setup.estimator, fixed, inputs["y"]), np.arange(3)
        objective = setup.estimator.objective(problems.fixed(everyone), problems.data(everyone))
        scout, found["scouted"] = scout_for(objective)
        x = np.random.default_rng(0).uniform(0.1, 1, (2, objective.size))
        found["both"] = [np.column_stack(each.evaluate(everyone[:2], x)[:2]) for each in (scout, objective)]
        return {"status": np.zeros(3, dtype=np.int8)}

    setup.problem.solve(Analysis({}, lambda observed, inputs: compare(observed.model, inputs)))
    assert found["scouted"].tolist() == [0, 1]
    np.testing.assert_allclose(*found["both"], rtol=1e-8)
    fit = data.marss.fit(parts)
    np.testing.assert_allclose(fit.loglik, data.marss.fit(parts, starts=8).loglik, atol=1e-6)
    np.testing.assert_array_equal(fit.estimate[1], data[1].marss.fit(parts).estimate)


def test_the_optimum_of_an_arma_whose_roots_nearly_cancel_is_the_best_of_many_starts():
    rng = np.random.default_rng(8)
    data = xr.concat([series(arma_series([0.5, 0.1], [-0.4], 100, rng)) for _ in range(16)], "member")
    with warnings.catch_warnings(action="ignore"):  # some optima are on the unit circle
        ours, thorough, plain = (
            data.marss.fit(arma(2, 1), a="zero", **how).loglik
            for how in ({}, {"starts": 20}, {"init": {"arma.ar1": 0.1, "arma.ar2": 0, "arma.ma1": 0}})
        )
    assert (ours > thorough - 1e-3).all()
    assert (ours > plain + 0.1).any()
