"""A file that is cut short, or has changed since it was opened, never gives wrong values."""

import pickle
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xmarss
from xmarss.io.stores.classic import is_cut_short

SERIES = xr.DataArray(np.random.default_rng(0).normal(size=1000), {"time": range(1000)}, name="v")
CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


def load_lazily(name):
    dataset = xmarss.load(name, chunks={})
    data = dataset["v"]
    data.set_close(dataset.close)
    return data


READERS = pytest.mark.parametrize("read", [load_lazily, xmarss.open_observations], ids=["load", "open"])


def write(form, types, length):
    with netCDF4.Dataset("whole.nc", "w", format=form) as file:
        file.title = "odd"
        file.createDimension("time", length)
        file.createDimension("site", 3)
        file.createVariable("gain", "f4")[...] = 1
        for k, dtype in enumerate(types):
            variable = file.createVariable(f"v{k}", dtype, ["time", "site"])
            variable.setncatts({"sizes": np.int16([1, 2, 3]), "step": 0.5})
            variable[:] = np.full((5, 3), 77)
    return Path("whole.nc").read_bytes()


@pytest.mark.parametrize("form", CLASSIC)
@pytest.mark.parametrize("types", [["i1"], ["i2", "i1"], ["i1", "i4"]], ids=str)
@pytest.mark.parametrize("length", [5, None])
def test_a_classic_file_is_whole_exactly_if_it_holds_its_last_value(form, types, length):
    contents = write(form, types, length)
    end = contents.rindex(bytes([77])) + 1
    for kept in range(4, len(contents) + 1):
        Path("in.nc").write_bytes(contents[:kept])
        assert is_cut_short(Path("in.nc")) == (kept < end)


@pytest.mark.parametrize("form", [*CLASSIC, "NETCDF4", "NETCDF4_CLASSIC"])
@pytest.mark.parametrize("read", [xmarss.load, xmarss.open_observations])
def test_a_netcdf_file_that_was_cut_short_is_refused(form, read):
    contents = write(form, ["f8"], None)
    for kept in (0, 3, 30, len(contents) // 2, len(contents) - 1):
        Path("in.nc").write_bytes(contents[:kept])
        with pytest.raises(ValueError, match=r"in\.nc is not a whole NetCDF file"):
            read("in.nc")


@READERS
@pytest.mark.parametrize(
    ("part", "kept"), [("v/0", None), ("v/0", 0), ("v/0", 4000), ("time/0", 20), (".zmetadata", 9)]
)
def test_a_zarr_store_that_was_cut_short_is_refused(read, part, kept):
    xmarss.save(SERIES, "in.zarr")
    file = Path("in.zarr", part)
    file.unlink() if kept is None else file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(ValueError, match=r"in\.zarr is not a whole Zarr store"):
        read("in.zarr").compute()


@pytest.mark.filterwarnings("ignore:.*Zarr (format 3|V3)")
@pytest.mark.parametrize("form", [2, 3])
def test_other_programs_may_leave_out_empty_chunks_but_not_cut_one(form):
    gappy = SERIES.where(SERIES.time < 500).chunk(500)
    gappy.to_zarr("in.zarr", zarr_format=form)
    xr.testing.assert_equal(xmarss.load("in.zarr")["v"], gappy)
    (chunk,) = Path("in.zarr/v").rglob("[0-9]")
    chunk.write_bytes(chunk.read_bytes()[:-9])
    for read in (xmarss.load, xmarss.open_observations):
        with pytest.raises(ValueError, match="not a whole Zarr store"):
            read("in.zarr")


@READERS
@pytest.mark.parametrize("name", ["in.nc", "in.zarr"])
@pytest.mark.parametrize("new", [SERIES + 1, SERIES.rename("other")], ids=["new values", "variable gone"])
def test_a_replaced_file_gives_its_old_values_or_an_error(read, name, new):
    xmarss.save(SERIES, name)
    old = read(name)
    sent = pickle.dumps(old)
    xmarss.save(new, name)
    if name.endswith(".nc"):
        xr.testing.assert_equal(old.compute(), SERIES)
    old.close()
    with pytest.raises(OSError, match="has changed since it was opened"):
        pickle.loads(sent).compute()
    xr.testing.assert_equal(xmarss.load(name)[new.name], new)


def test_a_closed_file_is_read_again_only_if_it_is_the_same():
    xmarss.save(SERIES, "in.nc")
    with xmarss.load("in.nc", chunks={}) as old:
        pass
    xr.testing.assert_equal(old["v"].compute(), SERIES)
    xmarss.load("in.nc")  # which closes the handle that they share
    xmarss.save(SERIES + 1, "in.nc")
    with pytest.raises(OSError, match="has changed since it was opened"):
        old.compute()


@READERS
def test_a_file_that_is_written_over_while_open_is_an_error(read):
    xmarss.save(SERIES, "in.nc")
    xmarss.save(SERIES[:900] + 1, "other.nc")
    old = read("in.nc")
    shutil.copyfile("other.nc", "in.nc")
    with pytest.raises(OSError, match="has changed since it was opened"):
        old.compute()


def test_a_variable_may_be_added_to_a_store_that_is_open():
    xmarss.save(SERIES, "in.zarr")
    old = xmarss.load("in.zarr", chunks={})
    (old["v"] + 1).rename("more").to_zarr("in.zarr", mode="a")
    xr.testing.assert_equal(old["v"].compute(), SERIES)
