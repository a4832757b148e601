"""From one group of a file to observations over time and site."""

from collections.abc import Hashable
from dataclasses import replace

import pandas as pd
import xarray as xr

from xmarss.io.arrays import ancillaries, layouts, packing, roles, sites
from xmarss.io.request import Request
from xmarss.io.stores.flattening import with_own_sites
from xmarss.io.tables.table import from_frame
from xmarss.io.tables.times import find_times
from xmarss.io.tables.words import role
from xmarss.labels.wording.advice import argument

_CHUNK = "16MiB"


def from_group(raw: xr.Dataset, request: Request) -> xr.DataArray:
    dataset = with_own_sites(packing.decode(raw))
    if isinstance(request.time, list | tuple):
        dataset, request = _with_time_from_parts(dataset, request)
    time = roles.find_time(dataset, request.time)
    roles.refuse_profiles(dataset, time)
    if not dataset[time].ndim:  # one step a file
        fields = [
            name for name, item in dataset.data_vars.items() if "cf_role" not in item.attrs and role(name) != "place"
        ]
        dataset = dataset.set_coords([name for name in dataset.data_vars if name not in fields]).expand_dims([time])
    data = ancillaries.with_variables(dataset, roles.find_variable(dataset, time, request.variable))
    if time not in data.coords:
        data = data.assign_coords({time: dataset[time].variable})
    stations = roles.find_stations(dataset, data, time, request.site)
    data = ancillaries.with_flags(dataset, _lazy_values(data, dataset[time].dims[-1], request))
    if len(stations) > 1:
        data = layouts.set_aside(
            ancillaries.with_periods(dataset, layouts.with_time(data, time, request), time), "site"
        )
        return data.stack(site=["file_site" if dim == "site" else dim for dim in stations])
    if stations and (stations[0] not in data.dims or dataset[time].ndim > 1):
        data = layouts.unravel(dataset, data, time, stations[0], request)
    else:
        data = ancillaries.with_periods(dataset, layouts.with_time(data, time, request), time)
    if not stations:
        return sites.with_scalar_site(dataset, data)
    return sites.with_sites(dataset, data, stations[0], request.site)


def _with_time_from_parts(dataset: xr.Dataset, request: Request) -> tuple[xr.Dataset, Request]:
    """Variables for the year, the month and so on are read as a table's columns are."""
    names = [roles.named(dataset, name, "time") for name in request.time]
    if len(names) == 1:
        return dataset, replace(request, time=names[0])
    parts = {name: dataset[name].squeeze(drop=True) if dataset[name].ndim > 1 else dataset[name] for name in names}
    dims = {item.dims for item in parts.values()}
    if len(dims) != 1 or len(axis := dims.pop()) != 1:
        raise ValueError("The parts of the time must lie along one dimension. Name others in " + argument("time") + ".")
    table = from_frame(pd.DataFrame({name: item.values for name, item in parts.items()}), request)
    times = pd.Index(find_times(table, table.columns, [], replace(request, timezone=None)).values)
    times = times.round("s") if isinstance(times, pd.DatetimeIndex) else times  # an hour in float32 is not exact
    dataset = dataset.drop_vars([*names, *axis], errors="ignore").assign_coords({axis[0]: times.to_numpy()})
    return dataset, replace(request, time=axis[0])


def _lazy_values(data: xr.DataArray, axis: Hashable, request: Request) -> xr.DataArray:
    """The values as a Dask array, without the user's codes. Unless chunks were asked for, a series is in one."""
    import dask

    request.check_codes(packing.sample(data.variable).reshape(-1, 1))
    chunks = {dim: -1 if dim == axis else "auto" for dim in data.dims} if request.chunks is None else {}
    with dask.config.set({"array.chunk-size": _CHUNK}):
        data = data.copy(data=request.decode(data.variable.chunk(chunks).data))
    data.attrs = {key: value for key, value in data.attrs.items() if not key.startswith("valid_")}
    data.encoding = {}
    return data
