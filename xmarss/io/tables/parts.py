"""Which column carries the time on, from the year to the month, the day, the hour or the minute?"""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xmarss.io.tables import dates
from xmarss.io.tables.cells import Column
from xmarss.io.tables.table import Table, grouping, tell_apart
from xmarss.io.tables.words import mentions, month_number, names_site, role, words
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import warn


class _Part(NamedTuple):
    low: int
    high: int
    seconds: int  # 0 for those of the calendar
    finer: tuple[str, ...]


PARTS = {
    "year": _Part(1, 9999, 0, ("month", "doy", "week", "quarter")),
    "quarter": _Part(1, 4, 0, ()),
    "month": _Part(1, 12, 0, ("day",)),
    "first day": _Part(1, 1, 0, ("day", "clock", "hour")),  # dates that may be months, or days
    "week": _Part(1, 53, 0, ()),
    "doy": _Part(1, 367, 86400, ("clock", "hour")),
    "day": _Part(1, 31, 0, ("clock", "hour")),
    "hour": _Part(0, 24, 3600, ("minute",)),
    "clock": _Part(0, 2400, 1, ("second",)),
    "minute": _Part(0, 59, 60, ("second",)),
    "second": _Part(0, 60, 1, ()),
}
# A day straight after the year is the day of the year, a time after the date is the hour, and mm after that the minute.
_ALSO_NAMED = {"doy": ("day",), "clock": ("hour", "date"), "hour": ("date",), "minute": ("month",)}
_ALSO_QUANTITIES = ("min", "sec", "ss", "std", "tt", "pv", "tag")


@dataclass
class Times:
    values: NDArray[Any]  # by row; NaT only for a day that does not exist, and has no value
    columns: list[Column]
    part: str | None  # the finest so far; None if they are no datetimes
    in_utc: bool = False
    written: NDArray[Any] | None = None  # the values before a zone was applied


def refine(table: Table, times: Times, columns: list[Column], is_asked: bool) -> None:
    """Add the finer parts that are among the columns. If the user has named those, each must be one."""
    if times.part == "year" and not table.has_header and not is_asked:
        _add_day_given_twice(table, times)
    while times.part is not None:
        rest = [column for column in columns if column not in times.columns]
        found = _next_part(table, times, rest, is_asked) or (_in_turn(times, rest) if is_asked else None)
        if found is None:
            return
        _add(table, times, *found)


def _add_day_given_twice(table: Table, times: Times) -> None:
    """After the year may come its day, and then the month and the day in that. If they agree, it is no guess."""
    after = table.columns[table.columns.index(times.columns[0]) + 1 :][:3]
    if len(after) == 3 and all(column.is_whole for column in after):
        number, month, day = (column.numbers for column in after)
        days = dates.calendar_days(times.columns[0].numbers, month, day)
        if (days == times.values + dates.duration(86400 * (np.nan_to_num(number).clip(0, 367) - 1))).all():
            times.values, times.part = days, "day"
            times.columns += after


def as_part(column: Column, part: str) -> NDArray[Any]:
    """The column's numbers, with NaN where they cannot be that part. A clock is in seconds."""
    if part == "clock" and column.levels.dtype.kind == "m":
        return column.by_row(column.levels) / np.timedelta64(1, "s")
    if part == "clock" and (column.kind == "clock" or _is_dotted_clock(column)):
        return np.where(column.filled, dates.clock_times(column).values / np.timedelta64(1, "s"), np.nan)
    if part == "month" and column.kind == "text" and column.is_text:
        return column.by_row([month_number(text) or np.nan for text in column.texts])
    if column.kind != "number":
        return np.full(len(column), np.nan)
    values = column.numbers
    valid = (values >= PARTS[part].low) & (values <= PARTS[part].high)
    valid &= (np.floor(values) == values) | (part in ("doy", "hour", "second"))
    if part == "clock":
        hours, minutes = np.divmod(np.where(valid, values, 0), 100)
        values, valid = 3600 * hours + 60 * minutes, valid & (minutes < 60) & (column.bounds[1] > 24)
    return np.where(valid, values, np.nan)


