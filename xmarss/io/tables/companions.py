"""Which columns give the exposure or the trials of the values, or say that they are suspect or censored?

Such a column is named `exposure`, and so on, if it is for all the values; or as in `Weir exposure` for one column.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xmarss.io.request import Request, as_list
from xmarss.io.tables.account import note
from xmarss.io.tables.cells import Column
from xmarss.io.tables.table import Table
from xmarss.io.tables.words import bare, fold, role
from xmarss.labels.schema.companions import COMPANIONS, EXTENTS
from xmarss.labels.wording.advice import argument

_NAME = re.compile(rf"(?is)(?:(?P<owner>.+)[ _.])?(?P<kind>{'|'.join(COMPANIONS)})")
_TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}

Beside = dict[str, dict[Column, Column]]  # for each kind of companion, the column that each column of values has


def set_apart(table: Table, values: list[Column], request: Request) -> tuple[Table, list[Column]]:
    """The table without its companions, and those. One that the user has named as something else is none."""
    asked = [*values, *(table.find(name) for name in as_list(request.site) + as_list(request.time))]
    found = [column for column in table.columns if _is_companion(table, column) and column not in asked]
    rest = table.without(found)
    if not found or not any(column.kind == "number" and role(column.name) in (None, "value") for column in rest):
        return table, []
    return replace(table, columns=rest), found


def _is_companion(table: Table, column: Column) -> bool:
    named = _NAME.fullmatch(bare(column.name))
    if named is None or (named["owner"] and table.find(named["owner"]) is None):
        return False
    values = numbers_of(column)
    if (np.isnan(values) & column.filled).any():
        return False
    values, kind = values[~np.isnan(values)], named["kind"].lower()
    if kind in EXTENTS:
        return bool(values.size and (values >= 0).all())
    # A column `censored` of 0 and 1 alone does not say on which side of the limit a value lies.
    return bool(
        np.isin(values, (0, 1)).all() if kind == "suspect" else -1 in values and np.isin(values, (-1, 0, 1)).all()
    )


def numbers_of(column: Column) -> NDArray[Any]:
    if column.kind == "text" and column.is_text:
        return column.by_row([_TRUTH.get(text.lower(), np.nan) for text in column.texts])
    return column.numbers if column.kind in ("number", "empty") else np.full(len(column), np.nan)


def owners(companions: list[Column], values: list[Column]) -> Beside:
    beside: Beside = {}
    by_name = {fold(bare(column.name)): column for column in values} | {str(column.name): column for column in values}
    for column in sorted(companions, key=lambda column: len(bare(column.name))):  # one's own comes after that of all
        named = _NAME.fullmatch(bare(column.name))
        assert named is not None
        owner, kind = named["owner"], named["kind"].lower()
        own = values if owner is None else [by_name[key] for key in (owner, fold(owner)) if key in by_name][:1]
        beside.setdefault(kind, {}).update(dict.fromkeys(own, column))
        note("Beside", f"{column.name!r}: the coordinate {kind}", argument("variable", column.name))
    return beside
