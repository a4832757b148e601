"""In which zone are the times, and what are they in UTC?"""

import datetime
import functools
import re
import zoneinfo
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xmarss.io.tables.account import note
from xmarss.io.tables.cells import Column
from xmarss.io.tables.table import Table
from xmarss.io.tables.words import mentions, names_site
from xmarss.labels.time.summer import SUMMER_ZONES
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import show, warn

# Hours ahead of UTC. CST is the American one. IST, AST and others that have several common meanings are left out.
_HOURS: dict[str, float] = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "TU": 0}
_HOURS |= {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2}
_HOURS |= {"MESZ": 2, "EET": 2, "SAST": 2, "EEST": 3, "MSK": 3, "EAT": 3, "WIB": 7, "AWST": 8, "HKT": 8, "SGT": 8}
_HOURS |= {"JST": 9, "KST": 9, "ACST": 9.5, "AEST": 10, "ACDT": 10.5, "AEDT": 11, "NZST": 12, "NZDT": 13, "NDT": -2.5}
_HOURS |= {"ADT": -3, "BRT": -3, "NST": -3.5, "EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7}
_HOURS |= {"PDT": -7, "PST": -8, "AKDT": -8, "AKST": -9, "HST": -10}
_OFFSET = r"([-+−]) ?(\d\d?)(?::?(\d\d)|(\.\d+))?"
_PAIRS = {  # such as CET/CEST, in either order, and EST5EDT
    rf"(?:{winter}(?: ?[/|,&-] ?| or | and |\d\d?){summer}|{summer}(?: ?[/|,&-] ?| or | and ){winter})": zone
    for (winter, summer), zone in SUMMER_ZONES.items()
}
_IN_WORDS = re.compile(
    rf"(?<![A-Za-z])(?:{'|'.join(_PAIRS)})|Etc/GMT[-+]\d\d?"
    rf"|(?i:(?<![a-z])(?:UTC?|GMT) ?{_OFFSET})|[A-Z][a-z]+/[A-Z][\w/]+(?:-[A-Za-z]+)*"
    rf"|(?<![A-Za-z])(?:{'|'.join(name for name in _HOURS if name != 'Z')}|utc|gmt)(?![A-Za-z])"
)
_ABBREVIATION = re.compile(r"(?<![A-Za-z])(?!LST|LDT|DST|LT|DT)[A-Z]{2,4}T(?![A-Za-z])")  # but not local time as such
# As an argument these keep summer time, as they do in the tz database. In a file they are winter time.
_IN_DATABASE = {"CET": "CET/CEST", "MET": "CET/CEST", "EET": "EET/EEST", "WET": "WET/WEST"}


def asked_zone(text: str) -> datetime.tzinfo | None:
    return zone_of(_IN_DATABASE.get(text.strip().upper(), text))


def zone_of(text: str) -> datetime.tzinfo | None:
    """From such as `+01:00`, `UTC+10`, `EST`, `EST/EDT` and `Europe/Paris`."""
    text = text.strip("() ")
    text = next((zone for pair, zone in _PAIRS.items() if re.fullmatch(pair, text.upper(), re.IGNORECASE)), text)
    if found := re.fullmatch(rf"(?i)(?:UTC?|GMT)? ?{_OFFSET}", text):
        hours = int(found[2]) + int(found[3] or 0) / 60 + float(found[4] or 0)
        return datetime.timezone(datetime.timedelta(hours=hours if found[1] == "+" else -hours)) if hours < 15 else None
    if text.upper() in _HOURS:
        return datetime.timezone(datetime.timedelta(hours=_HOURS[text.upper()]))
    try:
        return zoneinfo.ZoneInfo(text) if re.fullmatch(r"[A-Za-z]+(/[-+\w]{1,30}){1,2}", text) else None
    except (KeyError, ValueError, OSError):
        return None


def zone_in(labels: Iterable[Any]) -> str | None:
    """The first zone that the names or units of the time's columns mention."""
    found = (match[0] for label in labels for match in _IN_WORDS.finditer(str(label)))
    return next((text for text in found if zone_of(text)), None)


def zone_in_notes(notes: Iterable[str]) -> str | None:
    """From a line such as `Time zone: UTC+1` or `All times are in CET`, but not from the time of the export."""
    for line in (line[:200] for line in notes):
        found, rest = _IN_WORDS.findall(line), _IN_WORDS.sub(" ", line)
        is_about_zone = mentions(rest, "zone") or (mentions(rest, "date") and len(found) == 1)
        if is_about_zone and not re.search(r"\d", rest) and (zone := zone_in([line])):
            return zone
    return None


def holds_zones(column: Column) -> bool:
    """`EST` may be a site and `WET` the weather, so a column of zones is named so, or has at most two."""
    cells = set(column.sample) if column.is_text and column.kind in ("text", "number") else set()
    known = {text for text in cells if re.fullmatch(r"[A-Z]{3,4}|.*/.*|(UTC|GMT)?[-+]\d.*\d|...[-+]\d", text)}
    known = set(filter(zone_of, known))
    if mentions(column.name, "zone"):
        return len(known) >= len(cells) / 2 > 0
    is_other = names_site(column.name) or mentions(column.name, "flag") or known & {"WET", "WEST", "EAT"}
    return column.kind == "text" and known == cells and len(cells) <= 2 and not is_other


def in_utc(table: Table, times: NDArray[Any], used: list[Column], asked: str | None) -> tuple[Any, list[Column], bool]:
    """The zone is the one asked for, or that in a column, a time column's name or unit, or a note.

    Returns the times, the column of zones if one was used, and whether there was a zone.
    """
    column = next(filter(holds_zones, table.columns), None)
    labels = [label for each in used for label in (each.name, each.unit)]
    name = asked or (None if column else zone_in(labels) or zone_in_notes(table.notes))
    if name is not None:
        column = Column("", np.array([name], object), np.zeros(len(times), np.int8))
    if column is None:
        _warn_of_unknown(table, used)
        note("Zone", "none; the times are as written", argument("timezone"))
        return times, [], False
    # Beside ADT, AST is Atlantic time; and beside GMT, IST is Irish.
    seasons = next((pair for pair in SUMMER_ZONES if set(pair) == set(column.texts)), None)
    known = {"AST": "UTC-4", "IST": "UTC+1"} if seasons else {}
    found = [asked_zone(text) if asked else zone_of(known.get(text, text)) for text in column.texts]
    advice = "Name one for all rows with " + argument("timezone") + "."
    table.refuse(column, column.by_row([zone is None for zone in found]), "is no known zone. " + advice)
    times = times.copy()
    for zone in set(filter(None, found)):
        rows = column.by_row([other == zone for other in found])
        times[rows] = to_utc(times[rows], zone, functools.partial(_site_keys, table, times[rows], rows))
    note("Zone", f"{name or f'that in the column {column.name!r}'}; the times are in UTC", argument("timezone"))
    return times, [column] if name is None else [], True


def _warn_of_unknown(table: Table, used: list[Column]) -> None:
    """An abbreviation in the time's name, in a line about the zone, or in a column named so or next to the time."""
    after = table.columns[max(map(table.columns.index, used)) + 1 :][:1]
    texts = [column for column in table.columns if column.kind == "text" and not names_site(column.name)]
    cells = [cell for column in texts if mentions(column.name, "zone") for cell in column.sample]
    cells += [
        cell
        for column in texts
        if column in after and column.is_constant
        for cell in column.sample
        if cell[-2:] in ("ST", "DT")
    ]
    named = [
        part
        for column in used
        for part in re.findall(r"[(\[ _,](.*)", f"{column.name} {column.unit}")
        if not str(column.name).isupper() or "(" in str(column.name)
    ]
    lines = [
        line for line in table.notes if mentions(line[:40], "zone") and mentions(line[:40].replace("zone", " "), "date")
    ]
    found = (_ABBREVIATION.search(text) for text in (*cells, *named, *lines))
    if (unknown := next(filter(None, found), None)) is not None:
        warn(
            f"The zone {unknown[0]!r} is unknown or ambiguous, and is ignored. Name it with "
            + argument("timezone")
            + "."
        )


def _site_keys(table: Table, times: NDArray[Any], rows: NDArray[Any]) -> list[NDArray[Any]]:
    """Columns that are named as sites, or have as many labels as a time has rows."""
    usual = int(np.median(np.unique(times, return_counts=True)[1]))
    labels = [column for column in table.columns if column.kind == "text" and 1 < column.groups[1] == usual]
    return [column.groups[0][rows] for column in table.columns if names_site(column.name) or column in labels]


def to_utc(times: NDArray[Any], zone: datetime.tzinfo, sites: Callable[[], list[NDArray[Any]]] = list) -> NDArray[Any]:
    """In the hour that comes twice, each site has summer time first."""
    local = pd.DatetimeIndex(times)
    aware = local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if (aware.isna() & local.notna()).any():
        is_first = ~pd.MultiIndex.from_arrays([times, *sites()]).duplicated()
        if times[0] > times[-1]:
            is_first = ~is_first
        aware = local.tz_localize(zone, ambiguous=is_first, nonexistent="NaT")
    if (skipped := aware.isna() & local.notna()).any():
        winter = pd.Timestamp(local[skipped][0] - pd.Timedelta(days=2), tz=zone).utcoffset()
        raise ValueError(
            f"The time {show(local[skipped][0])} does not exist in {zone}: the clock went forward. If it kept winter "
            "time, give its offset, as in " + argument("timezone", f"UTC{winter.total_seconds() / 3600:+g}") + "."
        )
    return aware.tz_convert(None).to_numpy()
