"""From one group of a file to observations over time and site."""

from collections.abc import Hashable

import xarray as xr

from xmarss.io.arrays import layouts, packing, roles, sites
from xmarss.io.request import Request
from xmarss.io.tables.words import role
from xmarss.labels.schema.companions import COMPANIONS, MARKS, companions_of, with_companions

_CHUNK = "16MiB"


def from_group(raw: xr.Dataset, request: Request) -> xr.DataArray:
    dataset = packing.decode(raw)
    time = roles.find_time(dataset, request.time)
    if not dataset[time].ndim:  # one step a file
        fields = [
            name for name, item in dataset.data_vars.items() if "cf_role" not in item.attrs and role(name) != "place"
        ]
        dataset = dataset.set_coords([name for name in dataset.data_vars if name not in fields]).expand_dims([time])
    name = roles.find_variable(dataset, time, request.variable)
    beside = [
        key for key in COMPANIONS if key in dataset.data_vars and set(dataset[key].dims) <= set(dataset[name].dims)
    ]
    data = dataset.set_coords([key for key in beside if key != name])[name]
    if time not in data.coords:
        data = data.assign_coords({time: dataset[time].variable})
    stations = roles.find_stations(dataset, data, time, request.site)
    data = _lazy_values(data, dataset[time].dims[-1], request)
    if len(stations) > 1:
        data = layouts.set_aside(layouts.with_time(data, time), "site")
        return data.stack(site=["file_site" if dim == "site" else dim for dim in stations])
    if stations and (stations[0] not in data.dims or dataset[time].ndim > 1):
        data = layouts.unravel(dataset, data, time, stations[0], request)
    else:
        data = layouts.with_time(data, time)
    if not stations:
        return sites.with_scalar_site(dataset, data)
    return sites.with_sites(dataset, data, stations[0], request.site)


def _lazy_values(data: xr.DataArray, axis: Hashable, request: Request) -> xr.DataArray:
    """The values as a Dask array, without the user's codes. Unless chunks were asked for, a series is in one."""
    import dask

    request.check_codes(packing.sample(data.variable).reshape(-1, 1))
    chunks = {dim: -1 if dim == axis else "auto" for dim in data.dims} if request.chunks is None else {}
    with dask.config.set({"array.chunk-size": _CHUNK}):
        data = data.copy(data=request.mask(data.variable.chunk(chunks).data))
    data.attrs = {key: value for key, value in data.attrs.items() if not key.startswith("valid_")}
    data.encoding = {}
    marks = {name: item.chunk(data.chunksizes).data for name, item in companions_of(data).items() if name in MARKS}
    return with_companions(data, marks)
