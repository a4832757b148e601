"""Which values has the source marked as bad? A flag counts only if its meaning is stated, and is never guessed."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xmarss.io.tables.account import note
from xmarss.io.tables.cells import Column
from xmarss.io.tables.legends import Legend, declarations
from xmarss.io.tables.table import Table
from xmarss.io.tables.words import mentions, names_site, names_time, role, says_bad, words

_SCHEMES = {  # the flags that a column's name shows to follow a published scheme, and the bad ones among them
    r".*qartod.*": "[34]",  # IOOS: suspect, and failed
    r"q_?flag\d*": "[DGIKLMNORSTWXZ]",  # GHCN
}


def find_suspects(table: Table, values: list[Column]) -> list[NDArray[np.bool_] | None]:
    """For each column of values, the rows that are marked: as its format says, or else as its flags do."""
    found = {column: column.suspect for column in values}
    if all(marks is not None for marks in found.values()):
        return list(found.values())
    legend = Legend(table)
    flags = [column for column in table.columns if column not in found and is_flag(column, legend)]
    for flag in flags:
        marks = _bad_rows(flag, legend)
        for owner in _owners(table, flag, flags, values) if marks.any() else ():
            note("Flags", f"{flag.name!r} marks values of {owner.name!r} as bad")
            found[owner] = marks if (earlier := found[owner]) is None else earlier | marks
    return list(found.values())


def is_flag(column: Column, legend: Legend) -> bool:
    if mentions(column.name, "flag") or "qartod" in words(column.name):
        return True
    return any(says_bad(meaning) for _, meaning in declarations(legend.about(column.name))) and column.groups[1] < 12


def _bad_rows(flag: Column, legend: Legend) -> NDArray[Any]:
    meanings = dict(declarations(legend.about(flag.name) or legend.of_flags))
    bad = [re.escape(code) for code, meaning in meanings.items() if says_bad(meaning)]
    bad += [codes for name, codes in _SCHEMES.items() if not meanings and re.fullmatch(name, str(flag.name).lower())]
    if flag.kind == "text" and flag.is_text:
        bad += [re.escape(cell) for cell in set(flag.texts) if len(words(cell)) < 4 and says_bad(cell)]
    return flag.matches("|".join(bad)) if bad else np.zeros(len(flag), bool)


def _owners(table: Table, flag: Column, flags: list[Column], values: list[Column]) -> list[Column]:
    """The column that the flag is named after; or all, if it is the row's one flag; or else the column before it."""
    others = [column for column in table.without(flags) if column.kind in ("number", "empty")]
    others = [column for column in others if not (names_time(column.name) or names_site(column.name))]
    others = [column for column in others if role(column.name) in (None, "value")] + values
    said = f" {' '.join(words(flag.name))} "
    if named := [column for column in others if words(column.name) and f" {' '.join(words(column.name))} " in said]:
        owners = [max(named, key=lambda column: len(words(column.name)))]
        return [column for column in owners if column in values]
    place = {column: k for k, column in enumerate(table.columns)}
    before = max((column for column in others if place[column] < place[flag]), key=place.__getitem__, default=None)
    is_plain = all(mentions(word, "flag") or word in ("q", "data") for word in words(flag.name))
    is_alone = not any(
        min(map(place.__getitem__, flags)) < place[c] < max(map(place.__getitem__, flags)) for c in others
    )
    is_between = before in values and any(place[column] > place[flag] for column in values)
    if before is None or (is_plain and is_alone and not is_between):
        return values
    return [before] if before in values else []
