"""No absurd answer has the status success, and none depends on the units."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xmarss
from tests.analyses.networks.made import fitted, weather, with_gaps
from xmarss.core.model.system import Status

VLINDER = xmarss.tutorial.load("vlinder")


def hourly():
    return VLINDER.temp[::6, 5:11].copy()


@pytest.mark.parametrize(
    "call",
    [
        lambda y, fit: y.marss.fill(fit),
        lambda y, fit: y.marss.smooth(fit),
        lambda y, fit: y[:-3].marss.forecast(fit, 3),
        lambda y, fit: y.marss.cross_validate(fit, folds="rolling", horizon=8),
    ],
)
@pytest.mark.filterwarnings("ignore:The fit puts .* on the boundary")
def test_a_mean_that_runs_away_gets_a_status_and_a_warning(call):
    counts = np.random.default_rng(0).poisson(np.exp(2 + np.sin(np.arange(40) / 3)))
    y = xr.DataArray(np.r_[counts, [0] * 30, [np.nan] * 3], dims="time")
    fit = y.marss.fit(xmarss.components.trend(), family="poisson")
    with pytest.warns(UserWarning, match="rare, huge values"):
        assert call(y, fit).status == Status.UNRELIABLE
    assert call(y.chunk(), fit).status.compute() == Status.UNRELIABLE


def test_a_score_of_nothing_is_no_success():
    walks = xr.DataArray(np.random.default_rng(0).normal(size=(4, 30)).cumsum(1), {"m": range(4)}, ("m", "time"))
    with pytest.warns(UserWarning, match="no value could be predicted without its fold"):
        result = walks.marss.cross_validate(walks.marss.fit("level", pool="m"), folds=walks.m, refit=True)
    assert (result.status == Status.NOTHING_SCORED).all()


def test_a_network_that_loses_to_interpolation_says_so_wherever_it_is_used():
    data, network = fitted()
    poor = network.assign(hidden_rmse=2 * network.interpolation_rmse)
    for call in (data.marss.fill, data.marss.smooth, lambda model: data.marss.sample(model, 2)):
        with pytest.warns(UserWarning, match="does not suit these data"):
            assert (call(poor).status == Status.UNRELIABLE).all()
    assert "Beware" in poor.marss.summary()


def test_a_model_of_the_users_own_is_never_clipped():
    falling = xr.DataArray(np.r_[np.linspace(20, 1.6, 800), np.full(200, np.nan)], dims="time", attrs={"units": "degC"})
    model = xmarss.model(u=-0.023, Q=1e-3, R=0.1, diffuse=True)
    assert falling.marss.fill(model).filled[-1] == pytest.approx(1.6 - 0.023 * 200, abs=0.02)
    assert (100 - falling.drop_attrs()).marss.fill(model.assign(u=-model.u)).filled[-1] > 102


@settings(max_examples=3)
@given(top=st.sampled_from([0.99, 99.5, 1e-6, 1013.0, -0.01]), spread=st.sampled_from([0.003, 0.3, 0.999]))
def test_a_change_of_scale_and_offset_changes_no_answer(top, spread):
    data = hourly()[140:260, :4].drop_attrs().round(1)
    data[30:50, 1], data[70, 2], data[90:96, 0] = data[30, 1], 30, np.nan
    factor = abs(top) * spread / float(data.max() - data.min())
    moved = (data - data.max()) * factor + top
    xr.testing.assert_equal(moved.marss.screen().flag, data.marss.screen().flag)
    for name, values in moved.marss.fill()[["filled", "lower", "upper"]].items():
        np.testing.assert_allclose((values - top) / factor + data.max(), data.marss.fill()[name], atol=1e-3)


def test_a_stuck_barometer_is_found_in_kilopascals_too():
    pressure = (980 + weather(8, 600, own=0.1).drop_attrs() / 3).round(1)
    pressure[300:360, 2] = pressure[300, 2]
    assert ((pressure / 10).marss.screen().flag[300:360, 2] == 2).all()


def test_a_running_total_is_left_alone_with_advice():
    counter = VLINDER.rain.resample(time="1h").sum().cumsum("time")[:, 5:11]
    with pytest.warns(UserWarning, match=r"data\.diff"):
        result = counter.marss.screen()
    assert not result.flag.any()
    assert (result.status == Status.CUMULATIVE).all()


def test_data_far_from_all_that_a_network_has_seen_get_a_warning():
    data, network = fitted()
    with pytest.warns(UserWarning, match="far from all that the network was fitted to"):
        assert ((data + 273.15).drop_attrs().marss.fill(network).status == Status.UNRELIABLE).all()


@pytest.mark.parametrize("rows", [slice(None), slice(100, 106)], ids=["all", "a few hours"])
def test_a_code_feeds_no_fill(rows):
    truth = hourly()
    data = truth.copy()
    data[100:106, 1], data[102, 0] = np.nan, -99
    filled = data[rows].marss.fill(data.marss.fit_network()).filled.sel(time=data.time[102])
    assert filled[1] == pytest.approx(truth[102, 1], abs=1.5)
    assert filled[0] == -99


def test_a_station_that_was_entered_twice_does_not_vouch_for_itself():
    data = weather(7, 600, seed=2)
    data[:, 1] = data[:, 0].values
    data[100:150, :2] += 5
    data[300:400, 1] = np.nan
    with pytest.warns(UserWarning, match="s0 and s1"):
        flags = data.marss.screen().flag > 0
    assert flags[100:150, :2].all()
    assert flags[200:].mean() < 0.005


@pytest.mark.parametrize("kept", [3, 60, "apart"])
def test_intervals_allow_for_how_little_is_known_of_a_site(kept):
    inside = []
    for seed in range(4):
        truth = weather(6, 730, seed, freq="D").copy(
            data=weather(6, 6 * 730, seed).values[::6]
        )  # as persistent as days
        truth += np.sin(2 * np.pi * np.arange(730) / 365)[:, None] * np.random.default_rng(seed).normal(8, 1, 6)
        data = truth.copy()
        if kept == "apart":
            data[365:, :3] = data[:365, 3:] = np.nan
        else:
            data[:-kept, 2] = np.nan
        whole = data.marss.fill()
        inside.append(((whole.lower <= truth) & (truth <= whole.upper)).values[data.isnull()].mean())
    assert np.mean(inside) > 0.88


def test_a_new_station_and_too_large_a_joint_model_are_refused_with_the_way_out():
    data, network = fitted()
    with pytest.raises(ValueError, match=r"'new' are new to the network\. Call fit_network"):
        data.reindex(site=[*data.site.values, "new"]).marss.fill(network)
    with pytest.raises(ValueError, match="past the limit of 2,000"):
        xr.DataArray(np.zeros((5, 2500)), dims=("time", "site")).marss.fit_network(neighbours="all")


@pytest.mark.parametrize("neighbours", ["auto", "all"])
def test_a_site_that_was_constant_in_the_fit_keeps_that_status(neighbours):
    data = with_gaps(weather(4))
    network = data.where(data.site != "s1", 3.0).marss.fit_network(neighbours=neighbours)
    assert data.marss.fill(network).status.values.tolist() == [0, Status.CONSTANT_DATA, 0, 0]
    if neighbours == "auto":
        assert data.marss.screen(network).status[1] == Status.CONSTANT_DATA


COMPANIONS = {
    "exposure": lambda y: 1 + 0 * y.fillna(0),
    "trials": lambda y: 50 + 0 * y.fillna(0),
    "censored": lambda y: -(y == y.min()).astype(int),
    "suspect": lambda y: y == y.max(),
}


@pytest.mark.parametrize("name", COMPANIONS)
@pytest.mark.parametrize("method", ["fill", "smooth", "residuals", "cross_validate", "detect", "screen", "sample"])
@pytest.mark.parametrize("kind", ["network", "own"])
@pytest.mark.filterwarnings("ignore:The data have the coordinate .* but this model does not use it")
def test_what_comes_with_the_values_stays_with_them(name, method, kind):
    data, network = fitted()
    data = data[:40].assign_coords(time=pd.date_range("2020", periods=40, freq="h", tz="Australia/Brisbane"))
    data = data.assign_coords({name: COMPANIONS[name](data).variable})
    model = network if kind == "network" else xmarss.model(site=data.site, diffuse=True)
    if kind == "network":
        data = data.assign_coords(time=data.indexes["time"] + pd.Timedelta("10h"))
    if (kind, method, name) == ("own", "screen", "censored"):
        with pytest.raises(ValueError, match="some of the data are censored"):
            data.marss.screen(model)
        return
    result = getattr(data.marss, method)(model, *[2] * (method == "sample"))
    np.testing.assert_array_equal(result[name], data[name])
    assert str(result.indexes["time"].tz) == "Australia/Brisbane"
