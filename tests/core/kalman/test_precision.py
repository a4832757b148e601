"""Units, wide priors and long series cost no digits that matter."""

import itertools
import tracemalloc

import mpmath
import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr

import xmarss
from tests.cases import CASES, assert_close, assert_matches, random_case
from tests.oracle import Oracle

STANDARDIZED = ["model_z", "state_z", "model_standardized", "state_standardized"]


def rescale(model, y, sites, states):
    s, x = xr.DataArray(sites, dims="site"), xr.DataArray(states, dims="state")
    s2, x2 = s.rename(site="site2"), x.rename(state="state2")
    second = {name: x2 if "state2" in model[name].dims else x for name in ("Q", "V0")}
    scaled = model.assign(
        Z=model.Z * s / x,
        a=model.a * s,
        R=model.R * s * (s2 if "site2" in model.R.dims else s),
        B=model.B * x / x2,
        u=model.u * x,
        x0=model.x0 * x,
        **{name: model[name] * x * second[name] for name in second},
    )
    return scaled, y * s


@pytest.mark.parametrize(
    "case", ["plain", "full R", "zeros in full matrices", "singular R", "redundant sites", "diffuse"]
)
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_units_change_no_standardized_value(case, factor):
    model, y = random_case(4, **CASES[case])
    n, m = model.sizes["site"], model.sizes["state"]
    one_site = [(np.where(np.arange(n) == i, factor, 1), np.ones(m)) for i in range(n)]
    one_state = (np.ones(n), np.where(np.arange(m) == 0, factor, 1))
    scaled = [rescale(model, y, *units) for units in [*one_site, one_state, (np.full(n, factor), np.full(m, factor))]]
    for standardize, algorithm in itertools.product(["cholesky", "block", "symmetric"], ["harvey", "holmes"]):
        options = {"standardize": standardize, "algorithm": algorithm, "holdout": y.time == 2002}
        expected = y.marss.residuals(model, **options)[STANDARDIZED]
        for scaled_model, scaled_y in scaled:
            assert_matches(scaled_y.marss.residuals(scaled_model, **options)[STANDARDIZED], expected)


def assert_symmetric_and_semi_definite(M):
    M = M[np.isfinite(M).all(axis=(1, 2))]
    assert len(M) > 0
    assert (M.swapaxes(1, 2) == M).all()
    values = np.linalg.eigvalsh(M)
    assert (values[:, 0] >= -1e-12 * values[:, -1]).all()


def assert_sound_covariances(y, model):
    result = y.marss.residuals(model)
    cross = result.cross_cov.values
    sites, states = result.model_residual_cov.values, result.state_residual_cov.values
    assert_symmetric_and_semi_definite(np.block([[sites, cross], [cross.swapaxes(1, 2), states]]))
    assert_symmetric_and_semi_definite(y.marss.smooth(model).state_cov.values)
    filtered = y.marss.filter(model)
    assert_symmetric_and_semi_definite(filtered.state_cov.values)
    assert_symmetric_and_semi_definite(filtered.predicted_state_cov.values)


@pytest.mark.parametrize("Q", [[0.1, 1e-4], [0.0, 0.0]])
@pytest.mark.parametrize("steps", [50_000, pytest.param(1_000_000, marks=pytest.mark.slow)])
def test_a_long_series_from_a_wide_prior(Q, steps):
    model = xmarss.model(B=[[1, 1], [0, 1]], Z=[[1, 0], [1, 0]], Q=Q, R=[[1, 0.5], [0.5, 2]], V0=1e7)
    y = xmarss.simulate(model.assign(V0=0 * model.V0), steps, seed=1).observations
    assert_sound_covariances(y.where(np.random.default_rng(1).random(y.shape) > 0.1), model)


def seasonal_model(**start):
    B = [[1, 1, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0, -1, -1, -1], [0, 0, 1, 0, 0], [0, 0, 0, 1, 0]]
    return xmarss.model(site=["gas"], B=B, Z=[[1, 0, 1, 0, 0]], Q=[0.5, 0.01, 0.2, 0, 0], R=1, tinitx=1, **start)


@pytest.mark.parametrize("V0", [1e7, 1e14])
def test_a_wide_prior_agrees_with_arithmetic_of_sixty_digits(V0):
    model = seasonal_model(V0=V0)
    y = xmarss.simulate(seasonal_model(V0=1), 12, seed=3).observations
    y[[0, 2]] = np.nan
    assert_sound_covariances(y, model)
    oracle = Oracle(model, y)
    with mpmath.workdps(60):
        M, X = (mpmath.matrix(maps[:, 1:].tolist()) for maps in (oracle.y[oracle.seen], np.vstack(oracle.x[1:6])))
        values, F = mpmath.matrix(oracle.values[oracle.seen].tolist()), M * M.T
        gain = X * M.T * F**-1
        mean, cov = (np.array(A.tolist(), dtype=float) for A in (gain * values, X * X.T - gain * M * X.T))
        loglik = (
            -(len(values) * mpmath.log(2 * mpmath.pi) + mpmath.log(mpmath.det(F)) + (values.T * F**-1 * values)[0]) / 2
        )
    smoothed = y.marss.smooth(model).isel(time=slice(5))
    assert_close(smoothed.state_mean, mean.reshape(5, 5))
    assert_close(smoothed.state_cov, np.einsum("titj->tij", cov.reshape(5, 5, 5, 5)))
    assert_close(y.marss.loglik(model), float(loglik))


