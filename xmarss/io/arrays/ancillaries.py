"""What a file says of a variable's values in other variables: their flags, and the periods that they stand for."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.arrays.layouts import decode_times
from xmarss.io.arrays.packing import sample
from xmarss.io.tables.words import says_bad
from xmarss.labels.schema.companions import COMPANIONS, MARKS, companions_of, with_companions, with_period
from xmarss.labels.schema.versions import FORMAT_ATTRIBUTE
from xmarss.labels.wording.messages import warn


def with_variables(dataset: xr.Dataset, name: Hashable) -> xr.DataArray:
    """The variable, with those of its companions as coordinates that the file has as variables."""
    beside = [key for key in COMPANIONS if key in dataset.data_vars and key != name]
    if (
        "censored" in beside
        and "below" not in str(dataset["censored"].attrs)
        and -1 not in sample(dataset["censored"].variable)
    ):
        beside.remove("censored")
        warn(
            "The variable 'censored' is left out. Make it -1 for a value below its limit, 1 for one above, and else 0."
        )
    return dataset.set_coords(beside)[name]


def with_flags(dataset: xr.Dataset, data: xr.DataArray) -> xr.DataArray:
    """Make `suspect` of the ancillary variables whose `flag_meanings` say that a value is bad (CF 3.4 and 3.5)."""
    names = str(data.attrs.get("ancillary_variables", "")).replace(",", " ").split()
    marks = {key: item.chunk(data.chunksizes) for key, item in companions_of(data).items() if key in MARKS}
    # In a result of ours, the flags are findings, and the values may have been replaced.
    for name in names if FORMAT_ATTRIBUTE not in dataset.attrs else ():
        flag = dataset.variables.get(name)
        if flag is not None and set(flag.dims) <= set(data.dims) and (bad := _bad(flag, data)) is not None:
            marks["suspect"] = bad | (marks["suspect"] == 1) if "suspect" in marks else bad
    data.attrs.pop("ancillary_variables", None)
    return with_companions(data, {key: item.data for key, item in marks.items()})


def _bad(flag: xr.Variable, data: xr.DataArray) -> xr.Variable | None:
    # ARM judges each of its tests in an attribute of its own.
    meanings = _listed(flag.attrs.get("flag_assessments", flag.attrs.get("flag_meanings", "")))
    values, masks = (_numbers(flag.attrs.get(key, "")) for key in ("flag_values", "flag_masks"))
    places = [k for k, meaning in enumerate(meanings) if says_bad(meaning)]
    if not places or flag.dtype.kind not in "fiu" or {len(values), len(masks)} - {0} != {len(meanings)}:
        return None
    cells = flag.to_base_variable().chunk().set_dims(data.sizes).transpose(*data.dims).chunk(data.chunksizes)
    codes, bad = cells.fillna(0).astype(np.int64), cells.isnull() & False
    for k in places:
        seen = codes & masks[k] if masks else codes
        bad = bad | (seen == values[k] if values else seen != 0)
    return bad & cells.notnull()


def _listed(attribute: Any) -> list[str]:
    return attribute.replace(",", " ").split() if isinstance(attribute, str) else list(map(str, np.ravel(attribute)))


def _numbers(attribute: Any) -> list[int]:
    """Some files write them as text."""
    numbers = pd.to_numeric(pd.Series(_listed(attribute), dtype=object), errors="coerce")
    return [] if numbers.hasnans else [int(number) for number in numbers]


def with_periods(dataset: xr.Dataset, data: xr.DataArray, time: Hashable) -> xr.DataArray:
    """From the bounds of the times (CF 7.1)."""
    stamps = dataset[time].variable
    bounds = dataset.variables.get(stamps.encoding.get("bounds", stamps.attrs.get("bounds")))
    units = str(stamps.attrs.get("units"))
    if (
        bounds is None
        or bounds.size != 2 * stamps.size
        or bounds.dims[:-1] not in (stamps.dims, ())
        or stamps.ndim != 1
    ):
        return data
    if data["time"].dtype.kind not in "MO" or " since " not in units or not np.isfinite(bounds.values).all():
        return data
    own = {key: value for key, value in bounds.attrs.items() if key == "units" and " since " in str(value)}
    edges = np.sort(bounds.values.reshape(-1, 2))
    instants = decode_times(xr.Variable(("time", "edge"), edges, stamps.attrs | own)).values
    return with_period(data, decode_times(stamps.to_base_variable()).values, instants)
