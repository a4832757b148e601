"""Fits with a family: their gradients, their optima, and what is built on them."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import xmarss
from tests import grid
from tests.cases import SHARED, needs_shared
from tests.grid import NAMES
from xmarss.core.fitting.starts import cold_starts
from xmarss.core.fitting.workload import Workload
from xmarss.labels.inputs.observations import observations
from xmarss.models.analysis import Analysis
from xmarss.models.setup import Setup

KFAS = ["alcohol_deaths", "boat_race", "kangaroo_rats", "lynx_gamma", "sex_ratio", "van_drivers"]
AR = {"B": "unconstrained", "u": "zero", "a": "unequal", "x0": 0, "V0": 1, "tinitx": 1}
MIXED = ["poisson", "negative binomial", "binomial", "gamma", "student t", "gaussian"]


def named(family):
    return "gaussian" if family == "censored" else family


def mixed(steps=60, seed=0):
    """One site of each family on one state."""
    model = xmarss.model(
        list("abcdef"), 1, B=0.9, Q=0.15, V0=1, R=[0.1, 0, 0, 0, 0.2, 0.2], family=MIXED, dispersion=4.0
    )
    y = xmarss.simulate(model, steps, seed=seed, exposure=3, trials=4).observations
    below = (y < -0.5) & (y.site == "f")
    return y.where(~below, -0.5).where(y.time % 11 != 3).assign_coords(censored=-below.astype(int)), model


def gradient_error(y, **arguments):
    """The largest difference from central differences, over the largest entry."""
    setup, found = Setup(observations(y, None, "grid"), arguments, None), {}

    def compare(fixed, inputs):
        problems, first = Workload(setup.estimator, fixed, inputs["y"]), np.zeros(1, dtype=int)
        objective = setup.estimator.objective(problems.fixed(first), problems.data(first))
        x = cold_starts(objective, 1)[0][:, 0] + 0.05
        points = x + 1e-4 * np.concatenate([0 * x, np.eye(x.size), -np.eye(x.size)])
        value, gradient = objective.subset(first).evaluate(np.zeros(len(points), dtype=int), points)[:2]
        found["error"] = np.abs((value[1 : x.size + 1] - value[x.size + 1 :]) / 2e-4 - gradient[0]).max()
        found["error"] /= np.abs(gradient[0]).max()
        return {"status": np.zeros((), dtype=np.int8)}

    setup.problem.solve(Analysis({}, lambda observed, inputs: compare(observed.model, inputs)))
    return found["error"]


@pytest.mark.parametrize("family", NAMES)
def test_gradients_are_those_of_the_log_likelihood(family):
    error = gradient_error(grid.series(family)[0], family=named(family), R="diagonal and equal", **AR)
    assert error < (1e-3 if family == "student t" else 1e-5)


@pytest.mark.parametrize(
    "more", [{"R": "unconstrained", "diffuse": True}, {"R": "diagonal and unequal", "Z": "unequal"}]
)
def test_gradients_hold_for_mixed_families_and_any_structure(more):
    y = mixed(30)[0].drop_sel(site="e")
    spec = {"family": MIXED[:4] + MIXED[5:], "Z": "onestate", "state": 1, "B": "unconstrained"} | more
    assert gradient_error(y, **spec) < 1e-5


@pytest.mark.parametrize("family", NAMES)
def test_a_fit_is_the_maximum_of_its_own_log_likelihood(family):
    y = grid.series(family, 150, seed=1)[0]
    fit = y.marss.fit(family=named(family), **AR)
    assert fit.converged
    assert fit.attrs["xmarss_format_version"] == (3 if family == "gamma" else 2)  # with its exposure
    assert y.marss.loglik(fit) == pytest.approx(fit.loglik.item(), abs=1e-5)
    assert fit.loglik > y.marss.loglik(grid.model_of(family))
    se = y.marss.uncertainty(fit).se.to_series().dropna()
    names = xr.DataArray(list(se.index), dims="moved")
    for sign in (-0.1, 0.1):
        moved = fit.assign({name: fit[name] + sign * se[name] * (names == name) for name in se.index})
        assert (y.marss.loglik(moved) < fit.loglik).all()


def test_without_process_noise_a_fit_is_a_generalized_linear_model():
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    c, effort = rng.normal(size=80), rng.uniform(1, 3, 80)
    counts = rng.negative_binomial(3, 3 / (3 + effort * np.exp(0.5 + 0.4 * c)))
    y = xr.DataArray(counts, dims="time", coords={"exposure": ("time", effort)})
    spec = {"Q": "zero", "u": "zero", "D": "unconstrained", "covariates": c[:, None]}
    for family, kind in (("poisson", sm.Poisson), ("negative binomial", sm.NegativeBinomial)):
        theirs = kind(counts, sm.add_constant(c), exposure=effort).fit(disp=False, method="newton")
        fit = y.marss.fit(family=family, **spec)
        assert fit.loglik == pytest.approx(theirs.llf, abs=1e-6)
        np.testing.assert_allclose(fit.estimate.sel(parameter=["x0", "D"]), theirs.params[:2], atol=1e-4)
        np.testing.assert_allclose(y.marss.uncertainty(fit).se.sel(parameter=["x0", "D"]), theirs.bse[:2], rtol=5e-3)
    assert 1 / fit.dispersion == pytest.approx(theirs.params[2], rel=1e-3)


def test_without_process_noise_censoring_gives_the_tobit_estimates_and_t_its_own():
    draws = np.random.default_rng(0).standard_t(4, 120)
    y = xr.DataArray(np.maximum(draws, -0.2), dims="time", coords={"censored": ("time", -(draws < -0.2).astype(int))})
    mean, sd = stats.norm.fit(stats.CensoredData.left_censored(y.values, draws < -0.2))
    fit = y.marss.fit(Q="zero", u="zero")
    np.testing.assert_allclose([fit.x0.item(), fit.R.item()], [mean, sd**2], atol=1e-3)
    fit = xr.DataArray(draws, dims="time").marss.fit(family="student t", Q="zero", u="zero")
    best = optimize.minimize(lambda p: -stats.t.logpdf(draws, *p).sum(), [4, 0, 1], method="Nelder-Mead")
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-4)


def test_a_dispersion_that_is_not_needed_ends_on_its_boundary():
    y = xr.DataArray(np.random.default_rng(0).binomial(20, 0.5, 80), dims="time")
    poisson, wider = (y.marss.fit(family=family, u="zero") for family in ("poisson", "negative binomial"))
    assert wider.converged
    assert wider.at_boundary.sel(parameter="dispersion")
    assert wider.loglik == pytest.approx(poisson.loglik.item(), abs=1e-3)
    assert xmarss.compare({"poisson": poisson, "wider": wider})["rank"].values.tolist() == [1, 2]


def test_sites_of_all_families_share_a_model_that_survives_a_file(tmp_path):
    y = mixed()[0]
    fit = y.marss.fit(family=dict(zip("fedcba", MIXED[::-1], strict=True)), Z="onestate", u="zero", starts=1)
    assert fit.converged
    assert fit.R.values[:4].tolist() == [0] * 4
    assert fit.dispersion.isnull().values.tolist() == [True, False, True, False, False, True]
    assert sum(name.startswith("dispersion[") for name in fit.parameter.values) == 3
    xmarss.save(fit, tmp_path / "fit.nc")
    loaded, other_order = xmarss.load(tmp_path / "fit.nc"), y.isel(site=slice(None, None, -1))
    assert loaded.attrs["xmarss_format_version"] == 3  # for the exposure of the gamma values
    xr.testing.assert_allclose(other_order.marss.cross_validate(loaded), y.marss.cross_validate(fit))
    assert other_order.marss.fit(init=loaded).loglik == pytest.approx(fit.loglik.item(), abs=0.01)


def test_a_batch_is_its_series_alone_lazy_or_not():
    y = grid.series("negative binomial", 50, count=6)[0]
    spec = {"family": "negative binomial", "u": "zero", "x0": 0, "V0": 1}
    fits, lazy = y.marss.fit(**spec), y.chunk(member=3).marss.fit(**spec)
    assert lazy.loglik.chunks
    np.testing.assert_allclose(lazy.estimate, fits.estimate, rtol=1e-9)
    np.testing.assert_allclose(y[2].marss.fit(**spec).estimate, fits.estimate[2], rtol=1e-9)
    for method in ("residuals", "cross_validate", "diagnose", "detect"):
        together = getattr(y.chunk(member=4).marss, method)(fits).isel(member=2)
        xr.testing.assert_allclose(together, getattr(y[2].marss, method)(fits.isel(member=2)), rtol=1e-9)


def test_pooled_series_share_their_parameters_and_are_refitted_and_bootstrapped():
    y = grid.series("negative binomial", 40, count=6)[0]
    fit = y.marss.fit(family="negative binomial", pool="member", starts=1, **AR)
    assert y.marss.loglik(fit).sum() == pytest.approx(fit.loglik.item(), abs=1e-5)
    exact = y.marss.uncertainty(fit)
    truth = xr.DataArray([0, grid.B, grid.Q, 2], coords={"parameter": ["a", "B", "Q", "dispersion"]})
    assert (np.abs(fit.estimate - truth) < 3 * exact.se).all()
    drawn = y.marss.uncertainty(fit, method="parametric", draws=30, seed=0)
    assert np.median(drawn.se / exact.se) == pytest.approx(1, abs=0.4)
    refitted, plain = (y.marss.cross_validate(fit, folds=3, refit=refit) for refit in (True, False))
    assert -15 < refitted.elpd.sum() - plain.elpd.sum() < 1


def test_a_bootstrap_of_censored_data_censors_its_draws():
    y = grid.series("censored", 120)[0]
    fit = y.marss.fit(u="zero", x0=0, V0=1, B=0.9)
    drawn = y.marss.uncertainty(fit, method="parametric", draws=40, seed=0)
    np.testing.assert_allclose(drawn.se, y.marss.uncertainty(fit).se, rtol=0.4)
    assert y.marss.cross_validate(fit, folds="rolling", refit=True, first_origin=116, horizon=2).n_scored.min() == 2


def kfas(name):
    """The answers, the data, the model, and the arguments of its fit."""
    case = json.loads((SHARED / "reference" / "families" / f"{name}.json").read_text())
    y = xr.DataArray(np.array(case["y"], dtype=float), coords={"time": case["time"], "site": case["site"]})
    y = y.assign_coords(
        {key: (y.dims, np.array(case[key], dtype=float)) for key in ("exposure", "trials") if case[key]}
    )
    more = {"covariates": np.array(case["covariates"])} if case["covariates"] else {}
    model = xmarss.model(case["site"], family=case["spec"]["family"], **case["model"], **more)
    return case, y, model, case["spec"] | more


@needs_shared
@pytest.mark.parametrize("name", KFAS)
def test_the_answers_of_importance_sampling_are_met(name):
    case, y, model, spec = kfas(name)
    loglik, smoothed = y.marss.loglik(model).item(), y.marss.smooth(model)
    assert loglik == pytest.approx(case["loglik"], abs=0.05)
    assert (np.abs(smoothed.state_mean - np.array(case["state_mean"])) < 0.15 * np.sqrt(case["state_var"])).all()
    np.testing.assert_allclose(smoothed.state_var, case["state_var"], rtol=0.15)
    fit = y.marss.fit(**spec)
    assert fit.n_parameters == case["n_parameters"]
    assert fit.loglik > loglik - 0.01
    assert fit.loglik == pytest.approx(y.marss.loglik(fit).item(), abs=1e-5)
