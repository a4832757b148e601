"""A pooled component: each site has its own states, and all share the parameters."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import xmarss
from xmarss.components import arma, cycle, intervention, level, regression, season, trend

SITES, STEPS = list("abcd"), 40
RNG = np.random.default_rng(3)
LAGS = np.abs(np.subtract.outer(np.arange(STEPS), np.arange(STEPS)))
NOISE = RNG.multivariate_normal(np.zeros(STEPS), 0.6**LAGS, len(SITES)).T * [1, 2, 1, 0.7]
Y = xr.DataArray(NOISE, {"time": np.arange(STEPS), "site": SITES}).assign_coords(side=("site", list("nnss")))
WALKS = Y.cumsum("time").assign_coords(time=Y.time) + RNG.normal(0, 2, Y.shape)
RAIN = xr.DataArray(RNG.normal(size=STEPS), {"time": Y.time}, name="rain")
EQUAL = {"R": "diagonal and equal"}


def test_a_pooled_autoregression_has_the_maximum_of_the_summed_normal_likelihoods():
    def cost(x):
        return -stats.multivariate_normal(cov=x[1] / (1 - x[0] ** 2) * x[0] ** LAGS).logpdf(NOISE.T).sum()

    best = optimize.minimize(cost, [0.5, 1], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10})
    fit = Y.marss.fit(arma(1, pooled=True), a="zero")
    assert fit.parameter.values.tolist() == ["arma.ar1", "arma.variance"]
    assert fit.state.size == len(SITES)
    np.testing.assert_allclose([*fit.estimate, fit.loglik], [*best.x, -best.fun], rtol=1e-5)


def test_a_pooled_level_is_a_walk_with_one_variance():
    fit = WALKS.marss.fit(level(pooled=True), **EQUAL)
    matrices = WALKS.marss.fit(Q="diagonal and equal", u="zero", diffuse=True, tinitx=1)
    assert fit.loglik == pytest.approx(matrices.loglik.item(), abs=1e-6)
    assert fit.estimate.sel(parameter="level.variance") == pytest.approx(matrices.Q[0, 0].item(), rel=1e-4)


@pytest.mark.parametrize(
    "parts",
    [
        lambda **how: trend(**how),
        lambda **how: level(**how) + season(4, **how),
        lambda **how: level(**how) + cycle((4, 12), **how),
        lambda **how: level(**how) + regression(RAIN, varying=True, **how),
        lambda **how: level(**how) + regression(RAIN, **how) + intervention(20, **how),
    ],
)
def test_pooling_the_sites_is_pooling_them_as_a_batch(parts):
    fit = WALKS.marss.fit(parts(pooled=True), **EQUAL)
    batch = WALKS.rename(site="member").marss.fit(parts(), pool="member")
    assert fit.parameter.values.tolist() == batch.parameter.values.tolist()
    assert fit.loglik == pytest.approx(batch.loglik.item(), abs=1e-4)


def test_groups_are_pooled_in_any_order_and_a_saved_fit_stays_so(tmp_path):
    fit = WALKS.marss.fit("level(shared=side, pooled=true) + arma(1, pooled=true)")
    assert fit.components == "level(shared='side', pooled=True) + arma(1, 0, pooled=True)"
    assert fit.state.values.tolist()[:2] == ["level[n]", "level[s]"]
    assert fit.parameter.values.tolist()[:3] == ["level.variance", "arma.ar1", "arma.variance"]
    xmarss.save(fit, tmp_path / "fit.nc")
    again = WALKS.isel(site=[3, 1, 0, 2]).marss.fit(init=xmarss.load(tmp_path / "fit.nc"))
    np.testing.assert_allclose(again.estimate.sel(parameter=fit.parameter), fit.estimate, rtol=1e-4, atol=1e-6)


def test_a_pooled_fit_in_continuous_time_is_made_anew_for_a_forecast():
    grid, uneven = (Y.marss.fit(arma(1, pooled=True), steps=steps) for steps in ("grid", "continuous"))
    np.testing.assert_allclose(Y.marss.forecast(uneven, 3).upper, Y.marss.forecast(grid, 3).upper, rtol=1e-4)


@pytest.mark.parametrize(("how", "message"), [({"shared": True, "pooled": True}, "both"), ({"pooled": 1}, "True or")])
def test_a_contradiction_is_refused(how, message):
    with pytest.raises(ValueError, match=message):
        level(**how)


def test_a_pooled_sum_has_version_3():
    versions = [Y.marss.fit(part(pooled=True), **EQUAL).attrs["xmarss_format_version"] for part in (arma, level)]
    assert versions == [3, 3]
