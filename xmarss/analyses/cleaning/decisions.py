"""The user's table of decisions: read it, check it against the data, and turn it into marks."""

import io
import os
import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xmarss.analyses.homogenizing.histories import known_changes
from xmarss.labels.wording.messages import label_text, listing

COLUMNS = ("variable", "site", "start", "end", "decision")
_CHOICES = ("keep", "drop", "break", "no break", "trust")
_SYNONYMS = {"station": "site", "time": "start", "date": "start", "year": "start", "move": "break"}
_YEAR_FIRST = re.compile(r"\d{4}(-\d\d?(-\d\d?([ T].*)?)?)?")


class Marks(NamedTuple):
    """Each has the shape of the data, whose last axes are time and site."""

    keep: NDArray[np.bool_]
    drop: NDArray[np.bool_]
    breaks: NDArray[np.bool_]
    no_break: NDArray[np.bool_]


def read(known: Any, variables: Mapping[str, xr.DataArray]) -> pd.DataFrame:
    """The rows that decide something, as text. Their index is their line in a file with a header."""
    batch = list(dict.fromkeys(str(dim) for data in variables.values() for dim in data.dims[:-2]))
    if isinstance(known, str | os.PathLike):
        known = _from_file(Path(known).expanduser())
    elif not isinstance(known, pd.DataFrame):  # the forms in which `homogenize` takes known moves
        data = next(iter(variables.values()))
        marks = xr.DataArray(known_changes(known, data))
        places = zip(marks.dims, np.nonzero(marks.values), strict=True)
        known = pd.DataFrame({dim: data.get_index(dim)[at] for dim, at in places})
    table = known.reset_index([name for name in known.index.names if name and name not in known.columns] or [])
    table = table.rename(columns=lambda name: name if name in batch else _word(name)).reset_index(drop=True)
    if not table.columns.is_unique:
        raise ValueError(
            f"The table of decisions has the column {listing(table.columns[table.columns.duplicated()])} twice."
        )
    if "decision" not in table:
        if "kind" in table or "end" in table:
            raise ValueError(f"The table of decisions needs a column 'decision', with {listing(_CHOICES)}, or blanks.")
        table = table.assign(decision="break")
    table = table.reindex(columns=[*COLUMNS, *batch, "kind"]).astype(object).map(_text).set_axis(table.index + 2)
    table["decision"] = table["decision"].map(_word)
    table = table[table["decision"] != ""]
    for line, row in table.iterrows():
        try:
            _check(row, variables)
        except ValueError as error:
            raise ValueError(f"Line {line} of the table of decisions: {error}") from None
    return table.drop(columns="kind")


def as_text(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, lineterminator="\n") if len(table) else ""


def from_text(text: str, separator: str = ",") -> pd.DataFrame:
    """As text, so that a station 007 keeps its zeros."""
    return pd.read_csv(io.StringIO(text), sep=separator, dtype=str, keep_default_na=False, skip_blank_lines=False)


def _from_file(path: Path) -> pd.DataFrame:
    content = path.read_bytes()
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:  # as a spreadsheet saves it
        text = content.decode("cp1252", errors="replace")
    try:
        return from_text(text, max(",;\t", key=text.partition("\n")[0].count)).replace("", None).dropna(how="all")
    except ValueError as error:
        raise ValueError(f"{path} is no table of decisions, with the columns {listing(COLUMNS)}: {error}") from None


def _word(text: Any) -> str:
    word = re.sub(r"[\s_-]+", " ", str(text).strip().lower())
    return _SYNONYMS.get(word, word)


def _text(cell: Any) -> str:
    if not isinstance(cell, tuple) and pd.isna(cell):
        return ""
    is_time = isinstance(cell, pd.Timestamp) or hasattr(cell, "calendar")  # midnight must not come to mean its day
    return str(cell) if is_time else label_text(cell).strip()


