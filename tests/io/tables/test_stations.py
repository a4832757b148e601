"""A table of stations gives coordinates on `site`, matched by label."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss

DATA = pd.DataFrame({"year": [2000, 2001], "007": [1.0, 2], "12": [3.0, 4]})
STATIONS = pd.DataFrame(
    {
        "Name": ["Ford", "Spare", "Weir"],
        "number": [12, 99, 7],
        "Latitude (°N)": [51.5, 0, -33.25],
        "decimalLongitude": [-0.5, 0, 151.0],
        "elev_ft": [100, 0, -999.9],
        "state": ["a", "b", "c"],
    }
)


def check(data):
    assert data.lat.values.tolist() == [-33.25, 51.5]
    assert data.lon.values.tolist() == [151, -0.5]
    np.testing.assert_allclose(data.elevation, [np.nan, 30.48])
    assert (data.lat.units, data.lon.standard_name, data.elevation.units) == ("degrees_north", "longitude", "m")
    assert data.Name.values.tolist() == ["Weir", "Ford"]
    assert data.site_state.values.tolist() == ["c", "a"]


def test_frames_and_files_of_stations_are_matched_by_label():
    STATIONS.to_csv("plain.csv", index=False)
    STATIONS.to_csv("german.csv", sep=";", decimal=",")
    STATIONS.to_excel("book.xlsx", index=False)
    frames = STATIONS, STATIONS.set_index("number"), STATIONS.convert_dtypes(), STATIONS.astype({"number": float})
    for stations in (*frames, "plain.csv", Path("german.csv"), "book.xlsx"):
        check(xmarss.open_observations(DATA, stations=stations))
    assert xmarss.open_observations(DATA, stations=STATIONS, site=False).lat.dims == ("station",)
    assert xmarss.open_observations(DATA, "12", stations=STATIONS).lat == 51.5


@pytest.mark.parametrize("name", ["data.nc", "data.zarr"])
def test_stores_take_stations_and_keep_them(name):
    xmarss.save(xr.DataArray(np.eye(2), {"time": [1, 2], "site": [7, 12]}, name="v"), name)
    data = xmarss.open_observations(name, stations=STATIONS.assign(number=["0012", "0099", "0007"]))
    xmarss.save(data, f"again-{name}")
    check(xmarss.load(f"again-{name}")["v"])


def test_labels_that_differ_only_in_zeros_stay_apart():
    data = pd.DataFrame({"year": [2000], "01": [1], "1": [2]})
    stations = pd.DataFrame({"id": ["1", "01"], "lat": ["10°30'S", "20.5N"]})
    assert xmarss.open_observations(data, stations=stations).lat.values.tolist() == [20.5, -10.5]


@pytest.mark.parametrize(
    ("stations", "message"),
    [
        (STATIONS[:2], "'number' lacks the site '007'"),
        (pd.concat([STATIONS, STATIONS[:1]]), "'number' has the site '12' twice"),
        (STATIONS.drop(columns="number"), "No column holds the labels.*'007', '12'"),
        (pd.DataFrame({"p": [7, 12], "q": [12, 7]}), "'p' and 'q' both hold"),
    ],
)
def test_a_table_that_does_not_fit_is_refused_by_name(stations, message):
    with pytest.raises(ValueError, match=message):
        xmarss.open_observations(DATA, stations=stations)
