"""Open observations from the files that users have."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io import arrays, closing
from xmarss.io.request import Request, as_list
from xmarss.io.storage import is_store
from xmarss.io.tables import layout, text
from xmarss.io.tables.stations import describe_sites
from xmarss.labels import resampling
from xmarss.labels.advice import argument, message_of
from xmarss.labels.messages import check_choice, listing, show

Source = str | os.PathLike[str]


def open_observations(
    source: Source | Sequence[Source] | pd.DataFrame | pd.Series,
    variable: str | Sequence[str] | None = None,
    *,
    time: str | Sequence[str] | None = None,
    site: str | Sequence[str] | bool | None = None,
    stations: Source | pd.DataFrame | None = None,
    chunks: Any = None,
    missing: Any = None,
    duplicates: str | None = None,
    resample: Any = None,
    dayfirst: bool | None = None,
    time_format: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
) -> xr.DataArray:
    """Open NetCDF, Zarr or a table as observations over `time` and `site`, ready for `.marss`.

    Whatever can be told from the file is found; what is ambiguous is an error that names its option.

    Parameters
    ----------
    source : path, glob, list of them, DataFrame or Series
        NetCDF and Zarr open lazily. Several files are joined by their labels.
    variable : str or list, optional
        The variable, or a long table's column of values. In a wide table: one column, or a list.
    time : str or list, optional
        The time's variable or column; or the columns of year, month, day and hour, in that order.
    site : str, list or False, optional
        The stations' dimension or names, or a long table's column of sites. Several are stacked or
        joined. False makes them the batch dimension `station`, to be analysed one by one.
    stations : path or DataFrame, optional
        A table with a row for each site. One column holds the sites' labels; the others become coordinates
        on `site`, with positions named `lat`, `lon` and `elevation`.
    chunks : dict, int or "auto", optional
        Dask chunks, by the result's dimensions.
    missing : number, str or list, optional
        Codes that mean missing, such as -999. An empty list says that there are none.
    duplicates : {"mean", "sum", "min", "max", "first", "last"}, optional
        How to combine values that have the same time and site.
    resample : str or number, optional
        Put the times on a grid with this step, such as "1D". Values combine by `duplicates`, or their mean.
    dayfirst, time_format : bool, str, optional
        For dates such as 03/04/2020: whether the day is first, or their whole `strptime` form.
    decimal, separator, encoding : str, optional
        Of a text table.
    header : int, optional
        The line of a table that names its columns, counted from 1.

    Returns
    -------
    DataArray
        Times with a zone are in UTC. One column of values gives no `site` dimension.

    Examples
    --------
    >>> import pandas as pd, xmarss
    >>> table = pd.DataFrame({"year": [2001, 2001, 2002], "site": ["a", "b", "a"], "count": [4, -999, 6]})
    >>> xmarss.open_observations(table, missing=-999).values.tolist()
    [[4.0, nan], [6.0, nan]]
    """
    check_choice("duplicates", duplicates, (None, *resampling.WAYS))
    check_choice("decimal", decimal, (None, ".", ","))
    codes = None if missing is None else tuple(as_list(missing))
    request = Request(variable, time, site, chunks, codes, duplicates, resample, dayfirst, time_format, decimal)
    with closing.sources() as opened:
        if isinstance(source, pd.DataFrame | pd.Series):
            data = layout.from_frame(
                source.to_frame(source.name or "values") if isinstance(source, pd.Series) else source, request
            )
        else:
            data = _join(_read_all(find_files(source), opened, request, encoding, separator, header))
        data = _on_one_axis(data, request)
        if stations is not None:
            data = _with_stations(data, stations)
        if site is False and "site" in data.dims:
            data = data.rename(site="station")
        return opened.closed_by(data if chunks is None else data.chunk(chunks))


def _with_stations(data: xr.DataArray, stations: Source | pd.DataFrame) -> xr.DataArray:
    if not isinstance(stations, str | os.PathLike | pd.DataFrame):
        raise TypeError(f"stations must be a path or a DataFrame, not a {type(stations).__name__}.")
    try:
        if not isinstance(stations, pd.DataFrame):
            return describe_sites(data, _read_table(find_files(stations)[0], None, None, None))
        unlabelled = stations.index.names == [None] and stations.index.equals(pd.RangeIndex(len(stations)))
        return describe_sites(data, stations.reset_index(drop=unlabelled, allow_duplicates=True))
    except ValueError as error:
        name = "The table of stations" if isinstance(stations, pd.DataFrame) else stations
        raise ValueError(f"{name}: " + message_of(error)) from None


def find_files(source: Source | Sequence[Source]) -> list[Path]:
    if not isinstance(source, str | os.PathLike | list | tuple):
        raise TypeError(f"Give a path, a list of paths or a DataFrame, not a {type(source).__name__}.")
    files = []
    for item in as_list(source):
        path = Path(item).expanduser()
        matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        if not matches:
            raise FileNotFoundError(f"No file matches {item}.")
        files += matches
    return list(dict.fromkeys(files))


def _read_all(
    files: list[Path],
    found: list[xr.DataArray],
    request: Request,
    encoding: str | None,
    separator: str | None,
    header: int | None,
) -> list[xr.DataArray]:
    """Files that lack the variable are passed over, so long as one has it."""
    lacking = "No file was given."
    for path in files:
        try:
            if is_store(path):
                found.append(arrays.from_store(path, request))
            else:
                found.append(layout.from_table(_read_table(path, encoding, separator, header), request))
        except ValueError as error:
            raise ValueError(
                ("" if str(error).startswith(str(path.absolute())) else f"{path}: ") + message_of(error)
            ) from None
        except arrays.NoSuchVariableError as error:
            lacking = f"{path}: " + message_of(error)
    if not found:
        raise ValueError(lacking)
    return found


def _read_table(path: Path, encoding: str | None, separator: str | None, header: int | None) -> pd.DataFrame:
    suffix = path.suffix.lower()
    if path.is_dir():
        raise ValueError(
            f"It is a folder, but no Zarr store. To open the files in it, give a pattern such as '{path}/*.nc'."
        )
    if suffix not in (".xlsx", ".xls", ".ods", ".parquet"):
        return text.read_text(path, encoding, separator, header)
    try:
        if suffix == ".parquet":
            table = pd.read_parquet(path)
            return table.reset_index(drop=isinstance(table.index, pd.RangeIndex))
        sheet = pd.read_excel(path, header=None, dtype=str, keep_default_na=False)
    except ImportError:
        raise ValueError(
            f"Reading it needs the package {'pyarrow' if suffix == '.parquet' else 'openpyxl'}. Install "
            "that, or save it as CSV."
        ) from None
    except Exception as error:  # each engine has errors of its own
        raise ValueError(f"It is not a whole {suffix} file ({error}). Save it again.") from None
    rows = [(k + 1, [cell.strip() for cell in cells]) for k, cells in enumerate(sheet.fillna("").to_numpy().tolist())]
    return text.tabulate([row for row in rows if any(row[1])], header)


def _join(parts: list[xr.DataArray]) -> xr.DataArray:
    """Join files along time, and then along the one other dimension or scalar label in which they differ."""
    if len(parts) == 1:
        return parts[0]
    for what, values in (
        ("variables", {part.name for part in parts}),
        ("units", {part.attrs.get("units") for part in parts}),
        ("dimensions", {tuple(sorted(map(str, part.dims))) for part in parts}),
        (
            "calendars",
            {getattr(part.indexes["time"], "calendar", part["time"].dtype.kind.replace("i", "f")) for part in parts},
        ),
    ):
        if len(values) > 1:
            raise ValueError(
                f"The files differ in their {what}: {listing(values)}. Open files of one kind, or pick one "
                "with " + argument("variable") + "."
            )
    scalars = sorted(
        (name for name, item in parts[0].coords.items() if not item.ndim),
        key=lambda name: (name != "site", parts[0][name].dtype.kind == "f"),
    )
    label = next(
        (
            name
            for name in scalars
            if any(name in part.coords and not part[name].variable.equals(parts[0][name].variable) for part in parts)
        ),
        None,
    )
    if label is not None:
        parts = [part.expand_dims(label) for part in parts]
    differing = [
        dim
        for dim in parts[0].dims
        if dim != "time" and any(not part.get_index(dim).equals(parts[0].get_index(dim)) for part in parts)
    ]
    if len(differing) > 1:
        raise ValueError(f"The files differ along {listing(differing)} at once. Join them with xarray.open_mfdataset.")
    overlap = differing and len({item for part in parts for item in part.get_index(differing[0])}) < sum(
        map(len, {tuple(part.get_index(differing[0])) for part in parts})
    )
    groups: dict[Any, list[xr.DataArray]] = {}
    for part in parts:
        groups.setdefault(tuple(part.get_index(differing[0])) if differing and not overlap else None, []).append(part)
    joined = [
        xr.concat(group, "time", coords="minimal", compat="no_conflicts", join="outer") for group in groups.values()
    ]
    if len(joined) > 1 and not all(part.indexes["time"].is_unique for part in joined):
        raise ValueError("The files overlap in time. Open fewer of them.")
    return (
        xr.concat(joined, differing[0], coords="different", compat="equals", join="outer")
        if len(joined) > 1
        else joined[0]
    )


def _on_one_axis(data: xr.DataArray, request: Request) -> xr.DataArray:
    """Sort the times, and combine those that repeat or share a step."""
    if 0 in data.shape:
        raise ValueError(f"There are no values: the sizes are {dict(data.sizes)}.")
    if not data.indexes["time"].is_monotonic_increasing:
        data = data.isel(time=np.argsort(data["time"].values, kind="stable"))
    times, how = data.indexes["time"], request.duplicates or "mean"
    if request.resample is not None:
        return resampling.resample(data, request.resample, how)
    if times.is_unique:
        return data
    if request.duplicates is None:
        raise ValueError(
            f"Keys repeat: the time {show(times[times.duplicated()][0])} occurs twice. Combine such steps "
            "with " + argument("duplicates", "mean") + "."
        )
    return resampling.regroup(data, times.unique(), times.unique().get_indexer(times), how)
