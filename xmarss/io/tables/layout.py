"""Find the time, the sites and the values in a table, wide or long."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.request import Request, as_list
from xmarss.io.tables import cells
from xmarss.io.tables.cells import filled, is_text, role
from xmarss.labels.advice import argument
from xmarss.labels.messages import listing, show, warn

_PARTS = ("year", "month", "day", "hour", "minute")
_PLACES = {"lat": ("latitude", "degrees_north"), "lon": ("longitude", "degrees_east")}


def from_frame(frame: pd.DataFrame, request: Request) -> xr.DataArray:
    """For a user's DataFrame, whose index may hold the time and the sites."""
    if frame.empty:
        raise ValueError("The table is empty.")
    index, frame = frame.index, frame.copy(deep=False)
    frame.columns = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    has_time = request.time is not None or any(role(name) in ("date", "year") for name in frame.columns)
    if index.nlevels > 1 or index.name is not None:
        frame = frame.reset_index(allow_duplicates=True)
    elif not has_time and not any(_holds_dates(column) for _, column in frame.items()):
        frame = frame.rename_axis("time").reset_index()
    return from_table(frame.reset_index(drop=True), request)


def from_table(table: pd.DataFrame, request: Request) -> xr.DataArray:
    if not table.columns.is_unique:
        raise ValueError(
            f"Two columns are named {show(table.columns[table.columns.duplicated()][0])}. "
            "Rename one, or give the line that names the columns with " + argument("header") + "."
        )
    asked = {
        option: [_column(table, option, name) for name in as_list(getattr(request, option))]
        for option in ("time", "site", "variable")
    }
    kinds = {name: _kind(column, request) for name, column in table.items()}
    numeric = [name for name, kind in kinds.items() if kind == "number" and is_text(table[name])]
    decimal = request.decimal or cells.find_decimal((table[name] for name in numeric), table.attrs.get("separator"))
    used, times = _find_times(table, asked["time"], asked["variable"] + asked["site"], request, decimal)
    calendar = ("row", "date", "doy", *_PARTS[: 1 + 4 * (times.dtype.kind == "M")])
    rest = [name for name in table if name not in used and not _is_bookkeeping(table[name], calendar, times)]
    keys = asked["site"] or _find_keys(table, [name for name in rest if name not in asked["variable"]], kinds, times)
    values = asked["variable"] or _find_values(
        table, [name for name in rest if name not in keys], kinds, long=bool(keys)
    )
    sites = table[keys].astype(str).agg(" ".join, axis=1) if len(keys) > 1 else table[keys[0]] if keys else None
    _check_repeats(table, times, sites, rest, kinds, request)
    matrix = np.column_stack([cells.numbers(table[name], decimal, request.missing or ()) for name in values])
    if sites is None:
        request.check_codes(matrix)
        site_of, labels = np.tile(np.arange(len(values)), len(table)), pd.Index(values)
        data = request.spread(request.mask(matrix).ravel(), times.repeat(len(values)), labels, site_of)
        if len(values) == 1 and not isinstance(request.variable, list | tuple):
            data = data.isel(site=0, drop=True).rename(values[0])
    else:
        data = _long(table, matrix, times, sites, request, decimal).rename(values[0])
    units = {
        match[1] if (match := re.search(r"[(\[](.+)[)\]]$", str(name))) else table.attrs.get("units") for name in values
    }
    return data.assign_attrs(units=units.pop()) if len(units) == 1 and None not in units else data


def _column(table: pd.DataFrame, option: str, name: Any) -> Any:
    for matches in (lambda column: column == name, lambda column: str(column).lower() == str(name).lower()):
        if len(found := [column for column in table if matches(column)]) == 1:
            return found[0]
    raise ValueError(
        f"There is no column {name!r} for " + argument(option) + f". The columns are {listing(table, 12)}."
    )


