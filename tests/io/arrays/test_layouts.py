"""NetCDF and Zarr in every CF layout open lazily, as the same observations."""

from pathlib import Path

import dask
import netCDF4
import numpy as np
import psutil
import pytest
import xarray as xr

import xmarss
from tests.labels.test_dask import refuse

VALUES = np.array([[1, 2, np.nan, 4], [5, np.nan, 7, 8], [9, 10, 11, np.nan]])
STATION, STEP = np.nonzero(~np.isnan(VALUES))
TIME = {"units": "days since 2000-01-01", "calendar": "noleap"}
NAMES = np.array([b"Amos ", b"Kugluktuk", b"Oslo"])


def stations(**variables):
    about = {"label": ("s", NAMES, {"cf_role": "timeseries_id"}), "lat": ("s", [1.0, 2, 3], {"units": "degrees_north"})}
    return xr.Dataset(about | variables)


def incomplete():
    packed = VALUES[STATION, STEP].reshape(3, 3), STEP.reshape(3, 3).astype(float)
    values, times = (np.pad(array, ((0, 0), (0, 1)), constant_values=np.nan) for array in packed)
    return stations(tas=(("s", "obs"), values), when=(("s", "obs"), times, TIME))


LAYOUTS = {
    "orthogonal": lambda: stations(tas=(("s", "t"), VALUES), t=("t", np.arange(4), TIME)),
    "time as a plain variable": lambda: stations(tas=(("obs", "s"), VALUES.T[::-1]), stamp=("obs", [3, 2, 1, 0], TIME)),
    "incomplete": incomplete,
    "contiguous": lambda: stations(
        tas=("obs", VALUES[STATION, STEP]),
        time=("obs", STEP, TIME),
        count=("s", [3, 3, 3], {"sample_dimension": "obs"}),
    ),
    "indexed": lambda: stations(
        tas=("obs", VALUES[STATION, STEP][::-1]),
        time=("obs", STEP[::-1], TIME),
        index=("obs", STATION[::-1], {"instance_dimension": "s"}),
    ),
}


def opened(source="in.nc", **options):
    with dask.config.set(scheduler=refuse):
        data = xmarss.open_observations(source, **options)
    assert data.chunks is not None
    return data


def assert_is_the_network(data):
    np.testing.assert_allclose(data.transpose("site", "time"), VALUES)
    assert data.site.values.tolist() == ["Amos", "Kugluktuk", "Oslo"]
    assert [(time.day, time.calendar) for time in data.time.values] == [(day, "noleap") for day in (1, 2, 3, 4)]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "zarr"])
def test_each_station_layout(layout, form):
    dataset = LAYOUTS[layout]()
    dataset.to_zarr("in", zarr_format=2) if form == "zarr" else dataset.to_netcdf("in", format=form)
    data = opened("in")
    assert_is_the_network(data)
    assert data.lat.values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("dtype", "attributes", "code", "options"),
    [
        ("f4", {}, netCDF4.default_fillvals["f4"], {}),
        ("i2", {"scale_factor": 0.5, "add_offset": 3.0}, netCDF4.default_fillvals["i2"], {}),
        ("i2", {"scale_factor": 0.5, "valid_range": np.array([2, 22], "i2")}, 23, {}),
        ("f8", {"missing_value": -1.0}, -1, {}),
        ("f4", {"valid_min": 0.0}, -5, {}),
        ("f4", {}, -99.9, {"missing": -99.9}),
    ],
)
def test_packing_and_fill_values_declared_or_not(dtype, attributes, code, options):
    LAYOUTS["orthogonal"]().drop_vars("tas").to_netcdf("in.nc")
    with netCDF4.Dataset("in.nc", "a") as file:
        variable = file.createVariable("tas", dtype, ("s", "t"))
        variable[:] = np.nan_to_num(
            (VALUES - attributes.get("add_offset", 0)) / attributes.get("scale_factor", 1), nan=code
        )
        variable.setncatts(attributes)
    assert_is_the_network(opened(**options))
    if options:
        with pytest.warns(UserWarning, match="missing=-99.9"):
            opened()


@pytest.mark.parametrize(
    "parts", [[{"t": [2, 3]}, {"t": [0, 1]}], [{"s": [0]}, {"s": [1, 2]}], [{"s": 0}, {"s": 1}, {"s": 2}]], ids=str
)
def test_many_files_are_joined_by_their_labels(parts):
    for k, part in enumerate(parts):
        LAYOUTS["orthogonal"]().set_coords("lat").isel(part).to_netcdf(f"in{k}.nc")
    LAYOUTS["orthogonal"]().rename(tas="pr").to_netcdf("in9.nc")
    assert_is_the_network(opened("in?.nc", variable="tas"))
    with pytest.raises(ValueError, match="differ in their variables"):
        opened("in?.nc")


def test_files_of_one_step_each_are_joined():
    for k in range(4):
        LAYOUTS["orthogonal"]().isel(t=k).to_netcdf(f"in{k}.nc")
    assert_is_the_network(opened("in?.nc"))


