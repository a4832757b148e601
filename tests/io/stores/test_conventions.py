"""Saved results are CF station files for other programs, and come back to us as they were."""

import sys
import warnings
from pathlib import Path

import cf_units
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import xmarss
from tests.cli.conftest import run  # noqa: F401
from tests.conventions import assert_follows_cf
from xmarss.cli.app import COMMANDS
from xmarss.labels.wording import units

SITES = ["Zürich", "Sankt Gallen", "Chur", "Bern"]
MONTHS = pd.date_range("2000", periods=201, freq="MS")
PLACES = {"lat": [47.4, 47.4, 46.9, 46.9], "lon": [8.5, 9.4, 9.5, 7.4]}


def temperatures():
    r = np.random.default_rng(0)
    values = (10 + r.normal(size=(200, 1)).cumsum(0) / 3 + r.normal(0, 0.1, (200, 4))).round(2)
    values[:100, 1] -= 1.5
    values[20:25, 2] = np.nan
    return values


def write_table():
    header, *rows = pd.DataFrame(temperatures(), MONTHS[1:].rename("date"), SITES).to_csv().split("\n")
    Path("in.csv").write_text("\n".join([header, ",Deg C" * 4, *rows]), encoding="utf-8")
    pd.DataFrame({"site": SITES} | PLACES).to_csv("stations.csv", index=False)
    return "in.csv --stations stations.csv"


def write_netcdf():
    """Monthly means that are stamped at their ends, at stations whose numbers are in no order."""
    attrs = {"units": "degC", "standard_name": "air_temperature", "cell_methods": "time: mean"}
    coords = {"time": ("time", MONTHS[1:], {"bounds": "edges"}), "station": [30, 10, 40, 20]}
    coords |= {
        name: ("station", PLACES[name], {"units": f"degrees_{to}"}) for name, to in (("lat", "north"), ("lon", "east"))
    }
    variables = {
        "tas": (("time", "station"), temperatures(), attrs),
        "edges": (("time", "nv"), np.c_[MONTHS[:-1], MONTHS[1:]]),
    }
    xr.Dataset(variables, coords).to_netcdf("in.nc", encoding={"time": {"units": "days since 2000-01-01"}})
    return "in.nc"


def result(names, given="Deg C", **coords):
    variables = {name: (("time", "site"), np.full((2, 4), 1.5), {"long_name": name, "units": given}) for name in names}
    return xr.Dataset(variables, {"time": MONTHS[:2], "site": SITES} | coords)


def written(dataset, path="out.nc"):
    """The attributes in the file, once it is known to come back."""
    before = dataset.copy(deep=True)
    xmarss.save(dataset, path)
    xr.testing.assert_identical(dataset, before)
    xr.testing.assert_identical(xmarss.load(path).drop_attrs(deep=False), dataset.drop_attrs(deep=False))
    assert set(xmarss.load(path).attrs) - set(dataset.attrs) <= {"xmarss_format_version"}
    with xr.open_dataset(path, decode_cf=False) as file:
        return {"": file.attrs} | {name: item.attrs for name, item in file.variables.items()}


@pytest.mark.parametrize(
    ("given", "other", "amount"),  # 1 in the given units is this amount in the others
    [
        ("Deg C", "K", 274.15), ("C", "K", 274.15), ("°C", "K", 274.15), ("degrees Celsius", "K", 274.15),
        ("Grad C", "K", 274.15), ("0.1 C", "degC", 0.1), ("deg F", "degC", -155 / 9), ("(Deg C)^2", "K2", 1),
        ("mb", "Pa", 100), ("cfs", "m3/s", 0.3048**3), ("cfs^2", "m6/s2", 0.3048**6), ("mph", "m/s", 0.44704),
        ("degT", "rad", np.pi / 180), ("MM", "m", 1e-3), ("mg N/L", "g/m3", 1), ("mg/l as P", "g/m3", 1),
        ("g C m-2", "kg/m2", 1e-3), ("ug/m3 LC", "g/m3", 1e-6), ("ms-1", "m/s", 1), ("m asl", "m", 1),
        ("uS/cm", "S/m", 1e-4), ("%RH", "1", 0.01), ("kg m-2 s-1", "g/m2/s", 1000),
    ],
)  # fmt: skip
def test_units_are_written_as_udunits_reads_them(given, other, amount):
    attrs = written(result(["filled"], given))["filled"]
    assert cf_units.Unit(attrs["units"]).convert(1.0, other) == pytest.approx(amount)
    assert attrs.get("original_units", attrs["units"]) == given


