"""What a variable's name and attributes say that it is: a temperature, a dew point, a minimum or a maximum."""

import re

import xarray as xr

from xmarss.labels.wording.units import is_temperature, udunits

# The short names of GHCN, CMIP, ECA&D, DWD and ERA5, in plain words.
_SHORT = {
    "t|ta|tas|tt|tair|t2m|temp|temperature": "temp",
    "tn|tnk|t(as|emp)?min|mint(emp)?|mn2t": "temp min",
    "tx|txk|t(as|emp)?max|maxt(emp)?|mx2t": "temp max",
    "tg|tm|tmk|tavg|tmean|meant(emp)?": "temp mean",
    "td|tdps|tdew|d2m|dewp|dewpt|dewpoint|dwpt": "dew temp",
    "dew": "dew temp",
    "minimum": "min",
    "maximum": "max",
    "avg|average": "mean",
    "air|point|daily": "",
}
_RANKS = {"min": -1, "mean": 0, "max": 1}


def described(name: str, data: xr.DataArray) -> tuple[frozenset[str], int]:
    """The words for the quantity; and -1 for its minimum, 1 for its maximum, and else 0."""
    text = re.sub(r"\(.*\)|\[.*\]", "", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)).lower()
    words = set()
    for word in re.findall(r"[^\W_]+", text):
        meaning = next((plain for short, plain in _SHORT.items() if re.fullmatch(short, word)), None)
        words |= set((re.sub(r"(?<=..)(min|max)$", r" \1", word) if meaning is None else meaning).split())
    if method := re.match(r"time: (min|max)imum", str(data.attrs.get("cell_methods", ""))):
        words.add(method[1])
    rank = sum(_RANKS.get(word, 0) for word in words)
    if "temp" not in words and data.attrs.get("standard_name") in ("air_temperature", "dew_point_temperature"):
        words = {"temp", "dew"} if data.attrs["standard_name"] == "dew_point_temperature" else {"temp"}
    return frozenset(words - set(_RANKS)), rank


def units_of(data: xr.DataArray) -> str:
    units = str(data.attrs.get("units") or "")
    return (udunits(units) or units) if units else ""


def is_a_temperature(name: str, data: xr.DataArray) -> bool:
    units = units_of(data)
    return (bool(units) and is_temperature(units)) or "temp" in described(name, data)[0]
