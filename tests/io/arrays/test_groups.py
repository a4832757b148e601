"""Observations are found in the groups of a file."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss
from tests.cases import SHARED, needs_shared
from tests.io.arrays.test_layouts import LAYOUTS, assert_is_the_network, held_open, opened
from xmarss.labels.wording.advice import Argument, message_of

CASES = SHARED / "cases" / "files"
DAYS = pd.date_range("2001-01-01", periods=4)
EACH_FORMAT = pytest.mark.parametrize("name", ["in.nc", "in.zarr"])


def write(groups, name="in.nc"):
    for k, (group, dataset) in enumerate(groups.items()):
        if name.endswith(".nc"):
            dataset.to_netcdf(name, group=group, mode="a" if k else "w")
        else:
            dataset.to_zarr(name, group=group, mode="a" if k else "w", zarr_format=2)


def gauge(values, days, units="m", **others):
    return xr.Dataset({"level": ("time", values, {"units": units}), **others}, {"time": DAYS[days]})


@EACH_FORMAT
@pytest.mark.parametrize("layout", ["orthogonal", "indexed"])
def test_the_one_group_with_series_is_found_at_any_depth(layout, name):
    write({"about": xr.Dataset({"gain": ("band", [1.0, 2])}), "level2/obs": LAYOUTS[layout]()}, name)
    for variable in (None, "tas", "level2/obs/tas", "/level2/obs/tas"):
        assert_is_the_network(opened(name, variable=variable))


@EACH_FORMAT
def test_a_group_for_each_station(name):
    weir = gauge([3.0, 4], [3, 1], lat=50.5)
    write({"all/Mill": gauge([1.0, 2], [0, 1]).assign_attrs(lat=51.5), "all/Weir": weir}, name)
    with opened(name) as data:
        np.testing.assert_array_equal(data.transpose("site", "time"), [[1, 2, np.nan], [np.nan, 4, 3]])
        assert (data.site.values.tolist(), data.lat.values.tolist()) == (["Mill", "Weir"], [51.5, 50.5])
        assert (data.name, data.attrs, list(data.indexes["time"])) == ("level", {"units": "m"}, list(DAYS[[0, 1, 3]]))
    assert not held_open()
    assert opened(name, site=False).dims == ("time", "station")


def test_stations_share_the_time_of_the_root_and_may_name_themselves():
    def station(values, label):
        return xr.Dataset({"level": ("time", values), "id": ((), label, {"cf_role": "timeseries_id"})})

    write(
        {"/": xr.Dataset(coords={"time": DAYS[:2]}), "g1": station([1.0, 2], "Mill"), "g2": station([3.0, 4], "Weir")}
    )
    assert opened().to_pandas().to_dict() == {"Mill": {DAYS[0]: 1, DAYS[1]: 2}, "Weir": {DAYS[0]: 3, DAYS[1]: 4}}


def test_series_in_the_root_come_first():
    write({"/": gauge([1.0, 2], [0, 1]), "raw": gauge([5.0, 6], [0, 1])})
    assert (opened().values.tolist(), opened(variable="raw/level").values.tolist()) == ([1, 2], [5, 6])


def test_a_time_that_repeats_in_a_group_needs_a_rule():
    write({"a": gauge([1.0, 3], [0, 0]), "b": gauge([5.0], [0])})
    with pytest.raises(ValueError, match="station 'a' has the time 2001-01-01 twice"):
        opened()
    assert opened(duplicates="mean").values.tolist() == [[2, 5]]


@pytest.mark.parametrize(
    ("groups", "advice"),
    [
        ({"a": gauge([1.0], [0]), "b": gauge([1.0], [0], "ft")}, "a/level"),
        ({"a": gauge([1.0], [0]), "b": gauge([1.0], [0]).rename(level="flow")}, "level"),
        ({"raw": LAYOUTS["orthogonal"](), "checked": LAYOUTS["orthogonal"]()}, "raw/tas"),
        ({"a": gauge([1.0], [0], flow=("time", [2.0])), "b": gauge([1.0], [0])}, "level"),
    ],
)
def test_groups_that_are_not_plainly_stations_need_a_choice(groups, advice):
    write(groups)
    with pytest.raises(ValueError, match="Pick one") as error:
        opened()
    assert ("variable", advice) in [
        (part.name, part.value) for part in message_of(error.value).parts if isinstance(part, Argument)
    ]
    assert opened(variable=advice).name == advice.split("/")[-1]


def test_what_no_group_has_is_named():
    write({"a": gauge([1.0], [0])})
    for variable, message in [("flow", "no variable 'flow'.*'level'.*groups are 'a'"), ("b/level", "no group 'b'")]:
        with pytest.raises(ValueError, match=message):
            opened(variable=variable)


@needs_shared
@pytest.mark.parametrize("name", ["netcdf_in_a_group", "netcdf_group_a_station"])
def test_the_shared_cases(name):
    case = json.loads((CASES / "expected.json").read_text())[name]
    data = xmarss.open_observations(CASES / case["files"][0])
    assert (data.site.values.tolist(), data.attrs["units"]) == (case["site"], case["units"])
    assert data.indexes["time"].equals(pd.DatetimeIndex(case["time"]))
    np.testing.assert_array_equal(data.transpose("time", "site"), np.array(case["values"], float))
