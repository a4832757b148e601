"""Whatever `save` accepts, `load` returns."""

import datetime
import decimal
import json
import zoneinfo

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import xmarss

HALF_YEARS = pd.date_range("2020", periods=3, freq="6MS")
HOUR = datetime.timedelta(hours=1)
ZONES = [
    zoneinfo.ZoneInfo("Australia/Lord_Howe"),
    datetime.UTC,
    dateutil.tz.gettz("Europe/Paris"),
    dateutil.tz.tzutc(),
    dateutil.tz.tzoffset(None, 3600),
    dateutil.tz.tzoffset("NPT", 20700),
    datetime.timezone(-5 * HOUR, "EST5"),
    datetime.timezone(HOUR, "CET"),
]


def known_to_pandas(zone):
    """pandas 2.2 cannot use the zone files of dateutil 4."""
    try:
        return HALF_YEARS.tz_localize(zone).tz is not None
    except AttributeError:
        return False


def objects(*labels):
    return pd.Index(labels, dtype=object, tupleize_cols=False)


LABELS = {
    "text": pd.Index(["Tromsø ", "", "007"]),
    "text with a gap": objects("", None, "a\0b"),
    "string": pd.Index(["a", None, ""], dtype="string"),
    "bytes": objects(b"a", b"\xff\0", b""),
    "mixed": objects(1, "1", 2.5),
    "tuples": objects((1, "a"), (2, "b"), (2, None)),
    "huge": objects(2**70, 1, 2),
    "unsigned": pd.Index([2**64 - 1, 0, 1], dtype="uint64"),
    "float32": pd.Index([0.1, np.inf, np.nan], dtype="float32"),
    "Int64": pd.Index([1, 2, 2**60 + 1], dtype="Int64"),
    "Int64 with a gap": pd.Index([1, None, 2**60 + 1], dtype="Int64"),
    "Float32": pd.Index([0.5, 1, 2], dtype="Float32"),
    "boolean": pd.Index([True, None, False], dtype="boolean"),
    "categories": pd.CategoricalIndex(["b", "a", "c"], ["c", "unused", "b", "a"], ordered=True),
    "categories with a gap": pd.CategoricalIndex([3, None, 1]),
    "categories of dates": pd.CategoricalIndex(HALF_YEARS),
    "bins": pd.CategoricalIndex(pd.cut([1, 5, 9], 3)),
    "intervals": pd.interval_range(0, 3),
    "months": pd.period_range("2020-01", periods=3, freq="M"),
    "dates": objects(*HALF_YEARS.date),
    "durations": pd.to_timedelta([1, 90, None], "min"),
    "nanoseconds": pd.DatetimeIndex(["1700-01-01", "2020-01-01 00:00:00.000000001", None]),
    "centuries of nanoseconds": pd.DatetimeIndex(["1700-01-01", "1850-07-01", "2020-01-01"]).as_unit("ns"),
    "a leap of centuries": pd.DatetimeIndex(["1700-01-01", "2020-01-01 00:00:01", None]).as_unit("ns"),
    "seconds": pd.DatetimeIndex(np.array(["0800-01-01", "1582-10-10", "3000-01-01"], "M8[s]")),
    **{
        calendar: xr.date_range("0001-02-27", periods=3, calendar=calendar, use_cftime=True)
        for calendar in ("standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day")
    },
    **{f"zone {k}": HALF_YEARS.tz_localize(zone) for k, zone in enumerate(ZONES) if known_to_pandas(zone)},
}


def placed(labels, place):
    dataset = xr.Dataset({"v": ("site", [1.0, np.nan, 3], {"units": "days"})})
    if place == "level":
        index = pd.MultiIndex.from_arrays([labels, [5, 4, 6]], names=["label", "plot"])
        return dataset.assign_coords(xr.Coordinates.from_pandas_multiindex(index, "site"))
    variable = xr.Variable("site", labels, {"long_name": "label"})
    if place == "variable":
        return dataset.assign(label=variable)
    dataset = dataset.assign_coords({"site" if place == "index" else "label": variable})
    return dataset.isel(site=0) if place == "scalar" else dataset


def assert_comes_back(dataset, name, chunks=None):
    xmarss.save(dataset, name)
    with xmarss.load(name, chunks=chunks) as loaded:
        assert (set(loaded.coords), list(loaded.data_vars)) == (set(dataset.coords), list(dataset.data_vars))
        assert set(loaded.indexes) == set(dataset.indexes)
        for key, variable in dataset.variables.items():
            np.testing.assert_equal((loaded[key].dims, loaded[key].attrs), (variable.dims, variable.attrs))
            assert spelled(loaded.variables[key]) == spelled(variable)
            if not isinstance(variable.dtype, np.dtype | pd.DatetimeTZDtype):
                assert loaded[key].dtype == variable.dtype


def spelled(variable):
    """Each label with its type. A time with a zone shows its clock and its offset."""
    data = variable.to_base_variable().compute().data
    labels = data.ravel().tolist() if isinstance(data, np.ndarray) else list(pd.Index(data, dtype=variable.dtype))
    return [text(label) for label in labels]


