"""Open observations from the files that users have."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from xmarss.io import arrays, closing, sources
from xmarss.io.arrays import packing
from xmarss.io.joining import on_one_axis
from xmarss.io.request import Request, as_list, checked_codes
from xmarss.io.sources import Source
from xmarss.io.stores.formats import is_store
from xmarss.io.tables import formats
from xmarss.io.tables.account import note, recording
from xmarss.io.tables.description import Part
from xmarss.io.tables.files import label_parts
from xmarss.io.tables.pipeline import observe
from xmarss.io.tables.stations import describe_sites
from xmarss.io.tables.table import from_frame
from xmarss.io.tables.zones import asked_zone
from xmarss.labels.outputs import resampling
from xmarss.labels.schema.companions import companions_of
from xmarss.labels.wording.advice import argument, message_of
from xmarss.labels.wording.messages import check_choice, check_count, warn

_COUNTED = 5_000_000  # lazy flags that are read to count them, in a fraction of a second


def open_observations(
    source: Source | Sequence[Source] | pd.DataFrame | pd.Series,
    variable: str | Sequence[str] | None = None,
    *,
    time: str | Sequence[str] | None = None,
    site: str | Sequence[str] | bool | None = None,
    stations: Source | pd.DataFrame | None = None,
    chunks: Any = None,
    missing: Any = None,
    codes: Mapping[Any, float | None] | None = None,
    duplicates: str | None = None,
    resample: Any = None,
    dayfirst: bool | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | Sequence[str] | None = None,
) -> xr.DataArray:
    """Open NetCDF, Zarr or a table as observations over `time` and `site`, ready for `.marss`.

    Whatever can be told from the file is found; what is ambiguous is an error that names its option.

    Parameters
    ----------
    source : path, glob, folder, list of them, DataFrame or Series
        NetCDF and Zarr open lazily. Several files are joined: they may be periods, or a station each.
    variable : str or list, optional
        The variable, or a long table's column of values. In a wide table: one column, or a list.
        Where a column says what each row measures, one of its entries.
    time : str or list, optional
        The time's variable or column; or the columns of year, month, day and hour, in that order.
    site : str, list or False, optional
        The stations' dimension or names, or a long table's column of sites. Several are stacked or
        joined. False makes them the batch dimension `station`, to be analysed one by one.
        "file" makes each table a site, named by its file.
    stations : path or DataFrame, optional
        A table with a row for each site. One column holds the sites' labels; the others become coordinates
        on `site`, with positions named `lat`, `lon` and `elevation`.
    chunks : dict, int or "auto", optional
        Dask chunks, by the result's dimensions.
    missing : number, str or list, optional
        Codes that mean missing, such as -999. An empty list says that there are none.
    codes : dict, optional
        What other codes stand for, as in `{"T": 0, -1: 0}` for traces. None stands for missing.
    duplicates : {"mean", "sum", "min", "max", "first", "last"}, optional
        How to combine values that have the same time and site.
    resample : str or number, optional
        Put the times on a grid with this step, such as "1D". Values combine by `duplicates`, or their mean.
    dayfirst, time_format : bool, str, optional
        For dates such as 03/04/2020: whether the day is first, or their whole `strptime` form.
    timezone : str, optional
        The zone of the times, such as "Europe/Paris" or "UTC+10", in place of one that its header
        names. "UTC" keeps them as they are written. An offset written in a cell always counts.
    decimal, separator, encoding : str, optional
        Of a text table.
    header : int, optional
        The line of a table that names its columns, counted from 1; or 0 if none does.
    sheet : str or list, optional
        The sheet of a workbook. Several, or a pattern such as "*", are joined as files are.

    Returns
    -------
    DataArray
        Times with a zone are in UTC. One column of values gives no `site` dimension. Values such as
        `<0.05` are their limit, and the coordinate `censored` is -1 for them, or 1 for those above a limit.
        The coordinate `suspect` is True for values that the source's own flags mark as bad.

    Examples
    --------
    >>> import pandas as pd, xmarss
    >>> table = pd.DataFrame({"year": [2001, 2001, 2002], "site": ["a", "b", "a"], "count": [4, -999, 6]})
    >>> xmarss.open_observations(table, missing=-999).values.tolist()
    [[4.0, nan], [6.0, nan]]
    """
    check_choice("duplicates", duplicates, (None, *resampling.WAYS))
    check_choice("decimal", decimal, (None, ".", ","))
    if header is not None:
        check_count("header", header, least=0)
    if timezone is not None and asked_zone(str(timezone)) is None:
        raise ValueError(
            f"There is no zone {timezone!r}. Give one as in "
            + argument("timezone", "Europe/Paris")
            + " or "
            + argument("timezone", "UTC+1")
            + "."
        )
    if not isinstance(stations, str | os.PathLike | pd.DataFrame | None):
        raise TypeError(f"stations must be a path or a DataFrame, not a {type(stations).__name__}.")
    absent = None if missing is None else tuple(as_list(missing))
    request = Request(
        variable, time, site, stations, chunks, absent, duplicates, resample, dayfirst,
        time_format, timezone and str(timezone), decimal, separator, encoding, header, sheet, checked_codes(codes),
    )  # fmt: skip
    with closing.sources() as opened:
        if isinstance(source, pd.DataFrame | pd.Series):
            parts = [observe(formats.frame_as_table(source, request), request).data]
        else:
            parts = _read_all(sources.find_files(source, besides=stations), opened, request)
        data = on_one_axis(parts, request)
        if stations is not None:
            data = _with_stations(data, stations, request)
        if site is False and "site" in data.dims:
            data = data.rename(site="station")
        _warn_of_suspects(data)
        return opened.closed_by(data if chunks is None else data.chunk(chunks))


def _warn_of_suspects(data: xr.DataArray) -> None:
    if "suspect" not in (found := companions_of(data)):
        return
    marks = found["suspect"]
    is_whole = marks.chunks is None or marks.size <= _COUNTED
    counted = marks.values if is_whole else packing.sample(marks)
    if count := int(counted.sum()):
        among = "" if is_whole else f", among the first {counted.size:,}"
        warn(
            f"The source marks {count:,} value{'s' * (count > 1)} as bad{among}. They are kept, the coordinate "
            "`suspect` is True for them, and no network learns from them."
        )


def _read_all(files: list[Path], opened: list[xr.DataArray], request: Request) -> list[xr.DataArray]:
    """NetCDF files that lack the variable are passed over, so long as one has it."""
    parts, lacking = [], "No file was given."
    for name in files:
        note("File", str(name))
        try:
            with _naming(name), sources.as_regular_file(name) as path:
                if not is_store(path):
                    parts += _read_tables(path, name, request)
                    continue
                opened.append(arrays.from_store(path, request))
                if path != name:  # the copy of a pipe is about to go
                    opened[-1].load().close()
        except arrays.NoSuchVariableError as error:
            lacking = f"{name}: " + message_of(error)
    if not opened and not parts:
        raise ValueError(lacking)
    return [*opened, *(label_parts(parts, request) if parts else [])]


def _read_tables(path: Path, name: Path, request: Request) -> list[Part]:
    tables, parts = formats.tables_in(path, request), []
    for sheet, table in tables.items():
        with _naming(f"Sheet {sheet!r}") if len(tables) > 1 else contextlib.nullcontext():
            parts.append(replace(observe(table, request), origin=(str(name), sheet) if sheet else (str(name),)))
    return parts


def _with_stations(data: xr.DataArray, stations: Source | pd.DataFrame, request: Request) -> xr.DataArray:
    if isinstance(stations, pd.DataFrame):
        is_numbered = stations.index.names == [None] and stations.index.equals(pd.RangeIndex(len(stations)))
        with _naming("The table of stations"):
            frame = stations.reset_index(drop=is_numbered, allow_duplicates=True)
            return describe_sites(data, [from_frame(frame, Request())])
    name = Path(stations).expanduser()
    if not name.exists() or name.is_dir():
        raise FileNotFoundError(f"There is no file {stations} for " + argument("stations") + ".")
    with _naming(name), sources.as_regular_file(name) as path, recording():
        tables = formats.tables_in(path, Request(encoding=request.encoding), timed=False)
        return describe_sites(data, list(tables.values()))


@contextlib.contextmanager
def _naming(place: Path | str) -> Iterator[None]:
    """Start the message of an error with its file or sheet."""
    try:
        yield
    except ValueError as error:
        is_named = isinstance(place, Path) and str(error).startswith(str(place.absolute()))
        raise ValueError(("" if is_named else f"{place}: ") + message_of(error)) from None
