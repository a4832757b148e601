"""Join the observations of several files, and put them on one time axis."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.arrays.layouts import advice_on_repeats
from xmarss.io.request import Request, check_cells
from xmarss.labels.outputs import resampling
from xmarss.labels.schema.companions import PERIOD, companions_of, is_in_utc, with_companions, with_same_companions
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing, show, warn


def on_one_axis(parts: list[xr.DataArray], request: Request) -> xr.DataArray:
    for part in parts:
        if 0 in part.shape and len(parts) == 1:
            raise ValueError(f"There are no values: the sizes are {dict(part.sizes)}.")
    if len(parts) == 1 and request.resample is None and parts[0].indexes["time"].is_unique:
        return _sorted(parts[0])
    if len({is_in_utc(part) for part in parts if part.chunks is None}) > 1:  # CF's times are in UTC anyway
        warn(
            "Some of the files give a zone, and are now in UTC. The others give none, and are as written. Name their "
            "zone with " + argument("timezone") + "."
        )
    if not all(set(PERIOD) <= set(part.coords) for part in parts):
        parts = [part.drop_vars(list(PERIOD), errors="ignore") for part in parts]
    data = _join(with_same_companions(parts), request)
    data = data.drop_vars([name for name in PERIOD if name in data.coords and data[name].ndim > 1])
    return _combined(with_companions(data, {name: item.data for name, item in companions_of(data).items()}), request)


def _sorted(data: xr.DataArray) -> xr.DataArray:
    is_sorted = data.indexes["time"].is_monotonic_increasing
    return data if is_sorted else data.isel(time=np.argsort(data["time"].values, kind="stable"))


def _combined(data: xr.DataArray, request: Request) -> xr.DataArray:
    """Sort the times, and combine those that repeat or share a step."""
    data = _sorted(data)
    times, how = data.indexes["time"], request.duplicates or "mean"
    if request.resample is not None:
        return resampling.resample(data, request.resample, how)
    if times.is_unique:
        return data
    places = times.unique().get_indexer(times)
    if request.duplicates is None and not _never_meet(data, places):
        repeated = times[times.duplicated()]
        raise ValueError(
            f"Keys repeat: the time {show(repeated[0])} occurs twice. " + advice_on_repeats(repeated, times)
        )
    return resampling.regroup(data, times.unique(), places, how)


def _never_meet(data: xr.DataArray, places: Any) -> bool:
    """Whether the rows of each time are of different sites, as where tables share some of their sites."""
    if data.chunks is not None or data.dims != ("time", "site"):
        return False
    return bool(pd.DataFrame(~np.isnan(data.values)).groupby(places).sum().to_numpy().max() <= 1)


def _join(parts: list[xr.DataArray], request: Request) -> xr.DataArray:
    """Join files along time, and then along the one other dimension or scalar label in which they differ."""
    if len(parts) == 1:
        return parts[0]
    _check_alike(parts)
    if (label := _differing_scalar(parts)) is not None:
        parts = with_same_companions([part.expand_dims(label) for part in parts])
    others = [dim for dim in parts[0].dims if dim != "time"]
    differing = [
        dim for dim in others if any(not part.get_index(dim).equals(parts[0].get_index(dim)) for part in parts)
    ]
    if len(differing) > 1:
        raise ValueError(f"The files differ along {listing(differing)} at once. Join them with xarray.open_mfdataset.")
    groups: dict[tuple[Any, ...], list[xr.DataArray]] = {}
    for part in parts:
        groups.setdefault(tuple(part.get_index(differing[0])) if differing else (), []).append(part)
    if len(groups) == 1 or len({item for labels in groups for item in labels}) < sum(map(len, groups)):
        return _in_time(parts)
    joined = with_same_companions([_combined(_in_time(group), request) for group in groups.values()])
    if differing == ["site"] and all(part.dims == ("time", "site") and part.chunks is None for part in joined):
        return _side_by_side(joined)
    return xr.concat(joined, differing[0], coords="different", compat="equals", join="outer")


def _check_alike(parts: list[xr.DataArray]) -> None:
    calendars = {getattr(part.indexes["time"], "calendar", part["time"].dtype.kind.replace("i", "f")) for part in parts}
    for what, values in (
        ("variables", {part.name for part in parts}),
        ("units", {part.attrs.get("units") for part in parts}),
        ("dimensions", {tuple(sorted(map(str, part.dims))) for part in parts}),
        ("calendars", calendars),
    ):
        if len(values) > 1:
            raise ValueError(
                f"The files differ in their {what}: {listing(values)}. Open files of one kind, or pick one with "
                + (argument("variable") + ".")
            )


def _differing_scalar(parts: list[xr.DataArray]) -> Hashable | None:
    first = parts[0].coords
    scalars = sorted(
        (name for name in first if not first[name].ndim),
        key=lambda name: (name != "site", first[name].dtype.kind == "f"),
    )
    differs = (
        name
        for name in scalars
        if any(name in part.coords and not part[name].variable.equals(first[name].variable) for part in parts)
    )
    return next(differs, None)


def _in_time(parts: list[xr.DataArray]) -> xr.DataArray:
    return (
        parts[0] if len(parts) == 1 else xr.concat(parts, "time", coords="minimal", compat="no_conflicts", join="outer")
    )


def _side_by_side(parts: list[xr.DataArray]) -> xr.DataArray:
    """As `xarray.concat` along `site`, but in a time that is in proportion to the values."""
    first, *later = (part.indexes["time"] for part in parts)
    times = first.append([index for index in later if not index.equals(first)]).unique().sort_values()
    sites = parts[0].indexes["site"].append([part.indexes["site"] for part in parts[1:]])
    check_cells(len(times), len(sites))
    laid = {name: np.full((len(times), len(sites)), np.nan) for name in ("y", *companions_of(parts[0]))}
    ends = np.cumsum([part.sizes["site"] for part in parts])
    coords: dict[Hashable, Any] = {"time": ("time", times, parts[0]["time"].attrs), "site": sites}
    for part, end in zip(parts, ends, strict=True):
        columns = slice(end - part.sizes["site"], end)
        for name, item in ({"y": part.variable} | companions_of(part)).items():
            laid[name][times.get_indexer(part.indexes["time"]), columns] = item.values
        for name, item in part.coords.variables.items():
            if name != "site" and item.dims == ("site",):
                coords.setdefault(name, ("site", np.full(len(sites), np.nan), item.attrs))[1][columns] = item.values
    return with_companions(xr.DataArray(laid.pop("y"), coords, ("time", "site"), parts[0].name, parts[0].attrs), laid)
