"""Write a known table in a random combination of the ways in which people and programs do."""

import csv
import gzip
import io
import random
from typing import NamedTuple

import numpy as np
import pandas as pd

SITES = [
    ["Weir", "Ford", "Mill"],
    ["Zürich", "Genève"],
    ["ST01", "ST02", "ST10"],
    ["Long", "Day"],
    ["0412", "0437"],
    ["v"],
]
DAYS = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%Y/%m/%d", "%d-%b-%Y", "%Y%m%d", "%B %d, %Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p"]
NAMES = [
    ("date", "time", "year", "month", "day", "hour", "station", "value", "flag", "No."),
    ("Datum", "Uhrzeit", "Jahr", "Monat", "Tag", "Stunde", "Messstelle", "Wert", "Qualität", "Nr"),
    ("fecha", "hora", "año", "mes", "día", "hora", "estación", "nivel", "calidad", "fila"),
    ("DATE", "TIME", "YYYY", "MM", "DD", "HH", "STN", "T", "QC", "RECORD"),
]
ABOVE = [["Water levels, 2019 to 2021"], ["# made on 2021-03-04"], ["Exported", "2021-03-04"], ["Version", "3"], []]
BELOW = [["Source: the river board"], ["# end"], [], ["2 values were estimated in 2020"]]


class Written(NamedTuple):
    contents: bytes
    values: pd.DataFrame
    censored: pd.DataFrame


def write(seed):
    pick = random.Random(seed)
    names = dict(
        zip(
            ("date", "time", "year", "month", "day", "hour", "site", "value", "flag", "row"),
            pick.choice(NAMES),
            strict=True,
        )
    )
    step = pick.choice(["YS", "MS", "D", "h"])
    times = pd.date_range(
        "1998-01-01" if step in ("YS", "MS") else f"2019-{pick.randint(1, 12)}-{pick.randint(1, 28)}",
        periods=pick.choice([24, 36, 60]),
        freq=step,
    )
    sites, rng = pick.choice(SITES), np.random.default_rng(seed)
    values = pd.DataFrame(
        rng.normal(pick.choice([0, 20, 1500]), 8, (len(times), len(sites))).round(pick.randint(0, 3)), times, sites
    )
    values = values.mask(rng.random(values.shape) < pick.choice([0, 0.15]))
    censored = -1 * ((rng.random(values.shape) < pick.choice([0, 0, 0.1])) & values.notna())
    separator = pick.choice(",;\t| ")
    cells = _cells(pick, values, censored, separator)
    layout = pick.choice([_wide, _wide, _long, _across if step in ("YS", "MS") else _long])
    rows = layout(pick, cells, step, names)
    if step == "YS":
        values.index = censored.index = times.year
    return Written(_saved(pick, rows, separator), values, censored)


def _cells(pick, values, censored, separator):
    mark, blank = pick.choice(".,"), pick.choice(["NA", "NaN", "***", "-", *[""] * 3 * (separator != " ")])
    texts = values.map(lambda value: blank if np.isnan(value) else f"{value:.7g}".replace(".", mark))
    return texts.mask(censored < 0, "<" + texts)


def _time_columns(pick, times, step, names):
    """Pairs of a name and its cells."""
    parts = [(names[part], getattr(times, part)) for part in ("year", "month", "day", "hour")]
    day, clock = pick.choice(DAYS), pick.choice(CLOCKS)
    ends, local = times - pd.Timedelta(hours=1), times + pd.Timedelta(hours=2)
    ways = {
        "YS": [parts[:1]],
        "MS": [parts[:2], [(names["date"], times.strftime(pick.choice(["%Y-%m", "%b %Y", "%Y%m", day])))]],
        "D": [parts[:3], parts[2::-1], [(names["date"], times.strftime(day))], [parts[0], ("DOY", times.day_of_year)]],
        "h": [
            parts,
            [(names["date"], times.strftime(f"{day} {clock}"))],
            [(names["date"], times.strftime(day)), (names["time"], times.strftime(clock))],
            [(names["date"], ends.strftime(day)), (names["hour"], ends.hour + 1)],
            [parts[0], ("DOY", times.day_of_year), ("hhmm", times.hour * 100)],
            [(names["date"] + "(UTC+2)", local.strftime(f"{day} {clock}"))],
            [(names["date"], local.strftime("%Y-%m-%dT%H:%M+02:00"))],
            [(names["date"], local.strftime("%Y-%m-%d %H:%M")), ("tz", ["CEST"] * len(times))],
            [(names["date"], times.strftime("%Y-%m-%dT%H:%MZ")), ("epoch", times.as_unit("s").asi8)],
        ],
    }
    return pick.choice(ways[step])


def _rows(pick, columns, names):
    count = len(columns[0][1])
    if pick.random() < 0.3:
        columns = [(names["row"], range(1, count + 1)), *columns]
    header, body = (
        [name for name, _ in columns],
        [list(row) for row in zip(*(cells for _, cells in columns), strict=True)],
    )
    if pick.random() < 0.2:
        body.reverse()
    if pick.random() < 0.15:
        body.insert(count // 2, header)
    return [header, *body]


def _flags(pick, count):
    return [pick.choice("0019") for _ in range(count)]


def _wide(pick, cells, step, names):
    columns, has_flags = _time_columns(pick, cells.index, step, names), pick.random() < 0.3
    for site in cells:
        columns += [(site, cells[site]), *[(f"{site}_{names['flag']}", _flags(pick, len(cells)))] * has_flags]
    rows = _rows(pick, columns, names)
    return [rows[0], ["cm" if name in cells else "-" for name in rows[0]], *rows[1:]] if pick.random() < 0.2 else rows


def _long(pick, cells, step, names):
    stacked = cells.stack() if pick.random() < 0.5 else cells.T.stack().swaplevel()
    times, sites = (stacked.index.get_level_values(level) for level in (0, 1))
    about = [
        (names["site"], sites),
        *[("lat", 50 + sites.factorize()[0]), ("lon", 3 - sites.factorize()[0])] * pick.randint(0, 1),
    ]
    when = _time_columns(pick, times, step, names)
    columns = [*(about + when if pick.random() < 0.5 else when + about), (names["value"], stacked)]
    return _rows(pick, columns + [(names["flag"], _flags(pick, len(stacked)))] * pick.randint(0, 1), names)


def _across(pick, cells, step, names):
    if step == "YS":
        return [[names["site"], *cells.index.year], *([site, *cells[site]] for site in cells)]
    months = cells.index[:12].strftime(pick.choice(["%b", "%B", "M%m"]))
    years = [[site, year, *each] for site in cells for year, each in cells[site].groupby(cells.index.year)]
    return [[names["site"], names["year"], *months], *years]


def _saved(pick, rows, separator):
    rows = [*pick.sample(ABOVE, pick.randint(0, 3)), *rows, *pick.sample(BELOW, pick.randint(0, 2))]
    if separator != " " and pick.random() < 0.2:  # as a spreadsheet pads them
        width = max(map(len, rows)) + pick.randint(0, 1)
        rows = [row + [""] * (width - len(row)) for row in rows]
    text, ending = io.StringIO(), pick.choice(["\n", "\r\n"])
    writer = csv.writer(text, delimiter=separator, lineterminator=ending, quoting=pick.choice([0, 0, csv.QUOTE_ALL]))
    for row in rows:
        text.write(row[0] + ending) if len(row) == 1 else writer.writerow(row)
    contents = text.getvalue().encode(pick.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(contents, mtime=0) if pick.random() < 0.1 else contents
