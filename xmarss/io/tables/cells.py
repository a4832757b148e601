"""Turn the columns of a table into numbers and times, or say why that cannot be done safely."""

import calendar
import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from xmarss.labels.advice import argument
from xmarss.labels.messages import show, warn

_BLANKS = {"", "na", "n/a", "nan", "null", "none", "#n/a", "#na", "<na>", "nat", "-", "--", ".", "—", "–"}
NUMBER = re.compile(r"[-+−]?(\d[\d.,'\s]*|[.,]\d+)([eE][-+]?\d+)?")
_MONTHS = {
    name.lower(): k for names in (calendar.month_name, calendar.month_abbr) for k, name in enumerate(names) if k
} | {"sept": 9}
_YEAR_FIRST = re.compile(r"\d{4}[-/]\d{1,2}([-/]\d{1,2}.*)?|\d{4}\.\d{1,2}\.\d{1,2}.*|\d{8}T\d.*")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d{2})((?:[ T,].*)?)")
_MONTH_YEAR = re.compile(r"(\d{1,2})[-/](\d{4})")
_WORDS = re.compile(rf"(?i)(?=.*\d).{{0,20}}(?<![a-z])({'|'.join(_MONTHS)})(?![a-z])[-./, ]*\d[-./,:+\d apm]*")
CLOCK = re.compile(r"(?i)\d{1,2}:\d{2}(:\d{2}(\.\d+)?)? ?([ap]m)?")
_ROLES = {
    "date": "date time datetime timestamp timestep dates times datum fecha validtime timehour t",
    "year": "year years yr yyyy jahr jaar annee año ano",
    "month": "month mon mm mo monthofyear monat maand mois mes",
    "day": "day dd dy dayofmonth tag dag jour dia",
    "hour": "hour hr hh hourofday stunde uur heure hora",
    "minute": "minute minuteofhour",
    "doy": "doy dayofyear yday julianday dayofcentury",
    "site": "site sites station stations location locations loc stn nstation nstations gauge gage well plot id name "
    "siteid sitename sitecode siteno stationid stationname stationcode stid locationid locatie origin series basin",
    "value": "value values count abundance obs observation measurement y",
    "place": "lat latitude lon long longitude elevation elev altitude alt",
    "row": "x unnamed0 index",
}
_ROLE_OF = {name: kind for kind, names in _ROLES.items() for name in names.split()}


def role(name: Any) -> str | None:
    """What a column or a dimension of this name usually holds."""
    plain = re.sub(r"\(.*\)|\[.*\]|[\W_]|utc$", "", str(name).lower())
    return _ROLE_OF.get(plain) if plain else "row"


def is_number(cell: str) -> bool:
    return NUMBER.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in (_YEAR_FIRST, _YEAR_LAST, _MONTH_YEAR, _WORDS))


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind in "OSU" and not isinstance(column.dtype, pd.PeriodDtype)


def filled(column: pd.Series, missing: Collection[Any] = ()) -> pd.Series:
    """The cells of a text column that are not missing, as clean strings."""
    cells = column.dropna().astype(str).str.strip()
    return cells[~cells.str.lower().isin(_BLANKS | {str(code).lower() for code in missing})]


def where(column: pd.Series, marks: Any) -> str:
    """Name the first marked cell."""
    k = int(np.argmax(marks))
    return f"{show(column.iloc[k])[:60]} in column {column.name!r}, {column.index.name or 'row'} {column.index[k]},"


def find_decimal(columns: Iterable[pd.Series], separator: str | None) -> str:
    """Whether the table writes a decimal point or a decimal comma."""
    evidence, doubtful, whole = set(), {}, False
    for column in columns:
        cells = filled(column).drop_duplicates()
        cells = cells[cells.str.fullmatch(NUMBER)].str.replace(r"['\s]", "", regex=True)
        whole |= role(column.name) is None and bool(cells.str.fullmatch(r"-?\d{1,3}").any())
        for mark, other in (".,", ",."):
            last = cells[cells.str.contains(rf"[{mark}][^{other}]*$")]
            grouped = last.str.fullmatch(rf"[-+−]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+")
            if not grouped.all():
                evidence.add(mark)
            elif len(last):
                doubtful[mark] = last
    if not evidence and ("," in doubtful or ("." in doubtful and separator == ";" and whole)):
        cells = doubtful["," if "," in doubtful else "."]
        raise ValueError(
            f"{where(cells, [True])} may have a decimal mark or a thousands separator. Say which mark is "
            "decimal: " + argument("decimal", ",") + " or " + argument("decimal", ".") + "."
        )
    return "," if evidence == {","} else "."


def numbers(column: pd.Series, decimal: str, missing: Collection[Any]) -> pd.Series:
    if not is_text(column):
        return pd.Series(column.to_numpy(np.float64, na_value=np.nan), column.index, name=column.name)
    cells = filled(column, missing).str.replace("−", "-")
    grouping = r"[.'\s]" if decimal == "," else r"[,'\s]"
    grouped = cells.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({grouping}\d{{3}})+([{decimal}]\d*)?")
    plain = cells.mask(grouped, cells[grouped].str.replace(grouping, "", regex=True))
    valid = plain.str.fullmatch(rf"(?i)[-+]?((\d+[{decimal}]?\d*|[{decimal}]\d+)(e[-+]?\d+)?|inf)")
    if not valid.all():
        bad = cells[~valid].iloc[0]
        advice = (
            "Use one decimal mark throughout, and name it with " + argument("decimal")
            if is_number(bad)
            else "If it means missing, pass " + argument("missing", bad[:40])
        )
        raise ValueError(
            f"{where(cells, ~valid)} is not a number. "
            + advice
            + "; or pick other columns with "
            + argument("variable")
            + "."
        )
    values = np.array(plain.str.replace(",", ".").tolist(), dtype=np.float64)
    return pd.Series(values, cells.index, name=column.name).reindex(column.index)


