"""Where the sites are."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing, show

EARTH_RADIUS = 6371.0  # km
_HEIGHT = 0.1  # km of distance that a metre of height counts for, about as the weather has it
_GLOBE, _PLANE = (("lat", "latitude"), ("lon", "longitude")), (("x",), ("y",))


def positions_of(data: xr.DataArray) -> NDArray[np.float64] | None:
    """(site, axes) whose plain distances tell which sites are near, or None if the coordinates do not say."""
    lat, lon, x, y, height = (_find(data, *names) for names in (*_GLOBE, *_PLANE, ("elevation",)))
    if lat is None or lon is None:
        return None if x is None or y is None else np.column_stack([x, y])
    lat, lon = np.radians(lat), np.radians(lon)
    places = EARTH_RADIUS * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return places if height is None or np.isnan(height).any() else np.column_stack([places, _HEIGHT * height])


def distances_of(data: xr.DataArray) -> NDArray[np.float64]:
    """(site, site): kilometres along great circles, or else in the units of x and y. Each site needs its own place."""
    for axes in (_GLOBE, _PLANE):
        first, second = (_find(data, *names) for names in axes)
        if first is not None and second is not None:
            break
    else:
        raise ValueError(
            "A field needs the positions of the sites: numeric coordinates lat and lon, or x and y, over 'site'. Add "
            "them with .assign_coords, or from a table with " + argument("stations") + "."
        )
    sites, named = data.get_index("site"), f"{axes[0][0]} and {axes[1][0]}"
    if (absent := ~np.isfinite(first + second)).any():
        raise ValueError(f"The sites {listing(sites[absent])} lack their {named}. Give them a position, or drop them.")
    if axes is _GLOBE and (beyond := (np.abs(first) > 90) | (np.abs(second) > 360)).any():
        raise ValueError(
            f"Site {show(sites[beyond][0])} has lat {first[beyond][0]:g} and lon {second[beyond][0]:g}, which are no "
            "degrees. Check whether they are swapped; projected positions must be named x and y."
        )
    distances = (
        _great_circles(first, second) if axes is _GLOBE else np.hypot(first[:, None] - first, second[:, None] - second)
    )
    if (same := np.triu(distances <= (1e-9 if axes is _GLOBE else 0), 1)).any():
        one, other = (show(sites[k]) for k in np.argwhere(same)[0])
        raise ValueError(
            f"The sites {one} and {other} have the same {named}, so a field cannot tell them apart. "
            "Correct a position, or merge the two."
        )
    return distances


def _great_circles(lat: NDArray[np.float64], lon: NDArray[np.float64]) -> NDArray[np.float64]:
    """By the haversine, which keeps its digits for close neighbours."""
    lat, lon = np.radians(lat), np.radians(lon)
    across = np.cos(lat)[:, None] * np.cos(lat) * np.sin((lon[:, None] - lon) / 2) ** 2
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(np.sin((lat[:, None] - lat) / 2) ** 2 + across, 1)))


def _find(data: xr.DataArray, *names: str) -> NDArray[np.float64] | None:
    found = (data.coords.variables.get(name) for name in names)
    usable = (item for item in found if item is not None and item.dims == ("site",) and item.dtype.kind in "fiu")
    return next((np.asarray(item.values, dtype=float) for item in usable), None)
