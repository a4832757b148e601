"""The coordinates that belong to each value, and so go wherever it goes; and the zone and the periods of the times."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

EXTENTS = ("exposure", "trials")  # amounts, which add up as the values do
MARKS: dict[str, tuple[Any, dict[str, Any]]] = {
    "censored": (
        np.int8,
        {
            "long_name": "whether the true value lies beyond the one given",
            "flag_values": np.array([-1, 0, 1], np.int8),
            "flag_meanings": "below exact above",
        },
    ),
    "suspect": (np.bool_, {"long_name": "whether the source has marked the value as bad"}),
}
COMPANIONS = (*EXTENTS, *MARKS)
PERIOD = {  # coordinates on `time`, in seconds
    "period_start": "time from the stamp to the start of the value's period",
    "period_end": "time from the stamp to the end of the value's period",
}
ZONE = "time_zone"  # an attribute of `time`: "UTC" if the source gave a zone, and absent if the times are as written


def companions_of(data: xr.DataArray) -> dict[str, xr.Variable]:
    """Those that the data have, each with the data's dimensions. True and False do not tell the side of a limit."""
    found = {name: data.coords.variables[name] for name in COMPANIONS if name in data.coords and name not in data.dims}
    return {
        name: item.to_base_variable().set_dims(data.sizes).transpose(*data.dims)
        for name, item in found.items()
        if item.dtype.kind in ("fiu" if name == "censored" else "fiub")
    }


def with_companions(data: xr.DataArray, arrays: Mapping[str, Any]) -> xr.DataArray:
    """The arrays have the data's shape. A mark may be NaN where there is none, and a gap has none."""
    coords = {}
    for name, values in arrays.items():
        attrs = data.coords[name].attrs if name in data.coords else {"long_name": name}
        if name in MARKS:
            dtype, attrs = MARKS[name]
            values = np.where(np.isnan(data.data) | np.isnan(values), False, values).astype(dtype)
        coords[name] = xr.Variable(data.dims, values, attrs)
    return data.assign_coords(coords) if coords else data


def with_same_companions(parts: list[xr.DataArray]) -> list[xr.DataArray]:
    """As floats over all dimensions, so that they join as the values do, with NaN where a file has none."""
    found = [companions_of(part) for part in parts]
    names = dict.fromkeys(name for own in found for name in own)
    return [
        part.assign_coords(
            {
                name: own[name].astype(float) if name in own else xr.full_like(part.variable, np.nan, float)
                for name in names
            }
        )
        if names
        else part
        for part, own in zip(parts, found, strict=True)
    ]


def with_period(data: xr.DataArray, times: Any, bounds: Any) -> xr.DataArray:
    """A DataArray cannot hold the two columns of its times' bounds. It gets the seconds from each time to both."""
    if times.dtype.kind not in "MO" or bounds.dtype.kind != times.dtype.kind or (bounds[:, 0] == bounds[:, 1]).any():
        return data
    for name, edge in zip(PERIOD, bounds.T, strict=True):
        seconds = pd.to_timedelta(edge - times).total_seconds().to_numpy()
        data = data.assign_coords({name: ("time", seconds, {"long_name": PERIOD[name], "units": "s"})})
    return data


def with_bounds_of(source: xr.DataArray | xr.Dataset, data: xr.DataArray) -> xr.DataArray:
    """The same for a variable of a Dataset that holds the bounds."""
    times = source.coords.variables.get("time")
    name = None if times is None else times.attrs.get("bounds", times.encoding.get("bounds"))
    if (
        times is None
        or not isinstance(source, xr.Dataset)
        or name not in source
        or source[name].shape != (times.size, 2)
    ):
        return data
    return with_period(data, times.values, source[name].values)


def period_bounds(labelled: xr.DataArray | xr.Dataset) -> Any:
    """The start and the end of each time's period in two columns, if all are known; or else None."""
    if not all(name in labelled.coords and labelled[name].dims == ("time",) for name in PERIOD):
        return None
    times, seconds = labelled["time"].values, np.column_stack([labelled[name].values for name in PERIOD])
    if times.dtype.kind not in "MO" or not np.isfinite(seconds).all():
        return None
    offsets = np.rint(seconds * 1e6).astype("m8[us]")
    return times[:, None] + (offsets.astype(object) if times.dtype == object else offsets)


def marked_as_utc(data: xr.DataArray) -> xr.DataArray:
    times = data.coords.variables["time"].copy(deep=False)
    times.attrs[ZONE] = "UTC"
    return data.assign_coords(time=times)


def is_in_utc(labelled: xr.DataArray | xr.Dataset) -> bool:
    return "time" in labelled.coords and labelled["time"].attrs.get(ZONE) == "UTC"
