"""Which tables does a source hold? Workbooks become text, so that one reader finds their layout."""

import contextlib
import fnmatch
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from xmarss.io.request import Request, as_list
from xmarss.io.tables import known, text
from xmarss.io.tables.account import note, recording
from xmarss.io.tables.across import labels_times
from xmarss.io.tables.body import read_table
from xmarss.io.tables.spelling import shape
from xmarss.io.tables.table import Table, from_frame
from xmarss.io.tables.words import names_time, role
from xmarss.labels.wording.advice import argument, message_of
from xmarss.labels.wording.messages import listing

WORKBOOKS = {".xlsx": "openpyxl", ".xlsm": "openpyxl", ".xls": "xlrd", ".ods": "odfpy"}


def tables_in(path: Path, request: Request, timed: bool = True) -> dict[str, Table]:
    """By the name of the sheet, which is empty for other files."""
    kind = _kind(path)
    if kind == ".parquet":
        with _opening(kind, "pyarrow"):
            frame = pd.read_parquet(path)
        frame = frame.reset_index(drop=isinstance(frame.index, pd.RangeIndex))
        return {"": known.explained(from_frame(frame, request))}
    if kind in WORKBOOKS:
        return _sheets(path, kind, replace(request, separator="\t"), timed)
    lines = text.from_file(path, request.encoding)
    return {"": known.read_text(lines, request) if timed else read_table(lines, request, timed)}


def frame_as_table(frame: pd.DataFrame | pd.Series, request: Request) -> Table:
    return known.explained(_with_index(frame, request))


def _with_index(frame: pd.DataFrame | pd.Series, request: Request) -> Table:
    """A DataFrame's index may hold the time and the sites."""
    frame = frame.to_frame(frame.name or "values") if isinstance(frame, pd.Series) else frame
    if frame.index.nlevels > 1 or frame.index.name is not None:
        return from_frame(frame.reset_index(allow_duplicates=True), request)
    table = from_frame(frame, request)
    is_numbered = isinstance(frame.index, pd.RangeIndex)
    named = [column for column in table.columns if role(column.name) in ("date", "year")]
    # A column T beside an index of dates is a temperature.
    has_time = any(frame.index.dtype.kind != "M" or len(str(column.name)) > 2 for column in named)
    has_time |= frame.index.dtype.kind == "i" and any(str(name).lower() in ("day", "doy") for name in frame.columns)
    is_across = labels_times(list(frame.columns)) and (is_numbered or pd.api.types.is_string_dtype(frame.index))
    if request.time is not None or has_time or any(column.kind == "date" for column in table.columns):
        return table
    if is_across and is_numbered and table.columns[0].kind == "text":
        return table
    name = "site" if is_across and not is_numbered and shape(frame.index[0]) == "text" else "time"
    return from_frame(frame.rename_axis(name).reset_index(allow_duplicates=True), request)


def _kind(path: Path) -> str:
    """The usual ending of such a file. A pipe has none, so the contents count first."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PK\x03\x04":
        with contextlib.suppress(Exception), zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return ".xlsx"
    suffix = path.suffix.lower()
    is_text_in_disguise = suffix == ".xls" and start != b"\xd0\xcf\x11\xe0"
    return ".parquet" if start == b"PAR1" else "" if is_text_in_disguise else suffix


@contextlib.contextmanager
def _opening(kind: str, package: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles
            yield
    except ImportError:
        raise ValueError(f"Reading it needs the package {package}. Install that, or save it as CSV.") from None
    except MemoryError:
        raise
    except Exception as error:  # each engine has errors of its own
        raise ValueError(f"It is not a whole {kind} file ({error}). Save it again.") from None


def _sheets(path: Path, kind: str, request: Request, timed: bool) -> dict[str, Table]:
    if zipfile.is_zipfile(path):
        with _opening(kind, WORKBOOKS[kind]), zipfile.ZipFile(path) as archive:
            size = sum(item.file_size for item in archive.infolist())
        text.check_size(size)
    with _opening(kind, WORKBOOKS[kind]), path.open("rb") as file:
        sheets = pd.read_excel(file, sheet_name=None, header=None, dtype=str, keep_default_na=False)
    names = _choose_sheets(sheets, request, timed)
    note("Sheet", listing(names, 12), argument("sheet"))
    tables = {}
    for name in names:
        try:
            lines = _from_sheet(sheets[name])
            tables[name] = known.read_text(lines, request) if timed else read_table(lines, request, timed)
        except ValueError as error:
            raise ValueError(f"Sheet {name!r}: " * (len(sheets) > 1) + message_of(error)) from None
    return tables


def _choose_sheets(sheets: dict[str, pd.DataFrame], request: Request, timed: bool) -> list[str]:
    chosen = []
    for wanted in map(str, as_list(request.sheet)):
        exact = [name for name in sheets if name.strip().lower() == wanted.strip().lower()]
        found = exact or [name for name in fnmatch.filter(sheets, wanted) if _holds_series(sheets[name], request)]
        if not found:
            raise ValueError(
                f"It has no sheet {wanted!r} with data. Pick one of {listing(sheets, 12)} with "
                + argument("sheet")
                + "."
            )
        chosen += found
    if chosen or len(sheets) == 1:
        return list(dict.fromkeys(chosen or sheets))
    if not timed:
        return [name for name, sheet in sheets.items() if sheet.shape[1] > 1] or list(sheets)[:1]
    found = [name for name, sheet in sheets.items() if _holds_series(sheet, request)]
    if len(found) > 1:
        raise ValueError(
            f"Several sheets hold data: {listing(found, 12)}. Pick one, as in "
            + argument("sheet", found[0])
            + "; or if they are stations or periods, join them with "
            + argument("sheet", "*")
            + "."
        )
    return found or [max(sheets, key=lambda name: sheets[name].size)]


def _holds_series(sheet: pd.DataFrame, request: Request) -> bool:
    try:
        with warnings.catch_warnings(), recording():
            warnings.simplefilter("ignore")
            table = read_table(_from_sheet(sheet.head(300)), replace(request, decimal="."))
    except ValueError:
        return False
    numeric = [column for column in table.columns if column.kind == "number"]
    timing = [column for column in numeric if column.is_year or names_time(column.name)]
    timing += [column for column in table.columns if column.kind == "date" or column.name in as_list(request.time)]
    has_time = bool(timing) or labels_times([column.name for column in table.columns])
    return has_time and len(table) > 1 and any(column not in timing[:1] for column in numeric)


def _from_sheet(sheet: pd.DataFrame) -> text.Text:
    def written(cell: str) -> str:
        cell = " ".join(cell.split())
        return '"' + cell.replace('"', '""') + '"' if '"' in cell else cell

    block = "".join("\t".join(map(written, cells)) + "\n" for cells in sheet.fillna("").to_numpy().tolist())
    return text.survey(lambda: iter([block]))
