"""Stored numbers are read as netCDF4 reads them."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import xmarss

CLASSIC = ["i1", "i2", "i4", "f4", "f8"]
TYPES = {"NETCDF3_CLASSIC": CLASSIC, "NETCDF4": [*CLASSIC, "u1", "u2", "u4", "i8", "u8", ">i2", ">f4"]}


def write(values, form="NETCDF4", **attrs):
    with netCDF4.Dataset("in.nc", "w", format=form) as file:
        file.createDimension("time", len(values))
        file.createVariable("time", "f8", ["time"])[:] = range(len(values))
        endian = "big" if values.dtype.byteorder == ">" else "native"
        variable = file.createVariable(
            "v", values.dtype, ["time"], fill_value=attrs.pop("_FillValue", None), endian=endian
        )
        variable.set_auto_maskandscale(False)
        variable[:] = values
        variable.setncatts(attrs)


def read(name="in.nc"):
    with xmarss.open_observations(name, missing=[]) as data:
        assert not [key for key in data.attrs if key.startswith(("valid_", "_", "scale_", "add_", "missing_"))]
        return data.values


def masks_bytes():
    """Older versions give a byte a default fill, against the NetCDF User Guide."""
    with netCDF4.Dataset("bytes.nc", "w", diskless=True) as file:
        file.createDimension("time", 1)
        return np.ma.is_masked(file.createVariable("v", "i1", ["time"])[:])


def masks_unsigned():
    """Older versions take the default fill of an `_Unsigned` variable, which was never written, for a value."""
    with netCDF4.Dataset("unsigned.nc", "w", diskless=True) as file:
        file.createDimension("time", 1)
        file.createVariable("v", "i2", ["time"]).setncattr("_Unsigned", "true")
        return np.ma.is_masked(file["v"][:])


@st.composite
def stored(draw):
    form = draw(st.sampled_from(list(TYPES)))
    dtype = np.dtype(draw(st.sampled_from(TYPES[form])))
    values = np.array([0, 1, 2, 10, 100, 127, -128, -56, -6, -3, -1]).astype(dtype)
    if dtype.itemsize > 1 or not masks_bytes():
        values = np.append(values, np.array(netCDF4.default_fillvals[dtype.str[1:]], dtype)).astype(dtype)
    else:
        values = values[values != netCDF4.default_fillvals[dtype.str[1:]]]
    one = st.sampled_from(list(values))
    two = st.lists(one, min_size=2, max_size=2).map(np.array)
    real = st.sampled_from([np.float32, np.float64])
    optional = {
        "_FillValue": one,
        "missing_value": one | two,
        "valid_range": two,
        "valid_min": one,
        "valid_max": one,
        "_Unsigned": st.sampled_from(["true", "True", "false"]),
        "scale_factor": st.builds(lambda kind, value: kind(value), real, st.sampled_from([10, 0.01, -0.5, 1])),
        "add_offset": st.builds(lambda kind, value: kind(value), real, st.sampled_from([0, 273.15, -40])),
    }
    attrs = draw(st.fixed_dictionaries({}, optional=optional))
    if attrs.get("_Unsigned", "false") != "false" and not masks_unsigned():
        values = values[values != netCDF4.default_fillvals[dtype.str[1:]]]
    return values, form, attrs


@given(stored())
@settings(max_examples=250, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
def test_every_combination_is_read_as_netcdf4_reads_it(case):
    values, form, attrs = case
    write(values, form, **attrs)
    with netCDF4.Dataset("in.nc") as file:
        expected = file["v"][:].astype(float).filled(np.nan)
    # netCDF4 may round to float32 before it adds the offset.
    np.testing.assert_allclose(read(), expected, rtol=3e-7, atol=3e-7 * abs(attrs.get("add_offset", 0)))


@pytest.mark.parametrize("name", ["in.nc", "in.zarr"])
@pytest.mark.parametrize(
    ("values", "attrs", "expected"),
    [
        (np.int8([10, 100, -56, -3]), {"_Unsigned": "true", "valid_range": np.int8([0, -6])}, [10, 100, 200, np.nan]),
        (np.int8([10, -56, -3]), {"_Unsigned": "true", "valid_range": np.int16([0, 250])}, [10, 200, np.nan]),
        (
            np.float32([10, 50, 90, 150]),
            {"scale_factor": np.float32(10), "valid_range": np.float32([0, 100])},
            [100, 500, 900, np.nan],
        ),
        (np.int16([10, 90, 150]), {"scale_factor": 10.0, "valid_range": [0.0, 100.0]}, [100, 900, np.nan]),
        (np.int16([200, 900, 1500]), {"scale_factor": 0.1, "valid_range": [0.0, 100.0]}, [20, 90, np.nan]),
        (np.int16([10, -2, -32767]), {"_Unsigned": "true"}, [10, 65534, np.nan]),
        (np.int16([10, 30]), {"scale_factor": 0.1, "valid_max": 2.5}, [1, np.nan]),
        (np.float32([0.1, 0.2, -99.9]), {"valid_max": 0.1, "missing_value": -99.9}, [0.1, np.nan, np.nan]),
        (np.int16([1, 2]), {"missing_value": 1e20, "valid_max": "none"}, [1, 2]),
    ],
)
def test_ranges_and_codes_of_any_type_have_their_evident_meaning(values, attrs, expected, name):
    write(values, **attrs)
    xr.load_dataset("in.nc", decode_cf=False).to_zarr("in.zarr", zarr_format=2)
    np.testing.assert_allclose(read(name), expected, rtol=1e-7)


def test_long_integer_labels_keep_their_digits():
    stamps, ids = np.array([1_600_000_000_000_000_001, 1_600_000_000_000_000_003]), np.array([2**60 + 1, 2**60 + 2])
    xr.Dataset(
        {
            "v": (("obs", "s"), np.ones((2, 2))),
            "when": ("obs", stamps, {"units": "nanoseconds since 1970-01-01", "valid_max": 5}),
            "id": ("s", ids, {"cf_role": "timeseries_id"}),
        }
    ).to_netcdf("in.nc")
    data = xmarss.open_observations("in.nc")
    assert (data.time.values.astype(np.int64).tolist(), data.site.values.tolist()) == (stamps.tolist(), ids.tolist())