def _check(row: pd.Series, variables: Mapping[str, xr.DataArray]) -> None:
    decision = row["decision"]
    if decision not in _CHOICES:
        raise ValueError(f"{decision!r} is none of {listing(_CHOICES)}. A blank leaves the choice to xmarss.")
    if row["kind"] == "break" and decision in ("keep", "drop"):
        raise ValueError(f"{decision!r} could mean the break or the values. Write 'break' or 'no break'.")
    if row["variable"] and row["variable"] not in variables:
        raise ValueError(f"there is no variable {row['variable']!r}, only {listing(variables, 20)}.")
    if decision in ("break", "no break") and not row["start"]:
        raise ValueError("a break needs its time, in the column 'start'.")
    for name, data in variables.items():
        if row["variable"] in ("", name):
            place(row, data)


def place(row: pd.Series, data: xr.DataArray) -> tuple[slice, ...]:
    """Where a row applies. A blank stands for all, but the site must be named if there are several."""
    if not row["site"] and data.sizes["site"] > 1:
        raise ValueError("it names no site.")
    return tuple(
        _span(row["start"], row["end"], data.get_index(dim)) if dim == "time" else _label(row[dim], data, dim)
        for dim in data.dims
    )


def _label(text: str, data: xr.DataArray, dim: Hashable) -> slice:
    if not text or (dim not in data.coords and data.sizes[dim] == 1):
        return slice(None)
    labels = [label_text(label).strip() for label in data.get_index(dim)]
    for spelling in (text, text.removeprefix("'")):  # an apostrophe keeps a label as text in a spreadsheet
        if spelling in labels:
            return slice(labels.index(spelling), labels.index(spelling) + 1)
    raise ValueError(f"there is no {dim} {text!r}, only {listing(labels)}.")


def _span(start: str, end: str, times: pd.Index) -> slice:
    """From the first step of `start` to the last of `end`. Without an end, it is the span that the start names."""
    ends = [_time(text, times) if text else None for text in (start, end or start)]
    if times.dtype.kind in "iuf":  # fractions of years are rounded in many ways
        near = 1e-2 * np.diff(times.to_numpy(float)).min(initial=1.0)
        ends = [None if value is None else value + sign * near for value, sign in zip(ends, (-1, 1), strict=True)]
    first, stop, _ = times.slice_indexer(*ends).indices(len(times))
    if first >= stop:
        raise ValueError(
            f"the data have no step {f'from {start} to {end}' if end else f'at {start}'}. They run from "
            f"{label_text(times[0])} to {label_text(times[-1])}; text such as '1987-06' stands for its whole span."
        )
    return slice(first, stop)


def _time(text: str, times: pd.Index) -> Any:
    if times.dtype.kind in "iuf":
        return float(text)
    if times.dtype.kind == "m":
        return pd.Timedelta(text)
    if not _YEAR_FIRST.fullmatch(text):
        raise ValueError(f"write the time {text!r} with the year first, as in 1987-06-30 or 1987-06-30 14:00.")
    if isinstance(times, pd.DatetimeIndex) and (stamp := pd.Timestamp(text)).tz is not None:
        return stamp.tz_convert(times.tz)
    return text


def marks(table: pd.DataFrame, name: str, data: xr.DataArray) -> Marks:
    """Of two rows that disagree, the later one counts."""
    found = Marks(*np.zeros((4, *data.shape), bool))
    for _, row in table[table["variable"].isin(["", name])].iterrows():
        decision = row["decision"]
        if decision in ("break", "no break"):
            row = row.copy()
            row["end"] = ""
        *batch, span, site = at = place(row, data)
        if decision in ("keep", "drop"):
            found.keep[at], found.drop[at] = decision == "keep", decision == "drop"
        elif decision == "break":
            first = (*batch, span.start, site)
            found.breaks[first], found.no_break[first] = True, False
        else:
            at = (*batch, slice(None), site) if decision == "trust" else at
            found.breaks[at], found.no_break[at] = False, True
    return found
