"""Which columns of numbers measure nothing: positions, the time again, counters, identifiers, flags and summaries?

A name counts only if the values agree with it. The values alone count only if there are enough rows.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xmarss.io.tables import flags
from xmarss.io.tables.cells import Column
from xmarss.io.tables.legends import Legend
from xmarss.io.tables.parts import PARTS, Times
from xmarss.io.tables.places import place_of
from xmarss.io.tables.sites import Sites
from xmarss.io.tables.table import Table
from xmarss.io.tables.words import mentions, names_site, names_time, role, words

_ENOUGH = 8
_ROWS = 5000  # in which a pattern is sought
_CYCLES = {"year": 10_000, "month": 12, "day": 31, "hour": 24, "minute": 60, "second": 60}
# What a table's only numbers may seem to be by chance.
TIME, COUNTER, FIXED = "the time again", "a row counter", "the same throughout a site"
HOUR = "the hour of observation"


def sort_out(table: Table, times: Times, sites: Sites | None, columns: list[Column]) -> dict[Column, str]:
    """What each column is that holds no measurements."""
    judge = _Judge(table, times, sites, columns)
    reasons: dict[Column, str] = {}
    for reason, test in {
        "a position": judge.is_position,
        TIME: judge.is_time,
        COUNTER: judge.is_counter,
        "an identifier": judge.is_identifier,
        "a flag": judge.is_flag,
        HOUR: judge.is_hour,
        FIXED: judge.is_description,
        "a summary of the others": judge.is_summary,
    }.items():
        reasons |= dict.fromkeys(filter(test, judge.remaining), reason)
        judge.remaining = [column for column in judge.remaining if column not in reasons]
    return reasons


@dataclass
class _Judge:
    table: Table
    times: Times
    sites: Sites | None
    remaining: list[Column]

    def is_position(self, column: Column) -> bool:
        """It stays the same, or else it goes with a latitude and a longitude, as on a ship."""
        place, said = place_of(column.name), words(column.name)
        if role(column.name) == "place" and ({"lat", "lon"} <= self.places or said[0] in ("latitude", "longitude")):
            return True
        is_named = place is not None or (mentions(column.name, "position") and len(said) < 3 and said[-1].isalpha())
        return is_named and len(column) > 1 and self.is_fixed(column)

    def is_time(self, column: Column) -> bool:
        part, values = role(column.name), column.numbers[:_ROWS]
        is_named = (
            part in PARTS or names_time(column.name) or bool({"year", "doy"} & set(map(role, words(column.name))))
        )
        if self.stamps is None:
            return (
                is_named
                and len(str(column.name)) > 1
                and (column.is_year or _follows(values, self.times.values[:_ROWS]))
            )
        if part in _CYCLES and column.is_whole:
            # The parts may be in another zone, and hour 24 is in another day.
            shifts = (values - getattr(self.stamps, part).to_numpy()) % _CYCLES[part]
            return bool((shifts == (np.median(shifts) if part == "hour" else 0)).mean() > 0.6)
        if is_named and column.is_whole and (part in ("doy", "clock") or column.bounds[0] > 1e5):
            return True
        if part in ("week", "quarter") and column.is_whole:
            return bool((np.abs(values - self.stamps.day_of_year * PARTS[part].high / 366) < 2).mean() > 0.6)
        days = (self.stamps - self.stamps[0]).to_numpy() / np.timedelta64(1, "D")
        return _follows(values, days) if is_named else _counts_time(values, days, self.stamps)

    def is_counter(self, column: Column) -> bool:
        is_named = mentions(column.name, "counter") or mentions(column.name, "identifier")
        if not column.is_whole or (column.has_points and not (is_named and self.is_before_time(column))):
            return False
        steps = np.diff(column.numbers[:_ROWS])
        if role(column.name) == "row" and (steps == 1).all():
            return True
        if len(column) < (4 if is_named else _ENOUGH):
            return False
        # A logger's counter starts again, and numbers of samples have gaps. But rain in a gauge also only rises.
        is_rising = (steps > 0).all() and (self.is_before_time(column) or (is_named and len(str(column.name)) > 6))
        in_step = max((steps == 1).mean(), (steps == -1).mean())
        return bool(is_rising or in_step == 1 or ((is_named or not self.table.has_header) and in_step > 0.8))

    def is_identifier(self, column: Column) -> bool:
        said = words(column.name)
        if role(column.name) == "site" and self.sites is not None:
            return True
        if mentions(column.name, "identifier") and said[-1].isalpha() and column.is_whole:
            return True
        is_named = names_site(column.name) or mentions(column.name, "counter")
        return is_named and column.is_whole and len(column) > 2 and self.is_fixed(column) and said[-1].isalpha()

    def is_flag(self, column: Column) -> bool:
        if mentions(column.name, "flag"):
            is_few = column.groups[1] <= max(3, min(20, len(column) / 3))
            return bool(column.unreadable) or (
                column.is_whole and (is_few or (len(words(column.name)) > 1 and "flag" in words(column.name)))
            )
        if flags.is_flag(column, self.legend):
            return True
        if (
            not self.table.has_header
            and column.groups[1] <= 6
            and all(re.fullmatch(r"0\d\d?", text) for text in column.sample)
        ):
            return True
        if not column.is_whole or len(column) < _ENOUGH or np.ptp(column.bounds) > 255 or column.groups[1] > 6:
            return False
        before = self.table.columns[self.order[column] - 1]
        return any(owner.groups[1] > 6 for owner in self.owners(column, before)) or _marks_gaps(column, before)

    def is_hour(self, column: Column) -> bool:
        """A few times of day such as 0700 and 2400, under such a name, or where the names say nothing."""
        if not column.is_whole or column.has_points or column.groups[1] > 4 or role(column.name) == "value":
            return False
        is_named = names_time(column.name) or any(role(word) in ("hour", "clock") for word in words(column.name))
        is_unnamed = (self.table.is_picked or not self.table.has_header) and len(column) >= _ENOUGH
        is_clock = 100 <= column.bounds[1] <= 2400 and np.isin(column.numbers[column.filled] % 100, (0, 30)).all()
        return bool(is_clock and (is_named or is_unnamed))

    def is_description(self, column: Column) -> bool:
        """A number that never changes is a constant station in a wide table, unless the rows describe a site."""
        if len(column) < 3 or role(column.name) == "value" or not self.is_fixed(column):
            return False
        if self.sites is not None:
            return len(column) >= 2 * len(self.sites.labels)
        if not self.table.has_header:
            return bool(column.filled.mean() > 0.5)
        return self.is_before_time(column) or ((self.is_of_one_site or self.table.is_picked) and column.bounds[0] != 0)

    def is_summary(self, column: Column) -> bool:
        if not mentions(column.name, "summary") or self.sites is not None:
            return False
        rest = pd.DataFrame(
            {other: other.numbers[:200] for other in self.remaining if not mentions(other.name, "summary")}
        )
        own, rounding = column.numbers[:200], 0.51 if column.is_whole else 0.051
        return rest.shape[1] > 1 and any(
            not (np.abs(found - own) > rounding + 1e-3 * np.abs(own)).any()
            for found in (rest.sum(axis=1), rest.mean(axis=1))
        )

    def owners(self, column: Column, before: Column) -> list[Column]:
        """The columns that this one is named after, as QT is after T, and Weir_ok after the Weir before it."""
        name, stem = ("".join(words(each.name)) for each in (column, before))
        affix = name.replace(stem, "", 1) if stem and before.kind == "number" else name
        found = [before] if affix != name and affix.isalpha() else []
        others = self.remaining if name.startswith("q") else []
        return found + [other for other in others if "".join(words(other.name)) == name[1:]]

    def is_fixed(self, column: Column) -> bool:
        return column.is_constant or (self.sites is not None and self.sites.each(column) is not None)

    def is_before_time(self, column: Column) -> bool:
        return self.order[column] < self.order[self.times.columns[0]] < len(self.order) - len(self.times.columns)

    @cached_property
    def legend(self) -> Legend:
        return Legend(self.table)

    @cached_property
    def order(self) -> dict[Column, int]:
        return {column: k for k, column in enumerate(self.table.columns)}

    @cached_property
    def places(self) -> set[str | None]:
        return {place_of(column.name) for column in self.table.columns}

    @cached_property
    def is_of_one_site(self) -> bool:
        named = [column for column in self.table.columns if names_site(column.name)]
        labels = [column for column in named if column.kind == "text" or self.is_identifier(column)]
        return {"lat", "lon"} <= self.places or any(column.is_constant for column in labels)

    @cached_property
    def stamps(self) -> pd.DatetimeIndex | None:
        return pd.DatetimeIndex(self.times.values[:_ROWS]) if self.times.values.dtype.kind == "M" else None


def _follows(values: NDArray[Any], times: NDArray[Any]) -> bool:
    """Whether the numbers lie on a straight line through time."""
    if len(values) < _ENOUGH or times.dtype.kind not in "fi" or not np.isfinite([values, times]).all():
        return False
    is_moving = values.min() < values.max() and times.min() < times.max()
    return bool(is_moving and np.corrcoef(values / np.abs(values).max(), times / np.abs(times).max())[0, 1] > 0.9995)


def _counts_time(values: NDArray[Any], days: NDArray[Any], stamps: pd.DatetimeIndex) -> bool:
    """Whether the numbers are decimal years, or count days or seconds from long ago."""
    if not abs(values[0]) > 1000 or not _follows(values, days):
        return False
    is_decimal_year = np.abs(values - stamps.year - stamps.day_of_year / 366).max() < 0.09
    return bool(is_decimal_year or any(np.ptp(values / scale - days) < 1e-3 for scale in (1, 86400, 86_400_000)))


def _marks_gaps(column: Column, before: Column) -> bool:
    """Whether a column has one value exactly where the one before it has none."""
    gaps = before.is_void if before.kind == "number" else np.zeros(1, bool)
    return 1 < gaps.sum() < len(gaps) - 1 and bool(((column.numbers == column.numbers[gaps][0]) == gaps).all())
