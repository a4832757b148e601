"""Stability and impulse responses, against their definitions and against simulation."""

import numpy as np
import pytest
import scipy.linalg
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xmarss

B, Q = np.array([[0.6, -0.4], [0.3, 0.7]]), np.array([[0.2, 0.05], [0.05, 0.1]])
SITES = ["prey", "predator"]


def community(**changes):
    return xmarss.model(site=SITES, **{"B": B, "Q": Q, "R": 0.0} | changes)


@settings(max_examples=25)
@given(st.integers(1, 6), st.floats(0.05, 0.995), st.integers(0, 1000))
def test_the_measures_are_those_of_their_definitions(m, radius, seed):
    rng = np.random.default_rng(seed)
    B, root = rng.normal(size=(2, m, m))
    B, Q = B * radius / abs(np.linalg.eigvals(B)).max(), root @ root.T
    found = xmarss.model(site=range(m), B=B, Q=Q, R=1.0).marss.stability()
    V = scipy.linalg.solve_discrete_lyapunov(B, Q)
    expected = {
        "return_rate": radius,
        "variance_return_rate": abs(np.linalg.eigvals(np.kron(B, B))).max(),
        "variance_share": (np.linalg.det(V - Q) / np.linalg.det(V)) ** (1 / m)
        if m < 3
        else np.linalg.det(B @ B) ** (1 / m),
        "reactivity": -np.trace(Q) / np.trace(V),
        "worst_reactivity": np.linalg.eigvalsh(B.T @ B)[-1] - 1,
        "stationary_cov": V,
    }
    for name, value in expected.items():
        assert_allclose(found[name], value, rtol=1e-7, err_msg=name)
    assert_allclose(np.poly(found.eigenvalue_real.values + 1j * found.eigenvalue_imag.values), np.poly(B), atol=1e-10)


def test_a_long_simulation_has_the_stationary_covariance_and_the_reactivity():
    x = xmarss.simulate(community(), 200_000, seed=1).states.values
    found = community().marss.stability()
    assert_allclose(found.stationary_cov, np.cov(x.T), atol=0.006)
    assert_allclose(found.reactivity, ((x @ B.T) ** 2).sum() / (x**2).sum() - 1, atol=0.005)


def test_a_batch_stays_lazy_and_tells_the_unstable_from_the_invalid():
    model = community()
    model["B"] = model.B * xr.DataArray([1.0, 2.0, np.nan], dims="member")
    found = model.chunk(member=1).marss.stability()
    assert found.return_rate.chunks
    found = found.compute()
    assert found.status.values.tolist() == [0, 0, 1]
    assert found.is_stationary.values.tolist()[:2] == [True, False]
    assert_allclose(found.return_rate, np.sqrt(0.54) * np.array([1, 2, np.nan]))
    assert found.reactivity.isnull().values.tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("shock", "first"),
    [("unit", np.eye(2)), ("sd", np.diag(Q.diagonal() ** 0.5)), ("correlated", Q / Q.diagonal() ** 0.5)],
)
def test_a_response_is_the_difference_that_the_shock_makes_to_a_simulation(shock, first):
    Z = np.array([[1.0, 0.5], [0.0, 2.0]])
    found = community(Z=Z, state=SITES).marss.impulse_response(6, shock=shock)
    for column, name in enumerate(SITES):
        struck, calm = (
            xmarss.simulate(community(Z=Z, state=SITES, x0=x0, V0=0.0, tinitx=1), 7, seed=1)
            for x0 in (first[:, column], 0.0)
        )
        assert_allclose(found.state_response.sel(state2=name), struck.states - calm.states, atol=1e-12)
        assert_allclose(found.site_response.sel(state2=name), struck.observations - calm.observations, atol=1e-12)


def test_a_lasting_shock_moves_the_equilibrium():
    found = community().marss.impulse_response(200, cumulative=True)
    assert_allclose(found.state_response[-1], np.linalg.inv(np.eye(2) - B))


def test_the_order_of_the_states_changes_nothing():
    turned = community().isel(state=[1, 0])
    for method in (
        lambda model: model.marss.stability(),
        lambda model: model.marss.impulse_response(3, shock="correlated"),
    ):
        expected = method(community())
        xr.testing.assert_allclose(method(turned).reindex_like(expected), expected)


def test_dynamics_that_vary_in_time_are_refused_and_covariates_are_not():
    ramp = xr.DataArray([1.0, 0.9, 0.8], coords={"time": [0, 1, 2]})
    for name in ("B", "Q"):
        with pytest.raises(ValueError, match=f"{name} varies in time"):
            community().assign({name: community()[name] * ramp}).marss.stability()
    with pytest.raises(ValueError, match="B varies in time"):
        community().assign(B=community().B * ramp).marss.impulse_response(3)
    driven = community(C=[[1.0], [2.0]], covariates=ramp.expand_dims(covariate=["rain"]))
    assert_allclose(driven.marss.stability().return_rate, np.sqrt(0.54))
    assert "site_response" not in community().assign(Z=community().Z * ramp).marss.impulse_response(3)


def test_a_network_is_refused():
    temp = xmarss.tutorial.load("nyc_weather")["temp"][:100]
    network = xr.Dataset({"harmonic_effects": 0.0})
    for call in (
        network.marss.stability,
        lambda: network.marss.impulse_response(3),
        lambda: temp.marss.extinction_risk(network, horizon=3),
    ):
        with pytest.raises(ValueError, match="got a network"):
            call()
