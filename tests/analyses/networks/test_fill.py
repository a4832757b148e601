import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import xmarss
from tests.analyses.networks.made import fitted, weather, with_gaps
from xmarss.core.model.system import Status


def rmse(error):
    return float(np.sqrt((error**2).mean()))


def test_filling_beats_a_regression_and_its_intervals_cover():
    truth = weather(8, 1500, seed=1)
    data = with_gaps(truth, runs=(1,) * 60 + (6,) * 10 + (24,) * 3)
    result, gaps = data.marss.fill(), data.isnull().values
    regression = truth.values.copy()
    for site in range(8):  # with the true values of all the others
        X = np.c_[np.ones(1500), np.delete(truth.values, site, axis=1)]
        regression[:, site] = X @ np.linalg.lstsq(X[~gaps[:, site]], truth.values[~gaps[:, site], site])[0]
    assert rmse((result.filled - truth).values[gaps]) < 0.9 * rmse((regression - truth.values)[gaps])
    assert 0.93 < ((result.lower <= truth) & (truth <= result.upper)).values[gaps].mean() < 0.975
    assert ((result.filled - truth) ** 2 / result.filled_var).values[gaps].mean() == pytest.approx(1, abs=0.2)


def test_observed_values_come_back_as_they_were():
    data, network = fitted()
    result = data.astype("float32").marss.fill(network)
    xr.testing.assert_equal(result.observed, data.notnull())
    for name in ("filled", "lower", "upper"):
        xr.testing.assert_equal(result[name].where(result.observed), data.astype("float32").astype(float))
    assert ((result.filled_var > 0) == ~result.observed).all()
    assert result.filled.attrs["units"] == "degC"


def test_neither_the_order_of_the_sites_nor_their_units_matter():
    data, network = fitted()
    expected, units = data.marss.fill(network), xr.DataArray([1e-6, 1, 1e6, 3, -2, 1], {"site": data.site})
    moved = (data * units - 7 * abs(units)).isel(site=[3, 0, 5, 1, 4, 2]).transpose()
    result = moved.marss.fill().sel(site=data.site)
    # The sign of a site changes the draws of its gaps, and so the fit, a little.
    assert rmse(((result.filled + 7 * abs(units)) / units - expected.filled).values[data.isnull()]) < 0.03
    xr.testing.assert_allclose(data[:, ::-1].marss.fill().sel(site=data.site), expected)


@pytest.mark.parametrize("name", ["network.nc", "network.zarr"])
@pytest.mark.parametrize("options", [{}, {"neighbours": "all"}], ids=str)
def test_a_saved_network_fills_later_times(name, options):
    _, network = fitted(**options)
    truth = weather(steps=500, seed=5)[413:]
    later = with_gaps(truth)
    xmarss.save(network, name)
    with xmarss.load(name, chunks={}) as loaded:
        assert loaded.attrs["xmarss_format_version"] == 3
        result = later.marss.fill(loaded).compute()
    xr.testing.assert_allclose(result, later.marss.fill(network))
    assert rmse((result.filled - truth).values[later.isnull()]) < 0.6
    assert later[:1].where(later.site != "s1").marss.fill(network).filled.notnull().all()


def test_a_part_of_a_network_gives_the_answers_of_its_sites():
    data, network = fitted()
    whole = data.marss.fill(network)
    xr.testing.assert_allclose(data.marss.fill(network.sel(site=["s4", "s1"])), whole.sel(site=["s4", "s1"]))
    xr.testing.assert_allclose(data.marss.fill(network.sel(site="s4")), whole.sel(site=["s4"]))


def test_networks_of_different_sizes_join_into_a_batch():
    data, whole = fitted()
    small = fitted(neighbours=1)[1]
    result = data.marss.fill(xr.concat([small, whole], "size", join="outer"))
    for position, network in enumerate((small, whole)):
        xr.testing.assert_allclose(result.isel(size=position), data.marss.fill(network))
    with pytest.raises(ValueError, match="not whole along 'state'"):
        data.marss.fill(whole.isel(state=slice(1, None)))


