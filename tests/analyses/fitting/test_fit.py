"""Fits reach the optimum, and say honestly what they found."""

import io
import sys

import dask
import numpy as np
import pytest
import scipy.optimize
import statsmodels.api as sm
import xarray as xr

import xmarss
from tests.cases import SHARED, assert_close, needs_shared
from tests.labels.test_dask import refuse
from tests.labels.test_errors import flags
from tests.oracle import Oracle
from tests.reference import every_reference, read
from xmarss.labels.running import progress

LEVEL = xmarss.templates.local_level()
NOISE = {"B": "zero", "u": "zero", "Q": "zero", "x0": "zero", "a": "zero"}  # y is its own error


def draw(steps=60, seed=0, draws=None, gaps=0.1, **model):
    y = xmarss.simulate(xmarss.model(**model), steps, draws=draws, seed=seed).observations
    y = y.where(np.random.default_rng(seed).random(y.shape) >= gaps)
    return y.rename(draw="member") if draws else y


@pytest.fixture(scope="module")
def nile():
    return xmarss.tutorial.load("nile").flow


@every_reference
def test_the_reference_analyses_reach_the_best_optimum_of_r(name):
    case, y, covariates = read(name)
    fit = y.marss.fit(**case["spec"], covariates=covariates)
    assert fit.converged
    assert fit.loglik >= case["best_loglik"] - 0.001
    assert fit.n_parameters == case["n_parameters"]
    assert_close(fit.aicc + 2 * fit.loglik, case["best_aicc"] + 2 * case["best_loglik"])
    assert_close(fit.loglik, y.marss.loglik(fit))


def test_the_diffuse_nile_fit_has_the_published_values(nile):
    fit = nile.marss.fit(**LEVEL)
    assert [round(fit.R.item()), round(fit.Q.item()), round(fit.loglik.item(), 4)] == [15099, 1469, -633.4646]
    assert "site" not in fit.dims
    assert fit.Q.units == "(1e8 m3)^2"
    assert_close([fit.aic, fit.bic], -2 * fit.loglik.item() + np.array([4, 2 * np.log(100)]))


@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_other_units_give_the_same_fit_rescaled(factor):
    y = draw(site=3, state=2, Z=[[1, 0], [1, 0], [0, 1]], B=0.7, u=1, Q=[[1, 0.4], [0.4, 1]], a=[0, 2, 0], x0=5)
    spec = {"Z": [[1, 0], [1, 0], [0, 1]], "B": "diagonal and equal", "Q": "unconstrained"}
    fit, scaled = y.marss.fit(**spec), (y * factor).marss.fit(**spec)
    for name, power in {"B": 0, "u": 1, "a": 1, "x0": 1, "Q": 2, "R": 2}.items():
        assert_close(scaled[name], fit[name] * factor**power, 1e-6, name)
    assert_close(scaled.loglik, fit.loglik - y.count() * np.log(factor))


def test_a_large_offset_costs_nothing():
    y = draw()
    assert_close((y + 1e7).marss.fit().estimate[:3], y.marss.fit().estimate[:3], 1e-5)


def test_an_offset_that_swamps_the_first_squares_leaves_the_optimum_alone():
    y = xmarss.simulate(xmarss.model(Q=0.01), 240, draws=4, seed=0).observations
    near, far = y.marss.fit(), (y + 1e8).marss.fit()
    assert far.converged.all()
    np.testing.assert_allclose(far.loglik, near.loglik, rtol=0, atol=1e-5)


def test_regression_and_covariance_equal_their_closed_forms():
    rng = np.random.default_rng(0)
    covariates = np.column_stack([1950 + np.arange(50), rng.normal(size=50)])
    y = xr.DataArray(rng.normal(size=(50, 3)) @ rng.normal(size=(3, 3)), dims=("time", "site"))
    fit = y.marss.fit(**NOISE | {"a": "unequal"}, R="unconstrained", D="unconstrained", covariates=covariates)
    design = sm.add_constant(covariates)
    coefficients = np.linalg.lstsq(design, y.values)[0]
    assert_close(np.column_stack([fit.a, fit.D]), coefficients.T, 1e-6)
    assert_close(fit.R, np.cov((y.values - design @ coefficients).T, bias=True), 1e-6)


