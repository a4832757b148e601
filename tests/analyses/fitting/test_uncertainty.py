"""Standard errors, bootstraps and the comparison of fits."""

import dask
import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from statsmodels.tools.numdiff import approx_hess

import xmarss
from tests.analyses.fitting.test_fit import LEVEL, NOISE, draw
from tests.cases import CASES, assert_close, random_case
from tests.labels.test_dask import refuse
from tests.labels.test_errors import flags
from xmarss.core.batching.batch import analyse
from xmarss.core.fitting import estimation
from xmarss.core.inference import simulation
from xmarss.labels.inputs.observations import observations
from xmarss.models.analysis import Analysis
from xmarss.models.posing import pose


def test_observed_information_agrees_with_the_hessian_of_statsmodels():
    y = xmarss.tutorial.load("nile").flow
    fit = y.marss.fit(**LEVEL)
    peer = sm.tsa.UnobservedComponents(y.values, "llevel", use_exact_diffuse=True)
    assert_close(
        y.marss.uncertainty(fit).parameter_cov, np.linalg.inv(-approx_hess(fit.estimate.values, peer.loglike)), 1e-4
    )


def test_the_information_of_a_covariance_has_its_closed_form():
    y = draw(50, gaps=0, Q=0, R=[[1, 0.6], [0.6, 2]])
    fit = y.marss.fit(**NOISE, R="unconstrained")
    (p, c), (_, q) = fit.R.values
    assert_close(y.marss.uncertainty(fit).se ** 2, np.array([2 * p * p, p * q + c * c, 2 * q * q]) / 50, 1e-6)


@pytest.mark.parametrize(
    ("method", "members"),
    [("hessian", 1000), ("parametric", 150), pytest.param("innovations", 150, marks=pytest.mark.slow)],
)
def test_intervals_cover_about_95_percent(method, members):
    y = draw(200, draws=members, u=0.2, Q=1, R=1)
    fit = y.marss.fit(diffuse=True)
    result = y.marss.uncertainty(fit, method=method, draws=100, seed=0)
    truth = xr.DataArray([1, 0.2, 1], coords={"parameter": ["R", "u", "Q"]})
    coverage = ((result.lower < truth) & (truth < result.upper)).mean("member")
    assert abs(coverage - 0.95).max() < 3.5 * np.sqrt(0.95 * 0.05 / members)


@pytest.mark.parametrize("method", ["parametric", "innovations"])
def test_a_bootstrap_keeps_the_gaps_and_ignores_the_chunks(method, monkeypatch):
    y = draw(draws=5, site=2, state=1)
    y[4] = np.nan
    fit = y.marss.fit(Z=[[1], [1]], R="equalvarcov")
    seen, original = [], estimation.estimate
    monkeypatch.setattr(estimation, "estimate", lambda *arguments: seen.append(arguments[2]) or original(*arguments))
    eager = y.marss.uncertainty(fit, method=method, draws=30, seed=1)
    drawn = seen[0].reshape(5, 30, 60, 2)
    assert (np.isnan(drawn) == y.isnull().values[:, None]).all()
    assert not (drawn == y.values[:, None]).all(axis=(2, 3)).any()
    with dask.config.set(scheduler=refuse):
        lazy = y.chunk(member=2).marss.uncertainty(fit.chunk(member=3), method=method, draws=30, seed=1)
    xr.testing.assert_identical(lazy.compute(), eager)
    assert flags(eager) == ["success"] * 4 + ["no_data"]
    assert_close(eager.se[:4], eager.estimate_draw[:4].std("draw", ddof=1))
    assert (eager.upper[:4] <= eager.estimate_draw[:4].max("draw")).all()


@pytest.mark.parametrize("case", ["plain", "all varying", "singular R"])
def test_resampled_data_have_innovations_from_the_old_ones(case):
    model, y = random_case(0, **CASES[case])

    def check(blueprint, inputs):
        system, values = blueprint.system(), inputs["y"][None]
        drawn = simulation.resample_innovations(system, values, np.zeros(1), (0, 0))
        old, new = (analyse(simulation._standardized_innovations, system, data) for data in (values, drawn))
        for before, after in zip(old["errors"][0].T, new["errors"][0].T, strict=True):
            pool = before[np.isfinite(before)] - np.nanmean(before)
            assert np.abs(after[np.isfinite(before), None] - pool).min(axis=1).max() < 1e-8
        return {"status": new["status"][0]}

    assert (
        pose(observations(y, None, "grid"), model)
        .solve(Analysis({}, lambda observed, inputs: check(observed.model, inputs)))
        .status
        == 0
    )


def test_aicb_of_a_mean_has_the_penalty_of_one_parameter():
    y = draw(Q=0)
    fit = y.marss.fit(**NOISE | {"a": "unequal"}, R=1)
    aicb = y.marss.uncertainty(fit, method="parametric", draws=4000, seed=0).aicb
    assert abs(aicb - fit.aic) < 4 * 2 * np.sqrt(2 / 4000)
    assert xmarss.compare({"only": fit.assign(aicb=aicb)}, criterion="aicb").weight == 1


def test_a_parameter_on_the_boundary_has_no_standard_error():
    y = xr.DataArray(np.tile([1.0, -1.0], 20), dims="time")
    fit = y.marss.fit(**LEVEL)
    result = y.marss.uncertainty(fit)
    assert_close(result.se, [40 / 39 * np.sqrt(2 / 39), np.nan], 1e-6)
    assert "lower" in fit.merge(result, compat="override").marss.summary()


def test_uncertainty_needs_the_fit_and_its_own_data():
    y = draw()
    fit = y.marss.fit()
    for data, model, options, message in [
        (y**2, fit, {}, "not the data"),
        (y**2, fit, {"method": "parametric"}, "not the data"),
        (y, xmarss.model(), {}, "plain model"),
        (y, fit, {"method": "bayes"}, "Unknown method"),
        (y, fit, {"alpha": 95}, "between 0 and 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            data.marss.uncertainty(model, **options)


def test_compare_gives_ranks_differences_and_weights():
    y = draw(draws=3, site=list("ab"), state=1)
    y[2] = np.nan
    fits = {"apart": y.marss.fit(), "together": y[::-1, :, ::-1].chunk().marss.fit(Z=[[1], [1]])}
    table = xmarss.compare(fits)
    delta = (fits["apart"].aicc - fits["together"].aicc).sel(member=y.member).values
    assert_close(table["rank"], [[2, 2, np.nan], [1, 1, np.nan]])
    assert_close(table.delta, [delta, 0 * delta])
    assert_close(table.weight.sel(candidate="apart"), 1 / (1 + np.exp(delta / 2)))


def test_compare_refuses_likelihoods_that_are_not_of_the_same_thing():
    y = draw(draws=2)
    fit = y.marss.fit(**LEVEL)
    for other, message in [
        ((2 * y).marss.fit(**LEVEL), "different data"),
        (y[:, 1:].marss.fit(**LEVEL), "different data"),
        (y.marss.fit(), "diffuse starts differ"),
        (y.marss.fit(**xmarss.templates.structural()), "diffuse starts differ"),
        (y.marss.fit(**LEVEL, pool="member"), "need the same ones"),
        (xmarss.model(), "is not one"),
    ]:
        with pytest.raises(ValueError, match=message):
            xmarss.compare({"one": fit, "other": other})
