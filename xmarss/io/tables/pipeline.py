"""From a table to observations: the stages in their order, and the array that they make."""

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.request import Request, as_list, check_cells
from xmarss.io.tables.account import note
from xmarss.io.tables.across import unfold
from xmarss.io.tables.cells import Column
from xmarss.io.tables.companions import owners, set_apart
from xmarss.io.tables.description import Part, describe
from xmarss.io.tables.meanings import with_words_as_numbers
from xmarss.io.tables.numbers import read_numbers
from xmarss.io.tables.parts import Times
from xmarss.io.tables.repeats import refuse_repeats
from xmarss.io.tables.sites import Sites, find_sites
from xmarss.io.tables.table import Grouping, Table, grouping, tell_apart
from xmarss.io.tables.times import find_times
from xmarss.io.tables.values import find_values, named, pick
from xmarss.labels.schema.companions import companions_of, marked_as_utc, with_companions
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing


def observe(table: Table, request: Request) -> Part:
    table, values = pick(_without_empty_rows(unfold(with_words_as_numbers(table, request), request)), request)
    values = values or ([] if table.values is None else [table.values])
    table, companions = set_apart(table, values, request)
    is_by_file = request.site == "file" and table.find("file") is None
    asked_site = [] if is_by_file else [named(table, "site", name) for name in as_list(request.site)]
    asked_time = [named(table, "time", name) for name in as_list(request.time)]
    times = find_times(table, asked_time, values + asked_site, request)
    steps, axis = _steps(times)
    sites = find_sites(table, steps, asked_site, table.without(times.columns, values))
    repeats = not tell_apart([steps] if sites is None else [steps, sites.groups])
    if repeats:
        refuse_repeats(table, times, steps, sites, values, request)
    rest = table.without(times.columns, values, [] if sites is None else sites.columns)
    values = values or find_values(table, times, sites, rest)
    note("Values", listing((column.name for column in values), 12), argument("variable"))
    rows = read_numbers(table, values, owners(companions, values), request)
    if sites is None:
        data = _wide(rows, values, axis[steps[0]], request)
    else:
        combining = request if repeats or request.resample is not None else None
        data = _long(rows, steps, axis, sites, combining)
        data.name = values[0].name
    data = marked_as_utc(data) if times.in_utc else data
    chosen = set(values)
    rest = [column for column in rest if column not in chosen]
    return describe(_without_idle_times(data, rest, axis, steps), table, sites, values, rest, request)


def _without_empty_rows(table: Table) -> Table:
    """Drop the rows with neither a time nor a number."""
    is_empty = np.ones(len(table), bool)
    for column in table.columns:
        if column.kind != "text" and not (is_empty := is_empty & ~column.filled).any():
            return table
    return table if is_empty.all() else table.take(np.flatnonzero(~is_empty))


def _steps(times: Times) -> tuple[Grouping, pd.Index]:
    """The number of each row's time, and the distinct times. Cells for days that do not exist each get their own."""
    values = times.values
    if values.dtype.kind == "M" and (absent := np.isnat(values)).any():
        of_row, size = grouping(values[~absent])
        steps = np.empty(len(values), np.int32), size + int(absent.sum())
        steps[0][~absent], steps[0][absent] = of_row, np.arange(size, steps[1])
    else:
        steps = grouping(values)
    distinct = np.empty(steps[1], values.dtype)
    distinct[steps[0]] = values
    return steps, xr.CFTimeIndex(distinct) if values.dtype == object else pd.Index(distinct)


def _wide(rows: xr.DataArray, columns: list[Column], times: pd.Index, request: Request) -> xr.DataArray:
    data = rows.assign_coords(time=times, site=pd.Index([column.name for column in columns]))
    if len(columns) > 1 or isinstance(request.variable, list | tuple):
        return data
    return data.isel(site=0, drop=True).rename(columns[0].name)


def _long(rows: xr.DataArray, steps: Grouping, axis: pd.Index, sites: Sites, combining: Request | None) -> xr.DataArray:
    if rows.sizes["site"] > 1:
        raise ValueError("A long table has one column of values. Give one name in " + argument("variable") + ".")
    rows, labels = rows[:, 0], pd.Index(sites.labels)
    if combining is not None:
        exists = axis.notna()[steps[0]]
        return combining.spread(rows[exists], axis[steps[0][exists]], labels, sites.of_row[exists])
    exists = np.flatnonzero(axis.notna())
    order = exists[axis[exists].argsort()]
    check_cells(len(order), len(labels))
    # The last row takes the cells of days that do not exist.
    rank = np.full(len(axis), len(order), np.int32)
    rank[order] = np.arange(len(order))
    laid = {}
    for name, item in ({"y": rows.variable} | companions_of(rows)).items():
        cells = np.full((len(order) + 1, len(labels)), np.nan)
        cells[rank[steps[0]], sites.of_row] = item.values
        laid[name] = cells[:-1]
    return with_companions(xr.DataArray(laid.pop("y"), {"time": axis[order], "site": labels}, ("time", "site")), laid)


def _without_idle_times(data: xr.DataArray, remarks: list[Column], axis: pd.Index, steps: Grouping) -> xr.DataArray:
    """Drop the days that do not exist, and the rows in which a logger notes an event between two readings."""
    times = data.indexes["time"]
    if not isinstance(times, pd.DatetimeIndex):
        return data
    is_idle = times.isna()
    events = [column for column in remarks if column.kind == "text" and column.filled.mean() < 0.5]
    if events and (has_value := ~np.isnan(data.values.reshape(len(times), -1)).all(axis=1)).sum() > 2:
        ticks = times.asi8 - times.asi8[has_value][0]
        is_event = times.isin(axis[steps[0][np.any([column.filled for column in events], axis=0)]])
        is_idle |= is_event & ~has_value & (ticks % max(1, np.gcd.reduce(ticks[has_value])) != 0)
        if is_idle.any():
            note("Left out", f"{is_idle.sum()} rows that note events, and have no values")
    return data.isel(time=~is_idle) if is_idle.any() else data
