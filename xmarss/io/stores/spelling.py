"""Labels and types that a file has no place for, spelled as JSON. Reading them runs no code."""

import datetime
import re
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

_ABSENT = {"None": None, "NA": pd.NA, "NaT": pd.NaT}
_READERS: dict[str, Any] = {
    "absent": _ABSENT.get,
    "float": float,
    "bytes": bytes.fromhex,
    "tuple": lambda *items: tuple(map(read_label, items)),
    "date": datetime.date.fromisoformat,
    "clock": datetime.time.fromisoformat,
    "instant": lambda text, zone: pd.Timestamp(text).tz_convert(read_zone(zone)) if zone else pd.Timestamp(text),
    "duration": pd.Timedelta,
    "period": lambda ordinal, step: pd.Period(ordinal=ordinal, freq=step),
    "interval": lambda left, right, closed: pd.Interval(read_label(left), read_label(right), closed),
}


def spell_label(label: Any) -> Any:
    match label:
        case _ if any(label is absent for absent in _ABSENT.values()):
            return ["absent", str(label).strip("<>")]
        case datetime.datetime() | np.datetime64():
            instant = pd.Timestamp(label)
            return ["instant", instant.isoformat(), instant.tz and spell_zone(pd.DatetimeIndex([instant]))]
        case datetime.timedelta() | np.timedelta64():
            return ["duration", str(pd.Timedelta(label))]
        case float() | np.floating():
            return ["float", repr(float(label))]
        case np.integer() | np.bool_():
            return label.item()
        case str() | int():
            return label
        case bytes():
            return ["bytes", label.hex()]
        case tuple():
            return ["tuple", *map(spell_label, label)]
        case datetime.date() | datetime.time():
            return ["date" if isinstance(label, datetime.date) else "clock", label.isoformat()]
        case pd.Period():
            return ["period", label.ordinal, label.freqstr]
        case pd.Interval():
            return ["interval", spell_label(label.left), spell_label(label.right), label.closed]
    raise TypeError(f"a file cannot hold a {type(label).__name__}, such as {label!r}")


def read_label(spelled: Any) -> Any:
    return _READERS[spelled[0]](*spelled[1:]) if isinstance(spelled, list) else spelled


def spell_type(dtype: Any) -> Any:
    if isinstance(dtype, pd.CategoricalDtype):
        categories = dtype.categories
        return [spell_type(categories.dtype), [spell_label(label) for label in categories], bool(dtype.ordered)]
    try:
        return str(dtype) if pd.api.types.pandas_dtype(str(dtype)) == dtype else "object"
    except (TypeError, ValueError, KeyError):  # such as times in a zone that has no name
        return "object"


def read_type(spelled: Any) -> Any:
    if isinstance(spelled, list):
        kind, categories, ordered = spelled
        labels = pd.Index(list(map(read_label, categories)), dtype=read_type(kind), tupleize_cols=False)
        return pd.CategoricalDtype(labels, ordered)
    try:
        return pd.api.types.pandas_dtype(spelled)
    except (ImportError, TypeError):  # the type of a package that is not installed here
        return np.dtype(object)


def spell_zone(times: pd.DatetimeIndex) -> str:
    """A name of the zone that gives these times' clock readings. UTC if it has none: the instants are the same."""
    offset, name = times.tz.utcoffset(None), _with_prefix(str(times.tz))
    if offset is not None and not isinstance(times.tz, zoneinfo.ZoneInfo):
        name = str(datetime.timezone(offset))  # its own name may be unknown, or that of a zone with summer time
    return name if times.tz_convert(read_zone(name)).tz_localize(None).equals(times.tz_localize(None)) else "UTC"


def _with_prefix(name: str) -> str:
    """From what dateutil prints for a zone to the name that pandas knows it by."""
    found = re.fullmatch(r"tzfile\('(?:.*zoneinfo[^/]*/)?(.+)'\)", name)
    return f"dateutil/{found[1]}" if found else name


def read_zone(name: str) -> Any:
    """Files also hold what dateutil prints for a zone, and names that this machine does not know."""
    if found := re.fullmatch(r"tzoffset\(.*, (-?\d+)\)", name):
        return datetime.timezone(datetime.timedelta(seconds=int(found[1])))
    try:
        zone = pd.DatetimeTZDtype(tz=_with_prefix(name)).tz
        pd.DatetimeIndex(["2000-01-01"]).tz_localize(zone)
        return zone
    except AttributeError:  # pandas 2.2 cannot use the zone files of dateutil 4
        return read_zone(_with_prefix(name).removeprefix("dateutil/")) if "/" in name else datetime.UTC
    except (KeyError, ValueError, TypeError, OSError):
        return datetime.UTC
