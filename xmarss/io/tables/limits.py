"""Which values lie beyond a limit, such as <0.05? They get the limit, and the coordinate `censored` says so."""

import re

import numpy as np
from numpy.typing import NDArray

from xmarss.io.tables.cells import Column
from xmarss.io.tables.spelling import in_ascii
from xmarss.io.tables.table import Table

_SIGNS = {"<": -1, "≤": -1, ">": 1, "≥": 1}


def holds_signs(column: Column) -> bool:
    """Some tables put the < in a column of its own."""
    is_short = column.kind == "text" and max(map(len, column.sample)) <= 4
    return is_short and re.search(r"(?m)^[<>≤≥]=?$", column.joined) is not None


def find_limits(table: Table, columns: list[Column]) -> list[NDArray[np.int8] | None]:
    """For each column, -1, 0 or 1 by row: from its own cells, or from the column of signs that belongs to it."""
    signs = [column for column in table.columns if holds_signs(column)]
    signs_of = {_owner(table, column): column for column in signs}
    # A lone column of signs that stands by no measurements belongs to the values.
    if len(signs) == len(columns) == 1 and all(owner is signs[0] or owner.is_year for owner in signs_of):
        signs_of = {columns[0]: signs[0]}
    signed = [column if re.search(r"(?m)^[<>≤≥]", column.joined) else signs_of.get(column) for column in columns]
    return [None if column is None else _signs(column) for column in signed]


def _signs(column: Column) -> NDArray[np.int8]:
    return column.by_row(np.array([_SIGNS.get(in_ascii(text[:1]), 0) for text in column.texts], np.int8))


def _owner(table: Table, signs: Column) -> Column:
    """The numbers that the signs are named after; or else those that follow them, or those before."""
    place = table.columns.index(signs)
    near = table.columns[place + 1 : place + 2] + table.columns[:place][-1:]
    near = [column for column in near if column.kind == "number"]
    return max(near, key=lambda column: str(column.name) in str(signs.name), default=signs)