def test_a_grid_keeps_its_bounds_and_mapping_apart_from_the_data_and_keywords_override():
    grid = xr.Dataset(
        {
            "tas": (("year", "y", "x"), np.ones((3, 2, 2)), {"grid_mapping": "crs"}),
            "edges": (("year", "side"), np.zeros((3, 2))),
            "crs": 0,
        },
        {"year": ("year", [2001, 2002, 2003], {"bounds": "edges"}), "y": [1, 2], "x": [5, 6]},
    )
    grid.to_netcdf("in.nc")
    assert (opened().dims, opened().time.values.tolist()) == (("time", "y", "x"), [2001, 2002, 2003])
    assert opened(site=["y", "x"], chunks={"time": 1}).chunks == ((1, 1, 1), (4,))
    assert opened(time="x", site="y").dims == ("year", "site", "time")


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"])
def test_the_calendar_reaches_the_output(calendar):
    xr.Dataset(
        {"tas": ("time", [1.0, 2, 4])}, {"time": ("time", [58, 59, 60], TIME | {"calendar": calendar})}
    ).to_netcdf("in.nc")
    xmarss.save(opened().marss.smooth(xmarss.model()), "out.nc")
    with netCDF4.Dataset("out.nc") as file:
        assert file["time"].calendar == calendar
        times = netCDF4.num2date(file["time"][:], file["time"].units, calendar)
        assert list(times) == list(netCDF4.num2date([58, 59, 60], TIME["units"], calendar))


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
@pytest.mark.parametrize("kept", [0, 0.1, 0.99])
def test_a_file_that_was_cut_short_is_refused(form, kept):
    xr.Dataset({"tas": ("time", np.arange(1000.0))}).to_netcdf("whole.nc", format=form)
    contents = Path("whole.nc").read_bytes()
    Path("in.nc").write_bytes(contents[: int(kept * len(contents))])
    with pytest.raises(ValueError, match="not a whole NetCDF file"):
        opened()


def test_what_cannot_be_guessed_names_its_option():
    network = LAYOUTS["orthogonal"]()
    for dataset, options, message in [
        (network.assign(pr=network.tas), {}, "several variables.*variable='tas'"),
        (network, {"variable": "pr"}, "no variable 'pr'"),
        (network, {"site": "gauge"}, "nothing named 'gauge'"),
        (xr.Dataset({"tas": ("n", [1.0])}), {}, "Name it with time="),
        (network.isel(t=[0, 0, 1]), {}, "Keys repeat.*duplicates="),
        (LAYOUTS["indexed"]().isel(obs=[0, 0, 1]), {}, "Keys repeat.*duplicates="),
    ]:
        dataset.to_netcdf(name := f"{len(list(Path().iterdir()))}.nc")
        with pytest.raises(ValueError, match=message):
            opened(name, **options)
    with pytest.raises(FileNotFoundError, match="No file matches"):
        opened("absent*.nc")


def test_zarr_is_saved_whole_and_replaced_whole():
    LAYOUTS["orthogonal"]().to_netcdf("in.nc")
    result = opened().expand_dims(member=5).chunk(member=(1, 3, 1)).marss.residuals(xmarss.model(site=3))
    for _ in range(2):
        xmarss.save(result, "out.zarr")
        xr.testing.assert_identical(xmarss.load("out.zarr"), result.compute())
    with pytest.raises(ValueError, match="infinite"):
        xmarss.save((opened() / 0).marss.residuals(xmarss.model(site=3)), "out.zarr")
    xr.testing.assert_identical(xmarss.load("out.zarr"), result.compute())
    assert sorted(path.name for path in Path().iterdir()) == ["in.nc", "out.zarr"]


def test_closing_the_observations_closes_every_file():
    for k in range(2):
        LAYOUTS["orthogonal"]().isel(t=[2 * k, 2 * k + 1]).to_netcdf(f"in{k}.nc")
    LAYOUTS["orthogonal"]().rename(tas="pr").to_netcdf("in2.nc")
    for source, options in [("in0.nc", {}), ("in?.nc", {"variable": "tas", "chunks": 1, "site": False})]:
        with opened(source, **options) as data:
            data.compute()
            assert held_open()
        assert not held_open()
    with pytest.raises(ValueError, match="differ in their variables") as kept:
        opened("in?.nc")
    assert kept.traceback
    assert not held_open()


def held_open():
    return [file.path for file in psutil.Process().open_files() if Path(file.path).parent == Path.cwd()]


@pytest.mark.parametrize(
    ("options", "dims"),
    [
        ({}, ("gauge", "time", "site")),
        ({"site": "gauge"}, ("site", "time", "file_site")),
        ({"site": ["gauge", "site"]}, ("time", "site")),
        ({"time": "gauge"}, ("time", "file_time", "site")),
        ({"site": False}, ("gauge", "time", "station")),
    ],
)
def test_a_dimension_named_site_is_the_sites_unless_another_is_asked_for(options, dims):
    coords = {"gauge": [1], "time": range(9), "site": list("abc")}
    xr.DataArray(np.arange(27.0).reshape(1, 9, 3), coords, name="v").assign_coords(
        station=("site", list("abc"))
    ).to_netcdf("in.nc")
    data = opened(**options)
    assert (data.dims, data.values.ravel().tolist()) == (dims, list(range(27)))


def test_saved_sites_keep_their_numbers_beside_their_names():
    y = xr.DataArray(np.ones((2, 2)), {"time": [0, 1], "site": [7, 9]}, name="v")
    xmarss.save(y.assign_coords(name=("site", ["Mill", "Weir"])), "in.nc")
    assert (opened().site.values.tolist(), opened()["name"].values.tolist()) == ([7, 9], ["Mill", "Weir"])


def test_names_in_a_zarr_store_label_the_sites():
    names = np.array(["Mill ", "Weir"], object)
    dataset = xr.Dataset({"v": (("time", "station"), np.ones((2, 2))), "station_name": ("station", names)})
    dataset.to_zarr("in.zarr", zarr_format=2)
    assert opened("in.zarr").site.values.tolist() == ["Mill", "Weir"]
