"""Which values has the source marked as bad? A flag counts only if its meaning is stated, and is never guessed."""

import bisect
import re

import numpy as np
from numpy.typing import NDArray

from xmarss.io.tables.account import note
from xmarss.io.tables.cells import Column
from xmarss.io.tables.legends import Legend, declarations
from xmarss.io.tables.table import Table
from xmarss.io.tables.words import mentions, names_site, names_time, role, says_bad, words

_SCHEMES = {  # the names that say what their flags mean, and the bad ones among those
    r".*qartod.*": "[34]",  # IOOS: suspect, and failed
    r"q_?flag\d*": "[DGIKLMNORSTWXZ]",  # GHCN
    r"(.*[ _])?valid": "(?i:false|no)",
}


def find_suspects(table: Table, values: list[Column]) -> list[NDArray[np.bool_] | None]:
    """For each column of values, the rows that are marked: as its format says, or else as its flags do."""
    found = {column: column.suspect for column in values}
    if all(marks is not None for marks in found.values()):
        return list(found.values())
    legend = Legend(table)
    flags = [column for column in table.columns if column not in found and is_flag(column, legend)]
    marked = {flag: marks for flag in flags if (marks := _bad_rows(flag, legend)) is not None and marks.any()}
    if not marked:
        return list(found.values())
    owners = _Owners(table, flags, values)
    for flag, marks in marked.items():
        for owner in owners.of(flag):
            note("Flags", f"{flag.name!r} marks values of {owner.name!r} as bad")
            found[owner] = marks if (earlier := found[owner]) is None else earlier | marks
    return list(found.values())


def is_flag(column: Column, legend: Legend) -> bool:
    """By its name; or because the legend explains all its cells, and calls one of them bad."""
    if mentions(column.name, "flag") or "qartod" in words(column.name):
        return not (names_site(column.name) and "code" in words(column.name))
    meanings = dict(declarations(legend.about(column.name)))
    return any(map(says_bad, meanings.values())) and set(column.sample) <= set(meanings)


def _bad_rows(flag: Column, legend: Legend) -> NDArray[np.bool_] | None:
    meanings = dict(declarations(legend.about(flag.name) or legend.of_flags, of_flags=True))
    bad = [re.escape(code) for code, meaning in meanings.items() if says_bad(meaning)]
    bad += [codes for name, codes in _SCHEMES.items() if not meanings and re.fullmatch(name, str(flag.name).lower())]
    if flag.kind == "text" and flag.is_text:
        bad += [re.escape(cell) for cell in set(flag.texts) if len(words(cell)) < 4 and says_bad(cell)]
    return flag.matches("|".join(bad)) if bad else None


class _Owners:
    """Finds the values that a flag is about."""

    def __init__(self, table: Table, flags: list[Column], values: list[Column]) -> None:
        self.values, self.place = dict.fromkeys(values), {column: k for k, column in enumerate(table.columns)}
        self.measured = [column for column in table.without(flags) if column in self.values or _may_be_measured(column)]
        self.named = {words(column.name): column for column in self.measured + values}
        first, last = self.place[flags[0]], self.place[flags[-1]]
        self.are_together = not any(first < self.place[column] < last for column in self.measured)
        self.last_value = max(self.place.get(column, 0) for column in values)

    def of(self, flag: Column) -> list[Column]:
        """The column that it is named after; or all, if it is among the row's only flags; or else the column before."""
        said = words(flag.name)
        pieces = (said[start : start + size] for size in range(len(said), 0, -1) for start in range(len(said)))
        owner = next((self.named[piece] for piece in pieces if piece in self.named), None)
        if owner is None:
            before = bisect.bisect(self.measured, self.place[flag], key=self.place.__getitem__)
            owner = self.measured[before - 1] if before else None
            is_plain = all(mentions(word, "flag") or word in ("q", "data") for word in said)
            is_between = owner in self.values and self.place[flag] < self.last_value
            if owner is None or (is_plain and self.are_together and not is_between):
                return list(self.values)
        return [owner] if owner in self.values else []


def _may_be_measured(column: Column) -> bool:
    is_key = names_time(column.name) or names_site(column.name) or role(column.name) not in (None, "value")
    return column.kind in ("number", "empty") and not is_key
