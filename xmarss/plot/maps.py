"""Where the sites lie on a map."""

from typing import Any

import numpy as np
import xarray as xr

_POSITIONS = (("lon", "lat"), ("longitude", "latitude"), ("x", "y"))
_AREA = 50.0  # square inches


def axes_of(data: xr.Dataset) -> tuple[str, str] | None:
    """The coordinates that place the sites, if every site has them."""

    def usable(name: str) -> bool:
        item = data.coords.get(name)
        return item is not None and item.dims == ("site",) and item.dtype.kind in "fiu" and bool(item.notnull().all())

    return next((names for names in _POSITIONS if all(map(usable, names))), None)


def places_of(data: xr.Dataset, axes: tuple[str, str]) -> Any:
    x, y = (data[name].values.astype(float) for name in axes)
    if axes[0] != "x":  # a network may lie across either seam of the longitudes
        x = min(x, x % 360, (x + 180) % 360 - 180, key=lambda turned: round(np.ptp(turned), 6))
    return np.column_stack([x, y])


def aspect_of(data: xr.Dataset, axes: tuple[str, str] | None) -> float:
    return 1.0 if axes is None or axes[0] == "x" else 1 / max(np.cos(np.radians(float(data[axes[1]].mean()))), 0.1)


def size_of(data: xr.Dataset, axes: tuple[str, str] | None) -> tuple[float, float]:
    width, height = (1, 0.7) if axes is None else np.ptp(places_of(data, axes), axis=0)
    shape = np.clip(height * aspect_of(data, axes) / width if width else 1, 0.35, 1)
    return float(np.sqrt(_AREA / shape)), float(np.sqrt(_AREA * shape))
