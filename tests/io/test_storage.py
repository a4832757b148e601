"""Saved files are lossless, compressed and whole."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xmarss
from tests.cases import CASES, random_batch, random_case
from tests.labels.test_time import GRIDS, MODEL, series


def round_trip(dataset, **options):
    xmarss.save(dataset, "out.nc")
    return xmarss.load("out.nc", **options)


@pytest.mark.parametrize("method", ["filter", "smooth", "residuals"])
@pytest.mark.parametrize("chunks", [None, {}])
def test_results_come_back_identical(method, chunks):
    model, y = random_batch(0, 3)
    result = getattr(y.marss, method)(model)
    with round_trip(result, chunks=chunks) as loaded:
        xr.testing.assert_identical(loaded, result)
        assert dict(loaded.dtypes) == dict(result.dtypes)
        assert bool(loaded.chunks) == (chunks is not None)


@pytest.mark.parametrize("case", ["all varying", "partly diffuse"])
def test_a_reloaded_model_works_as_the_original(case):
    model, y = random_case(0, **CASES[case])
    xr.testing.assert_identical(y.marss.residuals(round_trip(model)), y.marss.residuals(model))


@pytest.mark.parametrize(
    "times", [*GRIDS.values(), xr.date_range("2000", periods=3, use_cftime=True)], ids=[*GRIDS, "standard cftime"]
)
def test_every_kind_of_time_comes_back(times):
    result = series(times).marss.smooth(MODEL)
    loaded = round_trip(result)
    xr.testing.assert_identical(loaded, result)
    assert loaded.time.dtype == result.time.dtype


def test_a_stacked_site_comes_back():
    y = xr.DataArray(np.ones((3, 2, 2)), coords={"time": range(3), "lat": [1.5, 2.5], "name": ["p", "q"]}).stack(
        site=["lat", "name"]
    )
    model = xmarss.model(site=y.site, R=np.eye(4))
    result = y.marss.residuals(model)
    xr.testing.assert_identical(round_trip(result), result)
    xr.testing.assert_identical(y.marss.residuals(round_trip(model)), result)


def test_units_of_time_stay_numbers():
    result = xr.DataArray([1.5, 2.0], dims="time", attrs={"units": "days"}).marss.residuals(MODEL)
    xr.testing.assert_identical(round_trip(result), result)


@pytest.mark.parametrize(
    "write", [xmarss.save, xr.Dataset.to_netcdf, xr.Dataset.to_zarr], ids=["save", "netcdf", "zarr"]
)
@pytest.mark.filterwarnings("ignore:.*Zarr (format 3|V3)")
def test_the_inputs_packing_is_not_inherited(write):
    model, y = random_case(0)
    y.to_dataset(name="y").to_netcdf(
        "in.nc", encoding={"y": {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -999}}
    )
    result = xr.load_dataset("in.nc").marss.residuals(model)
    write(result, "out")
    plain = xr.load_dataset("out", engine="zarr" if Path("out").is_dir() else "netcdf4")
    xr.testing.assert_equal(plain.drop_vars("site_name", errors="ignore"), result)


def test_files_are_compressed_and_record_their_options():
    model, y = random_case(0)
    xmarss.save(y.marss.residuals(model, kind="innovation"), "out.nc")
    with netCDF4.Dataset("out.nc") as file:
        assert file["cross_cov"].filters()["zlib"]
        assert (file.kind, file.pairing, file.normalize, file.xmarss_format_version) == ("innovation", "next", 0, 1)


def test_a_failed_write_leaves_the_old_file_and_nothing_else():
    xmarss.save(MODEL, "out.nc")
    before = Path("out.nc").read_bytes()
    with pytest.raises(ValueError, match="infinite"):
        xmarss.save(xr.DataArray([1, np.inf], dims="time").chunk().marss.residuals(MODEL), "out.nc")
    assert Path("out.nc").read_bytes() == before
    assert [path.name for path in Path().iterdir()] == ["out.nc"]


def test_a_lazy_file_can_be_saved_over_itself():
    result = series(range(9)).marss.smooth(MODEL)
    with round_trip(result, chunks={}) as lazy:
        xr.testing.assert_identical(round_trip(lazy), result)


def test_files_that_cannot_be_written_or_read():
    with pytest.raises(FileNotFoundError, match=r"folder .* does not exist"):
        xmarss.save(MODEL, "absent/out.nc")
    with pytest.raises(IsADirectoryError, match="not a regular file"):
        xmarss.save(MODEL, ".")
    with pytest.raises(FileNotFoundError, match="no file"):
        xmarss.load("absent.nc")
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        round_trip(MODEL.assign_attrs(xmarss_format_version=99))
    Path("cut.nc").write_bytes(Path("out.nc").read_bytes()[:2000])
    with pytest.raises(ValueError, match="not a whole NetCDF file"):
        xmarss.load("cut.nc")
