"""Which values lie beyond a limit, such as <0.05? They get the limit, and the coordinate `censored` says so."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xmarss.io.tables.cells import Column
from xmarss.io.tables.table import Table
from xmarss.labels.advice import argument
from xmarss.labels.messages import show

_SIGNS = {"<": -1, "≤": -1, ">": 1, "≥": 1}
_ATTRIBUTES = {
    "long_name": "whether the true value lies beyond the one given",
    "flag_values": np.array([-1, 0, 1], np.int8),
    "flag_meanings": "below exact above",
}
_FAR = 1e200  # stands for infinity, whose sums are not always infinite


def holds_signs(column: Column) -> bool:
    """Some tables put the < in a column of its own."""
    is_short = column.kind == "text" and max(map(len, column.sample)) <= 4
    return is_short and re.search(r"(?m)^[<>≤≥]=?$", column.joined) is not None


def find_limits(table: Table, column: Column, is_only_one: bool) -> NDArray[np.int8] | None:
    """-1, 0 or 1 for each row, from the column itself or from the column of signs that belongs to it."""
    signed = column if re.search(r"(?m)^[<>≤≥]", column.joined) else _column_of_signs(table, column, is_only_one)
    return (
        None if signed is None else signed.by_row(np.array([_SIGNS.get(text[:1], 0) for text in signed.texts], np.int8))
    )


def _column_of_signs(table: Table, column: Column, is_only_one: bool) -> Column | None:
    """It bears the column's name, or stands before it; or after it, if no other numbers follow."""
    place = table.columns.index(column)
    before, after, next_after = (
        table.columns[k] if 0 <= k < len(table.columns) else None for k in (place - 1, place + 1, place + 2)
    )
    if (
        after is not None
        and holds_signs(after)
        and (str(column.name) in str(after.name) or next_after is None or next_after.kind != "number")
    ):
        return after
    if (
        before is not None
        and holds_signs(before)
        and not (place > 1 and str(table.columns[place - 2].name) in str(before.name))
    ):
        return before
    signs = [other for other in table.columns if holds_signs(other)] if is_only_one else []
    return signs[0] if len(signs) == 1 else None


def with_limits(data: xr.DataArray, signs: Any) -> xr.DataArray:
    signs = np.where(np.isnan(data.data), 0, signs).astype(np.int8)
    return data.assign_coords(censored=(data.dims, signs, _ATTRIBUTES))


def keeping_limits(step: Callable[[list[xr.DataArray]], xr.DataArray], parts: list[xr.DataArray]) -> xr.DataArray:
    """Apply a step that moves or combines values. The same step on their bounds shows which results are limits."""
    if not any("censored" in part.coords for part in parts):
        return step(parts)
    signs = [part["censored"].variable if "censored" in part.coords else 0 for part in parts]
    parts = [part.drop_vars("censored", errors="ignore") for part in parts]
    data = step(parts)
    lowest, highest = (
        step([part.where(sign != side, side * _FAR) for part, sign in zip(parts, signs, strict=True)]).data
        for side in (-1, 1)
    )
    below, above = lowest < data.data, highest > data.data
    if (clash := np.asarray(below & above)).any():
        time = data["time"].values[np.argwhere(clash)[0][data.dims.index("time")]]
        raise ValueError(
            f"At {show(time)}, values below one limit and above another cannot be combined. Keep one, as with "
            + (argument("duplicates", "last") + ".")
        )
    return with_limits(data, above.astype(np.int8) - below)
