"""Reduce a Dataset to the plain arrays that NetCDF and Zarr hold, with notes from which to restore it.

Any reader sees sensible labels: the levels of a stacked dimension, times in UTC, and numbers or text for the rest.
"""

import json
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.stores import conventions, spelling
from xmarss.labels.schema.companions import ZONE
from xmarss.labels.wording.messages import show

_NOTES = "xmarss_restore"
_NUMBERED = ("site", "site2", "station", "state", "state2")  # dimensions that may be labelled by numbers of stations


def flatten(dataset: xr.Dataset) -> xr.Dataset:
    stacked = {
        dim: list(index.names)
        for dim, index in dataset.indexes.items()
        if isinstance(index, pd.MultiIndex) and dim in dataset.dims
    }
    notes: dict[str, Any] = {"stacked": stacked, "stacked_attrs": {dim: dataset[dim].attrs for dim in stacked}}
    notes |= {"times": {}, "zones": {}, "other_zones": {}, "labels": {}, "order": list(dataset.data_vars)}
    levels = {level: dataset.indexes[dim].get_level_values(level) for dim in stacked for level in stacked[dim]}
    variables = {}
    for name, variable in dataset.variables.items():
        _check_names(name, *variable.dims)
        if name not in stacked:
            variables[name] = _plain(name, variable, levels.get(name), notes)
    coords = {name: variables.pop(name) for name in dataset.coords if name not in stacked}
    flat, notes["conventions"] = conventions.describe(xr.Dataset(variables, coords, dataset.attrs))
    flat.attrs[_NOTES] = json.dumps(notes, default=lambda value: np.asarray(value).tolist())
    return flat


def _check_names(*names: Hashable) -> None:
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"A file cannot hold the name {show(name)}, which is no string. Rename it.")
        if not name or "/" in name or name.startswith("."):
            raise ValueError(f"A file cannot hold the name {name!r}: none is empty, has a /, or starts with a dot.")


def _plain(name: Hashable, variable: xr.Variable, level: pd.Index | None, notes: dict[str, Any]) -> xr.Variable:
    calendar = {key: value for key, value in variable.encoding.items() if key == "calendar"}
    plain = variable.to_base_variable().copy(deep=False)
    dtype = variable.dtype if level is None or variable.dtype.kind == "U" else level.dtype
    if isinstance(dtype, pd.DatetimeTZDtype):
        times = _as_index(variable, level)
        # Readers of version 1 take each name under "zones" for that of a dimension.
        notes["zones" if variable.dims == (name,) else "other_zones"][name] = spelling.spell_zone(times)
        instants = times.tz_convert(None).to_numpy().reshape(variable.shape)
        plain = xr.Variable(variable.dims, instants, variable.attrs | {ZONE: "UTC"})
    elif not isinstance(dtype, np.dtype) or (dtype.kind in "OT" and not _is_storable(plain.load().values)):
        labels = plain.values.ravel() if isinstance(dtype, np.dtype) else _as_index(variable, level)
        try:
            values, spelled = _numbers_or_text(labels)
            notes["labels"][name] = {"type": spelling.spell_type(dtype), "spelled": spelled}
        except TypeError as error:
            raise TypeError(f"Cannot save {name!r}: {error}. Convert it, as with .astype(str).") from None
        plain = xr.Variable(variable.dims, values.reshape(variable.shape), variable.attrs)
    elif name in _NUMBERED and _is_unordered(variable, name):  # CF takes numbers only in order, but any text
        labels = plain.values.tolist()
        notes["labels"][name] = {"type": str(dtype), "spelled": {str(label): label for label in labels}}
        plain = xr.Variable(variable.dims, np.array(list(map(str, labels))), variable.attrs)
    if plain.dtype.kind in "mM":
        notes["times"][name] = str(plain.dtype)
    elif plain.dtype == object and plain.size and hasattr(plain.values.flat[0], "calendar"):
        notes["times"][name] = "cftime"
    plain.encoding = calendar if name in notes["times"] else {}
    return _without_overflow(plain) if plain.dtype == "M8[ns]" else plain


def _is_unordered(variable: xr.Variable, name: Hashable) -> bool:
    if variable.dims != (name,) or variable.dtype.kind not in "iu":
        return False
    index = variable.to_index()
    return not (index.is_monotonic_increasing or index.is_monotonic_decreasing)


