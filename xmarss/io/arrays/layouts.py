"""Put the values on one axis of decoded times, whatever their layout."""

import re
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.arrays.packing import as_whole
from xmarss.io.request import Request
from xmarss.io.tables.zones import asked_zone, to_utc
from xmarss.labels.schema.companions import ZONE, companions_of, with_companions
from xmarss.labels.time.summer import CLOCKS_WENT_BACK, zone_that_repeats
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import show, warn

_OFFSET = re.compile(r":\d\d?(\.\d*)? ?[-+][0:]*[1-9]")


def set_aside(data: xr.DataArray, name: str) -> xr.DataArray:
    """Free a name that the file gives to something else."""
    return data.rename({name: f"file_{name}"}) if name in data.dims or name in data.coords else data


def decode_times(variable: xr.Variable) -> xr.Variable:
    units = str(variable.attrs.get("units", ""))
    variable = as_whole(variable)
    if " since " not in units:
        return variable
    unit, _, origin = units.partition(" since ")
    if unit.strip().lower().rstrip("s") in ("month", "year") and variable.attrs.get("calendar") != "360_day":
        warn(f"Times in {units!r} name no exact dates, so they are kept as numbers.")
        return xr.Variable(variable.dims, variable.values, {"long_name": f"{unit} from {origin}"})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about falling back on cftime
        try:
            zone = {ZONE: "UTC"} if _OFFSET.search(origin) else {}  # xarray applies it
            plain = xr.Variable(variable.dims, variable.values, variable.attrs | zone)
            return xr.coders.CFDatetimeCoder().decode(plain).load()
        except (ValueError, OverflowError):
            raise ValueError(
                f"Its times, in {units!r} and the calendar {variable.attrs.get('calendar', 'standard')!r}, "
                "cannot be decoded. If other variables hold the year, the month and so on, list them in "
                + argument("time")
                + "."
            ) from None


def _in_utc(times: xr.Variable, request: Request, *stations: Any) -> xr.Variable:
    """CF has its times in UTC, but a logger may have written those of its clock. An offset in the units counts."""
    zone = None if request.timezone is None else asked_zone(request.timezone)
    if zone is None or times.dtype.kind != "M" or ZONE in times.attrs:
        return times
    values = to_utc(times.values, zone, lambda: list(stations))
    return xr.Variable(times.dims, values, times.attrs | {ZONE: "UTC"}, times.encoding)


def with_time(data: xr.DataArray, time: Hashable, request: Request) -> xr.DataArray:
    (axis,) = data[time].dims
    times = _in_utc(decode_times(data[time].variable.to_base_variable()), request)
    data = data.drop_vars(({time, axis} | {"time"} - set(data.dims)) & set(data.coords))
    data = data if axis == "time" else set_aside(data, "time").rename({axis: "time"})
    return data.assign_coords(time=xr.Variable("time", times.data, times.attrs, times.encoding))


def unravel(
    dataset: xr.Dataset, data: xr.DataArray, time: Hashable, station: Hashable, request: Request
) -> xr.DataArray:
    """Put a ragged or incomplete layout, in which each value has its own time, on one time axis."""
    stamps, count = dataset[time].variable, dataset.sizes[station]
    if station in stamps.dims:
        stamps = stamps.transpose(station, ...)
        station_of = np.repeat(np.arange(count), stamps.size // count)
    elif (station_of := _ragged_stations(dataset, count, stamps.size)) is None:
        raise ValueError(
            f"{data.name!r} has no dimension {station!r}. Name the stations' dimension with " + argument("site") + "."
        )
    flat = stamps.values.ravel()
    used = np.flatnonzero(pd.notna(flat) & pd.notna(station_of))
    times = _in_utc(
        decode_times(xr.Variable("time", flat[used], stamps.attrs, stamps.encoding)), request, station_of[used]
    )
    batch = [dim for dim in data.dims if dim not in stamps.dims]
    arrays = {
        name: item.transpose(*batch, *stamps.dims).data.reshape(*(data.sizes[dim] for dim in batch), -1)[..., used]
        for name, item in ({"y": data.variable} | companions_of(data)).items()
    }
    rows = with_companions(
        xr.DataArray(arrays.pop("y"), {"time": times}, [*batch, "time"], data.name, data.attrs), arrays
    )
    result = spread(rows, station_of[used].astype(np.intp), pd.RangeIndex(count, name=station), request)
    return result.assign_coords(
        {
            name: item.variable
            for name, item in data.coords.items()
            if set(item.dims) <= {*batch, station} and name not in arrays
        }
    )


def _ragged_stations(dataset: xr.Dataset, count: int, size: int) -> Any:
    """The number of each value's station, or NaN. None if the file does not say."""
    links = {
        key: item.values
        for item in dataset.variables.values()
        for key in ("sample_dimension", "instance_dimension")
        if key in item.attrs
    }
    if not links:
        return None
    if "instance_dimension" in links:
        station_of = links["instance_dimension"]
    else:
        station_of = np.repeat(np.arange(count), np.nan_to_num(links["sample_dimension"]).astype(int))
    if len(station_of) > size or (station_of >= count).any() or (station_of < 0).any():
        raise ValueError("Its ragged layout is damaged: the counts or indexes do not match the stations and values.")
    return np.pad(station_of.astype(float), (0, size - len(station_of)), constant_values=np.nan)


def advice_on_repeats(repeated: pd.Index, times: pd.Index) -> str:
    if zone := zone_that_repeats(repeated, times):
        return CLOCKS_WENT_BACK + " Name their zone, as in " + argument("timezone", zone) + "."
    return "Combine such values with " + argument("duplicates", "mean") + "."


def spread(rows: xr.DataArray, station_of: Any, stations: pd.Index, request: Request) -> xr.DataArray:
    """Lay values (..., time) out over time and a dimension named as `stations`, given the station's number of each."""
    times = rows.indexes["time"]
    repeated = pd.MultiIndex.from_arrays([times, station_of]).duplicated()
    if repeated.any() and request.duplicates is None and request.resample is None:
        first = repeated.argmax()
        raise ValueError(
            f"Keys repeat: station {show(stations[station_of[first]])} has the time {show(times[first])} twice. "
            + advice_on_repeats(times[repeated], times)
        )
    laid = request.spread(rows, times, pd.RangeIndex(len(stations)), station_of)
    axis = xr.Variable("time", laid["time"].data, rows["time"].attrs, rows["time"].encoding)
    data = xr.DataArray(laid.data, {"time": axis}, [*rows.dims, stations.name], rows.name, rows.attrs)
    return with_companions(data, {name: item.data for name, item in companions_of(laid).items()})
