"""Make coordinates on `site` of what a table says about each site, with positions under their CF names."""

import functools
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.tables import spelling, words
from xmarss.labels.wording.messages import show, warn

_SPELLINGS = {
    "lat": r"lat|latitud\w*|lattitude|breite\w*|breedte\w*|breddegrad|bredde|leveysaste|szerokosc|широта|緯度|纬度",
    "lon": r"lon|long|lng|longitud\w*|la?e?nge\w*|langengrad|lengte\w*|lengdegrad|pituusaste|dlugosc|долгота|経度|经度",
    "elevation": r"elev|elevation|elevacion|alt|alti|altitud\w*|altura|height|\w*hoe?he|hoogte|hojd|hoyde|quota|masl"
    r"|korkeus|wysokosc|высота|標高|海拔",
}
_QUALIFIERS = (
    r"decimal|dec|dd|deg|degs|degrees?|north|east|n|e|wgs|84|of|geo|geogr|geographische|gps|station|stn|site|va|usuelle"
    r"|m|meters?|metres?|ft|feet|asl|amsl|msl|a|s|l|above|sea|level|nn|moh"
)
_ATTRIBUTES = {
    "lat": {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"},
    "elevation": {"standard_name": "surface_altitude", "long_name": "elevation", "units": "m"},
}
_REVERSED = {"lat": r"(?i)(deg|°) ?S\b|south", "lon": r"(?i)(deg|°) ?W\b|west"}
_FOOT = 0.3048
_LIMITS = {"lat": (-90, 90), "lon": (-180, 360), "elevation": (-11_000, 30_000)}
_CODES = (-9999.9, -999, -999.9, -999.99, -9999, -99999, 9999, 99999)
_ANGLE = re.compile(
    r"([-+]?)(\d+(?:[.,]\d+)?)(?:[°º:d ]+(\d+(?:[.,]\d+)?)(?:['′:m ]+(\d+(?:[.,]\d+)?))?)?[°º'′\" ″]*([NSEW]?)"
)


@functools.lru_cache(4096)
def place_of(name: Any) -> str | None:
    """`lat`, `lon` or `elevation`, if the name is a usual spelling of one."""
    said = " ".join(word for word in words.words(name) if not re.fullmatch(_QUALIFIERS, word))
    return next((place for place, spellings in _SPELLINGS.items() if re.fullmatch(spellings, said)), None)


def _position(place: str, column: pd.Series) -> pd.Series | None:
    """The column as that part of a position, or None if its values cannot be one."""
    values = column.astype(float) if column.dtype.kind in "fiu" else column.map(_angle).astype(float)
    values = values.mask(values.isin(_CODES))
    return values if values.dropna().between(*_LIMITS[place]).all() else None


def _angle(cell: Any) -> float:
    """Degrees, from such as 48.5N or 48°30'00"N. Other text is infinite, which is no position."""
    if pd.isna(cell) or spelling.is_blank(str(cell).strip()):
        return np.nan
    if not (found := _ANGLE.fullmatch(str(cell).strip())):
        return np.inf
    size = sum(float(part.replace(",", ".")) / 60**k for k, part in enumerate(found.groups()[1:4]) if part)
    return -size if found[1] == "-" or found[5] in ("S", "W") else size


def attributes(name: Any) -> dict[str, str]:
    place = place_of(name)
    return _ATTRIBUTES[place] if place in ("lat", "lon") else {"long_name": str(name)}


def positions(columns: Mapping[Any, pd.Series]) -> dict[Any, xr.Variable]:
    """`lat`, `lon` and `elevation`, from the columns that can be one. Each has a value for each site."""
    return {place: item for place, (_, item) in _positions(columns).items()}


def _positions(columns: Mapping[Any, pd.Series]) -> dict[str, tuple[Any, xr.Variable]]:
    found: dict[str, tuple[Any, xr.Variable]] = {}
    for name in sorted(columns, key=lambda name: name not in _ATTRIBUTES):
        place = place_of(name)
        if place is not None and place not in found and (values := _position(place, columns[name])) is not None:
            scale: float = -1 if re.search(_REVERSED.get(place, "$^"), str(name)) and (values >= 0).all() else 1
            if place == "elevation" and re.search(r"(?i)(?<![a-z])(ft|feet)\b", str(name)):
                scale = _FOOT
            found[place] = name, xr.Variable("site", values.to_numpy() * scale, _ATTRIBUTES[place])
    return found


def coordinates(columns: Mapping[Any, pd.Series], taken: Collection[Any]) -> dict[str, xr.Variable]:
    """The positions, and the other columns under their own names. A name that is taken gets the prefix `site_`."""
    placed = {place: pair for place, pair in _positions(columns).items() if place not in taken}
    found = {place: item for place, (_, item) in placed.items()}
    for name, column in columns.items():
        if any(name == source for source, _ in placed.values()):
            continue
        if (place := place_of(name)) is not None and place not in placed and place not in taken:
            warn(f"The column {show(name)} is not used as {place}: it has values that cannot be one.")
        # NetCDF allows no slash in a name, and no sign at its start.
        label = re.sub(r"^\W+|/", "_", str(name).strip())
        while not label or label in taken or label in found or label in _ATTRIBUTES:
            label = f"site_{label}"
        found[label] = xr.Variable("site", _storable(column), {"long_name": str(name)})
    return found


def _storable(column: pd.Series) -> Any:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiubM":
        return column.to_numpy()
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy()
    return np.array(["" if pd.isna(cell) else str(cell) for cell in column], dtype=str)