@pytest.mark.parametrize(
    "R",
    [
        [["v", "c", "c"], ["c", "v", "c"], ["c", "c", "v"]],
        [["v1", "c1", 0], ["c1", "v2", "c2"], [0, "c2", "v3"]],
        [["v", "c1", "c2"], ["c1", "v", "c1"], ["c2", "c1", "v"]],
        [[1, "c", 0], ["c", 1, 0], [0, 0, "v"]],
        [["v1", 3, 0], [3, "v2", 0], [0, 0, "v1+v2"]],
        [["v", 0, 0], [0, "1-v", 0], [0, 0, "0.5+2*v"]],
        [["v1", "c", 0], ["c", "v2", 0], [0, 0, "v1"]],
    ],
)
def test_any_pattern_of_covariance_reaches_the_optimum_of_a_general_optimizer(R):
    y = draw(40, gaps=0, Q=0, R=[[1, 0.6, 0.2], [0.6, 1, 0.5], [0.2, 0.5, 1.3]])
    fit = y.marss.fit(**NOISE, R=R)
    names, scatter = fit.parameter.values.tolist(), y.values.T @ y.values

    def deviance(theta):
        M = np.array([[eval(str(entry), dict(zip(names, theta, strict=True))) for entry in row] for row in R])
        valid = np.linalg.eigvalsh(M)[0] > 0
        return 40 * np.linalg.slogdet(2 * np.pi * M)[1] + np.trace(np.linalg.solve(M, scatter)) if valid else 1e9

    start = [0.1 if "c" in name else 4.0 if 3 in R[0] else 0.5 for name in names]
    best = scipy.optimize.minimize(
        deviance, start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10, "maxfev": 9999}
    )
    assert fit.converged
    assert_close(fit.loglik, -best.fun / 2)
    assert_close(fit.estimate, best.x, 1e-5)


@pytest.mark.parametrize("Q", ["unconstrained", "equalvarcov", [["q1", "c", 0], ["c", "q2", "c"], [0, "c", "q1"]]])
def test_a_covariance_can_reach_its_boundary_and_stays_valid(Q):
    y = draw(40, seed=2, site=3, Q=np.ones((3, 3)))
    fit = y.marss.fit(Q=Q, u="zero")
    values = np.linalg.eigvalsh(fit.Q)
    assert fit.converged
    assert -1e-12 < values[0] / values[-1] < 1e-6
    assert fit.at_boundary.any()
    assert "On the boundary" in fit.marss.summary()


def test_a_variance_on_the_boundary_is_all_but_zero_and_keeps_its_z_scores():
    y = xr.DataArray(np.tile([1.0, -1.0], 20), dims="time")
    fit = y.marss.fit(**LEVEL)
    assert fit.estimate.to_series().to_dict() == {"R": pytest.approx(40 / 39), "Q": pytest.approx(0, abs=1e-12)}
    assert fit.at_boundary.values.tolist() == [False, True]
    assert y.marss.residuals(fit).state_z[:-1].notnull().all()


@pytest.mark.parametrize(
    ("y", "spec"),
    [
        (draw(30, R=0).cumsum("time"), {"tinitx": 1}),
        (xr.concat([draw(30)] * 2, "site"), {"Z": [[1], [1]]}),
        (xr.DataArray(np.arange(20.0), dims="time"), {}),
    ],
    ids=["free first state", "duplicate sites", "exact line"],
)
def test_an_unbounded_likelihood_is_reported(y, spec):
    with pytest.warns(UserWarning, match="likelihood is unbounded"):
        fit = y.marss.fit(**spec)
    assert not fit.converged
    assert flags(fit) == ["unbounded_likelihood"]


@pytest.mark.parametrize(
    ("spec", "adrift"),
    [({"a": "unequal"}, {"a", "x0"}), ({"Z": [["z"]], "x0": "zero"}, {"z", "Q"}), ({"R": ["r1+r2"]}, {"r1", "r2"})],
)
def test_a_model_that_cannot_be_identified_is_reported(spec, adrift):
    with pytest.warns(UserWarning, match="cannot be identified"):
        fit = draw().marss.fit(u="zero", **spec)
    assert set(fit.parameter[~fit.identified].values) == adrift


