"""Describe the sites by a table of stations: find its column of labels, and make the others coordinates."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.tables import places
from xmarss.io.tables.cells import Column
from xmarss.io.tables.table import Table
from xmarss.io.tables.words import role
from xmarss.labels.schema.companions import MARKS, companions_of
from xmarss.labels.schema.variables import CORE_DIMS
from xmarss.labels.wording.messages import listing, show


def describe_sites(data: xr.DataArray, tables: list[Table]) -> xr.DataArray:
    """The data, with the columns of a table as coordinates on `site`. Of several sheets, the first that fits counts."""
    if "site" in data.dims and ("site" not in data.indexes or data.indexes["site"].nlevels > 1):
        raise ValueError("The data's sites have no plain labels to match with its rows. Name them first.")
    labels = np.atleast_1d(data["site"].values).tolist() if "site" in data.coords else [data.name]
    table = max(tables, key=lambda table: max(sum(map(bool, _rows(labels, column))) for column in table.columns))
    names = pd.Index([column.name for column in table.columns], dtype=object)
    if not names.is_unique:
        raise ValueError(f"Two columns are named {show(names[names.duplicated()][0])}. Rename one.")
    key, rows = (None, [0]) if "site" not in data.coords and len(table) == 1 else _match(labels, table)
    columns = {column.name: _typed(column).iloc[rows] for column in table.columns if column.name not in (key, "")}
    found = places.coordinates(
        columns, taken={*CORE_DIMS, *data.dims, *MARKS, *companions_of(data), "station", data.name}
    )
    return data.assign_coords({name: item if "site" in data.dims else item[0] for name, item in found.items()})


def _loosely(label: Any) -> str:
    """What stays of a label when it has been through a number, a spreadsheet or R's column names."""
    text = " ".join(str(label).casefold().lstrip("'").split())
    return re.sub(r"^x?0*(\d+)(\.0*)?$", r"\1", text)


def _rows(labels: list[Any], column: Column) -> list[list[int]]:
    """For each label, the rows that have it: to the letter if any does, or else loosely."""
    found: list[list[int]] = [[] for _ in labels]
    spellings: tuple[Callable[[Any], str], ...] = (str, _loosely)
    for spell in spellings:
        rows_of: dict[str, list[int]] = {}
        for row, cell in enumerate(column.by_row(column.texts).tolist()):
            rows_of.setdefault(spell(cell), []).append(row)
        exact = {row for rows in found for row in rows}
        found = [
            rows or [row for row in rows_of.get(spell(label), []) if row not in exact]
            for rows, label in zip(found, labels, strict=True)
        ]
    return found


def _match(labels: list[Any], table: Table) -> tuple[Any, list[int]]:
    """The column that holds most of the labels, and the row of each label."""
    matches = {column.name: _rows(labels, column) for column in table.columns}

    def merit(name: Any) -> tuple[int, bool, bool]:
        rows = matches[name]
        return sum(map(bool, rows)), role(name) == "site", all(len(found) < 2 for found in rows)

    key = max(matches, key=merit, default=None)
    if key is None or not any(matches[key]):
        raise ValueError(
            f"No column holds the labels of the sites, which are {listing(labels)}. The columns are "
            f"{table.names}. Add a column with those labels."
        )
    if absent := [label for label, rows in zip(labels, matches[key], strict=True) if not rows]:
        raise ValueError(f"The column {key!r} lacks the site {listing(absent)}. Add a row for each site of the data.")
    if doubled := [label for label, rows in zip(labels, matches[key], strict=True) if len(rows) > 1]:
        raise ValueError(f"The column {key!r} has the site {listing(doubled)} twice. Keep one row for each site.")
    if rivals := [name for name in matches if merit(name) == merit(key) and matches[name] != matches[key]]:
        raise ValueError(
            f"The columns {key!r} and {rivals[0]!r} both hold the labels of the sites, in different rows. "
            "Name the right one 'site', or remove the other."
        )
    return key, [rows[0] for rows in matches[key]]


def _typed(column: Column) -> pd.Series:
    """Numbers where the text is numbers. Codes with leading zeros stay text."""
    if not column.is_text:
        return pd.Series(column.by_row(column.levels))
    is_plain = (
        column.kind == "number" and not column.unreadable and not re.search(r"(?m)^0\d+$|[\d ][NSEW]$", column.joined)
    )
    if not is_plain:
        return pd.Series(column.by_row(np.array(column.texts, object)))
    is_exact = column.is_whole and column.filled.all() and max(map(abs, column.bounds)) < 2**53
    return pd.Series(column.numbers.astype(np.int64) if is_exact else column.numbers)
