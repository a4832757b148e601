"""What belongs to the values stays with them: each such coordinate is tried on each path that the values take."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xmarss
from tests.cli.conftest import run  # noqa: F401
from xmarss.cli import tabular

pytestmark = pytest.mark.filterwarnings("ignore:The source marks")
TIMES = pd.date_range("2020-01-13", periods=6, freq="h")
VALUES = np.array([[3, 8], [4, 9], [1, np.nan], [5, 7], [9, 2], [2, 6]])
COMPANIONS = {
    "exposure": np.arange(12).reshape(6, 2) / 4 + 1,
    "trials": np.arange(12.0).reshape(6, 2) + 10,
    "censored": np.array([[0, 0], [0, 1], [-1, 0], [0, 0], [0, 0], [0, 0]], np.int8),
    "suspect": np.array([[0, 1], [0, 0], [0, 0], [0, 0], [1, 0], [0, 0]], bool),
}


def observations(kind):
    data = xr.DataArray(VALUES, {"time": TIMES, "site": ["a", "b"]}, name="filled")
    if kind == "zone":
        return data.assign_coords(time=TIMES.tz_localize("UTC").tz_convert("Australia/Brisbane"))
    return data.assign_coords({kind: (data.dims, COMPANIONS[kind])})


def as_csv(data, name, wide=False):
    result = tabular.with_limits(data.to_dataset())
    Path(name).write_bytes(tabular.as_csv(tabular.wide(result.filled, "site") if wide else tabular.long(result)))
    return name


def saved(data, name):
    xmarss.save(data, name)
    return name


def in_stored_form(data):
    """As other programs write it: the companions are variables like any other, and the zone is in the units."""
    dataset = data.reset_coords()
    if "censored" in dataset and dataset.censored.dtype != bool:
        dataset.censored.attrs = {"flag_values": [-1, 0, 1], "flag_meanings": "below exact above"}
    if data.indexes["time"].tz is not None:
        dataset["time"] = ("time", np.arange(6), {"units": "hours since 2020-01-13 10:00:00 +10:00"})
    return dataset


def ragged(data):
    dataset = in_stored_form(data)
    rows = xr.Dataset({name: ("obs", item.values.T.ravel()) for name, item in dataset.data_vars.items()})
    rows["time"] = ("obs", np.tile(dataset.time.values, 2), dataset.time.attrs)
    rows["row_size"] = ("station", [6, 6], {"sample_dimension": "obs"})
    rows["name"] = ("station", ["a", "b"], {"cf_role": "timeseries_id"})
    rows.to_netcdf("ragged.nc")
    return "ragged.nc"


def grouped(data):
    for site in "ab":
        in_stored_form(data).sel(site=site, drop=True).to_netcdf("groups.nc", "w" if site == "a" else "a", group=site)
    return "groups.nc"


def plain(data):
    in_stored_form(data).to_netcdf("plain.nc")
    return "plain.nc"


read = xmarss.open_observations
PATHS = {
    "long CSV": lambda y: read(as_csv(y, "t.csv")),
    "wide CSV": lambda y: read(as_csv(y, "t.csv", wide=True)),
    "long CSV on a grid": lambda y: read(as_csv(y, "t.csv"), resample="1h"),
    "wide CSV on a grid": lambda y: read(as_csv(y, "t.csv", wide=True), resample="1h"),
    "CSV of periods": lambda y: read([as_csv(y[3:], "2.csv", wide=True), as_csv(y[:3], "1.csv", wide=True)]),
    "CSV that overlap": lambda y: read([as_csv(y[:4], "1.csv"), as_csv(y[2:], "2.csv")], duplicates="last"),
    "CSV of stations": lambda y: read([as_csv(y.sel(site=s, drop=True), f"{s}.csv") for s in "ab"]),
    "DataFrame": lambda y: read(y.to_dataframe()),
    "NetCDF": lambda y: read(plain(y)),
    "NetCDF on a grid": lambda y: read(plain(y), resample="1h"),
    "ragged NetCDF": lambda y: read(ragged(y)),
    "NetCDF groups": lambda y: read(grouped(y)),
    "saved NetCDF": lambda y: read(saved(y, "t.nc")),
    "saved Zarr": lambda y: read(saved(y, "t.zarr")),
    "NetCDF of periods": lambda y: read([saved(y[:3], "1.nc"), saved(y[3:], "2.nc")]),
    "NetCDF of stations": lambda y: read([saved(y.sel(site=s), f"{s}.nc") for s in "ab"]),
    "load": lambda y: xmarss.load(saved(y, "t.nc")).filled,
    "load Zarr": lambda y: xmarss.load(saved(y, "t.zarr")).filled,
    "resample": lambda y: y[::-1].marss.resample("1h"),
    "lazy resample": lambda y: y.chunk(site=1).marss.resample("1h", "max"),
}


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("kind", [*COMPANIONS, "zone"])
def test_each_companion_survives_each_path(kind, path):
    with PATHS[path](observations(kind)) as opened:
        data = opened.transpose("time", "site").compute()
    np.testing.assert_array_equal(data, VALUES)
    times = data.indexes["time"]
    if kind == "zone":
        zone = times.tz or data.time.attrs["time_zone"]
        assert list(times if times.tz else times.tz_localize(zone)) == list(TIMES.tz_localize("UTC"))
    else:
        np.testing.assert_array_equal(data[kind], COMPANIONS[kind])
        assert data[kind].dtype == COMPANIONS[kind].dtype or kind == "trials"
        assert "time_zone" not in data.time.attrs


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 2**32 - 1), st.sampled_from(["mean", "sum", "min", "max", "first", "last"]))
def test_a_step_has_the_companions_of_the_values_that_count_in_it(seed, how):
    r = np.random.default_rng(seed)
    times, values = np.sort(r.uniform(0.2, 0.8, 12) + r.integers(0, 4, 12)), r.normal(size=12)
    values[r.random(12) < 0.3] = np.nan
    exposure, suspect = r.uniform(1, 2, 12), r.random(12) < 0.3
    data = xr.DataArray(values, {"time": times, "exposure": ("time", exposure), "suspect": ("time", suspect)}, "time")
    result = data.marss.resample(1, how)
    for step in np.unique(times[~np.isnan(values)] // 1):
        rows = np.flatnonzero((times // 1 == step) & ~np.isnan(values))
        one = {"min": values[rows].argmin(), "max": values[rows].argmax(), "first": 0, "last": -1}
        rows = rows[[one[how]]] if how in one else rows
        found = result.sel(time=step)
        assert found.exposure == pytest.approx(exposure[rows].sum() / (1 if how == "sum" else len(rows)))
        assert found.suspect == suspect[rows].any()


def test_a_constant_density_has_no_drift_after_resampling():
    t = np.arange(1.0, 21)
    effort = xr.DataArray(5 * t, {"time": t}, name="n").assign_coords(exposure=("time", t))
    for data in effort.marss.resample(1), effort.marss.resample(3, "sum"):
        assert data.marss.fit(family="poisson", Q="zero").u.item() == pytest.approx(0, abs=1e-6)


def test_a_step_that_is_inserted_has_no_marks():
    data = observations("suspect").assign_coords(censored=observations("censored").censored).drop_isel(time=3)
    with pytest.warns(UserWarning, match="Inserted 1 absent"):
        result = data.marss.smooth(xmarss.model(site=["a", "b"]))
    for kind in "suspect", "censored":
        assert result[kind].dtype == COMPANIONS[kind].dtype
        np.testing.assert_array_equal(result[kind], COMPANIONS[kind])


def test_a_table_of_stations_may_give_the_exposure():
    stations = pd.DataFrame({"site": ["a", "b"], "exposure": [2.0, 3]})
    assert read(as_csv(observations("censored"), "t.csv"), stations=stations).exposure.values.tolist() == [2, 3]


def test_a_mark_that_does_not_tell_the_side_is_not_taken_for_one():
    data = observations("suspect").rename(suspect="censored")
    with pytest.warns(UserWarning, match="'censored' is left out"):
        assert "censored" not in read(plain(data)).coords
    with pytest.raises(ValueError, match="censored must be -1"):
        data.marss.resample("2h")


def test_trials_that_are_the_same_throughout_add_up_too():
    data = xr.DataArray([1.0, 2, np.nan, 4], {"time": [0, 1, 2, 3], "trials": 10}, "time")
    assert data.marss.resample(2, "sum").trials.values.tolist() == [20, 10]


def test_a_sum_with_an_unknown_exposure_has_none():
    data = xr.DataArray([1.0, 2], {"time": [0, 1], "exposure": ("time", [3, np.nan])}, "time")
    assert data.marss.resample(2, "sum").exposure.isnull().all()


def test_files_with_a_zone_and_without_are_not_joined_in_silence():
    data = observations("zone")
    names = [as_csv(data[:3], "1.csv"), as_csv(data[3:].assign_coords(time=TIMES[3:]), "2.csv")]
    with pytest.warns(UserWarning, match="Some of the files give a zone.*timezone="):
        read(names)


@pytest.fixture
def network():
    r = np.random.default_rng(0)
    values = (5 + r.normal(size=(120, 1)).cumsum(0) / 5 + r.normal(0, 0.1, (120, 4))).round(2)
    return pd.DataFrame(values, pd.date_range("2020-01-13", periods=120, freq="h", name="time"), list("abcd"))


@pytest.mark.parametrize(
    ("command", "variable"),
    [("fill", None), ("fill --table long", None), ("screen", "observation"), ("homogenize", "adjusted")],
)
def test_the_table_of_a_command_gives_the_limits_and_the_zone_back(run, network, command, variable):  # noqa: F811
    limit = network.b.iloc[7]
    table = network.tz_localize("+10:00").astype(object)
    table.iloc[7, 1], table.iloc[30, 2] = f"<{limit}", ""
    table.to_csv("in.csv")
    assert run(f"{command} in.csv -o out.csv")[0] == 0
    assert pd.Timestamp(pd.read_csv("out.csv").time[0]) == table.index[0]
    data = read("out.csv", variable)
    assert (np.argwhere(data.censored.values).tolist(), data.censored[7, 1], data[7, 1]) == ([[7, 1]], -1, limit)


def test_the_long_table_of_screened_values_gives_the_filled_ones(run, network):  # noqa: F811
    good, network.iloc[50, 0] = network.iloc[50, 0], 40
    network.to_csv("in.csv")
    assert run("fill in.csv --screen --table long -o out.csv")[0] == 0
    assert read("out.csv")[50, 0] == pytest.approx(good, abs=0.5)


def test_sites_that_differ_in_a_blank_or_in_case_stay_apart(run, network):  # noqa: F811
    labels = ["a", "A", "b", "b "]
    xr.DataArray(network.values, {"time": network.index, "site": labels}, name="v").to_netcdf("in.nc")
    assert run("fill in.nc -o out.nc")[0] == 0
    assert xmarss.load("out.nc").site.values.tolist() == labels


def test_a_site_that_a_file_has_twice_is_named(run, network):  # noqa: F811
    xr.DataArray(network.values, {"time": network.index, "site": list("abcb")}, name="v").to_netcdf("in.nc")
    code, message = run("fill in.nc -o out.nc")
    assert code == 1
    assert "'b' twice" in message