def test_stacked_numbered_and_unlabelled_sites_are_filled_alike():
    data, network = fitted()
    stacked = xr.Coordinates.from_pandas_multiindex(
        pd.MultiIndex.from_product([[1, 2], list("abc")], names=["row", "column"]), "site"
    )
    for other in (
        data.drop_vars("site"),
        data.drop_vars("site").assign_coords(stacked),
        data.assign_coords(site=np.arange(6) / 2),
    ):
        np.testing.assert_allclose(other.marss.fill().filled, data.marss.fill(network).filled)


def test_data_that_do_not_suit_a_network_are_refused():
    data, network = fitted()
    with pytest.raises(ValueError, match="'s5'"):
        data.drop_sel(site="s5").marss.fill(network)
    with pytest.raises(ValueError, match="'new'"):
        data.reindex(site=[*data.site.values, "new"]).marss.fill(network)
    with pytest.raises(ValueError, match="fitted to steps of 1 hour"):
        data[::2].marss.fill(network)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"neighbours": "two"}, "or a number"),
        ({"neighbours": -1}, "whole number"),
        ({"transform": "sqrt"}, "or a power"),
        ({"transform": "log"}, "has no logarithm"),
        ({"periods": 1}, "two or more"),
        ({"covariates": np.r_[np.inf, np.ones(399)]}, "covariates is infinite"),
    ],
    ids=str,
)
def test_bad_options_are_named(options, reason):
    with pytest.raises(ValueError, match=reason):
        weather().marss.fit_network(**options)


def test_batches_are_lazy_and_run_on_a_cluster():
    data, network = fitted()
    batch = xr.concat([data, data * np.nan], pd.Index(["full", "empty"], name="member"))
    lazy = batch.chunk(member=1, site=2).marss.fill()
    assert lazy.filled.chunks is not None
    with (
        LocalCluster(
            n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster),
    ):
        result = lazy.compute()
    xr.testing.assert_allclose(result.sel(member="full", drop=True), data.marss.fill(network))
    assert (result.status.sel(member="empty") == Status.NO_DATA).all()


@pytest.mark.parametrize("neighbours", ["auto", "all"])
def test_odd_stations_get_an_answer_or_a_status_and_spoil_nothing(neighbours):
    data, network = fitted()
    truth, steps = weather(), np.arange(400)
    odd = {
        "empty": np.full(400, np.nan),
        "constant": np.where(steps % 9, 3.0, np.nan),
        "copy": data.values[:, 0],
        "ten": np.where(steps % 40 == 7, truth[:, 3] + 1, np.nan),
        "early": np.where(steps < 200, weather(7)[:, 1] * 0.01 + truth[:, 1], np.nan),
        "late": np.where(steps >= 200, weather(7)[:, 2] * 0.01 + truth[:, 4], np.nan),
        "infinite": np.where(steps == 5, np.inf, data[:, 2]),
    }
    mixed = xr.concat(
        [data, xr.DataArray(np.array(list(odd.values())).T, {"time": data.time, "site": list(odd)})], "site"
    )
    mixed[300:310] = np.nan
    with pytest.warns(UserWarning, match="same record, and count as one: s0 and copy"):
        result = mixed.marss.fill(mixed.marss.fit_network(neighbours=neighbours))
    failed = {"empty": Status.NO_DATA, "constant": Status.CONSTANT_DATA, "infinite": Status.INFINITE_DATA}
    assert {site: code for site, code in result.status.to_series().items() if code} == failed
    assert result.filled.sel(site="empty").isnull().all()
    assert (result.filled.sel(site="constant") == 3).all()
    assert result.filled.drop_sel(site=["empty", "infinite"]).notnull().all()
    assert rmse(result.filled.sel(site="ten") - truth[:, 3] - 1) < 0.5 * truth[:, 3].std()
    assert rmse(result.filled.sel(site="early")[200:300] - truth[200:300, 1]) < 0.1 * truth[:, 1].std()
    before = data.marss.fill(network).filled
    gaps = data.isnull() & ((data.time < data.time[295]) | (data.time > data.time[315]))
    assert rmse((result.filled - truth).where(gaps)) < 1.25 * rmse((before - truth).where(gaps))


@pytest.mark.parametrize("sites", [0, [0], [0, 1]], ids=str)
def test_one_or_two_stations_beat_interpolation(sites):
    truth = weather(steps=800).isel(site=sites)
    data = with_gaps(weather(steps=800), runs=(12,) * 12).isel(site=sites)
    result = data.marss.fill()
    assert result.filled.dims == data.dims
    assert rmse(result.filled - truth) < 0.8 * rmse(data.interpolate_na("time") - truth)


