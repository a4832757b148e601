"""The formats whose publishers describe them. Each entry says what that description says, and guesses nothing."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from xmarss.io.tables.cells import Code


class Format(NamedTuple):
    """Known by its `line`, `cells` or `sign`. These, `title`, `values`, `bad` and keys are regular expressions."""

    name: str
    line: str = ""  # each line of data. If it has groups, they are the cells
    cells: str = ""  # each row, with semicolons between its cells, whatever parted them in the file
    names: str = ""  # of the first columns, for a format that has no header
    title: str = ""  # a line above the data, whose named groups describe the station
    sign: str = ""  # is found in the names and the first row, in any case
    packed: Mapping[str, str] = {}  # for columns that hold several fields between commas, the fields' names
    values: str = ""  # the columns that hold measurements, if the format fixes them
    flag: int | str = 1  # a column's flag: so many columns on, or named so with {} for its name
    bad: str = ""  # the flags that say that a value is bad
    missing: str = ""  # the codes for no value
    codes: Mapping[str, Mapping[float, Code]] = {}  # other codes, by column
    units: Mapping[str, str] = {}
    zone: str = ""


_NONE = Code(math.nan, "")
_TRACE = Code(0.0, "a trace")
_MONTHS = " ".join(f"month{k}" for k in range(1, 13))

# Station, year, perhaps a month, and element. Each value has flags for its measurement, its quality and its source.
_GHCN_START, _GHCN_ELEMENT, _GHCN_VALUE = r"([A-Z]{2}[\w-]{9})(\d{4})", r"([A-Z][A-Z\d*]{3})", r"([-\d ]{4}\d).(.)."
_GHCN_LAST = r"([-\d ]{4}\d).?(.?).?"  # an editor may have cut the blanks
_GHCN_FAILED = "[DGIKLMNORSTWXZ]"
_GHCN_ROWS = Format(
    "GHCN daily, a row for each value",
    cells=r"[^;]+;[A-Z][A-Z\d]{3};[^;]*;[A-Z]?;[A-Z]?;\w(\.0+)?(;[^;]{0,8})?",
    names="date element value mflag qflag sflag observed_at",
    values="value",
    flag=2,
    bad=_GHCN_FAILED,
    missing="-9999",
)

_ISD = Format(
    "NOAA's Integrated Surface Database",
    values="WND_direction|WND_speed|CIG|VIS|TMP|DEW|SLP",
    bad="[2367]",  # suspect or erroneous
    codes={
        "WND_direction": {999: _NONE},
        "WND_speed|TMP|DEW": {9999: _NONE},
        "CIG": {99999: _NONE, 22000: Code(math.nan, "an unlimited ceiling")},
        "SLP": {99999: _NONE},
        "VIS": {999999: _NONE},
    },
    units={"WND_direction": "degree", "WND_speed": "0.1 m/s", "CIG|VIS": "m", "TMP|DEW": "0.1 degC", "SLP": "0.1 hPa"},
    zone="UTC",
)
_ISD_FIELDS = {"WND": "WND_direction WND_direction_flag - WND_speed WND_speed_flag"}
_ISD_FIELDS |= {name: f"{name} {name}_flag" for name in ("CIG", "VIS", "TMP", "DEW", "SLP")}

_ISMN = Format("ISMN", values="value", bad=r".*[CD]\d\d.*", zone="UTC")  # C is out of range, and D is dubious
_ISMN_TIME, _ISMN_END = r"(\d{4}/\d\d/\d\d \d\d:\d\d)", r" +(-?[\d.]+|NaN) +([GMU]|[CD]\d\d[,\w]*)(?: .*)?"
_ISMN_PLACE = r"\S+ +\S+ +(?P<station>\S+) +(?P<lat>-?[\d.]+) +(?P<lon>-?[\d.]+) +(?P<elevation>-?[\d.]+) +\S+ +\S+"

FORMATS = (
    Format(
        "GHCN daily",
        line=_GHCN_START + r"(\d\d)" + _GHCN_ELEMENT + _GHCN_VALUE * 30 + _GHCN_LAST,
        names="station year month element " + " ".join(f"day{k} -" for k in range(1, 32)),
        values=r"day\d+",
        bad=_GHCN_FAILED,
        missing="-9999",
    ),
    Format(
        "GHCN monthly",
        line=_GHCN_START + _GHCN_ELEMENT + _GHCN_VALUE * 11 + _GHCN_LAST,
        names="station year element " + _MONTHS.replace(" ", " - ") + " -",
        values=r"month\d+",
        bad="[B-Z]",  # A only tells how a value was adjusted
        missing="-9999",
    ),
    _GHCN_ROWS,
    _GHCN_ROWS._replace(cells="[^;]+;" + _GHCN_ROWS.cells, names="station " + _GHCN_ROWS.names),
    Format(
        "GHCN, a column for each element",
        sign=r"\b(PRCP|SNOW|SNWD|TMAX|TMIN|TAVG)[ _]ATTRIBUTES\b",
        flag="{}_ATTRIBUTES",
        # A day has the flags for measurement, quality and source, and an hour. A month has its missing days first.
        bad=rf"[A-Z]?,{_GHCN_FAILED},\w(,\d{{4}}|,)?|\d*,[A-Z]?,{_GHCN_FAILED},\w",
    ),
    _ISD._replace(
        line=r"\d{4}(\w{6}\d{5})(\d{12}).[-+]\d{5}[-+]\d{6}.{19}"
        r"(\d{3})(.).(\d{4})(.)(\d{5})(.)..(\d{6})(.)..([-+]\d{4})(.)([-+]\d{4})(.)(\d{5})(.).*",
        names="STATION DATE WND_direction - WND_speed - CIG - VIS - TMP - DEW - SLP -",
    ),
    _ISD._replace(sign=r"(?s)\b(TMP|DEW)\b.*[-+]\d{4},\w\b|\bWND\b.*\d{3},\w,[A-Z9],\d{4},\w", packed=_ISD_FIELDS),
    Format(
        "ISD-Lite",
        line=r"\d{4} [01]\d [0-3]\d [0-2]\d(?: [-\d ]{4}\d){8}",
        names="year month day hour TMP DEW SLP WND_direction WND_speed sky precipitation_1h precipitation_6h",
        values="TMP|DEW|SLP|WND.*|sky|precipitation.*",
        missing="-9999",
        codes={"precipitation.*": {-1: _TRACE}},
        units={**_ISD.units, "precipitation.*": "0.1 mm"},
        zone="UTC",
    ),
    *(
        Format(
            "nClimDiv",
            line=rf"(\d{{4,5}})({element})((?:18|19|20)\d\d)" + r" *(-?\d+\.\d{0,2})" * 12,
            names="region element year " + _MONTHS,
            values=r"month\d+",
            missing=missing,
        )
        for element, missing in (("01", "-9.99"), (r"\d\d", "-99.9 -99.99 -9999"))  # 01 is precipitation
    ),
    Format("ECA&D", sign=r"\bDATE (\w\w) Q[ _]\1\b", values=r"\w\w", flag="Q_{}", bad="1", missing="-9999"),
    Format(
        "KNMI",
        sign=r"\bSTN YYYYMMDD\b",
        codes={
            "RH|RHX|SQ": {-1: _TRACE},
            "DD|DDVEC": {990: Code(math.nan, "a variable wind")},
            "N|NG": {9: Code(math.nan, "a sky that could not be seen")},
            "SX": dict.fromkeys((997, 998, 999), Code(math.nan, "broken or drifted snow")),
        },
        zone="UTC",
    ),
    _ISMN._replace(line=_ISMN_TIME + _ISMN_END, names="time value -", title=_ISMN_PLACE + ".*"),
    _ISMN._replace(
        line=_ISMN_TIME + r" \d{4}/\d\d/\d\d \d\d:\d\d +" + _ISMN_PLACE + _ISMN_END,
        names="time station lat lon elevation value -",
    ),
    Format(
        "PSMSL",
        line=r" *\d{4}(?:\.\d(?:417|250|083|917|750|583))?; *-?\d+; *(?:\d\d?|[NY]);[01]{3}",  # a year, or mid-month
        names="time value missing_days attention",
        values="value",
        missing="-99999",
        units={"value": "mm"},
    ),
    Format(
        "SURFRAD",
        line=r" *[12]\d{3} +\d{1,3}(?: +\d\d?){4} +\d\d?\.\d{3} +-?\d+\.\d+(?: +-?\d+\.\d+ \d)+",
        names="year day_number month day hour minute decimal_hour zenith",
        values=r"column\d*[13579]",
        bad="[1-9]",
        missing="-9999.9",
        zone="UTC",
    ),
    Format("the long table of xmarss fill", sign=r"\bfilled\b.* lower upper\b.* observed\b", values="filled"),
)