def text(label):
    if isinstance(label, tuple):
        return tuple(map(text, label))
    if label is pd.NA:
        return "nan"  # xarray turns the one into the other in text
    return label.isoformat() if isinstance(label, datetime.datetime) else repr(np.asarray(label).tolist())


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("place", ["index", "coordinate", "variable", "level", "scalar"])
def test_each_kind_of_label_comes_back_in_each_place(kind, place):
    assert_comes_back(placed(LABELS[kind], place), "out.nc")


SCALARS = st.one_of(
    st.text(max_size=4), st.integers(), st.floats(), st.booleans(), st.none(), st.binary(max_size=2), st.dates()
)
ANY_LABELS = st.one_of(
    st.sampled_from(list(LABELS.values())),
    st.lists(st.text(max_size=4), min_size=3, max_size=3).map(pd.Index),
    st.lists(SCALARS, min_size=3, max_size=3).map(lambda labels: objects(*labels)),
    st.sampled_from(sorted(zoneinfo.available_timezones())).map(HALF_YEARS.tz_localize("UTC").tz_convert),
)


@given(
    ANY_LABELS,
    st.sampled_from(["index", "coordinate", "variable"]),
    st.sampled_from(["out.nc", "out.zarr"]),
    st.sampled_from([None, {}]),
)
@settings(max_examples=80, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
def test_any_labels_come_back_from_either_format(labels, place, name, chunks):
    assert_comes_back(placed(labels, place), name, chunks)


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
@pytest.mark.parametrize("lazy", [False, True])
def test_variables_of_every_type_and_shape_come_back(name, lazy):
    dataset = xr.Dataset(
        {
            "neighbours": (("site", "k"), np.array([["a", np.nan], ["", "b"]], object)),
            "flags": ("site", [True, False]),
            "when": ("site", np.array(["2020-01-01", "NaT"], "M8[ns]")),
            "never": ("site", np.array(["NaT", "NaT"], "M8[s]")),
            "blank": ("site", ["", ""]),
            "none": ("event", np.zeros(0)),
            "one": 2.5,
            "swapped": ("site", np.array([1, 2], ">i4")),
            "as the default fill": ("site", np.array([-32767, 0], "i2")),
        },
        {"event": np.array([], str), "part": [""]},
    )
    assert_comes_back(dataset.chunk(site=1) if lazy else dataset, name)


@pytest.mark.parametrize("value", [None, True, {"a": 1}], ids=str)
def test_an_attribute_that_only_zarr_can_hold(value):
    dataset = xr.Dataset({"v": ((), 1, {"odd": value})})
    assert_comes_back(dataset, "out.zarr")
    with pytest.raises(TypeError, match="NetCDF cannot hold the attribute 'odd'"):
        xmarss.save(dataset, "out.nc")


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
@pytest.mark.parametrize("kind", ["nanoseconds", "centuries of nanoseconds", "a leap of centuries"])
def test_lazy_times_that_span_centuries_come_back(kind, name):
    assert_comes_back(placed(LABELS[kind], "variable").chunk(), name, chunks={})


def test_centuries_of_nanoseconds_open_as_the_first_release_wrote_them():
    notes = {"stacked": {}, "stacked_attrs": {}, "times": {"time": "datetime64[ns]"}, "zones": {}}
    days = xr.Variable("time", [0, 54_967, 116_877], {"units": "days since 1700-01-01 00:00:00"})
    days.attrs["calendar"] = "proleptic_gregorian"
    xr.Dataset(coords={"time": days}, attrs={"xmarss_restore": json.dumps(notes)}).to_netcdf("old.nc")
    pd.testing.assert_index_equal(
        xmarss.load("old.nc").indexes["time"], LABELS["centuries of nanoseconds"].rename("time")
    )


def test_a_result_with_categorical_sites_works_after_loading():
    y = xr.DataArray(np.ones((3, 3)), {"time": LABELS["zone 0"], "site": LABELS["categories"]})
    model = xmarss.model(site=y.site)
    assert_comes_back(y.marss.residuals(model), "out.zarr")
    xmarss.save(model, "model.nc")
    xr.testing.assert_identical(y.marss.loglik(xmarss.load("model.nc")), y.marss.loglik(model))


@pytest.mark.parametrize(
    ("written", "offset"),
    [("tzfile('/usr/share/zoneinfo/Europe/Paris')", HOUR), ("tzoffset(None, 3600)", HOUR), ("EST5", 0 * HOUR)],
)
def test_zones_as_the_first_release_wrote_them_give_the_same_instants(written, offset):
    notes = {"stacked": {}, "stacked_attrs": {}, "times": {"time": "datetime64[us]"}, "zones": {"time": written}}
    xr.Dataset(coords={"time": HALF_YEARS}, attrs={"xmarss_restore": json.dumps(notes)}).to_netcdf("old.nc")
    times = xmarss.load("old.nc").indexes["time"]
    assert (list(times), times[0].utcoffset()) == (list(HALF_YEARS.tz_localize("UTC")), offset)


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (placed(objects(*map(decimal.Decimal, "123")), "index"), "Cannot save 'site'.*Decimal"),
        (xr.Dataset({"kg/ha": 1}), "the name 'kg/ha'"),
        (xr.Dataset({7: 1}), "the name 7"),
        (xr.Dataset({"v": 1}, attrs={"who": object()}), "who"),
    ],
)
def test_what_a_file_cannot_hold_is_refused_by_name(dataset, message, name, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        xmarss.save(dataset, name)
    assert not list(tmp_path.iterdir())
