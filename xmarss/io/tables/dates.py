"""Turn a column of dates or of times of day into datetimes, or say why that cannot be done safely."""

import datetime
import re
import warnings
from itertools import repeat
from operator import getitem
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xmarss.io.request import Request
from xmarss.io.tables import spelling
from xmarss.io.tables.account import note
from xmarss.io.tables.cells import Column
from xmarss.io.tables.spelling import split_clock
from xmarss.io.tables.table import Table
from xmarss.io.tables.zones import zone_of
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import warn

_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_NO_TIME = np.datetime64("NaT", "us")
_JOINERS = " T_,-@"
_CHUNK = 100_000


class Stamps(NamedTuple):
    values: NDArray[Any]  # by row
    in_utc: bool = False  # the cells had a zone


def calendar_days(year: Any, month: Any, day: Any) -> NDArray[Any]:
    """NaT where there is no such day."""
    year, month, day = np.broadcast_arrays(
        *(np.nan_to_num(part, nan=-1).astype(np.int64) for part in (year, month, day))
    )
    months = ((year.clip(0, 9999) - 1970) * 12 + month.clip(1, 12) - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day.clip(1, 32) - 1)
    exists = (days.astype("M8[M]") == months) & (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    return np.where(exists, days.astype("M8[us]"), _NO_TIME)


def duration(seconds: Any) -> NDArray[Any]:
    return np.rint(np.asarray(seconds, float) * 1e6).astype("m8[us]")


def with_century(years: Any) -> Any:
    """A year of two digits is the latest such one that is not in the future."""
    now = datetime.date.today().year
    return np.where(years < 100, now - (now - years) % 100, years)


def warn_of_century(times: NDArray[Any]) -> None:
    first, last = (time.astype("M8[Y]") for time in (times.min(), times.max()))
    warn(f"The years have two digits, and were read as {first} to {last}. If that is wrong, write them in full.")


def compact_dates(column: Column) -> NDArray[Any] | None:
    """From numbers such as 201305, 2013129, 20130509 and 201305091230, if most of them can be dates."""
    if not column.is_whole or (digits := len(str(int(column.bounds[1])))) not in (6, 7, 8, 10, 12, 14):
        return None
    number = np.nan_to_num(column.numbers).astype(np.int64)
    if digits == 7:
        times = calendar_days(number // 1000, 1, 1) + duration((number % 1000 - 1) * 86400)
        valid = (number % 1000 > 0) & (times.astype("M8[Y]").astype(int) + 1970 == number // 1000)
    else:
        full = number * 10 ** (14 - digits) + (digits == 6) * 10**6
        hour, minute, second = full // 10**4 % 100, full // 100 % 100, full % 100
        times = calendar_days(full // 10**10, full // 10**8 % 100, full // 10**6 % 100)
        times += duration(3600 * hour + 60 * minute + second)
        valid = (full % 10**6 <= 240000) & (minute < 60) & (second < 60)
    valid &= (times >= np.datetime64("1600")) & (times < np.datetime64("2300"))
    return np.where(valid, times, _NO_TIME) if valid.mean() > (0.9 if digits in (6, 7, 10) else 0.5) else None


def spelled_dates(table: Table, column: Column, request: Request) -> Stamps:
    if request.time_format is not None:
        parsed = pd.to_datetime(column.texts, format=request.time_format, utc=True, errors="coerce")
        return Stamps(column.by_row(parsed.tz_localize(None)), bool(re.search("%[zZ]", request.time_format)))
    if all(map(_ISO.fullmatch, column.sample)) and (plain := _plain_iso(column.texts)) is not None:
        return Stamps(column.by_row(plain))
    days, clocks = _split(column)
    since_midnight = clock_times(clocks)
    within_days = len(np.unique(since_midnight.values[:1000])) > 2
    times = _days(table, column, days, request.dayfirst, within_days) + since_midnight.values
    return Stamps(column.by_row(times), since_midnight.in_utc)


def _plain_iso(texts: list[str]) -> NDArray[Any] | None:
    lengths = set(map(len, texts))
    if len(lengths) > 1 and not all(map(_ISO.fullmatch, texts)):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            times = pd.to_datetime(texts, format="ISO8601", cache=False)
        except (ValueError, Warning):
            return None
    return None if times.tz is not None or times.hasnans else times.to_numpy()


def _split(column: Column) -> tuple[Column, Column]:
    """The day and the time of day of each level. Both have far fewer distinct cells than the whole."""
    quick = zip(*_split_at_colon(column.sample), strict=True)
    is_quick = [(day.strip(_JOINERS), clock.strip()) for day, clock in quick] == list(map(split_clock, column.sample))
    found: tuple[dict[str, int], dict[str, int]] = {}, {}
    codes = np.empty((2, len(column.texts)), np.int32)
    for start in range(0, len(column.texts), _CHUNK):
        texts = column.texts[start : start + _CHUNK]
        halves = _split_at_colon(texts) if is_quick else zip(*map(split_clock, texts), strict=True)
        for half, known, out in zip(halves, found, codes, strict=True):
            local, distinct = pd.factorize(np.array(half, object))
            out[start : start + _CHUNK] = np.array([known.setdefault(cell, len(known)) for cell in distinct])[local]
    days, clocks = [day.strip(_JOINERS) for day in found[0]], [clock.lstrip(_JOINERS) for clock in found[1]]
    return Column("", np.array(days, object), codes[0]), Column("", np.array(clocks, object), codes[1])


def _split_at_colon(texts: list[str]) -> tuple[list[str], list[str]]:
    cuts = [colon - 2 if (colon := text.find(":")) > 2 else len(text) for text in texts]
    return list(map(getitem, texts, map(slice, cuts))), list(map(getitem, texts, map(slice, cuts, repeat(None))))


def clock_times(column: Column) -> Stamps:
    """The time since midnight, less the zone's offset. An empty cell is midnight."""
    found = [spelling.CLOCK.fullmatch(text) or spelling.TERSE_CLOCK.fullmatch(text or "0") for text in column.texts]
    offsets = _offsets({match["zone"] for match in found if match and match["zone"]})
    seconds = [_seconds(match) - offsets.get(match["zone"], 0) if match else np.nan for match in found]
    return Stamps(column.by_row(duration(seconds)), bool(offsets))


def _offsets(names: set[str]) -> dict[str, float]:
    # 10:00-11:00 is an interval, and not ten o'clock in the zone of Samoa. Those of a day have many ends.
    if sum(name[0] == "-" for name in names) > 6:
        return {}
    offsets = {name: zone.utcoffset(None) if (zone := zone_of(name)) else None for name in names}
    if unknown := [name for name, offset in offsets.items() if offset is None]:
        advice = argument("timezone")
        warn(f"The zone {unknown[0]!r} is unknown or ambiguous, and is ignored. Name it with " + advice + ".")
    return {name: offset.total_seconds() for name, offset in offsets.items() if offset is not None}


def _seconds(clock: re.Match[str]) -> float:
    hour, minute, second = int(clock["h"]), int(clock["m"] or 0), float((clock["s"] or "0").replace(",", "."))
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    total = 3600 * hour + 60 * minute + second
    return total if minute < 60 and second < 61 and total <= 86400 else np.nan


def _days(table: Table, column: Column, days: Column, dayfirst: bool | None, within_days: bool) -> NDArray[Any]:
    """The order of day, month and year is the one that is asked for, or that alone is valid, or alone has no gaps."""
    fields = np.array([spelling.readings(text) or [(0, 0, 0)] * 3 for text in days.texts])
    is_short = (fields[:, 0, 0] < 100) & (fields[:, 0, 1] > 0)
    orders = range(2 + is_short.any()) if dayfirst is None else [0 if dayfirst else 1]
    readings = {k: calendar_days(with_century(fields[:, k, 0]), fields[:, k, 1], fields[:, k, 2]) for k in orders}
    errors = {k: int(np.isnat(times).sum()) for k, times in readings.items()}
    best = [k for k in readings if errors[k] == min(errors.values())]
    best = [k for k in best if k == best[0] or not np.array_equal(readings[k], readings[best[0]], equal_nan=True)]
    if len(best) > 1:
        best = [k for k in best if _has_no_gaps(readings[k], within_days)] or best
    if len(best) > 1:
        differs = column.by_row(days.by_row(readings[best[0]] != readings[best[1]]))
        table.refuse(column, differs, _two_readings(bool(is_short.any())))
    if (fields[:, 0] != fields[:, 1]).any() or is_short.any():
        note("Dates", spelling.ORDERS[best[0]], argument("dayfirst", best[0] != 0) + " or " + argument("time_format"))
    if is_short.any() and not errors[best[0]]:
        warn_of_century(readings[best[0]])
    return days.by_row(readings[best[0]])


def _two_readings(is_short: bool) -> str:
    if is_short:
        advice = argument("time_format", "%d/%m/%y")
        return "has a year of two digits, and may be read in several orders. Give its form, as in " + advice + "."
    advice = argument("dayfirst", True) + " or " + argument("dayfirst", False)
    return "may have the day or the month first. Say which: " + advice + "."


def _has_no_gaps(days: NDArray[Any], within_days: bool) -> bool:
    """Whether they follow each other day by day, or month by month. Hourly readings can only do the first."""
    days = np.unique(days[~np.isnat(days)])
    units = ("D",) if within_days else ("D", "M")
    return len(days) > 2 - within_days and any(
        (np.diff(days.astype(f"M8[{unit}]")).astype(int) == 1).all() for unit in units
    )
