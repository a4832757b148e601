"""Label the sites, and keep what the file says of each as coordinates."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.arrays.layouts import set_aside
from xmarss.io.arrays.packing import as_whole
from xmarss.io.request import as_list
from xmarss.io.tables.words import role
from xmarss.labels.schema.versions import FORMAT_ATTRIBUTE


def as_text(variable: xr.Variable) -> xr.Variable:
    """Names that were stored as characters or bytes become strings, without their padding."""
    variable = as_whole(variable.to_base_variable().compute())
    if variable.dtype.kind not in "SOUT":
        return variable
    names = [
        name.decode(errors="replace") if isinstance(name, bytes) else str(name) for name in variable.values.ravel()
    ]
    bare = [name.strip(" \0") for name in names]
    if len(set(bare)) < len(set(names)) and variable.ndim == 1 and len(set(names)) == len(names):
        bare = names  # the blanks are all that tells two of them apart
    return xr.Variable(variable.dims, np.reshape(bare, variable.shape), variable.attrs)


def _is_saved(dataset: xr.Dataset) -> bool:
    """In a file of ours, numbers on `site` are the labels, even beside a coordinate of names."""
    return FORMAT_ATTRIBUTE in dataset.attrs


def with_sites(dataset: xr.Dataset, data: xr.DataArray, station: Hashable, asked: Any) -> xr.DataArray:
    about = {
        name: as_text(item)
        for name, item in dataset.variables.items()
        if item.dims == (station,) and "sample_dimension" not in item.attrs
    }
    ranked = [
        *(name for name in as_list(asked) if name in about),
        *(name for name, item in about.items() if item.attrs.get("cf_role") == "timeseries_id"),
        *(name for name in about if name == station and (about[name].dtype.kind == "U" or _is_saved(dataset))),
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
    data = data if station == "site" else set_aside(data, "site").rename({station: "site"})
    if labels is None:
        return data
    attrs = {key: value for key, value in labels.attrs.items() if key != "cf_role"}
    is_spare = pd.isna(labels.values) | (labels.values.astype(object) == "")
    if is_spare.any():  # CF 9.6 lets a file keep room for stations to come
        is_spare[is_spare] = data.isel(site=is_spare).isnull().all([dim for dim in data.dims if dim != "site"]).values
    if is_spare.any() and not is_spare.all():
        data, labels = data.isel(site=~is_spare), labels[~is_spare]
    return data.assign_coords(site=("site", as_whole(labels).values, attrs))


def with_scalar_site(dataset: xr.Dataset, data: xr.DataArray) -> xr.DataArray:
    names = [
        name
        for name, item in dataset.variables.items()
        if item.attrs.get("cf_role") == "timeseries_id" and not item.ndim
    ]
    data = _tidy(data.drop_vars(names, errors="ignore"))
    return data.assign_coords(site=as_text(dataset.variables[names[0]]).values[()]) if names else data


def _tidy(data: xr.DataArray) -> xr.DataArray:
    names = [name for name, item in data.coords.items() if name != "time" and item.chunks is None]
    return data.assign_coords({name: as_text(data[name].variable) for name in names})
