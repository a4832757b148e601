"""Match the stations' histories, their known changes and who has none, to the labels of the data."""

import contextlib
import datetime
import os
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xmarss.labels.wording.messages import listing, show

_NAMES = {"site": ("site", "station"), "time": ("time", "date", "start", "year")}
_FORMS = "a table with the columns 'site' and 'time', a list of such pairs, or a dict from sites to their times"


def known_changes(known: Any, data: xr.DataArray) -> xr.Variable:
    """Marks over time, site, and the batch dimensions that the table has columns for."""
    table = _as_table(known)
    columns: dict[Hashable, pd.Series] = {} if table.empty else {dim: _column(table, dim) for dim in ("time", "site")}
    batch = [dim for dim in data.dims if dim not in _NAMES and dim in table.columns and not table.empty]
    columns |= {dim: table[dim] for dim in batch}
    dims = ["time", "site", *batch]
    marks = np.zeros([data.sizes[dim] for dim in dims], dtype=bool)
    if columns:
        marks[tuple(_positions(columns[dim].tolist(), data.get_index(dim), dim) for dim in dims)] = True
    return xr.Variable(dims, marks)


def trusted_sites(trusted: Any, data: xr.DataArray, known: xr.Variable) -> NDArray[np.bool_]:
    """Marks over site, from one label, several, or marks that have the sites' labels."""
    if isinstance(trusted, xr.DataArray) and trusted.dtype == bool and trusted.dims == ("site",):
        trusted = trusted.to_series()
    if isinstance(trusted, pd.Series) and trusted.dtype == bool:
        trusted = trusted.index[trusted]
    if isinstance(trusted, xr.DataArray | np.ndarray):
        trusted = np.ravel(trusted)
    labels = [] if trusted is None else list(trusted) if pd.api.types.is_list_like(trusted) else [trusted]
    if any(isinstance(label, bool | np.bool_) for label in labels):
        raise ValueError("trusted must name sites, but holds True or False. Pass their labels, as in data.site[marks].")
    index, marks = data.get_index("site"), np.zeros(data.sizes["site"], dtype=bool)
    marks[_positions(labels, index, "site", "The trusted sites include")] = True
    if (both := marks & known.any([dim for dim in known.dims if dim != "site"]).values).any():
        raise ValueError(
            f"A trusted site is never adjusted, but the known changes name {listing(index[both])}. Drop it from either."
        )
    return marks


def _as_table(known: Any) -> pd.DataFrame:
    if isinstance(known, xr.DataArray) and known.dtype == bool:
        marks = known.to_series()
        return marks[marks].index.to_frame(index=False)
    if isinstance(known, xr.DataArray | xr.Dataset):
        known = known.to_dataframe("time") if isinstance(known, xr.DataArray) else known.to_dataframe()
    if isinstance(known, pd.DataFrame):
        return known.reset_index([name for name in known.index.names if name and name not in known.columns] or [])
    if isinstance(known, Mapping) and "time" in known and not set(known).isdisjoint(_NAMES["site"]):
        return pd.DataFrame(
            {key: pd.Series(list(known[key]) if np.ndim(known[key]) else [known[key]]) for key in known}
        )
    if isinstance(known, Mapping | pd.Series):
        known = [(site, time) for site, times in known.items() for time in (times if np.ndim(times) else [times])]
    with contextlib.suppress(TypeError, ValueError):
        if not isinstance(known, str | os.PathLike):
            pairs = [(site, time) for site, time in (() if known is None else known)]
            return pd.DataFrame(pairs, columns=["site", "time"], dtype=object)
    raise ValueError(f"known must be {_FORMS}, but is {known!r}. A file can be read with pandas.read_csv.")


def _column(table: pd.DataFrame, dim: str) -> pd.Series:
    columns = {str(name).strip().lower(): name for name in table.columns}
    for name in _NAMES[dim]:
        if name in columns:
            return table[columns[name]]
    raise ValueError(
        f"The table of known changes has no column {dim!r}, only {listing(table.columns, 20)}. Rename one."
    )


def _positions(labels: list[Any], index: pd.Index, dim: Hashable, subject: str = "The known changes name") -> list[int]:
    if dim == "time":
        found = [_step(label, index) for label in labels]
    else:  # a table that was read from a file has text for numbers, or numbers for text
        places = {_text(label): k for k, label in enumerate(index)} | {label: k for k, label in enumerate(index)}
        found = [places.get(label, places.get(_text(label))) for label in labels]
    if unknown := list(dict.fromkeys(label for label, place in zip(labels, found, strict=True) if place is None)):
        held = f"the data have {listing(index)}"
        if dim == "time":
            held = f"the data's steps are {listing(index[:2])}, and so on to {show(index[-1])}"
            held += ". Text such as '1987-06' means the first step in that span" * (index.dtype.kind in "MO")
        raise ValueError(f"{subject} the {dim} {listing(unknown)}, but {held}. Correct those, or drop them.")
    return [place for place in found if place is not None]


def _text(label: Any) -> str:
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label).strip()


def _step(time: Any, index: pd.Index) -> int | None:
    """The step with this label, or the first within the year, month or day that it names."""
    if pd.isna(time):
        return None
    if index.dtype.kind in "iuf":
        with contextlib.suppress(TypeError, ValueError):
            distance = np.abs(index.to_numpy(float) - float(time))  # fractions of years are rounded in many ways
            near = 1e-2 * np.abs(np.diff(index.to_numpy(float))).min(initial=np.inf if len(index) > 1 else 1.0)
            return int(distance.argmin()) if distance.min() <= near else None
        return None
    for key in _spellings(time):
        with contextlib.suppress(KeyError, TypeError, ValueError, OverflowError):
            return min(np.atleast_1d(np.arange(len(index))[index.get_loc(key)]).tolist())
    return None


def _spellings(time: Any) -> list[Any]:
    """As it is, and as text, which any calendar and time zone can read. Midnight stands for its day."""
    if isinstance(time, int | float | np.number) and not isinstance(time, np.timedelta64):
        return [f"{time:04.0f}"] if time == int(time) else []
    time = pd.Timestamp(time) if isinstance(time, np.datetime64) else time
    if isinstance(time, datetime.date) or hasattr(time, "calendar"):
        return [time, time.isoformat(), time.isoformat().removesuffix("T00:00:00")]
    return [time.strip() if isinstance(time, str) else str(time) if isinstance(time, pd.Period) else time]
