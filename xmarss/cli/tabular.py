"""A result as a long table, and a table as CSV in which labels stay text."""

import csv
import re
from collections.abc import Callable
from typing import Any

import pandas as pd
import xarray as xr

# What a spreadsheet would not keep as it is written.
_FRAGILE = re.compile(
    r"""
    \s*[=+\-@＝＋－＠].* | [\t\r\n].*                                  # a formula
    | 0\d+(\.\d*)? | \d*\.\d*0 | \.\d+ | \d+\. | \d{16,}               # a number whose digits would change
    | [\d.]+e[-+]?\d+ | [\d.,]+\s*% | [$€£]\s*[\d.,]+ | \([\d.,]+\)    # a number in another form
    | \d+[-/:]\d+([-/:]\d+)? | (?P<day>\d+[- ]?)?                      # a date or a time
      (jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?)
      (?(day)([- ]?\d+)?|[- ]?\d+)
    | true | false
    """,
    re.IGNORECASE | re.DOTALL | re.VERBOSE,
)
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
    return f"'{cell}" if isinstance(cell, str) and _FRAGILE.fullmatch(cell) else cell
