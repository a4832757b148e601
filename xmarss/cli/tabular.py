"""A result as a long table, and a table as CSV in which labels stay text."""

import csv
import re
from collections.abc import Callable
from typing import Any

import pandas as pd
import xarray as xr

from xmarss.io.tables.apostrophes import protected

_CUTS = re.compile("[;\t\r]")  # some readers end a cell or a row at these, unless they are in quotes


def of(*names: str) -> Callable[[xr.Dataset], pd.DataFrame]:
    """The CSV form that has a column for each of these variables."""
    return lambda result: long(result[list(names)])


def long(dataset: xr.Dataset) -> pd.DataFrame:
    """A column for each dimension, then one for each variable."""
    dataset = dataset.reset_coords(drop=True)
    if not dataset.dims:
        return pd.DataFrame([{name: item.values.item() for name, item in dataset.data_vars.items()}])
    table = dataset.to_dataframe(list(max(dataset.data_vars.values(), key=lambda item: item.ndim).dims))
    return table[list(dataset.data_vars)].reset_index()


def wide(values: xr.DataArray, across: str) -> pd.DataFrame:
    """A column for each other dimension, then one for each label of `across`."""
    values = values.transpose(..., "time", across)
    rows = long(values.isel({across: 0}, drop=True).to_dataset(name=across)).drop(columns=across)
    cells = pd.DataFrame(values.values.reshape(len(rows), -1), columns=values.get_index(across).to_flat_index())
    return pd.concat([rows, cells], axis=1)


def as_csv(table: pd.DataFrame) -> bytes:
    table = table.rename(columns=_as_text)
    labels = set(table.columns)
    for name in table.columns[[dtype.kind in "OS" for dtype in table.dtypes]]:
        table[name] = pd.Series([_as_text(cell) for cell in table[name]], table.index, object)
        labels.update(table[name])
    cut = any(isinstance(label, str) and _CUTS.search(label) for label in labels)
    text = table.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_ALL if cut else csv.QUOTE_MINIMAL)
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "backslashreplace")  # Excel needs the mark


def _as_text(cell: Any) -> Any:
    cell = cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else cell
    return protected(cell) if isinstance(cell, str) else cell
