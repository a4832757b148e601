"""Read the chosen columns as numbers: refuse what is none, mask the codes for missing data, and keep the limits."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.request import Request
from xmarss.io.tables import codes, limits
from xmarss.io.tables.account import note
from xmarss.io.tables.cells import Column
from xmarss.io.tables.companions import Beside, numbers_of
from xmarss.io.tables.spelling import shape
from xmarss.io.tables.table import Table
from xmarss.labels.schema.companions import with_companions
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import show, warn


def read_numbers(table: Table, columns: list[Column], beside: Beside, request: Request) -> xr.DataArray:
    """The values by row and column."""
    names = pd.Index([column.name for column in columns], dtype=object)
    if not names.is_unique:
        advice = "Rename one, or give the line that names the columns with " + argument("header") + "."
        raise ValueError(f"Two columns are named {show(names[names.duplicated()][0])}. " + advice)
    matrix = np.empty((len(table), len(columns)), order="F")
    declared = [] if request.missing == () else codes.declared_codes(table.notes)
    masked = set()
    for column, values in zip(columns, matrix.T, strict=True):
        _check_readable(table, column)
        values[:] = request.mask(column.numbers)
        masked.update(codes.mask_declared(values, declared))
    if masked:
        note("Missing", ", ".join(f"{code:g}" for code in masked) + ", as the file says", argument("missing", []))
    signs = limits.find_limits(table, columns)
    if request.missing != ():
        pairs = zip(matrix.T, signs, strict=True)
        codes.warn_of_codes(values if sign is None else values[sign == 0] for values, sign in pairs)
    found = {"censored": signs} if any(sign is not None for sign in signs) else {}
    for name, owned in beside.items():
        own = [request.mask(numbers_of(owned[column])) if column in owned else None for column in columns]
        found |= {name: own} if any(each is not None for each in own) else {}
    absent = np.full(len(table), np.nan, np.float32)
    arrays = {name: np.column_stack([absent if each is None else each for each in own]) for name, own in found.items()}
    return with_companions(xr.DataArray(matrix, dims=("time", "site")), arrays)


def _check_readable(table: Table, column: Column) -> None:
    others = "pick other columns with " + argument("variable") + "."
    if column.levels.dtype.kind not in "fiubO":
        raise ValueError(f"The column {column.name!r} holds no real numbers: " + others)
    if column.unreadable:
        bad = list(dict.fromkeys(column.texts[level][:40] for level in column.unreadable))
        advice = "If it means missing, pass " + argument("missing", bad if 1 < len(bad) < 5 else bad[0])
        if shape(bad[0]) == "number":
            advice = "Use one decimal mark throughout, and name it with " + argument("decimal")
        marks = column.by_row(np.arange(len(column.levels)) == column.unreadable[0])
        table.refuse(column, marks, "is not a number. " + advice + "; or " + others)
    for found in re.finditer(r"(?m)\d ?([*#†‡)\]]+|[A-Za-z])$", column.joined):
        cell = column.joined[column.joined.rfind("\n", 0, found.start()) + 1 : found.end()]
        if not column.is_blank(cell):
            warn(f"Some numbers in the column {column.name!r} have a mark, as {cell!r} has. The marks are ignored.")
            break
