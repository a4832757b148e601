"""Find the time, the observed variable and the stations, by CF attributes or by usual names."""

import warnings
from collections.abc import Hashable
from typing import Any

import xarray as xr

from xmarss.io.request import as_list
from xmarss.io.tables.words import role
from xmarss.labels.schema.companions import COMPANIONS
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing

_HELPERS = {"instance_dimension", "sample_dimension", "flag_values", "flag_masks", "cf_role"}


class NoSuchVariableError(Exception):
    """The file lacks the variable that was asked for."""


class NoSeriesError(ValueError):
    """A group holds no time, or nothing over it. Another group may."""


def named(dataset: xr.Dataset, name: Any, option: str) -> Hashable:
    if name not in dataset.variables and name not in dataset.dims:
        names = listing(dict.fromkeys([*dataset.dims, *dataset.variables]), 15)
        raise NoSeriesError(f"There is nothing named {name!r} for " + argument(option) + f". It has {names}.")
    return name


def find_time(dataset: xr.Dataset, asked: Any) -> Hashable:
    if asked is not None:
        return named(dataset, asked, "time")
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
    raise NoSeriesError(
        "No dimension is plainly the time. Name it with "
        + argument("time")
        + f"; the dimensions are {listing(dataset.dims, 12)}."
    )


def refuse_profiles(dataset: xr.Dataset, time: Hashable) -> None:
    """In a ragged file of profiles (CF H.5.3), each time has a count of samples."""
    for name, item in dataset.variables.items():
        if "sample_dimension" in item.attrs and item.dims == dataset[time].dims:
            along = item.attrs["sample_dimension"]
            raise ValueError(
                f"It holds a profile for each time: {name!r} counts its samples along {along!r}. A series has one "
                "value for each time and site, so pick a level or average each profile, and save that."
            )


def find_variable(dataset: xr.Dataset, time: Hashable, asked: Any) -> Hashable:
    def is_data(item: xr.DataArray) -> bool:
        helper = _HELPERS & set(item.attrs) or " since " in str(item.attrs.get("units"))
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
                f"It has no variable {asked!r} over time. Pick one of {listing(found, 15)} with "
                + argument("variable")
                + "."
            )
        return asked
    found = [name for name in found if name not in extras and not str(name).endswith(("_bnds", "_bounds"))]
    found = [name for name in found if name not in COMPANIONS] or found
    if not found:
        raise NoSeriesError(
            f"It has no numeric variable over {time!r}. If the time is another one, name it with "
            + argument("time")
            + "."
        )
    if len(found) > 1:
        raise ValueError(
            f"It has several variables over time: {listing(found, 15)}. Pick one, as in "
            + argument("variable", found[0], found)
            + "."
        )
    return found[0]


def find_stations(dataset: xr.Dataset, data: xr.DataArray, time: Hashable, asked: Any) -> list[Hashable]:
    """The dimension of the stations, if there is one; several if they are to be stacked."""
    if names := as_list(asked):
        dims = [dataset[named(dataset, name, "site")].dims[:1] for name in names]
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
    return [dim for dim in ("site", *identified, *usual, *located, *dataset[time].dims[:-1]) if dim in others][:1]
