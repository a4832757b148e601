"""Find the observations of a file: in its root, in one group, or in a group for each station."""

import dataclasses
from collections.abc import Hashable
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.arrays import layouts
from xmarss.io.arrays.roles import NoSeriesError, NoSuchVariableError
from xmarss.io.arrays.series import from_group
from xmarss.io.request import Request
from xmarss.io.stores import faults, formats
from xmarss.io.tables.words import role
from xmarss.labels.schema.companions import COMPANIONS, with_same_companions
from xmarss.labels.wording.advice import argument, message_of
from xmarss.labels.wording.messages import listing


def from_store(path: Path, request: Request) -> xr.DataArray:
    """The result is lazy, and its `close` closes the file."""
    root = formats.open_store(path, decode_cf=False)
    try:
        with faults.reading(path.absolute()):
            data = _search(path, root, request)
    except BaseException:
        root.close()
        raise
    if request.site is False and "site" in data.dims:
        data = layouts.set_aside(data, "station")
    data.set_close(root.close)  # the groups share its handle
    return data


def _search(path: Path, root: xr.Dataset, request: Request) -> xr.DataArray:
    group, slash, name = request.variable.rpartition("/") if isinstance(request.variable, str) else ("", "", "")
    if slash:
        return _from_named_group(path, root, group.strip("/"), dataclasses.replace(request, variable=name))
    try:
        return from_group(root, request)
    except (NoSeriesError, NoSuchVariableError) as error:
        if not (groups := _open_groups(path, root)):
            raise
        found, reason = _read_groups(groups, request, error)
    if not found:
        raise type(reason)(message_of(reason) + f" Its groups are {listing(groups, 15)}.")
    return next(iter(found.values())) if len(found) == 1 else _as_stations(found, request)


def _from_named_group(path: Path, root: xr.Dataset, group: str, request: Request) -> xr.DataArray:
    groups = {"": root} | _open_groups(path, root)
    if group not in groups:
        raise NoSuchVariableError(
            f"It has no group {group!r}. Its groups are {listing(list(groups)[1:], 15) or 'none'}."
        )
    return from_group(groups[group], request)


def _open_groups(path: Path, root: xr.Dataset) -> dict[str, xr.Dataset]:
    opened = {"": root}
    for name in formats.groups(path):
        parent = opened[name.rpartition("/")[0]]
        opened[name] = _inherit(formats.open_store(path, name, decode_cf=False), parent)
    del opened[""]
    return opened


def _inherit(group: xr.Dataset, parent: xr.Dataset) -> xr.Dataset:
    """A group sees the coordinates of those above it, such as a time that all share, unless it has its own."""
    own_axes = {dim for dim, size in group.sizes.items() if dim in group.variables or parent.sizes.get(dim) != size}
    seen = {
        name: variable
        for name, variable in parent.variables.items()
        if name not in group.variables and own_axes.isdisjoint(variable.dims) and _describes(name, variable)
    }
    return xr.Dataset(seen | dict(group.variables), attrs=group.attrs)


def _describes(name: Hashable, variable: xr.Variable) -> bool:
    """Whether this labels or places values, and holds none itself."""
    is_marked = "cf_role" in variable.attrs or " since " in str(variable.attrs.get("units"))
    return is_marked or variable.dims == (name,) or role(name) in ("date", "year", "site", "place")


def _read_groups(
    groups: dict[str, xr.Dataset], request: Request, reason: Exception
) -> tuple[dict[str, xr.DataArray], Exception]:
    """The series of each group that has some, and the most telling reason why another has none."""
    found = {}
    for name, group in groups.items():
        try:
            found[name] = from_group(group, request).assign_coords(_position(group))
        except NoSuchVariableError as error:
            reason = error
        except NoSeriesError:
            continue
        except ValueError as error:
            raise ValueError(f"In the group {name!r}: " + message_of(error)) from None
    return found, reason


def _position(group: xr.Dataset) -> dict[str, xr.Variable]:
    """A station's position, from single numbers or from attributes."""
    places = {
        name: xr.Variable((), value) for name, value in group.attrs.items() if isinstance(value, float | np.number)
    }
    places |= xr.decode_cf(group[[name for name in group.variables if role(name) == "place"]]).variables
    return {name: item.compute() for name, item in places.items() if not item.ndim and role(name) == "place"}


def _as_stations(found: dict[str, xr.DataArray], request: Request) -> xr.DataArray:
    _check_alike(found)
    parts = with_same_companions([part.transpose(..., "time") for part in found.values()])
    about = {
        name: xr.Variable(
            "site", [part[name].values[()] if name in part.coords else np.nan for part in parts], item.attrs
        )
        for source in parts
        for name, item in source.coords.items()
        if not item.ndim and (item.dtype.kind in "fiu" or all(name in part.coords for part in parts))
    }
    choices: list[Any] = [[PurePosixPath(name).name for name in found], list(found)]
    if "site" in about:
        choices.insert(0, about.pop("site").values)
    labels = next(index for index in map(pd.Index, choices) if index.is_unique and not index.hasnans)
    others = [[name for name in part.coords if name not in (*part.dims, *COMPANIONS)] for part in parts]
    rows = xr.concat([part.drop_vars(names) for part, names in zip(parts, others, strict=True)], "time", join="exact")
    station_of = np.repeat(np.arange(len(parts)), [part.sizes["time"] for part in parts])
    data = layouts.spread(rows, station_of, labels.rename("site"), request)
    batch = {dim: rows[dim] for dim in rows.indexes if dim != "time"}
    return data.assign_coords({"site": labels.to_numpy(), **about, **batch})


def _kind(data: xr.DataArray) -> tuple[object, ...]:
    others = {dim: data.get_index(dim).tolist() for dim in data.dims if dim != "time"}
    calendar = getattr(data.indexes["time"], "calendar", data["time"].dtype.kind.replace("i", "f"))
    return data.name, data.attrs.get("units"), calendar, others


def _check_alike(found: dict[str, xr.DataArray]) -> None:
    """Groups are stations if each holds the same quantity, and none has stations of its own."""
    first = next(iter(found.values()))
    if "site" not in first.dims and all(_kind(part) == _kind(first) for part in found.values()):
        return
    paths = [f"{name}/{part.name}" for name, part in found.items()]
    names = [part.name for part in found.values()]
    example = first.name if len(set(names)) > 1 and "site" not in first.dims else paths[0]
    raise ValueError(
        f"Several groups hold series, and are not plainly a station each: {listing(paths, 15)}. Pick one, as in "
        + argument("variable", example)
        + "."
    )
