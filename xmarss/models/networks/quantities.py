"""What the arguments and the data's attributes say of the quantity: its bounds, and whether it is a direction."""

import re
from typing import Any

import numpy as np
import xarray as xr

from xmarss.labels.schema.variables import is_lazy

_PERCENT = re.compile(r"%|percent|pct")
# Amounts, their rates, speeds and concentrations. One of these that is never negative in the data cannot be.
_AMOUNTS = re.compile(
    r"([mcuµμnk]?g|mm|cm|in|inch|inches|l|m\^?\**3|m³|ft3|cfs|pp[mbt]v?|[mu]?mol|h|hours?|min|kts?|knots?|mph"
    r"|k?m(?= ?/| s-1| h-1))(?![a-z]).*"
)
_ANGLES = {"deg": 360.0, "°": 360.0, "arc_deg": 360.0, "rad": 2 * np.pi}
_OF_ANGLES = re.compile(r"(deg|°|arc_deg|rad)(ree|ian)?s?([ _]?(true|t|from north))?")
_DIRECTIONS = re.compile(r"direction|azimuth|heading|bearing")
_OTHERS = re.compile(r"temp|tm(in|ax)|zenith|elevation|slope|tilt|latit")  # quantities in degrees


def limits_of(data: xr.DataArray) -> tuple[float, float] | None:
    """Those that the units suggest."""
    units = str(data.attrs.get("units", "")).strip().lower()
    return (0.0, 100.0) if _PERCENT.search(units) else (0.0, np.inf) if _AMOUNTS.fullmatch(units) else None


def read_bounds(bounds: Any) -> tuple[float, float] | None:
    """None for those that are to be found."""
    if isinstance(bounds, str) and bounds == "auto":
        return None
    try:
        low, high = (None, None) if bounds is None else bounds
        ends = (-np.inf if low is None else float(low), np.inf if high is None else float(high))
    except (TypeError, ValueError):
        ends = (np.nan, np.nan)
    if isinstance(bounds, str) or not ends[0] < ends[1]:
        raise ValueError(
            "bounds must be 'auto', None, or a lower and a higher number such as (0, 100) or (0, None), "
            f"but is {bounds!r}."
        )
    return ends


def read_circle(circular: Any, data: xr.DataArray) -> float:
    """Its length, or 0."""
    if isinstance(circular, str) and circular == "auto":
        units, name = (str(data.attrs.get(key, "")).strip().lower() for key in ("units", "standard_name"))
        angle = _OF_ANGLES.fullmatch(units)
        if name:
            return (_ANGLES[angle[1]] if angle else 360.0) * bool(_DIRECTIONS.search(name))
        other = _OTHERS.search(f"{data.name} {data.attrs.get('long_name')}".lower())
        return _ANGLES[angle[1]] if angle and not other else 0.0
    if circular is None:
        return 0.0
    if isinstance(circular, bool) or not isinstance(circular, int | float | np.number) or not 0 < circular < np.inf:
        raise ValueError(f"circular must be 'auto', None, or the circle's length, such as 360, but is {circular!r}.")
    return float(circular)


def circle_of(data: xr.DataArray, model: Any) -> float:
    """That of a network, or else that which the data's attributes tell."""
    if isinstance(model, xr.Dataset) and "circle" in model.variables and not is_lazy(model.variables["circle"]):
        return float(model["circle"].fillna(0).max())
    return read_circle("auto", data)
