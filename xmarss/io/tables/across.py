"""Does time run along the columns? If so, stack them, so that it runs down the rows."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xmarss.io.request import Request, as_list
from xmarss.io.tables import spelling
from xmarss.io.tables.account import note
from xmarss.io.tables.cells import Column
from xmarss.io.tables.flags import find_suspects
from xmarss.io.tables.parts import as_part
from xmarss.io.tables.table import Table, tell_apart
from xmarss.io.tables.words import bare, month_number, names_site, names_time, role, unit_in, words
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing, show, warn

_YEAR = re.compile(r"(?i)(?:x|y|yr|year|[^\W\d]+_)?(1[5-9]\d\d|2[0-2]\d\d)(?:\.0| \[YR\d+\])?")
_CYCLES = {"month": [[*range(1, 13)]], "day": [[*range(1, 32)]], "hour": [[*range(24)], [*range(1, 25)]]}
_THREE_MONTHS = ("djf", "jfm", "fma", "mam", "amj", "mjj", "jja", "jas", "aso", "son", "ond", "ndj")
_MAX_STACKED = 200_000_000


class _Run(NamedTuple):
    part: str  # "year", "date", "month", "day", "hour" or "clock"
    places: list[int]
    labels: list[str]
    is_doubtful: bool = False  # bare numbers, which may as well name sites
    is_named: bool = True


def labels_times(names: Sequence[Any]) -> bool:
    """Whether some of the names are years or dates in order."""
    return _years_or_dates(names) is not None


def is_calendar(names: Sequence[Any]) -> bool:
    return any(run.part != "clock" for run in _parts(names))


def _years_or_dates(names: Sequence[Any]) -> _Run | None:
    texts = [re.sub(r"^X(?=\d{4}\.)", "", str(name).strip()) for name in names]
    years = {k: found[1] for k, text in enumerate(texts) if (found := _YEAR.fullmatch(text))}
    if len(years) >= 3 and max(years) - min(years) < 2 * len(years):
        steps = np.diff([int(year) for year in years.values()])
        is_regular = len(set(steps)) == 1 or (len(years) > 4 and np.median(abs(steps)) <= 10)
        if is_regular and abs(np.sign(steps).sum()) == len(steps):
            return _Run("year", list(years), list(years.values()))
    dates = {k: text for k, text in enumerate(texts) if spelling.shape(text) == "date"}
    is_most = len(set(dates.values())) >= 3 and len(dates) > 0.4 * len(texts)
    return _Run("date", list(dates), list(dates.values())) if is_most else None


def _parts(names: Sequence[Any]) -> Iterator[_Run]:
    """The runs of months, days or times of day among the names."""
    texts = [bare(name) for name in names]
    if len(months := _months([text.lower() for text in texts])) >= 4:
        yield _Run("month", list(months), list(map(str, months.values())))
    clocks = {k: text for k, text in enumerate(texts) if spelling.CLOCK.fullmatch(text)}
    if len(clocks) >= 3:
        yield _Run("clock", list(clocks), list(clocks.values()))
    yield from _numbered(texts)


def _months(names: list[str]) -> dict[int, int]:
    """The months, by place. Twelve neighbours are months too if most are known as such."""
    months = {k: number for k, name in enumerate(names) if (number := month_number(name))}
    if _are_in_turn(months.values()) and len(months) >= 12:
        return months
    if sorted(months.values()) == _CYCLES["month"][0]:  # a pivot table sorts them by name
        return dict(sorted(months.items(), key=lambda item: item[1]))
    for start in range(min(20, len(names) - 11)):
        twelve = names[start : start + 12]
        in_place = sum(months.get(start + k) == k + 1 for k in range(12))
        if in_place >= 7 or "".join(twelve) == "jfmamjjasond" or tuple(twelve) == _THREE_MONTHS:
            return {start + k: k + 1 for k in range(12)} if in_place < 7 or start in months else {}
    return months if _are_in_turn(months.values()) else {}


def _are_in_turn(months: Iterable[int]) -> bool:
    return all((later - month) % 12 == 1 for month, later in itertools.pairwise(months))


def _numbered(texts: list[str]) -> Iterator[_Run]:
    """Such as 1 to 12, D01 to D31 and H01 to H24. Flags between them have another prefix."""
    families: dict[str, dict[int, str]] = {}
    for k, text in enumerate(texts):
        if found := re.fullmatch(r"(\D*)(\d\d?)(\D*)", text):
            families.setdefault(found[1] + " " + found[3], {})[k] = found[2]
    for affix, family in families.items():
        numbers, said = [int(text) for text in family.values()], "".join(words(affix))
        for part, cycles in _CYCLES.items():
            is_named = said == part[0] or role(said) == part
            if numbers in cycles and (is_named or said in ("", "x") or part == "day"):
                is_doubtful = not is_named and next(iter(family.values())) != "00" and part != "day"
                yield _Run(part, list(family), list(map(str, numbers)), is_doubtful, is_named)


def _find_run(table: Table) -> _Run | None:
    columns = table.columns
    if not table.has_header:
        return _unnamed_months(columns)
    names = [column.name for column in columns]
    runs = filter(None, (_years_or_dates(names), *_parts(names)))
    numeric = (run for run in runs if all(columns[k].kind in ("number", "empty") for k in run.places[:3]))
    fitting = (run for run in numeric if _completes_rows(run, columns))
    return next((run for run in fitting if not (run.is_doubtful and _are_sites(table, run))), None)


def _are_sites(table: Table, run: _Run) -> bool:
    """Numbered sites each keep to their own course, and are no more like their neighbours than like the others."""
    if not table.from_text or len(table) < 3:
        return not table.from_text
    values = pd.DataFrame({k: table.columns[k].numbers[:200] for k in run.places})
    down, beside, apart = (
        steps.abs().mean().mean() for steps in (values.diff(), values.diff(axis=1), values.diff(5, axis=1))
    )
    return bool(down < 0.5 * beside and beside > 0.6 * apart)


def _completes_rows(run: _Run, columns: list[Column]) -> bool:
    """Whether the rows give the rest of the time, and no more."""
    others = [column for k, column in enumerate(columns) if k not in run.places]
    roles = {role(column.name) for column in others}
    dated = [column for column in others if column.kind == "date" or role(column.name) == "date"]
    stamps = [text for column in dated for text in column.sample]
    if run.part == "year":
        return not roles & {"date", "year"} and not any(column is columns[0] for column in dated)
    if run.part == "date":
        return not roles & {"date", "year"}
    if run.part == "month":
        return _year_of(others) is not None
    if run.part == "day":
        months = _months_of(others)
        if months is None or "day" in roles:
            return False
        # Only a day 31 that is empty in the short months shows that numbered columns are not sites.
        is_void = columns[run.places[-1]].is_void[np.isin(months, (2, 4, 6, 9, 11))]
        return run.is_named or bool(is_void.size and is_void.all())
    has_clock = roles & {"hour", "clock"} or any(re.search("[1-9]", spelling.split_clock(text)[1]) for text in stamps)
    return not has_clock and bool(stamps or roles & {"day", "doy"})


def _year_of(columns: list[Column]) -> Column | None:
    named = [column for column in columns if role(column.name) == "year"]
    return next(iter(named + [column for column in columns if column.is_year or column.is_span]), None)


def _months_of(columns: list[Column]) -> Any:
    """The month of each row, if the rows are months."""
    for column in columns:
        found = [re.fullmatch(r"[12]\d{3}[-/]?(\d\d?)|(\d\d?)[-/]\d{4}", text) for text in column.texts]
        if all(found) and (column.kind == "date" or names_time(column.name)):
            return column.by_row([int(match[1] or match[2]) for match in found if match])
    if _year_of(columns) is None:
        return None
    named_first = sorted(columns, key=lambda column: role(column.name) != "month")
    return next((months for column in named_first if np.isfinite(months := as_part(column, "month")).all()), None)


def _unnamed_months(columns: list[Column]) -> _Run | None:
    """A year that has one row for each site, and twelve numbers, perhaps with their sum or mean after them."""
    first = next((k + 1 for k, column in enumerate(columns[:3]) if column.is_year), None)
    if first is None or len(columns) - first not in (12, 13):
        return None
    is_numeric = all(column.kind in ("number", "empty") for column in columns[first : first + 12])
    if not is_numeric or not tell_apart([column.groups for column in columns[:first]]):
        return None
    return _Run("month", list(range(first, first + 12)), [str(k + 1) for k in range(12)])


def unfold(table: Table, request: Request) -> Table:
    """Naming the time, or one of the columns as the variable, keeps the table as it is."""
    run = None if request.time is not None else _find_run(table)
    if run is None or any(table.find(name) is not None for name in as_list(request.variable)):
        return table
    stacked = [table.columns[k] for k in run.places]
    later = [table.columns[k] for k in sorted({*range(min(run.places), len(table.columns))} - {*run.places})]
    kept = table.columns[: min(run.places)] + [column for column in later if _describes_rows(column, request)]
    _report(run._replace(is_doubtful=run.is_doubtful and not later), stacked, kept, later)
    if len(table) * len(stacked) > _MAX_STACKED:
        raise ValueError(f"With time along its columns, a table may have {_MAX_STACKED:,} values. Make it NetCDF.")
    rows = np.repeat(np.arange(len(table), dtype=np.int32), len(stacked))
    steps = np.tile(np.arange(len(stacked), dtype=np.int32), len(table))
    columns = [column.take(rows) for column in kept]
    if run.part == "month":
        columns = _with_calendar_years(columns, run, steps)
    values = _stack(stacked)
    marks = find_suspects(table, stacked)
    values.suspect = np.column_stack([np.zeros(len(table), bool) if own is None else own for own in marks]).ravel()
    part = Column("time" if run.part == "clock" else run.part, np.array(run.labels, object), steps)
    return replace(table, columns=[*columns, part, values], lines=table.lines[rows], values=values, has_header=True)


def _report(run: _Run, stacked: list[Column], kept: list[Column], later: list[Column]) -> None:
    span = f"columns {show(stacked[0].name)} to {show(stacked[-1].name)}"
    what = "times of day" if run.part == "clock" else f"{run.part}s"
    timing = [column for column in kept if names_time(column.name) or column.is_year or column.kind == "date"]
    advice = argument("time", timing[0].name if len(timing) == 1 else ...)
    note("Layout", f"the {span} are {what}", advice)
    if run.is_doubtful:
        warn(f"The {span} were read as {what}. If they are sites, pass " + advice + ".")
    if dropped := [column.name for column in later if column not in kept]:
        note("Left out", f"{listing(dropped, 12)}: their summaries or flags", argument("variable", dropped[0]))


def _describes_rows(column: Column, request: Request) -> bool:
    """Whether a column after the first time is about the site or the row, and not a summary or a flag."""
    is_named = names_site(column.name) or role(column.name) == "place" or column.name in as_list(request.site)
    is_text = column.kind == "text" and bool(column.filled.all()) and not re.search(r"\d", str(column.name))
    return is_named or is_text or (role(column.name) == "year" and column.is_year and not column.has_points)


def _with_calendar_years(columns: list[Column], run: _Run, steps: Any) -> list[Column]:
    """Name the column of years, and where the months run over New Year, give each its own."""
    year = _year_of(columns)
    assert year is not None
    is_later = np.cumsum(np.diff([int(label) for label in run.labels], prepend=0) < 0)[steps]
    if year.is_span:
        years = year.by_row([float(text[:4]) if text[:4].isdigit() else np.nan for text in year.texts]) + is_later
    elif not is_later.any():
        return [replace(column, name="year") if column is year else column for column in columns]
    elif "".join(words(year.name)) in ("wy", "wateryear"):
        years = year.numbers + is_later - 1
    else:
        raise ValueError(
            f"The months run over New Year, so {year.name!r} may be the year in which a row starts or ends. Write it "
            "as in 1990/91, or name the column 'water year' if it is the year of the end."
        )
    return [Column("year", years) if column is year else column for column in columns]


def _stack(columns: list[Column]) -> Column:
    """One column, row by row."""
    units = {column.unit or (unit_in(column.name) if "YR" not in str(column.name) else "") for column in columns}
    unit = units.pop() if len(units) == 1 else ""
    if not any(column.is_text for column in columns):
        return Column("value", np.column_stack([column.numbers for column in columns]).ravel(), unit=unit)
    decimal = "," if any(column.decimal == "," for column in columns) else "."
    texts = [[text if column.is_text else text.replace(".", decimal) for text in column.texts] for column in columns]
    cells = np.column_stack(
        [column.by_row(np.array(each, object)) for column, each in zip(columns, texts, strict=True)]
    )
    return Column.of("value", cells.ravel(), unit=unit, decimal=decimal, missing=columns[0].missing)
