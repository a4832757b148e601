"""Are several tables periods of the same series, or a station each?"""

import itertools
import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr

from xmarss.io.request import Request
from xmarss.io.tables.account import note
from xmarss.io.tables.description import Part
from xmarss.io.tables.words import bare, month_number
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing, warn

_ENDINGS = re.compile(r"(\.[A-Za-z]\w{0,6})?(\.(gz|bz2|xz|zip))?$")
_PERIOD = re.compile(r"[-_. ]*(?<!\d)(1[6-9]|20)\d\d([-_]?[01]\d){0,1}([-_]?[0-3]\d){0,1}(?!\d)")


def label_parts(parts: list[Part], request: Request) -> list[xr.DataArray]:
    """The parts, each with a dimension `site` if they are of different stations."""
    if any("site" in part.data.dims and not part.is_wide for part in parts):
        return [_as_long(part) for part in parts]
    labels = _find_labels(parts, request) if len(parts) > 1 or request.site == "file" else None
    if labels is None:
        return _as_one_station([part.data for part in parts])
    if wide := [part.data for part in parts if part.data.sizes.get("site", 1) > 1]:
        names = wide[0]["site"].values.tolist()
        raise ValueError(
            "The files are of different stations, and each has several columns of values: "
            f"{listing(names, 12)}. Pick one, as in " + argument("variable", names[0], names) + "."
        )
    name = parts[0].data.name if len({part.data.name for part in parts}) == 1 else None
    return [
        _at_site(part.data.isel(site=0) if part.is_wide else part.data, label).rename(name)
        for part, label in zip(parts, labels, strict=True)
    ]


def _as_long(part: Part) -> xr.DataArray:
    """Among long tables, one may happen to have a single site."""
    is_single = "site" not in part.data.dims and part.names
    return _at_site(part.data, next(iter(part.names.values()))) if is_single else part.data


def _as_one_station(parts: list[xr.DataArray]) -> list[xr.DataArray]:
    """A station may have been moved or respelled between two files. Only what all agree on is kept."""
    first = parts[0].coords.variables
    facts = {
        name
        for part in parts
        for name, item in part.coords.items()
        if "time" not in item.dims and name not in part.dims
    }
    disputed = [
        name
        for name in facts
        if not all(name in part.coords and name in first and part[name].variable.equals(first[name]) for part in parts)
    ]
    return [part.drop_vars(disputed, errors="ignore") for part in parts] if disputed else parts


def _at_site(data: xr.DataArray, label: Any) -> xr.DataArray:
    coords: dict[Any, Any] = {
        name: item.set_dims({**item.sizes, "site": 1})
        for name, item in data.coords.variables.items()
        if name not in ("time", "site")
    }
    coords |= {"time": data["time"].variable, "site": np.array([label], object)}
    return xr.DataArray(data.values[:, None], coords, ("time", "site"), data.name, data.attrs)


def _find_labels(parts: list[Part], request: Request) -> list[Any] | None:
    """The station of each part, or None if all are of the same."""
    files = _file_names(parts)
    if request.site == "file":
        return files
    if named := _differing([part.names for part in parts]):
        return named
    columns = [tuple(part.data["site"].values) if part.is_wide else (part.data.name,) for part in parts]
    if len(set(columns)) > 1 and any(part.is_wide for part in parts):
        return None
    if len({bare(names[0]) for names in columns}) > 1:
        note("Files", "a site each, named by its column", argument("site", "file"))
        return [names[0] for names in columns]
    if len(set(columns)) == 1 and not _clash(parts):
        _warn_if_unrelated(files)
        note("Files", "periods of the same series", argument("site", "file"))
        return None
    if request.duplicates is not None and len(set(columns)) == 1:
        warn(
            "The files have different values at the same times, which were combined. If each is a station, pass "
            + argument("site", "file")
            + "."
        )
        return None
    return _differing([part.constants for part in parts]) or _without_periods(files, parts)


def _differing(facts: list[dict[str, str]]) -> list[str] | None:
    for key in facts[0]:
        if all(key in each for each in facts) and len({each[key].casefold() for each in facts}) > 1:
            note("Files", f"a site each, named by {key!r}", argument("site", "file"))
            return [each[key] for each in facts]
    return None


def _file_names(parts: list[Part]) -> list[str]:
    """The last pieces of the paths that tell the files apart, without their endings."""
    paths = [
        [*PurePath(part.origin[0]).parent.parts, _ENDINGS.sub("", PurePath(part.origin[0]).name), *part.origin[1:]]
        for part in parts
    ]
    depth = max(map(len, paths))
    levels = [[path[-k] if k <= len(path) else "" for path in paths] for k in range(1, depth + 1)]
    varying = [level for level in levels if len(set(level)) > 1] or levels[:1]
    for count in range(1, len(varying) + 1):
        names = [" ".join(pieces).strip() for pieces in zip(*varying[:count][::-1], strict=True)]
        if len(set(names)) == len(parts):
            return names
    return [PurePath(part.origin[0]).name for part in parts] if len(parts) > 1 else names


def _without_periods(files: list[str], parts: list[Part]) -> list[str]:
    """`weir_2019` and `weir_2020` are one station."""
    note("Files", "a site each, named by the file", argument("duplicates", "last") + " makes them one")
    stems = [_PERIOD.sub("", name).strip("-_. ") for name in files]
    by_stem: dict[str, list[Part]] = {}
    for stem, part in zip(stems, parts, strict=True):
        by_stem.setdefault(stem, []).append(part)
    return stems if all(stems) and 1 < len(by_stem) < len(parts) and not any(map(_clash, by_stem.values())) else files


def _clash(parts: Sequence[Part]) -> bool:
    """Whether files have different values at the same times. Downloads that overlap agree, but for an odd one."""
    spans = sorted((part.data for part in parts), key=lambda data: data.indexes["time"].min())
    for earlier, later in itertools.pairwise(spans):
        first, second = (
            data.drop_duplicates("time") if not data.indexes["time"].is_unique else data for data in (earlier, later)
        )
        shared = first.indexes["time"].intersection(second.indexes["time"])
        a, b = (data.values[data.indexes["time"].get_indexer(shared)] for data in (first, second))
        is_known = ~np.isnan(a) & ~np.isnan(b)
        if (a != b)[is_known].sum() > max(1, 0.1 * is_known.sum()):
            return True
        is_within = second.indexes["time"] <= first.indexes["time"].max()
        if (
            not is_known.any()
            and is_within.mean() > 0.5
            and is_within.sum() > 2
            and _are_unrelated([part.origin[-1] for part in parts])
        ):
            return True
    return False


def _are_unrelated(files: list[str]) -> bool:
    """The names of periods differ in numbers and months only."""
    return (
        len(
            {tuple(word for word in re.findall(r"[^\W\d_]+", name.lower()) if not month_number(word)) for name in files}
        )
        > 1
    )


def _warn_if_unrelated(files: list[str]) -> None:
    if _are_unrelated(files):
        warn(
            f"The files {listing(files, 3)} were joined in time, as one station. If each is a station, pass "
            + argument("site", "file")
            + "."
        )
