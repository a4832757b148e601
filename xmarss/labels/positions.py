"""Where the sites are."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

EARTH_RADIUS = 6371.0  # km
_HEIGHT = 0.1  # km of distance that a metre of height counts for, about as the weather has it


def positions_of(data: xr.DataArray) -> NDArray[np.float64] | None:
    """(site, axes) whose plain distances tell which sites are near, or None if the coordinates do not say."""

    def find(*names: str) -> NDArray[np.float64] | None:
        found = (data.coords.variables.get(name) for name in names)
        usable = (item for item in found if item is not None and item.dims == ("site",) and item.dtype.kind in "fiu")
        return next((np.asarray(item.values, dtype=float) for item in usable), None)

    lat, lon, x, y, height = find("lat", "latitude"), find("lon", "longitude"), find("x"), find("y"), find("elevation")
    if lat is None or lon is None:
        return None if x is None or y is None else np.column_stack([x, y])
    lat, lon = np.radians(lat), np.radians(lon)
    places = EARTH_RADIUS * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return places if height is None or np.isnan(height).any() else np.column_stack([places, _HEIGHT * height])
