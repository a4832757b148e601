"""Read the chosen columns as numbers: refuse what is none, settle the codes, and keep what comes with each value."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io import codes
from xmarss.io.request import Request
from xmarss.io.tables import flags, limits, meanings
from xmarss.io.tables.account import note
from xmarss.io.tables.cells import Column
from xmarss.io.tables.companions import Beside, numbers_of
from xmarss.io.tables.legends import Legend, declarations, declared_codes
from xmarss.io.tables.spelling import shape
from xmarss.io.tables.table import Table
from xmarss.io.tables.words import says_trace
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
    declared = [] if request.missing == () else declared_codes(table.notes)
    signs, legend, masked = limits.find_limits(table, columns), Legend(table), set()
    unexplained = []
    for column, values, sign in zip(columns, matrix.T, signs, strict=True):
        _check_readable(table, column)
        is_free = request.is_free(column.numbers)
        values[:] = np.where(is_free, column.numbers, np.nan)
        masked.update(codes.mask_declared(values, declared))
        if request.missing != ():
            is_code = meanings.apply_legend(column, values, legend)
            is_plain = is_free & ~is_code if sign is None else is_free & ~is_code & (sign == 0)
            unexplained.append(values if is_plain.all() else values[is_plain])
        if request.numbers:
            values[~is_free] = request.decode(column.numbers[~is_free])
    if masked:
        note("Missing", ", ".join(f"{code:g}" for code in masked) + ", as the file says", argument("missing", []))
    if request.missing != ():
        codes.warn_of_codes(unexplained)
        meanings.warn_of_dashes(table, columns, matrix)
    found: dict[str, list[Any]] = {"censored": signs} if any(sign is not None for sign in signs) else {}
    marks = flags.find_suspects(table, columns)
    if any(own is not None and (own & ~np.isnan(values)).any() for own, values in zip(marks, matrix.T, strict=True)):
        found["suspect"] = marks
    for name, owned in beside.items():
        own = [request.decode(numbers_of(owned[column])) if column in owned else None for column in columns]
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
        advice += "; if it stands for a number, pass " + argument("codes", {bad[0]: 0})
        said = dict(declarations(Legend(table).general + Legend(table).about(column.name)))
        if traces := [cell for cell in bad if says_trace(cell) or says_trace(said.get(cell, ""))]:
            advice = f"If {traces[0]!r} is a trace, pass " + argument("codes", dict.fromkeys(traces, 0))
            advice += "; if it means missing, pass " + argument("missing", traces[0])
        if shape(bad[0]) == "number":
            advice = "Use one decimal mark throughout, and name it with " + argument("decimal")
        marks = column.by_row(np.arange(len(column.levels)) == column.unreadable[0])
        table.refuse(column, marks, "is not a number. " + advice + "; or " + others)
    for found in re.finditer(r"(?m)\d ?([*#†‡)\]]+|[A-Za-z])$", column.joined):
        cell = column.joined[column.joined.rfind("\n", 0, found.start()) + 1 : found.end()]
        if not column.is_blank(cell):
            warn(f"Some numbers in the column {column.name!r} have a mark, as {cell!r} has. The marks are ignored.")
            break