def _holds_dates(column: pd.Series) -> bool:
    if not is_text(column):
        return column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype)
    sample = filled(column.iloc[:: max(1, len(column) // 100)])
    return len(sample) > 0 and sample.map(cells.is_date).mean() > 0.5


def _kind(column: pd.Series, request: Request) -> str:
    """A column with any number in it counts as numbers, so that no typing error can make it vanish."""
    if not is_text(column):
        return "number" if column.dtype.kind in "fiub" else "text"
    found = filled(column, request.missing or ()).drop_duplicates()
    if found.empty:
        return "empty"
    is_code = (
        found.str.fullmatch(r"0\d+").any() and found.str.fullmatch(r"\d+").all() and len(found) <= len(column) // 10 + 1
    )
    return "number" if found.str.fullmatch(cells.NUMBER).any() and not is_code and not _holds_dates(column) else "text"


def _find_times(
    table: pd.DataFrame, names: list[Any], taken: list[Any], request: Request, decimal: str
) -> tuple[list[Any], pd.Index]:
    free = [name for name in table if name not in taken]
    by_role = {role(name): name for name in (names or free)[::-1]}
    if not names:
        dated = sorted((name for name in free if _holds_dates(table[name])), key=lambda name: role(name) != "date")
        clocks = [
            name for name in free if is_text(table[name]) and table[name].astype(str).str.fullmatch(cells.CLOCK).all()
        ]
        if dated:
            whole_days = not table[dated[0]].astype(str).str.contains(":").any()
            names = dated[:1] + (clocks or [by_role[part] for part in ("hour",) if part in by_role])[: int(whole_days)]
        elif "year" in by_role:
            chain = ("year", "doy", "hour", "minute") if "doy" in by_role and "day" not in by_role else _PARTS
            names = [by_role[part] for part in chain[: [*(part in by_role for part in chain), False].index(False)]]
            names += clocks[:1] if role(names[-1]) in ("day", "doy") else []
        else:
            names = [name for kind in ("date", "day", "doy", "hour", "month") for name in free if role(name) == kind][
                :1
            ]
        if not names:
            raise ValueError(
                "No column is plainly the time. Name it, as in "
                + argument("time", free[0])
                + f"; the columns are {listing(table, 12)}."
            )
    columns = [table[name] for name in names]
    clock = columns.pop() if len(columns) > 1 and columns[-1].astype(str).str.fullmatch(cells.CLOCK).all() else None
    if len(columns) == 1 or _holds_dates(columns[0]):
        times = cells.times(columns[0], request.dayfirst, request.time_format, decimal)
        if len(columns) > 1:
            times = times + pd.to_timedelta(cells.numbers(columns[1], decimal, ()), unit="h")
    else:
        parts = [str(role(column.name)) for column in columns]
        times = cells.times_from_parts(
            dict(zip(parts if set(parts) <= {*_PARTS, "doy"} else _PARTS, columns, strict=False))
        )
    if clock is not None:
        times = cells.times(times.dt.strftime("%Y-%m-%d ").rename(clock.name) + clock, None, None, decimal)
    return names, xr.CFTimeIndex(times.to_numpy()) if times.dtype == object else pd.Index(times)


def _is_bookkeeping(column: pd.Series, roles: tuple[str, ...], times: pd.Index) -> bool:
    """Row numbers, and parts of the date that are not needed. The name alone is not enough: "mm" may be rain."""
    kind = role(column.name)
    if kind not in roles:
        return False
    values = pd.to_numeric(column, errors="coerce")
    if kind == "row":
        return bool((values.diff().dropna() == 1).all() and values.notna().all())
    if kind in _PARTS and isinstance(times, pd.DatetimeIndex) and len(str(column.name)) <= 3:
        return bool((values.to_numpy() == getattr(times, kind)).all())
    return len(str(column.name)) > 3 or kind == "doy"


def _find_keys(table: pd.DataFrame, names: list[Any], kinds: dict[Any, str], times: pd.Index) -> list[Any]:
    """The column that names the site of each row, if the table is long."""
    usual = [name for name in names if role(name) == "site" and table[name].nunique() > 1]
    if times.is_unique:
        return [name for name in usual if kinds[name] == "text" and not table[name].is_unique][:1]
    groups = [
        name for name in names if name in usual or (kinds[name] == "text" and table[name].nunique() <= len(table) / 2)
    ]
    fitting = [name for name in groups if not pd.MultiIndex.from_arrays([times, table[name]]).has_duplicates]
    return (sorted(fitting, key=lambda name: name not in usual) or (usual if len(groups) == 1 else []))[:1]


def _find_values(table: pd.DataFrame, names: list[Any], kinds: dict[Any, str], long: bool) -> list[Any]:
    found = [
        name
        for name in names
        if kinds[name] == "number"
        and role(name) != "place"
        and not (role(name) == "site" and (long or table[name].nunique() == 1))
    ]
    if not found:
        raise ValueError(
            "No column holds plain numbers to analyse. Name one with "
            + argument("variable")
            + f"; the columns are {listing(table, 12)}."
        )
    if long:
        usual = [name for name in found if role(name) == "value"]
        if len(found) > 1 and len(usual) != 1:
            raise ValueError(
                f"Several columns hold values: {listing(found, 12)}. Pick one, as in "
                + argument("variable", found[-1])
                + "."
            )
        return usual or found
    for name in names:
        if (
            kinds[name] == "text"
            and (text := filled(table[name])).nunique() > 1
            and text.str.contains(r"\d").mean() > 0.5
        ):
            warn(f"The column {name!r} is left out: it holds text such as {text.iloc[0]!r}, not plain numbers.")
    return [name for name in names if name in found or (kinds[name] == "empty" and role(name) is None)]


def _check_repeats(
    table: pd.DataFrame,
    times: pd.Index,
    sites: pd.Series | None,
    rest: list[Any],
    kinds: dict[Any, str],
    request: Request,
) -> None:
    repeated = (times if sites is None else pd.MultiIndex.from_arrays([times, sites])).duplicated()
    if not repeated.any():
        return
    groups = [
        name
        for name in rest
        if (kinds[name] == "text" or role(name) == "site") and 1 < table[name].nunique() <= len(table) / 2
    ]
    k, combines = int(repeated.argmax()), request.duplicates is not None or request.resample is not None
    if combines and (sites is not None or not groups or request.variable is not None):
        return
    key = f"the time {show(times[k])}" + ("" if sites is None else f" for the site {show(sites.iloc[k])}")
    advice = "Combine such rows with " + argument("duplicates", "mean") + " or " + argument("duplicates", "sum") + "."
    if sites is None and groups:
        advice = (
            "Name the column of the sites and combine what still repeats, as in "
            + argument("site", groups[-1])
            + " "
            + argument("duplicates", "sum")
            + "."
        )
    elif others := [name for name in groups if sites is not None and name != sites.name]:
        advice += f" Or add {listing(others)} to " + argument("site") + "."
    raise ValueError(f"Keys repeat: {table.index.name or 'row'} {table.index[k]} has {key} again. " + advice)


def _long(
    table: pd.DataFrame, matrix: Any, times: pd.Index, sites: pd.Series, request: Request, decimal: str
) -> xr.DataArray:
    if matrix.shape[1] > 1:
        raise ValueError("A long table has one column of values. Give one name in " + argument("variable") + ".")
    if (blank := sites.isna() | (sites.astype(str) == "")).any():
        raise ValueError(f"{cells.where(sites, blank)} names no site. Give that row a site, or remove it.")
    site_of, labels = pd.factorize(sites.astype(object))
    data = request.spread(request.mask(matrix[:, 0]), times, pd.Index(labels.tolist()), site_of)
    request.check_codes(matrix)
    for name in table:
        if (
            role(name) == "place"
            and table.groupby(site_of)[name].nunique().max() == 1
            and _kind(table[name], request) == "number"
        ):
            usual = _PLACES.get(str(name).lower()[:3])
            attrs = {"long_name": str(name)} if usual is None else {"standard_name": usual[0], "units": usual[1]}
            data.coords[name] = (
                "site",
                cells.numbers(table[name], decimal, ()).groupby(site_of).first().to_numpy(),
                attrs,
            )
    return data