@pytest.mark.parametrize("steps", [1, 2, 3, 8, 25])
def test_very_short_records_are_filled(steps):
    data = weather(3, steps, freq="YS").where(lambda y: (y.site != "s0") | (y.time != y.time[steps // 2]))
    result = data.marss.fill()
    assert (result.filled.notnull().all("time") | (result.status == Status.NO_DATA)).all()


@pytest.mark.parametrize(
    "time",
    [pd.date_range("1990", periods=240, freq="MS"), xr.date_range("1990", periods=240, freq="5D", calendar="360_day")],
    ids=["months", "360 days"],
)
def test_the_year_is_found_and_bridges_an_outage(time):
    period = 12 if isinstance(time, pd.DatetimeIndex) else 72
    values = 10 * np.sin(2 * np.pi * np.arange(240) / period)[:, None] + np.random.default_rng(0).normal(size=(240, 2))
    truth = xr.DataArray(values, {"time": time}, ("time", "site"))
    result = truth.where((truth.time < time[100]) | (truth.time > time[150])).marss.fill()
    assert rmse((result.filled - truth)[100:151]) < 1.3


def test_a_covariate_with_a_large_offset_is_used():
    rng = np.random.default_rng(0)
    sun = xr.DataArray(1e6 + rng.normal(size=400), {"time": weather().time})
    truth = weather(2) + 5 * (sun - 1e6)
    data = truth.where(xr.DataArray(np.arange(400) % 10 > 0, dims="time"))
    network = data.marss.fit_network(covariates=sun)
    np.testing.assert_allclose(network.D.isel(neighbour=0), 5, atol=0.6)
    assert rmse((data.marss.fill(network).filled - truth).where(data.isnull())) < 1.2
    xr.testing.assert_allclose(
        data[50:].marss.fill(network).filled[30:], data.marss.fill(network).filled[80:], atol=0.05
    )


@pytest.mark.parametrize("kind", ["pollutant", "rain", "humidity"])
def test_filled_values_keep_to_the_limits_of_the_data(kind):
    base = weather(steps=900, own=0.6) / 4
    truth = {
        "pollutant": 10 * np.exp(base),
        "rain": np.maximum(base - 0.7, 0) ** 2,
        "humidity": np.minimum(88 + 9 * base, 100),
    }[kind]
    data = with_gaps(truth.drop_attrs(), runs=(1,) * 30 + (20,) * 3)
    network = data.marss.fit_network()
    result, gaps = data.marss.fill(network), data.isnull().values
    assert (network.power < 1).all() == (kind != "humidity")
    assert result.lower.min() >= 0
    assert kind != "humidity" or result.upper.max() == 100
    assert ((result.lower <= truth) & (truth <= result.upper)).values[gaps].mean() > 0.91
    assert rmse((result.filled - truth).values[gaps]) < 0.35 * truth.std()
    assert kind != "rain" or np.median(result.filled.values[gaps & (truth == 0).values]) < 0.01 * truth.mean()


def test_a_station_that_only_saw_the_summer_is_filled_below_zero():
    truth = weather(steps=600) / 3 + xr.DataArray(np.linspace(20, -20, 600), dims="time")
    data = truth.where((truth.site != "s2") | (truth.time < truth.time[200]))
    assert data.sel(site="s2").min() > 0
    assert rmse((data.marss.fill().filled - truth).sel(site="s2")) < 1


def test_any_other_model_fills_with_its_own_intervals():
    flow = xmarss.tutorial.load("nile")["flow"].where(lambda y: y.time % 7 > 0)
    model = xmarss.model(Q=1469.1, R=15099, diffuse=True)
    result, smoothed = flow.marss.fill(model, level=0.9), flow.marss.smooth(model)
    xr.testing.assert_allclose(result.filled, smoothed.imputed)
    xr.testing.assert_allclose(result.upper, smoothed.imputed + 1.6448536 * np.sqrt(smoothed.imputed_var))
    with pytest.raises(ValueError, match=r"such as 0\.95"):
        flow.marss.fill(model, level=95)
