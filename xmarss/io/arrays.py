"""Read observations lazily from NetCDF and Zarr, by the CF conventions."""

import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.request import Request, as_list
from xmarss.io.storage import open_store
from xmarss.io.tables.cells import role
from xmarss.labels.messages import listing, show, warn

_SAMPLE = 200_000
_CHUNK = "16MiB"


class NoSuchVariableError(Exception):
    """The file lacks the variable that was asked for."""


def from_store(path: Path, request: Request) -> xr.DataArray:
    raw = open_store(path, decode_cf=False)
    for variable in raw.variables.values():
        _declare_default_fill(variable)
    dataset = _decode(raw)
    time = _find_time(dataset, request.time)
    if not dataset[time].ndim:  # one step a file
        fields = [
            name for name, item in dataset.data_vars.items() if "cf_role" not in item.attrs and role(name) != "place"
        ]
        dataset = dataset.set_coords([name for name in dataset.data_vars if name not in fields]).expand_dims([time])
    name = _find_variable(dataset, time, request.variable)
    data = dataset[name].assign_coords({time: dataset[time].variable} if time not in dataset[name].coords else {})
    request.check_codes(_sample(data).reshape(-1, 1))
    axis, stations = dataset[time].dims[-1], _find_stations(dataset, data, time, request.site)
    if request.chunks is None:
        import dask

        with dask.config.set({"array.chunk-size": _CHUNK}):
            data = data.copy(data=data.variable.chunk({dim: -1 if dim == axis else "auto" for dim in data.dims}).data)
    else:
        data = data.copy(data=data.variable.chunk({}).data)
    data = data.copy(data=request.mask(_within_range(data, raw[name])))
    data.attrs = {key: value for key, value in data.attrs.items() if not key.startswith("valid_")}
    data.encoding = {}
    if len(stations) > 1:
        return _with_time(data, time).stack(site=stations)
    if stations and (stations[0] not in data.dims or dataset[time].ndim > 1):
        data = _unravel(dataset, data, time, stations[0], request)
    else:
        data = _with_time(data, time)
    return _with_sites(dataset, data, stations[0], request.site) if stations else _with_scalar_site(dataset, data)


def _declare_default_fill(variable: xr.Variable) -> None:
    """What was never written holds NetCDF's default fill, even where no attribute says so."""
    import netCDF4

    is_axis = isinstance(variable, xr.IndexVariable)
    if (
        variable.dtype.kind in "fiu"
        and variable.dtype.itemsize > 1
        and "_FillValue" not in variable.attrs
        and not is_axis
    ):
        variable.attrs["_FillValue"] = variable.dtype.type(netCDF4.default_fillvals[variable.dtype.str[1:]])


