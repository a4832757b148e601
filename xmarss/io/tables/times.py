"""Which columns make up the time? Find the coarsest, add the finer parts, and then the zone."""

import re
from typing import Any

import numpy as np
import pandas as pd

from xmarss.io.request import Request
from xmarss.io.tables import dates, zones
from xmarss.io.tables.account import note
from xmarss.io.tables.cells import Column
from xmarss.io.tables.parts import Times, refine
from xmarss.io.tables.table import Table
from xmarss.io.tables.words import mentions, names_site, names_time, role
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing, warn

_LEADING = 4  # columns in which a time without a known name is sought
_COUNTED = ("day", "doy", "hour", "month", "week")  # numbers that are the time if nothing else is
_SPREADSHEET_DAYS = 10_000, 80_000
_EPOCH_SECONDS = 5e8, 4.2e9
_NO_TIME = "is no time. Give that row a time, or remove it."


def find_times(table: Table, asked: list[Column], taken: list[Column], request: Request) -> Times:
    """`asked` are the columns that the user named as the time, and `taken` those named as something else."""
    free = [column for column in table.columns if column not in taken]
    times = _coarsest(table, asked or free, bool(asked), request)
    refine(table, times, asked or free, bool(asked))
    _add_half_of_day(times, asked or free)
    if unused := [column.name for column in asked if column not in times.columns and not zones.holds_zones(column)]:
        raise ValueError(f"The column {unused[0]!r} is no part of the time. Leave it out of " + argument("time") + ".")
    note("Time", listing((column.name for column in times.columns), 7), argument("time"))
    if times.part == "year":
        times.values, times.part = times.columns[0].numbers.astype(np.int64), None
    has_clock = times.part in ("hour", "clock", "minute", "second") or times.columns[-1].levels.dtype.kind == "f"
    if times.in_utc:
        note("Zone", "that of each cell; the times are in UTC")
    elif times.part is not None and (has_clock or request.timezone is not None):
        times.written = times.values
        times.values, used, times.in_utc = zones.in_utc(table, times.values, times.columns, request.timezone)
        times.columns += used
    return times


def _add_half_of_day(times: Times, columns: list[Column]) -> None:
    """AM and PM may have a column of their own."""
    texts = (column for column in columns if times.part is not None and column.kind == "text" and column.is_text)
    half = next((column for column in texts if column.matches(r"(?i)[ap]\.?m\.?").all()), None)
    hours = None if half is None else pd.DatetimeIndex(times.values).hour.to_numpy()
    if half is not None and hours is not None and hours.min() >= 1 and hours.max() <= 12:
        times.values = times.values + dates.duration(43_200 * (half.matches("(?i)p.*").astype(int) - (hours == 12)))
        times.columns.append(half)


def _coarsest(table: Table, columns: list[Column], is_asked: bool, request: Request) -> Times:
    """In order of trust: dates, a year by its name, the same by their values, and other numbers by their name."""
    years = sorted((column for column in columns if _is_named_year(column)), key=lambda column: not column.is_year)
    named = [column for column in columns if names_time(column.name) and column not in years]
    dated = [column for column in columns if column.kind == "date" or (column in named and _is_compact(column))]
    if request.time_format is not None:
        dated = columns[:is_asked] or [column for column in dated + named + columns if column.kind != "clock"][:1]
    # A date that varies less than the year says when a station opened, or when the table was made.
    if dated and not (years and _best_date(dated).groups[1] < years[0].groups[1]):
        return _from_dates(table, _best_date(dated), request)
    if years:
        return _from_numbers(table, years[0], is_year=True)
    leading = [column for column in columns[:_LEADING] if column.kind == "number" and not names_site(column.name)]
    for column in leading:
        if _is_compact(column) and (is_asked or _is_ordered(column)):
            return _from_dates(table, column, request)
    years = [column for column in leading if _looks_like_years(table, column)]
    plain = [column for column in columns if role(column.name) == "date" and column.kind != "empty"]
    initial = [column for column in plain if len(str(column.name)) == 1]  # T may be a temperature
    counted = [column for part in _COUNTED for column in columns if _counts(column, part)]
    found = columns[:is_asked] + [column for column in plain if column not in initial] + years + initial + counted
    if found:
        return _from_numbers(table, found[0], is_year=found[0] in years or (is_asked and len(columns) > 1))
    ordered = [column for column in columns if column.kind == "number" and _is_ordered(column)]
    advice = argument("time", ordered[0].name if ordered else ...)
    raise ValueError("No column is plainly the time. Name it with " + advice + f"; the columns are {table.names}.")


def _is_named_year(column: Column) -> bool:
    is_plain = column.is_year or len(str(column.name)) > 3 or str(column.name).lower() in ("yy", "yr", "año", "ano")
    return role(column.name) == "year" and column.kind == "number" and is_plain