@pytest.mark.parametrize("given", ["NTU", "log count", "pH", "ppt", "ind/m2"])
def test_units_that_udunits_lacks_or_mistakes_are_only_kept_beside(given):
    attrs = written(result(["filled"], given))["filled"]
    assert (attrs.get("units"), attrs["original_units"]) == (None, given)


def test_without_the_library_the_known_spellings_still_count(monkeypatch):
    monkeypatch.setitem(sys.modules, "cf_units", None)
    for name in "_parsed", "udunits":
        monkeypatch.setattr(units, name, getattr(units, name).__wrapped__)
    assert (units.udunits("Deg C"), units.as_difference("degC"), units.has_temperature("degC^2")) == ("degC", "K", True)


@pytest.mark.parametrize(("given", "kelvins"), [("Deg C", 1.5), ("degF", 1.5 / 1.8), ("K", 1.5), ("0.1 degC", 0.15)])
def test_a_difference_of_temperatures_converts_as_one(given, kelvins):
    differences = ["adjustment", "adjustment_se", "adjustment_draw", "break_size", "tmax_adjustment", "se"]
    levels = ["adjusted", "median", "matched", "tmax", "tmax_raw", "tmax_lower"]
    attrs = written(result(differences + levels, given))
    for name in differences:
        assert attrs[name]["units_metadata"] == "temperature: difference"
        assert cf_units.Unit(attrs[name]["units"]).convert(1.5, "K") == pytest.approx(kelvins)
    assert {attrs[name]["units_metadata"] for name in levels} == {"temperature: on_scale"}


@pytest.mark.parametrize(
    ("main", "others"),
    [
        ("filled", "filled_var lower upper observed flag"),
        ("estimate", "se lower upper observed_share"),
        ("slope", "se lower upper p_value"),
        ("tmax", "tmax_lower tmax_upper tmax_flag tmax_origin"),
    ],
)
@pytest.mark.parametrize("path", ["out.nc", "out.zarr"])
def test_a_result_is_a_file_of_stations_with_its_limits_and_flags(main, others, path):
    attrs = written(result([main, *others.split()], lat=("site", PLACES["lat"])), path)
    assert (attrs[""]["featureType"], attrs["site_name"]["cf_role"]) == ("timeSeries", "timeseries_id")
    assert set(attrs[main]["coordinates"].split()) == {"site_name", "lat"}
    assert set(attrs[main]["ancillary_variables"].split()) == set(others.split())


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("is_coordinate", [True, False])
def test_bounds_are_written_in_the_units_of_their_times(calendar, is_coordinate):
    edges = xr.date_range("2000", periods=3, freq="MS", calendar=calendar).values
    dataset = result(["estimate"], time=edges[:2]).assign(time_bounds=(("time", "nv"), np.c_[edges[:2], edges[1:]]))
    written(dataset.set_coords("time_bounds") if is_coordinate else dataset)
    with netCDF4.Dataset("out.nc") as file:
        time = file["time"]
        assert [date.month for date in netCDF4.num2date(file[time.bounds][:], time.units, time.calendar).flat] == [
            1,
            2,
            2,
            3,
        ]


def test_what_the_input_says_of_its_values_reaches_the_result(run):  # noqa: F811
    assert run(f"fill {write_netcdf()} -o out.nc")[0] == 0
    with xr.open_dataset("out.nc") as file:
        assert (file.filled.standard_name, file.filled.cell_methods) == ("air_temperature", "time: mean")
        assert "standard_name" not in file.filled_var.attrs
        np.testing.assert_array_equal(file[file.time.bounds], np.c_[MONTHS[:-1], MONTHS[1:]])
    with xmarss.open_observations("out.nc", "filled") as again:
        assert again.site.values.tolist() == xmarss.load("out.nc").site.values.tolist() == [30, 10, 40, 20]