def test_nearly_exact_sites_keep_their_digits():
    """Two sites that read one state almost exactly: their difference alone gives the z-scores."""
    model = xmarss.model(site=["a", "b"], state=1, Q=1, R=1e-14)
    y = xmarss.simulate(model, 20, seed=1).observations
    result = y.marss.residuals(model)
    assert_close(result.model_residual_var, np.full((20, 2), 0.5e-14))
    assert_close(result.state_residual_var[:-1], np.ones((19, 1)))
    assert_close(y.marss.smooth(model).state_var, np.full((20, 1), 0.5e-14))


def test_a_tiny_process_variance_still_has_z_scores():
    """As Q goes to 0, a state's z-score becomes that of the difference of two means."""
    y = xr.DataArray(np.random.default_rng(0).normal(size=30), dims="time")
    z = y.marss.residuals(xmarss.model(Q=1e-20, R=1, diffuse=True)).state_z[9, 0]
    assert_close(z, (y[10:].mean() - y[:10].mean()) / np.sqrt(1 / 10 + 1 / 20))


def test_diffuse_harmonics_of_a_long_period_equal_least_squares():
    """The first days of a year say almost nothing about its harmonics, which breaks the usual exact start."""
    days, angles = np.arange(1500), 2 * np.pi * np.arange(1, 5) / 365.25
    B = np.eye(9)
    for k, angle in enumerate(angles):
        B[2 * k + 1 : 2 * k + 3, 2 * k + 1 : 2 * k + 3] = [
            [np.cos(angle), np.sin(angle)],
            [-np.sin(angle), np.cos(angle)],
        ]
    model = xmarss.model(B=B, Z=[[1] + [1, 0] * 4], Q=0, R=1, diffuse=True, tinitx=1)
    y = xr.DataArray(np.random.default_rng(0).normal(size=len(days)) + 280, dims="time")
    design = np.column_stack([np.ones(len(days)), np.cos(np.outer(days, angles)), np.sin(np.outer(days, angles))])
    regression = sm.OLS(y.values, design).fit()
    leverage = regression.get_influence().hat_matrix_diag
    assert_close(y.marss.residuals(model).model_z, regression.resid / np.sqrt(1 - leverage))
    assert_close(y.marss.smooth(model).fitted_var, leverage)


@pytest.mark.parametrize("start", ["diffuse", "known"])
def test_a_long_series_agrees_with_statsmodels(start):
    model = seasonal_model(diffuse=True) if start == "diffuse" else seasonal_model(V0=3)
    y = xmarss.simulate(seasonal_model(V0=1), 3000, seed=4).observations.isel(site=0, drop=True)
    y = y.where(np.random.default_rng(4).random(3000) > 0.1)
    peer = sm.tsa.statespace.MLEModel(y.values, k_states=5)
    peer["design"], peer["transition"], peer["selection"] = model.Z.values, model.B.values, np.eye(5)
    peer["state_cov"], peer["obs_cov"], peer.ssm.tolerance = model.Q.values, np.eye(1), 0
    peer.ssm.initialize_diffuse() if start == "diffuse" else peer.ssm.initialize_known(np.zeros(5), 3 * np.eye(5))
    expected, smoothed, result = peer.ssm.smooth(), y.marss.smooth(model), y.marss.residuals(model)
    assert_close(result.loglik, expected.llf_obs.sum())
    assert_close(smoothed.state_mean, expected.smoothed_state.T)
    assert_close(smoothed.state_cov, expected.smoothed_state_cov.transpose(2, 0, 1))
    assert_close(result.state_residual[:-1], expected.smoothed_state_disturbance.T[:-1])
    assert_close(
        result.state_residual_cov[:-1], model.Q.values - expected.smoothed_state_disturbance_cov.transpose(2, 0, 1)[:-1]
    )


@pytest.mark.parametrize("algorithm", ["harvey", "holmes"])
def test_a_diagonal_r_forms_no_site_by_site_array(algorithm):
    sites = 4000
    model = xmarss.model(site=sites, state=1, diffuse=True)
    y = xmarss.simulate(model, 5, seed=1).observations
    calls = [
        y.marss.smooth,
        y.marss.filter,
        lambda model: y.marss.residuals(model, covariance=False, normalize=True, algorithm=algorithm),
    ]
    for call in calls:
        call(model)
        tracemalloc.start()
        call(model)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < sites**2  # one byte for each pair of sites