def times(column: pd.Series, dayfirst: bool | None, time_format: str | None, decimal: str) -> pd.Series:
    """Dates, in UTC if they have a zone, or plain numbers."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if (blank := column.isna() | (column.astype(str).str.strip() == "")).any():
        raise ValueError(f"{where(column, blank)} is no time. Give that row a time, or remove it.")
    if column.dtype.kind in "mM" or hasattr(column.iloc[0], "calendar"):
        return column
    cells = column.astype(str).str.strip()
    if time_format is None and cells.str.fullmatch(NUMBER).mean() > 0.5 and not is_date(cells.iloc[0]):
        time_format = _compact_format(cells)
        if time_format is None:
            if not (valid := cells.str.fullmatch(NUMBER)).all():
                raise ValueError(f"{where(cells, ~valid)} is no time. Correct that row, or remove it.")
            values = numbers(cells, decimal if is_text(column) else ".", ())
            if re.search("(?i)dat[eu]", str(column.name)) and values.between(10_000, 80_000).all():
                warn(f"The column {column.name!r} seems to hold a spreadsheet's day numbers. They are kept as numbers.")
            return values.astype(np.int64) if (values % 1 == 0).all() else values
    parsed = _parse(cells, time_format) if time_format else _guess(cells, dayfirst)
    if parsed.isna().any():
        raise ValueError(
            f"{where(cells, parsed.isna())} is not a valid date. Correct or remove it, or give its form, as "
            "in " + argument("time_format", "%d.%m.%Y %H:%M") + "."
        )
    return parsed


def _parse(cells: pd.Series, form: str) -> pd.Series:
    return pd.to_datetime(cells, format=form, utc=True, errors="coerce").dt.tz_localize(None)


def _compact_format(cells: pd.Series) -> str | None:
    """The form of dates such as 20130509."""
    for length, form in ((6, "%Y%m"), (8, "%Y%m%d"), (10, "%Y%m%d%H"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")):
        if cells.str.fullmatch(rf"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])\d{{{length - 6}}}").all():
            return form
    return None


def _guess(cells: pd.Series, dayfirst: bool | None) -> pd.Series:
    last = cells.str.extract(f"^{_YEAR_LAST.pattern}$")
    if last[0].notna().any():
        if (short := last[2].str.len() == 2).any():
            raise ValueError(
                f"{where(cells, short)} has a year of two digits. Give its form, as in "
                + argument("time_format", "%d/%m/%y")
                + "."
            )
        first, second = (last[k].astype(float) for k in (0, 1))
        if dayfirst is None and (first > 12).any() == (second > 12).any() and (first != second)[first.notna()].any():
            marks = (first > 12) if (first > 12).any() else (first != second) & first.notna()
            raise ValueError(
                f"{where(cells, marks)} may have the day or the month first. Say which: "
                + argument("dayfirst", True)
                + " or "
                + argument("dayfirst", False)
                + "."
            )
        day, month = (
            (last[0], last[1]) if (dayfirst if dayfirst is not None else (first > 12).any()) else (last[1], last[0])
        )
        cells = (last[2] + "-" + month + "-" + day + last[3].str.lstrip(",")).fillna(cells)
    cells = cells.str.replace(f"^{_MONTH_YEAR.pattern}$", r"\2-\1", regex=True).str.replace(
        r" ?(UTC|GMT)$", "Z", regex=True
    )
    parsed = _parse(cells, "ISO8601")
    # What is left is read freely only where a year of four digits leads, or the month is a word.
    rest = cells[parsed.isna()]
    rest = rest[
        rest.str.match(r"\d{4}[-/.](0?[1-9]|1[0-2])\b") | (rest.str.fullmatch(_WORDS) & rest.str.contains(r"\d{4}"))
    ]
    return parsed.fillna(_parse(rest, "mixed")) if len(rest) else parsed


def times_from_parts(parts: dict[str, pd.Series]) -> pd.Series:
    """Dates from columns of the year, the month or the day of the year, the day, the hour and the minute."""
    values = {}
    for name, column in parts.items():
        cells = column.astype(str).str.strip().str.lower().str.rstrip(".")
        values[name] = pd.to_numeric(
            cells.map(lambda cell: _MONTHS.get(cell, cell)) if name == "month" else cells, errors="coerce"
        )
        if (
            bad := ~(values[name] % 1 == 0) | (values[name] > {"hour": 24, "minute": 59, "doy": 366}.get(name, 9999))
        ).any():
            raise ValueError(
                f"{where(column, bad)} is no {name}. Correct that row, or name the time's columns with "
                + argument("time")
                + "."
            )
    fields = pd.DataFrame({name: values.get(name, 1) for name in ("year", "month", "day")})
    dates = pd.to_datetime(
        fields.astype(np.int64).astype(str).agg("-".join, axis=1), format="%Y-%m-%d", errors="coerce"
    )
    if dates.isna().any():
        line = dates.index[dates.isna().argmax()]
        raise ValueError(
            f"{dates.index.name or 'Row'} {line} has no valid date: "
            f"{fields.loc[line].astype(int).to_dict()}. Correct it."
        )
    minutes = 1440 * (values.get("doy", 1) - 1) + 60 * values.get("hour", 0) + values.get("minute", 0)
    return dates + pd.to_timedelta(minutes, unit="min")
