"""What a cleaned Dataset holds for each variable, and the codes in it."""

from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from xmarss.core.screening.windows import Kind

INCONSISTENT, DROPPED = 9, 10  # flags beyond those of `screen`. They are stored in files
FLAGS = {int(kind): kind.name.lower() for kind in Kind} | {INCONSISTENT: "inconsistent", DROPPED: "dropped"}


class Origin(IntEnum):
    """The values are stored in files."""

    OBSERVED = 0
    ADJUSTED = 1
    FILLED = 2
    REPLACED = 3
    MISSING = 4


ORIGINS = {int(origin): origin.name.lower() for origin in Origin}
LONG_NAMES = {  # by the ending of the name
    "lower": "lower limit of {}",
    "upper": "upper limit of {}",
    "raw": "{} as it was given",
    "flag": "kind of fault in {}",
    "adjustment": "amount added to {}",
    "origin": "origin of {}",
    "break_size": "level of {} from a break on, less that before it",
    "status": "outcome for {} at the site",
    "slope": "linear trend of {}",
    "slope_lower": "lower limit of the trend of {}",
    "slope_upper": "upper limit of the trend of {}",
}


def flag_attributes(meanings: dict[int, str]) -> dict[str, Any]:
    return {"flag_values": np.array(list(meanings), np.int8), "flag_meanings": " ".join(meanings.values())}


def cleaned_names(result: xr.Dataset | xr.DataArray) -> list[str]:
    """The variables that `clean` made, if the result still has all that tells what was done to them."""
    names = [str(name) for name in result.data_vars] if isinstance(result, xr.Dataset) else []
    needed = ("raw", "flag", "adjustment", "origin", "break_size")
    return [name for name in names if all(f"{name}_{ending}" in names for ending in needed)]