def test_converged_is_honest_and_init_goes_on(nile):
    with pytest.warns(UserWarning, match="did not converge"):
        early = nile.marss.fit(**LEVEL, max_iterations=1)
    assert not early.converged
    assert_close(early.loglik, nile.marss.loglik(early))
    assert round(nile.marss.fit(init=early).Q.item()) == 1469
    assert nile.marss.fit(**LEVEL, init={"R": 15098.52, "Q": 1469.17}).iterations <= 2


def test_a_stationary_start_gives_the_exact_arma_likelihood():
    y = draw(200, B=[[0.5, 0.3], [1, 0]], Z=[[1, 0]], Q=[1, 0], R=0, a=3)
    fit = y.marss.fit(**xmarss.templates.mar(y, order=2))
    peer = sm.tsa.ARIMA(y.values[:, 0], order=(2, 0, 0))
    assert_close(fit.loglik, peer.loglike(fit.estimate.sel(parameter=["a", "B1", "B2", "Q"]).values))
    assert fit.loglik >= peer.fit().llf
    rebuilt = xmarss.model(site=1, B=fit.B, u=[1, 0], Q=fit.Q, Z=[[1, 0]], x0="stationary", V0="stationary")
    assert_close(rebuilt.V0, scipy.linalg.solve_discrete_lyapunov(fit.B, fit.Q))
    assert_close(rebuilt.x0, np.linalg.solve(np.eye(2) - fit.B, [1, 0]))
    with pytest.raises(ValueError, match="needs a stable B"):
        xmarss.model(V0="stationary")


def test_noise_loadings_give_the_moving_average_likelihood():
    B, G = [[0, 1], [0, 0]], [[1], [0.5]]
    y = draw(100, B=B, Z=[[1, 0]], Q=np.dot(G, np.transpose(G)), R=0)
    fit = y.marss.fit(B=B, G=G, Z=[[1, 0]], u="zero", R="zero", V0="stationary")
    assert_close(
        fit.loglik, sm.tsa.ARIMA(y.values[:, 0], order=(0, 0, 1), trend="n").loglike([0.5, fit.estimate.item()])
    )


@pytest.mark.parametrize("chunks", [None, 3])
def test_a_batch_fits_each_series_on_its_own_and_flags_the_bad_ones(chunks):
    y = draw(draws=20)
    y[1], y[2], y[3, 5] = np.nan, 7.0, np.inf
    with dask.config.set(scheduler=refuse):
        fit = (y.chunk(member=chunks) if chunks else y).marss.fit()
        residuals = y.marss.residuals(fit)
    fit = fit.compute()
    assert flags(fit)[:5] == ["success", "no_data", "constant_data", "infinite_data", "success"]
    assert fit.estimate[1:4].isnull().all()
    assert not fit.converged[1:4].any()
    assert flags(residuals.compute())[:3] == ["success", "invalid_model", "invalid_model"]
    for member in (0, 19):
        xr.testing.assert_equal(fit.sel(member=member), y.sel(member=member).marss.fit())
    assert "In 1 of 20 series: There is nothing to fit" in fit.marss.summary()


def test_a_single_bad_series_raises():
    y = draw()
    for bad, spec, message in [
        (y * np.nan, {}, "every value is missing"),
        (0 * y, {}, "constant"),
        (y.where(y.time != 4, np.inf), {}, "infinite at time=4"),
        (y, {"R": "zero", "tinitx": 1}, "No starting values"),
        (y, {"V0": "stationary"}, "No starting values"),
    ]:
        with pytest.raises(ValueError, match=message):
            bad.marss.fit(**spec)


def test_fixed_matrices_and_covariates_may_differ_by_series():
    y = draw(draws=3)
    R, covariates = (1.0 + y.member), y.fillna(0).isel(site=0).shift(time=1, fill_value=0) ** 2
    fit = y.marss.fit(R=R[::-1], D="unconstrained", covariates=covariates)
    alone = y[2].marss.fit(R=3, D="unconstrained", covariates=covariates[2])
    assert_close(fit.estimate[2], alone.estimate)


