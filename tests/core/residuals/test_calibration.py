"""On simulated data, standardized residuals have unit variance and no correlation."""

import numpy as np
import pytest
import xarray as xr

import xmarss
from tests.cases import CASES, random_case
from tests.oracle import Oracle

DRAWS = 20_000
BOUND = 5 * np.sqrt(2 / DRAWS)  # five standard errors of a variance


@pytest.mark.parametrize("correlation", [pytest.param(0.0, marks=pytest.mark.slow), 0.8])
@pytest.mark.parametrize("kind", ["smoothation", "innovation"])
@pytest.mark.parametrize("standardize", ["cholesky", "symmetric"])
def test_observed_and_held_out_values_are_white(correlation, kind, standardize):
    R = (1 - correlation) * np.eye(3) + correlation
    model = xmarss.model(
        site=list("abc"), B=[[0.8, 0.1], [0, 0.6]], Q=[[0.5, 0.2], [0.2, 0.4]], Z=[[1, 0], [0.5, 1], [0, 1]], R=R, V0=1
    )
    y = xmarss.simulate(model, 10, draws=DRAWS, seed=1).observations
    y = y.where((y.site != "a") | (y.time % 2 == 0))  # half of the first site is missing
    holdout = (y.site == "b") & y.time.isin([3, 4, 7])
    result = y.marss.residuals(model, kind=kind, holdout=holdout, standardize=standardize)
    for t in range(9):
        step = result.isel(time=t)
        joint = np.hstack([step.model_standardized, step.state_standardized])
        joint = joint[:, np.isfinite(joint).all(axis=0)]
        assert joint.shape[1] == 3 - t % 2 + (2 if kind == "smoothation" else 0)
        np.testing.assert_allclose(joint.T @ joint / DRAWS, np.eye(joint.shape[1]), atol=BOUND)
    assert abs((result.model_z**2).mean("draw") - 1).max() < BOUND


@pytest.mark.parametrize("case", ["all varying", "all singular", "fixed first state"])
def test_simulated_data_have_the_models_moments(case):
    model, y = random_case(2, steps=4, **CASES[case])
    oracle = Oracle(model, y)
    draws = xmarss.simulate(model, y.time, draws=DRAWS, seed=2)
    values = np.concatenate([draws.observations, draws.states], axis=2).reshape(DRAWS, -1)
    maps = np.concatenate([oracle.y, oracle.x[1:]], axis=1).reshape(values.shape[1], -1)
    cov = oracle.covariance(maps)
    sd = np.sqrt(np.diag(cov)) + 1e-9
    assert np.abs((values.mean(axis=0) - maps[:, 0]) / sd).max() < BOUND
    assert np.abs((np.cov(values.T) - cov) / np.outer(sd, sd)).max() < BOUND


def test_a_seed_gives_the_same_draws_whatever_the_chunks():
    model = xmarss.model(Q=xr.DataArray(np.arange(1.0, 8), dims="member"))
    eager = xmarss.simulate(model, 6, draws=3, seed=5)
    lazy = xmarss.simulate(model.chunk(member=2), 6, draws=3, seed=5)
    assert lazy.observations.chunks
    xr.testing.assert_identical(lazy.compute(), eager)
    assert len(np.unique(eager.observations)) == eager.observations.size
    unseeded = xmarss.simulate(model, 6)
    xr.testing.assert_identical(unseeded, xmarss.simulate(model, 6, seed=unseeded.attrs["seed"]))


def test_simulate_needs_a_length_and_takes_one_from_the_model():
    with pytest.raises(ValueError, match="how long to simulate"):
        xmarss.simulate(xmarss.model())
    model = xmarss.model(u=[[1.0], [2.0], [3.0]], Q=0, R=0, time=[2001, 2002, 2003])
    draws = xmarss.simulate(model)
    assert draws.observations.squeeze().to_series().to_dict() == {2001: 1, 2002: 3, 2003: 6}
