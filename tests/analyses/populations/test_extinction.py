"""Extinction risk, against closed forms and against simulations of its own."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import xmarss

Y = xr.DataArray([5.1, 4.9, np.nan, 5.0, 4.7], coords={"time": range(2000, 2005)})
PAIR = xr.concat([Y, Y[::-1].assign_coords(time=Y.time) - 1], xr.DataArray(["a", "b"], dims="site", name="site")).T
NOISE = 4 * 0.5 / np.sqrt(20_000)  # four standard errors, at most


def walk(**changes):
    return xmarss.model(**{"u": -0.05, "Q": 0.04, "R": 0.09, "diffuse": True} | changes)


def passage(distance, drift, variance, time):
    """The integral of the inverse Gaussian density."""

    def density(t):
        return (
            distance
            / np.sqrt(2 * np.pi * variance * t**3)
            * np.exp(-((distance + drift * t) ** 2) / (2 * variance * t))
        )

    return integrate.quad(density, 0, time, epsabs=1e-12)[0]


@settings(max_examples=20)
@given(st.floats(-0.3, 0.3), st.floats(0.005, 0.5), st.floats(0.3, 0.99))
def test_continuous_risk_is_that_of_brownian_motion(drift, variance, decline):
    found = Y.marss.extinction_risk(walk(u=drift, Q=variance), decline, horizon=30, monitoring="continuous")
    expected = [passage(-np.log1p(-decline), drift, variance, time) for time in (1, 7, 30)]
    for name in ("risk", "state_risk", "total_risk"):
        assert_allclose(found[name].sel(time=[2005, 2011, 2034]).squeeze(), expected, atol=1e-8)


@pytest.mark.parametrize("monitoring", ["census", "continuous"])
@pytest.mark.parametrize("variance", [0.0, 1e-12])
def test_a_steady_decline_arrives_on_time(monitoring, variance):
    found = Y.marss.extinction_risk(walk(u=-0.2, Q=variance), 0.5, horizon=5, monitoring=monitoring)
    assert_allclose(found.risk, [0, 0, 0, 1, 1])


def test_a_census_is_a_normal_orthant_and_misses_some_dips():
    census, always = (
        Y.marss.extinction_risk(walk(), 0.4, horizon=5, monitoring=how) for how in ("census", "continuous")
    )
    for horizon in (1, 3, 5):
        steps = np.arange(1, horizon + 1)
        law = stats.multivariate_normal(0.05 * steps, 0.04 * np.minimum.outer(steps, steps), seed=0)
        assert_allclose(census.risk[horizon - 1], 1 - law.cdf(np.full(horizon, -np.log(0.6))), atol=NOISE)
    assert (always.risk > census.risk + 0.005).all()
    assert "at a census" in census.risk.long_name
    assert "at any moment" in always.risk.long_name


def test_a_threshold_allows_for_the_uncertain_present():
    now = Y.marss.filter(walk()).isel(time=-1)
    present, floor = stats.norm(now.state_mean.item(), np.sqrt(now.state_var.item())), np.log(90)
    found = Y.marss.extinction_risk(walk(), threshold=90, horizon=4, monitoring="continuous")
    for time in (1, 4):
        later = integrate.quad(lambda x, t=time: present.pdf(x) * passage(x - floor, -0.05, 0.04, t), floor, 7)[0]
        assert_allclose(found.risk[time - 1], present.cdf(floor) + later, atol=NOISE)
    assert present.cdf(floor) > 5 * NOISE


@pytest.mark.parametrize("total", ["site", "state"])
def test_any_model_agrees_with_paths_drawn_given_the_data(total):
    rain = xr.DataArray(np.sin(np.arange(13))[:, None], coords={"time": range(2000, 2013), "covariate": ["rain"]})
    model = xmarss.model(
        site=["a", "b"], state=["p", "q"], B=[[0.8, -0.2], [0.1, 0.7]], u=[1.3, 0.5], Q=[[0.05, 0.03], [0.03, 0.08]],
        Z=[[1, 0], [0.3, 0.7]], a=[0, -0.4], R=0.3, x0=[5, 4], V0=1.0, C=[[0.1], [0]], D=[[0], [0.2]], covariates=rain,
    )  # fmt: skip
    found = PAIR.marss.extinction_risk(model, 0.5, horizon=8, total=total)
    x = PAIR.reindex(time=rain.time).marss.sample(model, 10_000, seed=1).state_draw
    signal = xr.dot(x, model.Z, dim="state") + model.a + xr.dot(rain, model.D, dim="covariate")
    summed = np.log(np.exp(signal if total == "site" else x).sum(total))
    for name, paths in {"risk": signal, "state_risk": x, "total_risk": summed}.items():
        fallen = (paths - paths.sel(time=2004) <= np.log(0.5)).sel(time=found.time.values).cumsum("time") > 0
        assert_allclose(found[name], fallen.mean("draw").transpose(*found[name].dims), atol=1.8 * NOISE, err_msg=name)
        assert 0.1 < found[name][-1].min() < 0.95


def test_the_total_in_continuous_time_is_that_of_finely_divided_steps():
    u, Q = np.array([-0.06, 0.0]), np.array([[0.06, 0.01], [0.01, 0.09]])
    model = xmarss.model(site=["a", "b"], u=u, Q=Q, R=0.0, diffuse=True)
    found = PAIR.marss.extinction_risk(model, 0.5, horizon=6, monitoring="continuous")
    fine = model.assign(u=model.u / 100, Q=model.Q / 100)
    # Discrete steps of any length miss dips, as if the floor were lower by 0.58 of their standard deviation.
    decline = 1 - 0.5 * np.exp(0.5826 * np.sqrt(0.04 / 100))
    expected = PAIR[-1:].marss.extinction_risk(fine, decline, horizon=600, seed=1)
    assert_allclose(found.total_risk, expected.total_risk[99::100], atol=1.4 * NOISE)


def test_no_batch_chunk_or_order_changes_a_risk():
    model = xmarss.model(site=["a", "b"], B=0.9, u=0.3, Q=[[0.05, 0.03], [0.03, 0.08]], R=0.1, diffuse=True)
    ask = {"decline": [0.3, 0.6], "horizon": 4, "paths": 500}
    alone = PAIR.marss.extinction_risk(model, **ask)
    batch = xr.concat([PAIR + 1, PAIR, PAIR + np.inf], "member").chunk(member=2)
    found = batch.marss.extinction_risk(model.isel(state=[1, 0], site=[1, 0]), **ask)
    assert found.risk.chunks
    xr.testing.assert_allclose(found.isel(member=1).reindex_like(alone), alone)
    assert found.risk[2].isnull().all()
    assert (found.status[2] != 0).all()
    assert (alone.risk.sel(decline=0.3) > alone.risk.sel(decline=0.6)).all()


def test_a_site_never_seen_has_no_risk_and_spoils_no_other():
    model = xmarss.model(site=["a", "b"], u=-0.1, Q=0.04, R=0.1, diffuse=True)
    found = PAIR.where(PAIR.site == "a").marss.extinction_risk(model, threshold=80, horizon=3)
    assert found.risk.isnull().all("time").values.tolist() == [False, True]
    assert found.risk.sel(site="a").notnull().all()
    assert found.total_risk.isnull().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"decline": 90}, "between 0 and 1"),
        ({"threshold": -2.3}, "not its log"),
        ({"decline": 0.5, "threshold": 10}, "not both"),
        ({"threshold": xr.DataArray([1, 2], dims="site")}, "cannot vary over 'site'"),
        ({"monitoring": "continous"}, "Did you mean 'continuous'"),
        ({"horizon": 0}, "horizon must be"),
        ({"model": walk(B=0.9), "monitoring": "continuous"}, "random walks"),
    ],
)
def test_a_question_without_meaning_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Y.marss.extinction_risk(**{"model": walk(), "horizon": 3} | arguments)


@pytest.mark.parametrize("counts", [np.exp(Y), np.exp(Y - 2).round()])
def test_counts_that_were_not_logged_are_noticed(counts):
    with pytest.warns(UserWarning, match="look like counts"):
        counts.marss.extinction_risk(walk(), horizon=1)
