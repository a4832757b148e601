"""Which columns hold the values?"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xmarss.io.request import Request, as_list
from xmarss.io.tables import bookkeeping
from xmarss.io.tables.account import note
from xmarss.io.tables.cells import Column
from xmarss.io.tables.limits import holds_signs
from xmarss.io.tables.parts import Times
from xmarss.io.tables.places import place_of
from xmarss.io.tables.sites import Sites
from xmarss.io.tables.spelling import shape
from xmarss.io.tables.table import Table
from xmarss.io.tables.words import bare, is_unit, mentions, names_site, plain_label, role, unit_in
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing, warn


def pick(table: Table, request: Request) -> tuple[Table, list[Column]]:
    """The columns that `variable` names. It may also name a kind of row, or the word that some columns share."""
    names = as_list(request.variable)
    lacking = [name for name in names if table.find(name) is None]
    if lacking and (rows := _rows_of(table, lacking)) is not None:
        table, names = replace(table.take(rows), is_picked=True), [name for name in names if name not in lacking]
    elif len(names) == len(lacking) == 1 and (family := _family(table, str(names[0]))):
        return replace(table, columns=[family.get(column, column) for column in table.columns]), list(family.values())
    return table, [named(table, "variable", name) for name in names]


def named(table: Table, option: str, name: Any) -> Column:
    if (column := table.find(name)) is None:
        raise ValueError(f"There is no column {name!r} for " + argument(option) + f". The columns are {table.names}.")
    return column


def _rows_of(table: Table, names: list[Any]) -> NDArray[Any] | None:
    wanted = {plain_label(str(name)) for name in names}
    for column in table.columns:
        has_labels = column.kind == "text" or (column.is_whole and mentions(column.name, "element"))
        if has_labels and wanted <= set(map(plain_label, column.texts)):
            note("Rows", f"those in which {column.name!r} is {listing(names)}", argument("variable"))
            return np.flatnonzero(column.by_row([plain_label(text) in wanted for text in column.texts]))
    return None


def _family(table: Table, name: str) -> dict[Column, Column]:
    """Columns such as `Weir temp` and `Ford temp`, under the names of their sites."""
    pattern = re.compile(rf"(?i)(.+)[ _.-]{re.escape(name)}|{re.escape(name)}[ _.-](.+)")
    family = {}
    for column in table.columns:
        found = pattern.fullmatch(str(column.name)) or pattern.fullmatch(bare(column.name))
        if found and not mentions(site := found[1] or found[2], "flag"):
            family[column] = replace(column, name=site, unit=unit_of(column))
    return family if len(family) > 1 else {}


def unit_of(column: Column) -> str:
    """A row of units is surer than what stands in a name's brackets."""
    return column.unit if is_unit(column.unit) else unit_in(column.name) or column.unit


def find_values(table: Table, times: Times, sites: Sites | None, free: list[Column]) -> list[Column]:
    if known := [column for column in free if column.is_measured]:
        for column in [column for column in free if not column.is_measured]:
            _leave_out(column, "no measurement in this format")
        return _one_of(known) if sites is not None else known
    numeric = [column for column in free if column.kind == "number"]
    reasons = bookkeeping.sort_out(table, times, sites, numeric)
    found = [column for column in numeric if column not in reasons] or _last_resort(reasons, free)
    if not found:
        advice = argument("variable")
        raise ValueError("No column holds plain numbers. Name one with " + advice + f"; the columns are {table.names}.")
    doubtful = _doubtful(found, sites is not None or not table.has_header, table.has_header)
    found = [column for column in found if column not in doubtful]
    is_one_series = [role(column.name) for column in found].count("value") == 1 and (table.is_picked or len(found) == 1)
    if sites is not None or is_one_series:
        found = _one_of(found)
    elif table.has_header and not (table.is_picked and len(found) == 1):
        found = _with_empty_sites(found, free)
    chosen = set(found)
    for column in [column for column in free if column not in chosen]:
        _leave_out(column, doubtful.get(column) or reasons.get(column))
        if column in doubtful:
            advice = "If it holds measurements, name it with " + argument("variable") + "."
            warn(f"The column {column.name!r} is left out as {doubtful[column]}. " + advice)
        elif sites is None and (example := _mistyped_number(column)):
            warn(f"The column {column.name!r} is left out: it holds text such as {example!r}, not plain numbers.")
    return found