def _decode(raw: xr.Dataset) -> xr.Dataset:
    """Times are decoded later, and only the one that is needed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about several fill values, and bounds that the file lacks
        dataset = xr.decode_cf(raw, decode_times=False, decode_timedelta=False, decode_coords="all")
    for variable in dataset.variables.values():
        if variable.encoding.get("dtype", variable.dtype).kind in "iu" and "scale_factor" not in variable.encoding:
            variable.encoding["whole"] = True
    return dataset


def _named(dataset: xr.Dataset, name: Any, option: str) -> Hashable:
    if name not in dataset.variables and name not in dataset.dims:
        raise ValueError(
            f"There is nothing named {name!r} for {option}=. It has "
            f"{listing(dict.fromkeys([*dataset.dims, *dataset.variables]), 15)}."
        )
    return name


def _find_time(dataset: xr.Dataset, asked: Any) -> Hashable:
    if asked is not None:
        return _named(dataset, asked, "time")
    import cf_xarray  # noqa: F401

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        declared = [*dataset.cf.axes.get("T", ()), *dataset.cf.standard_names.get("time", ())]
    names = [*dataset.coords, *dataset.data_vars]
    dated = [name for name in names if " since " in str(dataset[name].attrs.get("units", ""))]
    usual = [name for kind in ("date", "year") for name in (*dataset.dims, *names) if role(name) == kind]
    for group in (declared, [name for name in usual if name in dated], dated, usual):
        if found := [name for name in group if dataset[name].ndim]:
            return min(found, key=lambda name: name not in dataset.dims)
    if declared or dated:
        return (declared or dated)[0]
    raise ValueError(
        f"No dimension is plainly the time. Name it with time=; the dimensions are {listing(dataset.dims, 12)}."
    )


def _find_variable(dataset: xr.Dataset, time: Hashable, asked: Any) -> Hashable:
    def is_data(item: xr.DataArray) -> bool:
        helper = {"instance_dimension", "flag_values", "flag_masks", "cf_role"} & set(item.attrs) or " since " in str(
            item.attrs.get("units")
        )
        return (
            set(dataset[time].dims) <= set(item.dims) and item.dtype.kind in "fiu" and not helper and item.name != time
        )

    extras = " ".join(str(item.attrs.get("ancillary_variables", "")) for item in dataset.variables.values()).split()
    found = [name for name, item in dataset.data_vars.items() if is_data(item)]
    if asked is not None:
        if (
            not isinstance(asked, str)
            or asked not in dataset.variables
            or not set(dataset[time].dims) <= set(dataset[asked].dims)
        ):
            raise NoSuchVariableError(
                f"It has no variable {asked!r} over time. Pick one of {listing(found, 15)} with variable=."
            )
        return asked
    found = [name for name in found if name not in extras and not str(name).endswith(("_bnds", "_bounds"))]
    if not found:
        raise ValueError(f"It has no numeric variable over {time!r}. If the time is another one, name it with time=.")
    if len(found) > 1:
        raise ValueError(
            f"It has several variables over time: {listing(found, 15)}. Pick one, as in variable={found[0]!r}."
        )
    return found[0]


def _sample(data: xr.DataArray) -> Any:
    corner, room = {}, _SAMPLE
    for dim in data.dims[::-1]:
        corner[dim] = slice(max(1, room))
        room //= max(1, min(room, data.sizes[dim]))
    return data.variable.isel(corner).values


def _within_range(data: xr.DataArray, raw: xr.DataArray) -> Any:
    """Values outside the valid range are missing. The range is in packed units if it has the packed type."""
    low, high = raw.attrs.get("valid_range", (raw.attrs.get("valid_min"), raw.attrs.get("valid_max")))
    values, scale, offset = data.data, raw.attrs.get("scale_factor", 1), raw.attrs.get("add_offset", 0)
    for limit, sign in ((low, -1), (high, 1)):
        if isinstance(limit, np.number | int | float) and "_Unsigned" not in raw.attrs:
            packed = raw.dtype.kind in "iu" and np.asarray(limit).dtype.kind in "iu"
            outside = sign * ((values - offset) / scale - limit) > 0.5 if packed else sign * (values - limit) > 0
            values = np.where(outside, np.nan, values)
    return values


def _find_stations(dataset: xr.Dataset, data: xr.DataArray, time: Hashable, asked: Any) -> list[Hashable]:
    """The dimension of the stations, if there is one; several if they are to be stacked."""
    if names := as_list(asked):
        dims = [dataset[_named(dataset, name, "site")].dims[:1] for name in names]
        return [dim for found in dims for dim in found]
    for item in dataset.variables.values():
        if "sample_dimension" in item.attrs and item.attrs["sample_dimension"] in data.dims:
            return [item.dims[0]]
        if "instance_dimension" in item.attrs and item.dims[0] in data.dims:
            return [item.attrs["instance_dimension"]]
    others = [dim for dim in data.dims if dim != dataset[time].dims[-1]]
    identified = [
        item.dims[0]
        for item in dataset.variables.values()
        if item.attrs.get("cf_role") == "timeseries_id" and item.ndim
    ]
    located = [
        dim
        for dim in others
        if {"lat", "lon"} <= {str(name)[:3].lower() for name in dataset.variables if dataset[name].dims == (dim,)}
    ]
    usual = [dim for dim in others if role(dim) == "site"]
    return [dim for dim in (*identified, *usual, *located, *dataset[time].dims[:-1]) if dim in others][:1]


def _decode_times(variable: xr.Variable) -> xr.Variable:
    units = str(variable.attrs.get("units", ""))
    values = variable.values
    if values.dtype.kind == "f" and variable.encoding.get("whole") and np.isfinite(values).all():
        variable = variable.astype(np.int64)
    if " since " not in units:
        return variable
    unit, _, origin = units.partition(" since ")
    if unit.strip().lower().rstrip("s") in ("month", "year") and variable.attrs.get("calendar") != "360_day":
        warn(f"Times in {units!r} name no exact dates, so they are kept as numbers.")
        return xr.Variable(variable.dims, variable.values, {"long_name": f"{unit} from {origin}"})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about falling back on cftime
        try:
            plain = xr.Variable(variable.dims, variable.values, variable.attrs)
            return xr.coders.CFDatetimeCoder().decode(plain).load()
        except (ValueError, OverflowError):
            raise ValueError(
                f"Its times, in {units!r} and the calendar {variable.attrs.get('calendar', 'standard')!r}, "
                "cannot be decoded."
            ) from None


def _with_time(data: xr.DataArray, time: Hashable) -> xr.DataArray:
    (axis,) = data[time].dims
    times = _decode_times(data[time].variable.to_base_variable())
    data = data.drop_vars({time, axis, "time"} & set(data.coords))
    data = data if axis == "time" else data.rename({axis: "time"})
    return data.assign_coords(time=xr.Variable("time", times.data, times.attrs, times.encoding))


def _unravel(
    dataset: xr.Dataset, data: xr.DataArray, time: Hashable, station: Hashable, request: Request
) -> xr.DataArray:
    """Put a ragged or incomplete layout, in which each value has its own time, on one time axis."""
    stamps, count = dataset[time].variable, dataset.sizes[station]
    if station in stamps.dims:
        stamps = stamps.transpose(station, ...)
        station_of = np.repeat(np.arange(count), stamps.size // count)
    else:
        links = {
            key: item.values
            for item in dataset.variables.values()
            for key in ("sample_dimension", "instance_dimension")
            if key in item.attrs
        }
        if not links:
            raise ValueError(f"{data.name!r} has no dimension {station!r}. Name the stations' dimension with site=.")
        if "instance_dimension" in links:
            station_of = links["instance_dimension"]
        else:
            station_of = np.repeat(np.arange(count), np.nan_to_num(links["sample_dimension"]).astype(int))
        if len(station_of) > stamps.size or (station_of >= count).any() or (station_of < 0).any():
            raise ValueError(
                "Its ragged layout is damaged: the counts or indexes do not match the stations and values."
            )
        station_of = np.pad(station_of.astype(float), (0, stamps.size - len(station_of)), constant_values=np.nan)
    flat = stamps.values.ravel()
    used = np.flatnonzero(pd.notna(flat) & pd.notna(station_of))
    decoded = _decode_times(xr.Variable("time", flat[used], stamps.attrs, stamps.encoding))
    times, station_of = decoded.to_index(), station_of[used].astype(np.intp)
    repeated = pd.MultiIndex.from_arrays([times, station_of]).duplicated()
    if repeated.any() and request.duplicates is None and request.resample is None:
        raise ValueError(
            f"Keys repeat: station number {station_of[repeated.argmax()]} has the time "
            f"{show(times[repeated.argmax()])} twice. "
            "Combine such values with duplicates='mean'."
        )
    batch = [dim for dim in data.dims if dim not in stamps.dims]
    values = data.variable.transpose(*batch, *stamps.dims).data.reshape(*(data.sizes[dim] for dim in batch), -1)
    spread = request.spread(values[..., used], times, pd.RangeIndex(count), station_of)
    coords = {name: item.variable for name, item in data.coords.items() if set(item.dims) <= {*batch, station}}
    result = xr.DataArray(spread.data, coords, [*batch, "time", station], data.name, data.attrs)
    return result.assign_coords(time=xr.Variable("time", spread["time"].data, decoded.attrs, decoded.encoding))


def _as_text(variable: xr.Variable) -> xr.Variable:
    """Names that were stored as characters or bytes become strings, without their padding."""
    variable = variable.to_base_variable().compute()
    if variable.dtype.kind == "f" and variable.encoding.get("whole") and np.isfinite(variable.values).all():
        return variable.astype(np.int64)
    if variable.dtype.kind not in "SOU":
        return variable
    names = [
        name.decode(errors="replace") if isinstance(name, bytes) else str(name) for name in variable.values.ravel()
    ]
    return xr.Variable(variable.dims, np.reshape([name.strip(" \0") for name in names], variable.shape), variable.attrs)


def _with_sites(dataset: xr.Dataset, data: xr.DataArray, station: Hashable, asked: Any) -> xr.DataArray:
    about = {
        name: _as_text(item)
        for name, item in dataset.variables.items()
        if item.dims == (station,) and "sample_dimension" not in item.attrs
    }
    ranked = [
        *(name for name in as_list(asked) if name in about),
        *(name for name, item in about.items() if item.attrs.get("cf_role") == "timeseries_id"),
        *(name for name in about if name == station and about[name].dtype.kind == "U"),
        *(
            name
            for name in about
            if role(name) == "site" and about[name].dtype.kind == "U" and pd.Index(about[name].values).is_unique
        ),
        *(name for name in about if name == station),
    ]
    labels = about.pop(ranked[0]) if ranked else None
    about.pop(station, None)
    data = _tidy(data.drop_vars([name for name, item in data.coords.items() if item.dims == (station,)])).assign_coords(
        about
    )
    data = data if station == "site" else data.rename({station: "site"})
    if labels is None:
        return data
    return data.assign_coords(
        site=("site", labels.values, {key: value for key, value in labels.attrs.items() if key != "cf_role"})
    )


def _with_scalar_site(dataset: xr.Dataset, data: xr.DataArray) -> xr.DataArray:
    names = [
        name
        for name, item in dataset.variables.items()
        if item.attrs.get("cf_role") == "timeseries_id" and not item.ndim
    ]
    data = _tidy(data.drop_vars(names, errors="ignore"))
    return data.assign_coords(site=_as_text(dataset.variables[names[0]]).values[()]) if names else data


def _tidy(data: xr.DataArray) -> xr.DataArray:
    return data.assign_coords({name: _as_text(item.variable) for name, item in data.coords.items() if name != "time"})
