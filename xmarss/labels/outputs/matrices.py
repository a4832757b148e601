"""Lay numbers, arrays and DataArrays out as the matrices of a model Dataset."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.labels.inputs.frame import Frame, check_unique, select
from xmarss.labels.outputs.results import attributes
from xmarss.labels.schema.missing import array_with_nan, with_nan
from xmarss.labels.schema.variables import MODEL, SECOND, numeric
from xmarss.labels.schema.versions import stamped
from xmarss.labels.wording.messages import listing


def with_family(model: xr.Dataset, variables: Mapping[Hashable, xr.Variable], frame: Frame) -> xr.Dataset:
    """Add `family` and `dispersion`. A label of the sites that has either name makes way."""
    model = model.rename({name: f"input_{name}" for name in variables if name in model.coords})
    added = list(dict.fromkeys(dim for item in variables.values() for dim in item.dims if dim not in model.dims))
    return stamped(model.assign(variables).assign_coords(frame.coords(added) if added else {}))


def as_labelled(name: str, value: Any) -> xr.DataArray:
    array = name_axes(name, value, MODEL[name].dims, np.float64)
    numeric(name, array.variable)
    return array


def name_axes(name: str, value: Any, dims: tuple[str, ...], dtype: Any) -> xr.DataArray:
    """Name the axes of a plain value. One axis more than the matrix has is time, and comes first."""
    if isinstance(value, xr.DataArray):
        return array_with_nan(value)
    if isinstance(value, pd.Series | pd.DataFrame) and value.ndim <= len(dims):
        return xr.DataArray(with_nan(value), coords=dict(zip(dims, map(np.asarray, value.axes), strict=False)))
    try:
        values = np.asarray(with_nan(value), dtype=dtype)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a number, or a regular array with rows of one length: {error}.") from None
    if values.ndim > len(dims) + MODEL[name].varies:
        raise ValueError(f"{name} has shape {values.shape}: too many axes for {dims}. Pass a DataArray to name them.")
    return xr.DataArray(values, dims=("time", *dims) if values.ndim > len(dims) else dims[: values.ndim])


def declare_labels(frame: Frame, dim: str, labels: Any) -> None:
    """Declare a dimension from its labels, a coordinate, or a count."""
    if isinstance(labels, xr.DataArray) and labels.dims == (dim,) and labels.name == dim:
        frame.keep_coords(labels, {}, [dim])
        index = labels.to_index()
    elif isinstance(labels, int | np.integer):
        frame.declare(f"{dim}=", dim, int(labels), None)
        return
    else:
        index = labels if isinstance(labels, pd.Index) else xr.IndexVariable(dim, np.atleast_1d(labels)).to_index()
    if dim == "time" and index.nlevels == 1 and index.hasnans:
        raise ValueError(
            f"{dim}= has a missing label at position {index.isna().argmax()}. Give each a label of its own."
        )
    check_unique(index, dim, f"{dim}=")
    frame.declare(f"{dim}=", dim, len(index), index)


def match_arrays(frame: Frame, arrays: Mapping[str, xr.DataArray]) -> dict[str, xr.Variable]:
    variables = {}
    for name, array in arrays.items():
        selection = frame.match(name, array, array.dims)
        frame.keep_coords(array, selection, [dim for dim in array.dims if dim not in SECOND])
        variables[name] = select(array.variable.to_base_variable(), selection).astype(np.float64)
    return variables


def declare_defaults(frame: Frame, one_for_each_site: bool) -> None:
    if "site" not in frame.sizes:
        frame.declare("the default", "site", frame.sizes.get("state", 1), None)
    if "state" not in frame.indexes:
        count, sites = frame.sizes.get("state", frame.sizes["site"]), frame.indexes.get("site")
        named = one_for_each_site and sites is not None and sites.nlevels == 1 and len(sites) == count
        frame.declare("the default", "state", count, sites if named else pd.Index(np.arange(count)))
    for dim in ("site", "state"):
        if frame.sizes[dim] < 1:
            raise ValueError(f"A model needs at least one {dim}.")


def expand(
    name: str,
    variable: xr.Variable,
    sizes: Mapping[Hashable, int],
    dims: tuple[str, ...] | None = None,
    keep_diagonal: bool | None = None,
) -> xr.Variable:
    """Give a variable all of its matrix dimensions. By default a diagonal R alone stays diagonal."""
    dims = dims or MODEL[name].dims
    lengths = {dim: sizes.get(SECOND.get(dim, dim), 1) for dim in dims}
    spreads = dims[-1] in SECOND and dims[-1] not in variable.dims
    if spreads and (name == "R" if keep_diagonal is None else keep_diagonal):
        spreads = False
        del lengths[dims[-1]]
    others = {dim: size for dim, size in variable.sizes.items() if dim not in lengths}
    expanded = variable.set_dims({**others, **lengths})
    if name == "Z" and not set(dims) & set(variable.dims) and lengths["state"] > 1 and variable.values.any():
        if lengths["site"] != lengths["state"]:
            raise ValueError(
                f"Z has no default for {lengths['site']} sites and {lengths['state']} states. Give it in full."
            )
        spreads = True
    data = expanded.data * np.eye(lengths[dims[-1]], dtype=int) if spreads else expanded.data.copy()
    return xr.Variable(expanded.dims, data, variable.attrs)


def diffuse_marks(diffuse: Any, frame: Frame) -> Any:
    """A boolean for each state, from one boolean, several, or a list of state labels."""
    states = frame.indexes["state"]
    if isinstance(diffuse, xr.DataArray) and diffuse.dtype == bool:
        diffuse = diffuse.isel(frame.match("diffuse", diffuse, diffuse.dims))
    is_nested = isinstance(diffuse, list) and any(isinstance(entry, list | dict) for entry in diffuse)
    if is_nested or isinstance(diffuse, dict):
        raise ValueError(f"diffuse must be True, False or a list of those or of states, but is {diffuse!r}.")
    values = np.atleast_1d(with_nan(diffuse) if np.ma.is_masked(diffuse) else diffuse)
    if values.dtype == bool:
        if values.shape not in ((1,), (len(states),)):
            raise ValueError(f"diffuse has {values.size} booleans, but there are {len(states)} states.")
        return np.broadcast_to(values, len(states)).copy()
    if unknown := [label for label in values.tolist() if label not in states]:
        raise ValueError(f"diffuse names {listing(unknown)}, but the states are {listing(states, 20)}.")
    return states.isin(values)


def model_dataset(variables: Mapping[str, xr.Variable], frame: Frame, tinitx: int, diffuse: Any) -> xr.Dataset:
    """Put matrices that are matched to a frame into a Dataset, and describe them."""
    contents = {name: variable.copy(deep=False) for name, variable in variables.items()}
    for name, variable in contents.items():
        variable.attrs = {**variable.attrs, "long_name": MODEL[name].long_name}
    contents["tinitx"] = xr.Variable((), np.int32(tinitx), {"long_name": "step that x0 and V0 describe"})
    if diffuse.any():
        contents["diffuse"] = xr.Variable("state", diffuse, {"long_name": "whether the start is wholly unknown"})
    dims = dict.fromkeys(dim for variable in contents.values() for dim in variable.dims)
    return xr.Dataset(contents, frame.coords(dims, taken=contents), attributes({"title": "MARSS model"}))
