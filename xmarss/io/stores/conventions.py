"""Say in the CF conventions' terms what a flat Dataset holds, with notes from which to take that back.

Results have fixed names for their variables, so the names tell the limits and flags of each, and which are differences.
"""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xmarss.labels.schema.companions import period_bounds
from xmarss.labels.schema.quantities import is_difference, is_limit, is_value
from xmarss.labels.wording.units import as_difference, has_temperature, is_temperature, udunits

_FILE = ""  # in place of a variable's name
_BOUNDS, _EDGE = "time_bounds", "bounds"
_AXES = {"degrees_north": "latitude", "degrees_east": "longitude"}
_ENDINGS = ("var", "se", "lower", "upper", "flag", "origin")  # of the variables that go with the one named before them
_INTERVAL = ("se", "lower", "upper")
# The variable that limits and flags without a name in theirs are about: the first that a result has.
_ABOUT = {
    _INTERVAL: ("filled", "prediction", "slope", "estimate"),
    ("observed",): ("filled",),
    ("observed_share",): ("estimate",),
    ("p_value",): ("slope",),
    ("flag",): ("observation",),
}

Changes = dict[Hashable, dict[str, str | None]]  # attributes by variable; None takes one away


def describe(flat: xr.Dataset) -> tuple[xr.Dataset, dict[str, Any]]:
    flat, notes = _with_bounds(flat.copy())
    changes: Changes = {
        name: _names(name, flat) | _units(name, flat) | _ancillaries(name, flat) for name in flat.variables
    }
    for name, attrs in _as_stations(flat, notes["added"]).items():
        changes[name] = changes.get(name, {}) | attrs
    for name, bounds in notes["bounds"].items():
        changes[name]["bounds"] = bounds
        changes[bounds] = {}
    notes["attrs"] = {}
    for name, wanted in changes.items():
        attrs = flat.attrs if name == _FILE else flat.variables[name].attrs
        for key, value in wanted.items():
            if isinstance(attrs.get(key), str | None) and attrs.get(key) != value:
                notes["attrs"].setdefault(name, {})[key] = [value, attrs.get(key)]
                _set(attrs, key, value)
    return flat, notes


def undescribe(stored: xr.Dataset, notes: dict[str, Any]) -> xr.Dataset:
    """Undo `describe`. An attribute that another program has changed since stays as it is."""
    stored = stored.copy()
    for name, bounds in notes.get("bounds", {}).items():
        if {name, bounds} <= set(stored.variables):
            stored[bounds].attrs |= {
                key: stored[name].attrs[key] for key in ("units", "calendar") if key in stored[name].attrs
            }
    for name, changed in notes.get("attrs", {}).items():
        attrs = stored.attrs if name == _FILE else stored.variables[name].attrs if name in stored.variables else {}
        for key, (written, original) in changed.items():
            if isinstance(attrs.get(key), str | None) and attrs.get(key) == written:
                _set(attrs, key, original)
    return stored.drop_vars(notes.get("added", []), errors="ignore")


def _set(attrs: dict[Any, Any], key: str, value: str | None) -> None:
    if value is None:
        attrs.pop(key, None)
    else:
        attrs[key] = value


def _names(name: Hashable, flat: xr.Dataset) -> dict[str, str | None]:
    """CF asks a name of every coordinate, and the standard one of times and positions."""
    item = flat.variables[name]
    if name not in flat.coords or "standard_name" in item.attrs:
        return {}
    if name == "time" and item.dtype.kind in "MO" and not _is_text(item):
        return {"standard_name": "time"}
    if axis := _AXES.get(str(item.attrs.get("units"))):
        return {"standard_name": axis}
    return {"long_name": item.attrs.get("long_name", str(name).replace("_", " "))}


def _units(name: Hashable, flat: xr.Dataset) -> dict[str, str | None]:
    """UDUNITS' spelling, with the given one beside it; and whether a temperature is a difference (CF 3.1.2)."""
    attrs = flat.variables[name].attrs
    given = attrs.get("units")
    if not isinstance(given, str) or given in ("", "1") or " since " in given:
        return {}
    spelled, changes = udunits(given), dict[str, str | None]()
    if spelled is None:
        return {"units": None, "original_units": given, "standard_name": None}  # a standard name asks for units
    if has_temperature(spelled):
        kind = attrs.get("units_metadata", f"temperature: {_temperature(name, flat, spelled)}")
        changes["units_metadata"] = kind
        if is_temperature(spelled) and kind == "temperature: difference":
            spelled = as_difference(spelled)
    return changes if spelled == given else changes | {"units": spelled, "original_units": given}


