"""A result as a table that keeps what came with its values, and a table as CSV in which labels stay text."""

import csv
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.tables.apostrophes import protected
from xmarss.labels.schema.companions import EXTENTS
from xmarss.labels.wording.messages import label_text

_CUTS = re.compile("[;\t\r]")  # some readers end a cell or a row at these, unless they are in quotes
_AS_OBSERVED = re.compile("observation|filled|median|matched|imputed|adjusted|.*_raw")  # they give the values back
_BESIDE = (*EXTENTS, "suspect")  # the companions that get columns
_SIGNS = "{} censored"


def with_limits(result: xr.Dataset) -> xr.Dataset:
    """Add a coordinate for each variable that gives censored values back, by which a table writes them as <0.5."""
    if "censored" not in result.coords:
        return result
    signs = {}
    for name, item in result.data_vars.items():
        if (_AS_OBSERVED.fullmatch(str(name)) or f"{name}_raw" in result) and "censored" in item.coords:
            is_limit = item.notnull()
            if f"{name}_var" in result:
                is_limit &= result[f"{name}_var"] == 0
            elif name in ("median", "matched"):
                is_limit &= result.get("observed", False)
            elif f"{name}_origin" in result:
                is_limit &= result[f"{name}_origin"] < 2  # observed or adjusted
            signs[_SIGNS.format(name)] = result["censored"].where(is_limit, 0).variable
    return result.assign_coords(signs)


def of(*names: str) -> Callable[[xr.Dataset], pd.DataFrame]:
    """The CSV form that has a column for each of these variables."""
    return lambda result: long(result[list(names)])


def long(dataset: xr.Dataset) -> pd.DataFrame:
    """A column for each dimension, then one for each variable, and for each of the values' companions."""
    names = list(dataset.data_vars)
    if "time" in dataset.dims:
        names += [name for name in _BESIDE if name in dataset.coords and name not in dataset.dims]
    columns = {name: _cells(dataset[name]) for name in names}
    if not dataset.dims:
        return pd.DataFrame([{name: item.values.item() for name, item in columns.items()}])
    dataset = dataset.reset_coords(drop=True).assign(columns)
    table = dataset.to_dataframe(list(max(dataset.data_vars.values(), key=lambda item: item.ndim).dims))
    return table[names].reset_index()


def wide(values: xr.DataArray, across: str) -> pd.DataFrame:
    """A column for each other dimension, then one for each label of `across`, and then their companions."""
    values = values.transpose(..., "time", across)
    first = values.isel({across: 0}, drop=True).reset_coords(drop=True)
    rows, labels = long(first.to_dataset(name=across)).drop(columns=across), values.get_index(across).to_flat_index()
    blocks = [rows, pd.DataFrame(_cells(values).values.reshape(len(rows), -1), columns=labels)]
    for name in (name for name in _BESIDE if name in values.coords and name not in values.dims):
        cells = _cells(values[name]).set_dims(values.sizes).values.reshape(len(rows), -1)
        if name in EXTENTS and np.array_equal(cells, cells[:, [0] * len(labels)], equal_nan=True):
            blocks.append(pd.DataFrame({name: cells[:, 0]}))
        else:
            block = pd.DataFrame(cells, columns=[f"{label_text(label)} {name}" for label in labels])
            blocks.append(block.loc[:, block.any()])
    return pd.concat(blocks, axis=1)


def _cells(item: xr.DataArray) -> xr.Variable:
    variable = item.variable.to_base_variable()
    if item.name == "suspect":
        return (variable == 1).astype(np.int8)
    if _SIGNS.format(item.name) not in item.coords:
        return variable
    signs = np.nan_to_num(item[_SIGNS.format(item.name)].variable.set_dims(item.sizes).values)
    if not signs.any():
        return variable
    cells = np.fromiter(variable.values.flat, object, variable.size).reshape(variable.shape)  # float32 stays so
    cells[signs != 0] = [
        ("<" if sign < 0 else ">") + str(cell) for sign, cell in zip(signs[signs != 0], cells[signs != 0], strict=True)
    ]
    return variable.copy(data=cells)


def as_csv(table: pd.DataFrame, in_utc: bool = False) -> bytes:
    """Times that are `in_utc` say so in each stamp."""
    table = table.rename(columns=_as_text)
    for name in table.columns[[in_utc and isinstance(kind, np.dtype) and kind.kind == "M" for kind in table.dtypes]]:
        table[name] = table[name].dt.tz_localize("UTC")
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