def test_pooled_replicates_share_all_but_their_starts():
    y = draw(15, draws=4, u=0.3) + 10 * xr.DataArray(np.arange(4), dims="member")
    fit = y.marss.fit(pool="member")
    as_sites = y.isel(site=0).rename(member="site").marss.fit(u="equal", Q="diagonal and equal")
    assert (fit.x0.dims, fit.Q.dims, fit.n_parameters) == (("member", "state"), ("state", "state2"), 7)
    assert fit.parameter.values.tolist()[3:] == ["x0@0", "x0@1", "x0@2", "x0@3"]
    assert_close(fit.estimate, as_sites.estimate, 1e-6)
    assert_close(fit.loglik, y.marss.loglik(fit).sum())
    assert_close(y.marss.uncertainty(fit).se, y.isel(site=0).rename(member="site").marss.uncertainty(as_sites).se, 1e-5)
    both = xr.concat([y, 2 * y], "region").chunk(member=1, region=1).marss.fit(pool="member")
    assert_close(both.Q, [fit.Q, 4 * fit.Q], 1e-6)


@pytest.mark.parametrize(
    "spec",
    [
        {"Z": {"a": "north", "b": "north", "c": "south"}, "u": ["u", "0.01+0.5*u"], "Q": "equalvarcov"},
        {"Z": [[1], [1], [1]], "D": "equal", "covariates": np.arange(60.0), "diffuse": True, "u": "zero"},
        {"G": [[1], [1], [0.5]], "H": np.eye(3) + 0.1, "B": "diagonal and equal", "V0": "stationary"},
        {"Z": [[1], [1], [1]], "Q": xr.DataArray(np.where(np.arange(60) < 30, "before", "after"), dims="time")},
    ],
)
def test_a_saved_fit_can_be_applied_refitted_and_bootstrapped(spec):
    y, new = (draw(seed=seed, site=list("abc"), state=1, B=0.9) for seed in (0, 1))
    fit = y.marss.fit(**spec)
    xmarss.save(fit, "fit.nc")
    loaded = xmarss.load("fit.nc")
    xr.testing.assert_identical(loaded, fit)
    assert_close(loaded.loglik, Oracle(loaded, y).loglik())
    assert_close(new[:, ::-1].marss.fit(init=loaded).loglik, new.marss.fit(**spec).loglik, 1e-7)
    assert np.isfinite(y[:, ::-1].marss.uncertainty(loaded, method="parametric", draws=4, seed=0).se).all()


def test_a_model_without_parameters_has_its_likelihood(nile):
    fit = nile.marss.fit(Q=1469.1, R=15099, u="zero", diffuse=True)
    assert (fit.n_parameters, round(fit.loglik.item(), 4)) == (0, -633.4646)
    assert "No parameter is free" in fit.marss.summary()


def test_many_sites_are_fitted_without_a_hessian_at_each_step():
    rng = np.random.default_rng(0)
    model = xmarss.model(Z=rng.normal(size=(60, 2)), R=rng.uniform(1, 4, 60), V0=5)
    y = xmarss.simulate(model, 300, seed=0).observations
    fit = y.marss.fit(**xmarss.templates.dfa(y, trends=2))
    assert fit.converged
    assert fit.identified.all()
    # Twice the gain over the true model is chi-squared, with one degree for each parameter.
    assert abs(2 * (fit.loglik - y.marss.loglik(model)) - 179) < 5 * np.sqrt(2 * 179)


@needs_shared
def test_a_sparse_real_ensemble_is_fitted_in_one_call():
    fit = xr.load_dataset(SHARED / "data/files/cmip5_tas_sparse_ensemble.nc").tas.marss.fit(**LEVEL)
    assert (flags(fit).count("success"), flags(fit).count("no_data")) == (521, 2839)


@pytest.mark.parametrize("terminal", [True, False])
def test_long_work_shows_progress_on_a_terminal_only(monkeypatch, nile, terminal):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setenv("TERM", "xterm")
    nile.marss.fit(**LEVEL)
    assert ("Fitting" in screen.getvalue()) == terminal
