"""What a CF file says beside its values is read: flags, bounds, parts of the time, and room in reserve."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss
from tests.io.arrays.test_packing import read, write

DAYS = {"time": pd.date_range("2020-01-01", periods=4)}


@pytest.mark.parametrize(
    ("flags", "attrs"),
    [
        ([1, 4, 2, 3], {"flag_values": [1, 2, 3, 4], "flag_meanings": "pass not_evaluated suspect fail"}),
        ([0, 3, 0, 3], {"flag_values": "0, 3", "flag_meanings": "no_error bad_data"}),
        ([1, 3, 0, 6], {"flag_masks": [1, 2, 4], "flag_meanings": "interpolated range_test_failed low_battery"}),
        ([4, 6, 3, 2], {"flag_masks": [3, 3], "flag_values": [2, 3], "flag_meanings": "rejected estimated"}),
        ([2, 1, 0, 3], {"flag_masks": [1, 2], "flag_meanings": "low odd", "flag_assessments": "Bad Indeterminate"}),
    ],
)
def test_ancillary_flags_mark_the_values(flags, attrs):
    values = ("time", [1.5, 2, 3, 4], {"ancillary_variables": "absent qc"})
    xr.Dataset({"v": values, "qc": ("time", np.int8(flags), attrs)}, DAYS).to_netcdf("in.nc")
    with pytest.warns(UserWarning, match="marks 2 values as bad"), xmarss.open_observations("in.nc") as data:
        assert (data.values.tolist(), data.suspect.values.tolist()) == ([1.5, 2, 3, 4], [False, True, False, True])


def test_codes_apply_to_netcdf_too():
    xr.Dataset({"v": ("time", [1.5, -1, 990, 4])}, DAYS).to_netcdf("in.nc")
    with xmarss.open_observations("in.nc", codes={-1: 0, 990: None}) as data:
        np.testing.assert_array_equal(data, [1.5, 0, np.nan, 4])


def test_bytes_whose_range_goes_to_255_are_unsigned():
    write(np.uint8([3, 200, 250, 255]).view(np.int8), "NETCDF3_CLASSIC", valid_range=np.int16([0, 250]))
    np.testing.assert_array_equal(read(), [3, 200, 250, np.nan])


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_the_bounds_decide_to_which_year_a_month_belongs(calendar):
    edges = xr.date_range("2000", periods=25, freq="MS", calendar=calendar).values
    months = xr.Dataset({"v": ("time", np.arange(24.0)), "edges": (("time", "nv"), np.c_[edges[:-1], edges[1:]])})
    months["time"] = xr.Variable("time", edges[1:], {"bounds": "edges"}, {"units": "days since 2000-01-01"})
    months.to_netcdf("in.nc")
    with xmarss.open_observations("in.nc", resample="YS") as years, xmarss.open_observations("in.nc") as data:
        assert years.values.tolist() == data.marss.resample("YS").values.tolist() == [5.5, 17.5]
        assert months.marss.resample("YS").values.tolist() == [5.5, 17.5]
        assert years.time.dt.year.values.tolist() == [2000, 2001]


def test_variables_may_hold_the_parts_of_the_time():
    parts = {"y": [2003] * 3, "m": [6] * 3, "d": [1, 1, 2], "h": np.float32([0.1, 23.5, 0])}
    xr.Dataset({name: ("obs", values) for name, values in (parts | {"v": [1.5, 2, 3]}).items()}).to_netcdf("in.nc")
    with xmarss.open_observations("in.nc", time=list(parts)) as data:
        assert list(data.time.dt.strftime("%F %R")) == ["2003-06-01 00:06", "2003-06-01 23:30", "2003-06-02 00:00"]


@pytest.mark.parametrize("labels", [["a", "b", "", ""], [7, 9, np.nan, np.nan]])
def test_room_in_reserve_is_no_site(labels):
    values = np.where(np.arange(4) < 2, np.ones((4, 1)), np.nan)
    file = xr.Dataset({"v": (("time", "s"), values), "id": ("s", labels, {"cf_role": "timeseries_id"})}, DAYS)
    file.to_netcdf("in.nc", encoding={"id": {"dtype": "i4", "_FillValue": -1}} if labels[0] == 7 else {})
    with xmarss.open_observations("in.nc") as data:
        assert list(map(str, data.site.values)) == list(map(str, labels[:2]))


def test_the_counts_of_ragged_profiles_are_not_the_data():
    xr.Dataset(
        {
            "time": ("profile", DAYS["time"]),
            "of": ("profile", [0, 1, 0, 1], {"instance_dimension": "station"}),
            "row_size": ("profile", [2, 1, 2, 1], {"sample_dimension": "obs"}),
            "name": ("station", ["a", "b"], {"cf_role": "timeseries_id"}),
            "v": ("obs", np.arange(6.0)),
        }
    ).to_netcdf("in.nc")
    with pytest.raises(ValueError, match="a profile for each time"):
        xmarss.open_observations("in.nc")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has another kind of lock")
def test_a_file_that_is_being_written_is_said_to_be_locked(monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    xr.Dataset({"v": ("time", [1.5, 2, 3, 4])}, DAYS).to_netcdf("in.nc")
    script = "import netCDF4; file = netCDF4.Dataset('in.nc', 'a'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(OSError, match="is locked"):
            xmarss.open_observations("in.nc")
        writer.communicate(b"\n")