def _counts(column: Column, part: str) -> bool:
    is_named = role(column.name) == part and column.kind == "number"
    return is_named and (str(column.name).lower() == part or _is_ordered(column))


def _is_compact(column: Column) -> bool:
    return dates.compact_dates(column) is not None


def _best_date(columns: list[Column]) -> Column:
    """The time tells the most rows apart. Of several that do, whole days label a period better than its ends."""
    if len(columns) == 1:
        return columns[0]
    most = max(column.groups[1] for column in columns)

    def merit(column: Column) -> tuple[bool, ...]:
        is_utc = str(zones.zone_in([column.name])).upper() in ("UTC", "GMT")
        is_daily = column.groups[1] == most and not any(":" in text for text in column.sample)
        is_complete = column.groups[1] > most / 2, bool(column.filled.all())
        return *is_complete, role(column.name) == "date", is_utc, column.kind == "date", is_daily

    return max(columns, key=merit)


def _is_ordered(column: Column) -> bool:
    """Whether the numbers mostly go one way. They may start again for each site."""
    moves = np.sign(np.diff(column.numbers[:5000]))
    return bool(moves.any() and abs(moves.sum()) >= 0.6 * np.abs(moves).sum())


def _looks_like_years(table: Table, column: Column) -> bool:
    """Numbers that can be years are, if they go up in small steps, or stay the same while the next column rises."""
    if not 1500 <= column.bounds[0] <= column.bounds[1] < 2300 or mentions(column.name, "identifier"):
        return False
    if not column.is_constant:
        return len(column) > 2 and _is_ordered(column) and bool(np.median(np.diff(np.unique(column.numbers))) <= 1)
    after = table.columns[table.columns.index(column) + 1 :][:1]
    return column.is_whole and any(
        other.is_whole and other.bounds[1] <= 366 and (np.diff(other.numbers[:12]) >= 0).all() for other in after
    )


def _from_dates(table: Table, column: Column, request: Request) -> Times:
    table.refuse(column, ~column.filled, _NO_TIME)
    if column.is_text and hasattr(column.levels[0], "calendar"):
        return Times(column.by_row(column.levels), [column], None)
    if column.is_span and len(column.levels) > 1 and request.time_format is None:
        note("Dates", "seasons, labelled by the year in which they start", argument("time_format"))
        table.refuse(column, column.by_row([not text[:4].isdecimal() for text in column.texts]), _NO_TIME)
        return Times(column.by_row([int(text[:4]) for text in column.texts]), [column], None)
    if column.levels.dtype.kind == "M":
        stamps = dates.Stamps(column.by_row(column.levels), column.in_utc)
    elif request.time_format is None and (compact := dates.compact_dates(column)) is not None:
        stamps = dates.Stamps(compact)
    else:
        stamps = dates.spelled_dates(table, column, request)
    advice = "Correct or remove it, or give its form, as in " + argument("time_format", "%d.%m.%Y %H:%M") + "."
    table.refuse(column, np.isnat(stamps.values), "is not a valid date. " + advice)
    parts = (
        part for part, unit in (("first day", "M"), ("day", "D"), ("hour", "h")) if _are_whole(stamps.values, unit)
    )
    return Times(stamps.values, [column], next(parts, "second"), stamps.in_utc)


def _are_whole(times: Any, unit: str) -> bool:
    return all((some.astype(f"M8[{unit}]") == some).all() for some in (times[:100], times))


def _from_numbers(table: Table, column: Column, is_year: bool) -> Times:
    if column.levels.dtype.kind == "m":
        table.refuse(column, ~column.filled, _NO_TIME)
        return Times(column.by_row(column.levels), [column], None)
    values, (low, high) = column.numbers, column.bounds
    advice = "Correct or remove that row, or give the form of the dates with " + argument("time_format") + "."
    table.refuse(column, ~(np.abs(values) < 2.0**63) | column.is_marked, "is no time. " + advice)
    if is_year and column.is_whole:
        return Times(dates.calendar_days(values, 1, 1), [column], "year")
    for scale, unit in (1, "seconds"), (1000, "milliseconds"):
        if names_time(column.name) and _EPOCH_SECONDS[0] < low / scale and high / scale < _EPOCH_SECONDS[1]:
            note("Dates", f"{unit} since 1970")
            return Times(np.datetime64(0, "us") + dates.duration(values / scale), [column], "second", in_utc=True)
    if (
        re.search("(?i)dat[eu]|fecha|utc|gmt", str(column.name))
        and _SPREADSHEET_DAYS[0] <= low <= high <= _SPREADSHEET_DAYS[1]
    ):
        warn(f"The column {column.name!r} seems to hold a spreadsheet's day numbers. They are kept as numbers.")
    return Times(values.astype(np.int64) if column.is_whole else values, [column], None)