@settings(max_examples=25, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.sets(st.sampled_from(["filled", "lower", "se", "estimate", "adjustment", "x", "x_raw", "x_flag"]), min_size=1),
    st.sampled_from(["C", "", "1", "degC^2"]) | st.text("CFKdeg °/^2(.1)", max_size=8),
    st.dictionaries(
        st.sampled_from(["standard_name", "ancillary_variables", "units_metadata", "original_units"]), st.just("x")
    ),
)
def test_whatever_is_described_comes_back(names, spelling, attrs):
    written(result(sorted(names), spelling).map(lambda item: item.assign_attrs(attrs), keep_attrs=False))


@pytest.mark.filterwarnings("ignore:coordinate .* has a space")
def test_a_coordinate_with_a_blank_in_its_name_comes_back_as_one():
    written(result(["filled", "other one"], **{"river name": ("site", list("wxyz"))}))


def test_units_that_another_program_has_changed_stay_changed():
    xmarss.save(result(["filled"]), "out.nc")
    with netCDF4.Dataset("out.nc", "a") as file:
        file["filled"].units = "K"
    assert xmarss.load("out.nc").filled.units == "K"


FLAGS = {"aggregate": " --step YS", "forecast": " --horizon 2", "decompose": " --model level()"}
NAMES = [command.__name__.replace("_", "-") for command in COMMANDS if command.__name__ != "inspect"]


@pytest.mark.slow
@pytest.mark.parametrize("source", [write_table, write_netcdf])
@pytest.mark.parametrize(
    "command", [name + FLAGS.get(name, "") for name in NAMES] + ["fill --screen", "fit --model network"]
)
def test_the_checker_finds_no_error_and_iris_finds_the_stations(run, command, source):  # noqa: F811
    assert run(f"{command} {source()} -o out.nc")[0] == 0
    assert_follows_cf("out.nc")
    labels = [str(label) for label in xmarss.load("out.nc").site.values]
    with xr.open_dataset("out.nc") as file:
        cubes = [
            cube for cube in iris_cubes("out.nc") if "site" in file[cube.var_name].dims and cube.var_name != "site"
        ]
    assert cubes
    for cube in cubes:
        assert cube.coord(var_name="site_name").points.tolist() == labels
        assert cube.coord("latitude").points.tolist() == PLACES["lat"]


@pytest.mark.slow
def test_periods_and_trends_are_files_of_stations_too():
    write_table()
    data = xmarss.open_observations("in.csv", stations="stations.csv").sel(time=slice("2001", "2015"))
    network = data.marss.fit_network()
    for figures in data.marss.aggregate("YS", model=network, draws=20), data.marss.trend(network, draws=20):
        written(figures)
        assert_follows_cf("out.nc")
        (cube,) = [cube for cube in iris_cubes("out.nc") if cube.var_name in ("estimate", "slope")]
        assert cube.coord(var_name="site_name").points.tolist() == SITES
        assert cube.var_name == "slope" or cube.coord("time").has_bounds()


@pytest.mark.slow
def test_iris_converts_temperatures_and_their_differences(run):  # noqa: F811
    assert run(f"homogenize {write_table()} -o out.nc")[0] == 0
    cubes = {cube.var_name: cube for cube in iris_cubes("out.nc")}
    for name in "adjusted", "adjustment":
        cubes[name].convert_units("K")
    assert cubes["adjustment"].data[0, 1] == pytest.approx(1.5, abs=0.1)
    assert cubes["adjusted"].data[-1, 1] == pytest.approx(temperatures()[-1, 1] + 273.15)


def iris_cubes(path):
    iris = pytest.importorskip("iris")
    with warnings.catch_warnings(action="ignore", category=iris.warnings.IrisLoadWarning):  # of text, and of models
        return iris.load_raw(path)