def _is_dotted_clock(column: Column) -> bool:
    """13.30 is half past one if no cell has more than 59 after its point, and some are no quarter of an hour."""
    is_dotted = column.is_text and all(re.fullmatch(r"\d\d?\.[0-5]\d", text) for text in column.sample)
    return is_dotted and any(text[-2:] not in ("00", "25", "50") for text in column.sample)


def _is_named(column: Column, part: str) -> bool:
    said = words(column.name)
    if role(column.name) is None:
        is_qualified = len(said) == 2 and part in map(role, said) and not mentions(column.name, "flag")
        return is_qualified or (said == (part[0],) and part[0] in "mdh")
    is_month_by_name = part == "minute" and said != ("mm",)
    is_related = role(column.name) in _ALSO_NAMED.get(part, ()) and said != ("t",) and not is_month_by_name
    return role(column.name) == part or is_related


def _next_part(table: Table, times: Times, rest: list[Column], is_asked: bool) -> tuple[Column, str] | None:
    places = [table.columns.index(column) for column in times.columns]
    beside = [table.columns[k] for k in (places[-1] + 1, min(places) - 1) if 0 <= k < len(table.columns)]
    roles, finer = {role(column.name) for column in rest}, PARTS[str(times.part)].finer
    if times.part == "year" and "day" not in roles and "doy" in roles:
        finer = ("doy", *finer)
    rest = sorted(rest, key=lambda column: [*beside, column].index(column))
    pairs = [(column, part) for part in finer for column in rest]
    for column, part in sorted(pairs, key=lambda pair: not _is_named(*pair)):
        is_named, is_spelled = _is_named(column, part), column.kind in ("clock", "text")
        if not (is_named or is_spelled or column in beside) or (part == "doy" and {"month", "day"} <= roles):
            continue
        # A part with a few bad cells is still that part, and those cells will be refused.
        if np.isfinite(as_part(column, part)).mean() < (0.8 if is_named else 1):
            continue
        if (is_asked and is_named) or _is_evident(column, is_named, column in beside):
            return column, part
        if _still_repeat(table, times, column) and (is_named or is_spelled or _is_guessed(table, times, column, part)):
            return column, part
    return None


def _is_evident(column: Column, is_named: bool, is_beside: bool) -> bool:
    """Whether a column is a part of the time even if the rows can be told apart without it."""
    if column.kind != "number":
        return is_beside or role(column.name) is not None
    name = "".join(words(column.name))
    is_ambiguous = role(column.name) is None or name in _ALSO_QUANTITIES
    if not is_named or not (column.is_whole or _is_dotted_clock(column)):
        return False
    return (is_beside and column.is_constant) if is_ambiguous else (is_beside or len(name) > 3)


def _still_repeat(table: Table, times: Times, candidate: Column) -> bool:
    """Whether times repeat, even within each site."""
    so_far = grouping(times.values)
    others = (column for column in table.columns if column is not candidate and column not in times.columns)
    keys = (column for column in others if names_site(column.name) or column.kind == "text")
    keys = (column for column in keys if column.groups[1] <= max(len(table) / 2, np.bincount(so_far[0]).max()))
    return not tell_apart([so_far]) and not any(tell_apart([so_far, column.groups]) for column in keys)


def _is_guessed(table: Table, times: Times, column: Column, part: str) -> bool:
    """Whether a column without a known name goes through the cycle of a part, in order."""
    if not _is_cycle(table, column, part):
        return False
    coarse, fine = np.sign(np.diff(times.values[:5000]).astype(np.int64)), np.sign(np.diff(column.numbers[:5000]))
    moves = np.where(coarse != 0, coarse, fine)
    if abs(moves.sum()) < 0.6 * np.abs(moves).sum():
        return False
    is_numbering = (part, column.bounds) in (("month", (1, 12)), ("hour", (1, 24)))
    if is_numbering and table.has_header and not _is_continued(table, column, part):
        advice = argument("site", column.name)
        warn(
            f"The column {column.name!r} was read as the {part}, by its values. If it names sites, pass " + advice + "."
        )
    return True