def _last_resort(reasons: dict[Column, str], free: list[Column]) -> list[Column]:
    """Numbers that happen to count up or to stay the same are the values, if no other column could have been."""
    if any(column.kind == "empty" or _mistyped_number(column) for column in free):
        return []
    by_chance = (bookkeeping.TIME, bookkeeping.COUNTER, bookkeeping.FIXED, bookkeeping.HOUR)
    found = [column for column in free if column in reasons and (len(free) == 1 or reasons[column] in by_chance)]
    return [column for column in found if role(column.name) in (None, "value")][-1:]


def _doubtful(columns: list[Column], is_one_series: bool, has_header: bool) -> dict[Column, str]:
    """Columns that are left out on thin evidence: unnamed ones, and a few small whole numbers after each series."""
    unnamed = [column for column in columns if column.name == ""]
    if 0 < len(unnamed) < len(columns):
        return dict.fromkeys(unnamed, "it has no name")
    few = dict.fromkeys(filter(_is_small_and_few, columns[1:]), "a flag, by its values")
    if not has_header and not _is_tally(columns[0]) and all(map(_is_tally, columns[1:])):
        few = dict.fromkeys(columns[1:], "a count or a flag, by its values") | few
    rest = [column for column in columns if column not in few]
    if not few or len(rest[0]) < 12 or any(column.groups[1] <= 6 for column in rest):
        return {}
    if (len(few) > 1 and list(few) == columns[1::2]) or (len(rest) == 1 and is_one_series):
        return few
    # Beside one station of fractions, a constant column may be a dry one.
    is_alone = len(rest) == 1 and not rest[0].is_whole
    return {column: reason for column, reason in few.items() if is_alone and not column.is_constant}


def _is_small_and_few(column: Column) -> bool:
    is_small = column.is_whole and not column.has_points and 0 <= column.bounds[0] <= column.bounds[1] <= 11
    return is_small and column.groups[1] <= 4 and role(column.name) != "value"


def _is_tally(column: Column) -> bool:
    """Such as the days that a month's mean lacks: mostly the same small whole number."""
    is_small = column.is_whole and not column.has_points and 0 <= column.bounds[0] <= column.bounds[1] <= 31
    return is_small and np.bincount(column.groups[0]).max() >= len(column) / 2


def _one_of(found: list[Column]) -> list[Column]:
    usual = [column for column in found if role(column.name) == "value"]
    if len(found) > 1 and len(usual) != 1:
        names = [column.name for column in found]
        advice = argument("variable", names[-1], names)
        raise ValueError(f"Several columns hold values: {listing(names, 12)}. Pick one, as in " + advice + ".")
    return usual or found


def _with_empty_sites(found: list[Column], free: list[Column]) -> list[Column]:
    """An empty column is a site without data, if its name is like those of the others."""
    have_units, chosen = all(map(unit_of, found)), set(found)

    def is_site(column: Column) -> bool:
        is_other = role(column.name) or place_of(column.name) or _is_bookkeeping(column)
        return not is_other and (bool(unit_of(column)) or not have_units)

    return [column for column in free if column in chosen or (column.kind == "empty" and is_site(column))]


def _is_bookkeeping(column: Column) -> bool:
    return any(mentions(column.name, topic) for topic in ("flag", "identifier", "zone"))


def _mistyped_number(column: Column) -> str | None:
    if column.kind != "text" or column.is_constant or _is_bookkeeping(column) or names_site(column.name):
        return None
    if not any(re.match(r"[-+<>~$€£(]?\.?\d", text) for text in column.sample):
        return None
    return next((text for text in column.sample if shape(text) == "text"), None)


def _leave_out(column: Column, reason: str | None) -> None:
    usual = {"number": "other values", "date": "another date", "clock": "another time of day", "empty": "empty"}
    reason = reason or ("the signs of limits" if holds_signs(column) else usual.get(column.kind, "text"))
    option = {"number": "variable", "text": "site", "empty": "variable"}.get(column.kind, "time")
    note("Left out", f"{column.name!r}: {reason}", argument(option, column.name))