def _without_overflow(times: xr.Variable) -> xr.Variable:
    """xarray subtracts times to encode them, and a difference in nanoseconds holds only 292 years."""
    if times.chunks is None and not pd.DatetimeIndex(times.values.ravel()).dropna().nanosecond.any():
        return times.copy(data=times.values.astype("M8[us]"))
    attrs = times.attrs | {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    return xr.Variable(times.dims, times.data.astype(np.int64), attrs | times.encoding)


def _as_index(variable: xr.Variable, level: pd.Index | None) -> Any:
    return pd.Index(variable.to_base_variable().data, dtype=variable.dtype) if level is None else level


def _is_storable(objects: np.ndarray) -> bool:
    """Whether xarray writes these objects so that they come back."""
    labels = objects.ravel().tolist()
    kinds = set(map(type, labels))
    if kinds <= {str, np.str_}:
        return "\0" not in "".join(labels)
    return len(kinds) == 1 and (kinds == {float} or hasattr(labels[0], "calendar"))


def _numbers_or_text(labels: Any) -> tuple[np.ndarray, dict[str, Any]]:
    """Numbers if they hold the labels exactly; otherwise text, with the label of each text that is not itself one."""
    objects = np.asarray(labels.astype(object))
    numbers = np.asarray(pd.Series(labels).infer_objects())
    is_exact = numbers.dtype.kind == "f" and labels.dtype != object and not pd.isna(objects).any()
    if is_exact or numbers.dtype.kind in "iub":
        return numbers, {}
    taken = {label for label in objects if isinstance(label, str) and "\0" not in label}
    texts, text_of, spelled = [], {}, {}
    for label in objects:
        if not (isinstance(label, str) and "\0" not in label):
            key = json.dumps(spelling.spell_label(label))
            if key not in text_of:
                text = "" if pd.isna(label) is True else str(label).replace("\0", " ")
                while text in taken or text in spelled:
                    text += "'"
                text_of[key], spelled[text] = text, json.loads(key)
            label = text_of[key]
        texts.append(label)
    return np.array(texts, dtype=object), spelled


def restore(stored: xr.Dataset) -> xr.Dataset:
    """Undo `flatten`. A file without its notes is decoded by the CF conventions."""
    if _NOTES not in stored.attrs:
        return xr.decode_cf(stored, decode_timedelta=xr.coders.CFTimedeltaCoder(decode_via_units=False))
    notes = json.loads(stored.attrs[_NOTES])
    stored = conventions.undescribe(stored, notes.get("conventions", {}))
    attrs = {key: value for key, value in stored.attrs.items() if key != _NOTES}
    variables = {name: _original(name, variable, notes) for name, variable in stored.variables.items()}
    # The attribute `coordinates` cannot list a name that has a blank.
    unlisted = [name for name in stored.data_vars if " " in str(name) and name not in notes.get("order", [name])]
    coords = {name: variables.pop(name) for name in (*stored.coords, *unlisted)}
    ordered = {name: variables[name] for name in (*notes.get("order", ()), *variables) if name in variables}
    dataset = xr.Dataset(ordered, coords, attrs)
    dataset.encoding = stored.encoding
    for dim, levels in notes["stacked"].items():
        if set(levels) <= set(coords):
            index = pd.MultiIndex.from_arrays([_as_index(coords[level], None) for level in levels], names=levels)
            dataset = dataset.drop_vars(levels).assign_coords(xr.Coordinates.from_pandas_multiindex(index, dim))
            for name in levels:
                dataset[name].attrs = coords[name].attrs
            dataset[dim].attrs = notes["stacked_attrs"][dim]
    return dataset


def with_own_sites(stored: xr.Dataset) -> xr.Dataset:
    """Undo only what was done to the sites: the copy of their names, and the writing of their numbers as text."""
    notes = json.loads(stored.attrs.get(_NOTES, "{}"))
    added = [
        name
        for name in notes.get("conventions", {}).get("added", ())
        if name in stored.coords and stored[name].ndim == 1
    ]
    kinds = {name: str(note["type"]) for name, note in notes.get("labels", {}).items() if name in _NUMBERED}
    numbered = [name for name, kind in kinds.items() if re.fullmatch(r"u?int\d+", kind) and name in stored.coords]
    return stored.drop_vars(added).assign_coords({name: stored[name].variable.astype(kinds[name]) for name in numbered})


def _original(name: Hashable, variable: xr.Variable, notes: dict[str, Any]) -> xr.Variable:
    if kind := notes["times"].get(name):
        unit: Any = "ns" if kind == "cftime" else np.datetime_data(np.dtype(kind))[0]
        if kind.startswith("timedelta"):
            variable = xr.coders.CFTimedeltaCoder(time_unit=unit).decode(variable, name)
        elif kind == "datetime64[ns]" and variable.dtype.kind == "i" and not variable.attrs["units"].startswith("nano"):
            variable = xr.coders.CFDatetimeCoder(time_unit="us").decode(variable, name)  # see `_without_overflow`
            variable = variable.copy(data=variable.data.astype(kind))
        else:
            variable = xr.coders.CFDatetimeCoder(use_cftime=kind == "cftime", time_unit=unit).decode(variable, name)
    if zone := notes["zones"].get(name) or notes.get("other_zones", {}).get(name):
        times = pd.DatetimeIndex(variable.values.ravel(), tz="UTC").tz_convert(spelling.read_zone(zone))
        variable = _with_labels(variable, times)
        variable.attrs.pop(ZONE, None)
        return variable
    if note := notes.get("labels", {}).get(name):
        known = {text: spelling.read_label(label) for text, label in note["spelled"].items()}
        objects = np.fromiter((known.get(item, item) for item in variable.values.ravel().tolist()), object)
        return _with_labels(variable, pd.Index(objects, dtype=spelling.read_type(note["type"]), tupleize_cols=False))
    return variable


def _with_labels(variable: xr.Variable, labels: pd.Index) -> xr.Variable:
    data = labels if variable.ndim == 1 else np.asarray(labels.astype(object)).reshape(variable.shape)
    return xr.Variable(variable.dims, data, variable.attrs, fastpath=variable.ndim != 1)