def _is_cycle(table: Table, column: Column, part: str) -> bool:
    distinct = np.unique(as_part(column, part))
    if names_site(column.name) or not column.is_whole or np.isnan(distinct).any():
        return False
    steps, last = set(np.diff(distinct).tolist()), distinct[-1]
    is_whole_cycle = {
        "month": len(distinct) == 12,
        "doy": last > 31 and len(distinct) > 12 and np.median(np.diff(distinct)) == 1,
        "day": last >= 28 or (not table.has_header and 1 in steps),
        "clock": last >= 12 * 3600 and 0 < len(steps) <= 2,
        "hour": len(distinct) == 24 or (last >= 18 and steps in ({2}, {3}, {4}, {6})),
        "minute": last >= 30 and len(steps) == 1 and 60 % min(steps) == 0,
    }
    return part in is_whole_cycle and (bool(is_whole_cycle[part]) or _is_continued(table, column, part))


def _is_continued(table: Table, column: Column, part: str) -> bool:
    """A few months or days are telling too, if the next column goes through a finer cycle."""
    after = table.columns[table.columns.index(column) + 1 :][:1]
    return any(_is_cycle(table, other, finer) for other in after for finer in PARTS[part].finer)


def _in_turn(times: Times, rest: list[Column]) -> tuple[Column, str] | None:
    """Columns that the user has named are the parts in their order, whatever they are called."""
    finer = [part for part in PARTS[str(times.part)].finer if part not in ("week", "quarter")]
    if times.part == "first day":
        finer = finer[1:]
    if not rest or not finer:
        return None
    return rest[0], max(finer, key=lambda part: np.isfinite(as_part(rest[0], part)).sum())


def _add(table: Table, times: Times, column: Column, part: str) -> None:
    values = as_part(column, part)
    advice = "Correct that row, or name the time's columns with " + argument("time") + "."
    what = {"clock": "time of day", "doy": "day of the year"}.get(part, part)
    table.refuse(column, np.isnan(values), f"is no {what}. " + advice)
    if times.part == "year" and times.columns[0].bounds[1] < 100:
        times.values = dates.calendar_days(dates.with_century(times.columns[0].numbers), 1, 1)
        dates.warn_of_century(times.values)
    moved = _moved(times.values, values, part)
    is_lost = np.isnat(moved) & (~np.isnat(times.values) | (times.part == "year"))
    if is_lost.any():
        table.refuse(column, is_lost & ~_is_filler(table), "makes no valid date with the rest of its row. Correct it.")
    times.in_utc |= column.kind == "clock" and dates.clock_times(column).in_utc
    times.values, times.part = moved, part
    times.columns.append(column)


def _moved(starts: NDArray[Any], values: NDArray[Any], part: str) -> NDArray[Any]:
    if PARTS[part].seconds:
        moved = starts + dates.duration((values - PARTS[part].low) * PARTS[part].seconds)
        if part != "doy":
            return moved
        # Among readings within the day, day 366 of a common year may be the midnight that ends it.
        slack = np.timedelta64(int((np.abs(np.diff(values)) < 1).any()), "s")
        return np.where((moved - slack).astype("M8[Y]") > starts.astype("M8[Y]"), np.datetime64("NaT", "us"), moved)
    year, month = np.divmod(starts.astype("M8[M]").astype(np.int64) + 1970 * 12, 12)
    if part == "week":  # ISO weeks start on Mondays, and the first has 4 January in it
        fourth = dates.calendar_days(year, 1, 4)
        return fourth + dates.duration(86400 * (7 * (values - 1) - (fourth.astype("M8[D]").astype(np.int64) + 3) % 7))
    if part == "day":
        return dates.calendar_days(year, month + 1, values)
    return dates.calendar_days(year, values if part == "month" else 3 * values - 2, 1)


def _is_filler(table: Table) -> Any:
    """A table with a column for each day has cells for 30 February."""
    return np.False_ if table.values is None else table.values.is_void
