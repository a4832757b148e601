"""Short tables for the terminal. They are plain text, so that no label is taken for markup or cut short."""

from collections.abc import Collection, Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from rich.cells import cell_len

from xmarss.cli import tabular
from xmarss.labels.wording.messages import label_text

ROWS = 8


def table(title: str, rows: pd.DataFrame, rounded: Collection[Hashable] = ()) -> Iterator[str]:
    """The lines of the first rows. The columns that are not `rounded` hold labels, and are given in full."""
    yield title + ("." if rows.empty else ":")
    if rows.empty:
        return
    columns = [
        _padded([label_text(name), *(_cell(value, name in rounded) for value in _values(column))])
        for name, column in rows.head(ROWS).items()
    ]
    for cells in zip(*columns, strict=True):
        yield "  ".join(cells).rstrip()


def corner(dataset: xr.Dataset) -> tuple[pd.DataFrame, list[Hashable]]:
    """The first rows of a result and the names of its variables: the last two arguments of `table`."""
    return tabular.long(dataset.isel(dict.fromkeys(dataset.dims, slice(ROWS))).compute()), list(dataset.data_vars)


def _values(column: pd.Series) -> Any:
    return column.to_numpy() if column.dtype.kind == "f" else column  # iterating would give float32 false digits


def _cell(value: Any, rounded: bool) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.4g}" if rounded and isinstance(value, float | np.floating) else label_text(value)


def _padded(cells: list[str]) -> list[str]:
    width = max(map(cell_len, cells))
    return [cell + " " * (width - cell_len(cell)) for cell in cells]