def _temperature(name: Hashable, flat: xr.Dataset, spelled: str) -> str:
    about = _owner(name, flat) if is_limit(name) else None
    if is_difference(name) or is_difference(about) or (not is_temperature(spelled) and not is_value(name)):
        return "difference"
    if about is not None and "units_metadata" in flat[about].attrs:
        return flat[about].attrs["units_metadata"].removeprefix("temperature: ")
    name = about or name
    is_known = is_value(name, flat.variables) or is_limit(name) or "cell_methods" in flat[name].attrs
    is_anomaly = re.search("anomaly|difference|change|range", str(flat[name].attrs.get("standard_name")))
    return "difference" if is_anomaly else "on_scale" if is_known or "standard_name" in flat[name].attrs else "unknown"


def _owner(name: Hashable, flat: xr.Dataset) -> Hashable | None:
    """The variable whose error, limit or flag this one is."""
    stem, _, ending = str(name).rpartition("_")
    owners = [stem] if ending in _ENDINGS else []
    owners += [owner for names, about in _ABOUT.items() if name in names for owner in about]
    fits = (owner for owner in owners if owner in flat.data_vars and set(flat[name].dims) <= set(flat[owner].dims))
    return next(fits, None)


def _ancillaries(name: Hashable, flat: xr.Dataset) -> dict[str, str | None]:
    """CF 3.4. Those that the variable lists already count, if they are there."""
    if name not in flat.data_vars:
        return {}
    names = str(flat.variables[name].attrs.get("ancillary_variables", "")).split()
    candidates = [f"{name}_{ending}" for ending in _ENDINGS] + [each for some in _ABOUT for each in some]
    names += [
        other for other in candidates if other in flat.data_vars and " " not in other and _owner(other, flat) == name
    ]
    names += ["flag"] if name == "filled" and "flag" in flat.data_vars else []  # it tells which values were replaced
    return {"ancillary_variables": " ".join(dict.fromkeys(name for name in names if name in flat.variables)) or None}


def _as_stations(flat: xr.Dataset, added: list[str]) -> Changes:
    """Series over time and site are an orthogonal `timeSeries` (CF 9 and H.2.1).

    To CF, text is a label that `coordinates` lists (6.1), and no axis. So the names of the sites are added as such.
    """
    site = next(
        (name for name in ("site", "station") if name in flat.coords and flat[name].dims in ((name,), ())), None
    )
    if site is None or "featureType" in flat.attrs:
        return {}
    changes: Changes = {}
    if any(set(item.dims) == {"time", *flat[site].dims} for item in flat.values()):
        changes[_FILE] = {"featureType": "timeSeries", "Conventions": flat.attrs.get("Conventions", "CF-1.11")}
    if any("cf_role" in item.attrs for item in flat.variables.values()):
        return changes
    if flat[site].ndim and flat[site].size and _is_text(flat[site].variable):
        name = f"{site}_name"
        while name in flat.variables or name in flat.dims:
            name += "_"
        flat.coords[name] = site, flat[site].values.astype(object), {"long_name": f"name of the {site}"}
        added.append(site := name)
    return changes | ({site: {"cf_role": "timeseries_id"}} if changes else {})


def _is_text(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "UST" or (
        variable.dtype == object and all(isinstance(cell, str) for cell in variable.values[:1])
    )


def _with_bounds(flat: xr.Dataset) -> tuple[xr.Dataset, dict[str, Any]]:
    """Bounds share the units of their times (CF 7.1). Those that the reader made coordinates become bounds again."""
    notes: dict[str, Any] = {"bounds": {}, "added": []}
    if "time" not in flat.indexes or flat["time"].dtype.kind not in "MO" or _is_text(flat["time"].variable):
        return flat, notes
    times = flat.variables["time"]
    name = times.attrs.get("bounds", next((name for name in (_BOUNDS, "time_bnds") if name in flat.variables), None))
    if (
        name not in flat.variables
        and _EDGE not in {*flat.dims, *flat.variables}
        and (edges := period_bounds(flat)) is not None
    ):
        flat[name := _BOUNDS] = ("time", _EDGE), edges
        notes["added"].append(name)
    if name not in flat.variables or flat[name].shape != (times.size, 2) or flat[name].dtype.kind != times.dtype.kind:
        return flat, notes
    both = xr.Variable(flat[name].dims, np.column_stack([times.values, flat[name].values]), encoding=times.encoding)
    encoded = xr.coders.CFDatetimeCoder().encode(both)
    if not flat[name].isnull().any():
        flat[name] = xr.Variable(
            both.dims, encoded.values[:, 1:].astype(float), flat[name].attrs, {"_FillValue": None, "coordinates": None}
        )
        flat["time"].encoding = {key: encoded.attrs[key] for key in ("units", "calendar")}
        notes["bounds"]["time"] = name
    return flat, notes
