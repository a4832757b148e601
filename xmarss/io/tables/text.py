"""Read a text table as people save it, into a DataFrame of strings indexed by line number."""

import codecs
import csv
import gzip
import io
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from xmarss.io.tables.cells import is_date, is_number, role
from xmarss.labels.advice import argument
from xmarss.labels.messages import warn

MAX_BYTES = 2 * 2**30
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = ("\t", ";", "|", ",", " ")  # the likelier to stand inside a cell, the later
_SAMPLE = 200
Row = tuple[int, list[str]]


def read_text(path: Path, encoding: str | None, separator: str | None, header: int | None) -> pd.DataFrame:
    text = (
        _decode(_contents(path), encoding)
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
        .rstrip("\x1a")
    )
    if declared := re.match(r'"?sep=(.)"?\n', text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator or "", separator) or _find_separator(text)
    if len(separator) != 1:
        raise ValueError(f"The separator must be one character, 'tab' or 'space', but is {separator!r}.")
    rows = _split(text, separator)
    widths = {len(cells) for _, cells in rows[-_SAMPLE:-1] if not cells[0].startswith("#")}
    if len(widths) == 1 and 1 < len(rows[-1][1]) < min(widths) and not text.endswith("\n"):
        raise ValueError(
            f"Line {rows[-1][0]} ends early, so the file seems cut short. Copy it again, or remove that line."
        )
    table = tabulate(rows, header, aligned=separator == " ")
    table.attrs["separator"] = separator
    return table


def _contents(path: Path) -> bytes:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    try:
        with (gzip.open if zipped else open)(path, "rb") as file:
            contents = b"" if path.stat().st_size > MAX_BYTES else file.read(MAX_BYTES + 1 if zipped else -1)
    except (EOFError, gzip.BadGzipFile):
        raise ValueError("It is compressed, but cut short or damaged. Copy it again.") from None
    if max(len(contents), path.stat().st_size) > MAX_BYTES:
        raise ValueError(f"A table may have {MAX_BYTES / 2**30:g} GiB at most. Convert it to NetCDF or Zarr.")
    return bytes(contents)


def _decode(contents: bytes, encoding: str | None) -> str:
    chosen = encoding or next((name for mark, name in _MARKS.items() if contents.startswith(mark)), None)
    start = contents[:400]
    if chosen is None and 0.4 * len(start) < start.count(0) < 0.55 * len(start):
        chosen = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text, doubt = contents.decode(chosen or "utf-8"), None
    except LookupError:
        raise ValueError(
            f"There is no encoding {encoding!r}. Try "
            + argument("encoding", "utf-8")
            + " or "
            + argument("encoding", "cp1252")
            + "."
        ) from None
    except UnicodeDecodeError as error:
        if chosen is not None:
            raise ValueError(
                f"It is not valid {chosen} text. Name its encoding, as in " + argument("encoding", "cp1252") + "."
            ) from None
        text, doubt = contents.decode("cp1252", errors="replace"), contents[: error.start].count(b"\n") + 1
    if control := re.search(r"[\x00-\x08\x0e-\x19]", text[:4000]):
        line = text.count("\n", 0, control.start()) + 1
        raise ValueError(f"It is not NetCDF or Zarr, and not a text table: line {line} holds binary data. Convert it.")
    if doubt is not None and not contents.decode(errors="ignore").isascii():
        raise ValueError(
            f"It is UTF-8, but line {doubt} is not. Correct that line, or set " + argument("encoding") + "."
        )
    if doubt is not None:
        warn(
            f"Line {doubt} is not UTF-8, so the file was read as cp1252. If names look wrong, set "
            + argument("encoding")
            + "."
        )
    return text.lstrip("\ufeff")


def _find_separator(text: str) -> str:
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[-200_000:].split("\n")[-_SAMPLE:] if line.strip()]
    lines = [line for line in lines if not line.lstrip().startswith("#")]
    lines = lines[len(lines) // 2 :]
    if not lines:
        raise ValueError("It is empty.")
    for separator in _SEPARATORS:
        if sum(separator in (line.strip() if separator == " " else line) for line in lines) > 0.6 * len(lines):
            return separator
    return ","


def _split(text: str, separator: str) -> list[Row]:
    """The rows that are not blank, each with the number of its line."""
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    text = re.sub(r"(?m)^[ \t]*#.*$", lambda comment: comment[0].replace('"', ""), text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, last = [], 0
    try:
        for cells in reader:
            if reader.line_num - last > 20:
                raise csv.Error("a quotation mark is never closed")
            if any(cells := [cell.strip() for cell in cells]):
                rows.append((last + 1, cells))
            last = reader.line_num
    except csv.Error as error:
        raise ValueError(f"Line {last + 1} cannot be read: {error}.") from None
    return rows


def tabulate(rows: list[Row], header: int | None, aligned: bool = False) -> pd.DataFrame:
    """Find the header and the body among title lines, comments and footnotes."""
    comments = {line for line, cells in rows if cells[0].startswith("#") and cells[0].upper() != "#N/A"}
    plain = [row for row in rows if row[0] not in comments and row[0] > (header or 0)]
    key, matches = _key_column(plain)
    is_data = [len(cells) > key and matches(cells[key]) for _, cells in plain]
    first = next(
        (
            k
            for k, (_, cells) in enumerate(plain)
            if is_data[k] and (sum(map(bool, cells)) > 1 or all(is_data[k : k + 2]))
        ),
        None,
    )
    if first is None:
        raise ValueError("It has no rows of data: no column holds times or numbers.")
    end = len(plain) - next(
        k for k, (_, cells) in enumerate(plain[::-1]) if is_data[-1 - k] or any(map(is_number, cells[1:]))
    )
    above = (
        [row for row in rows if row[0] < plain[first][0]][-6:]
        if header is None
        else [row for row in rows if row[0] == header]
    )
    body = [row for row in plain[first:end] if row[1] not in [cells for _, cells in above]]
    width = max(len(cells) if cells[-1] else np.flatnonzero(list(map(bool, cells)))[-1] + 1 for _, cells in body)
    names, units = _names(above, comments, body, width)
    for line, cells in body:
        if any(cells[len(names) :]) or (aligned and len(cells) != len(names)):
            raise ValueError(
                f"Line {line} has {len(cells)} fields, but the header has {len(names)}. Correct that line, "
                "or name the separator with "
                + argument("separator")
                + ", or the header's line with "
                + argument("header")
                + "."
            )
    table = pd.DataFrame([cells[: len(names)] for _, cells in body], [line for line, _ in body], dtype=object)
    table = table.reindex(columns=range(len(names))).fillna("").set_axis(names, axis=1).rename_axis("line")
    table = table.loc[:, [bool(name) or table.iloc[:, k].any() for k, name in enumerate(names)]]
    table.attrs["units"] = units
    return table


def _key_column(rows: list[Row]) -> tuple[int, Callable[[str], bool]]:
    """The first column that holds dates, or else numbers, in the last rows: it tells data from other lines."""
    sample = [cells for _, cells in rows[max(len(rows) // 2, len(rows) - _SAMPLE) :]]
    for matches in (is_date, is_number):
        for column in range(min(50, max(map(len, sample), default=0))):
            if sum(len(cells) > column and matches(cells[column]) for cells in sample) > 0.6 * len(sample):
                return column, matches
    return 0, is_number


def _names(above: list[Row], comments: set[int], body: list[Row], width: int) -> tuple[list[str], str | None]:
    """Choose among the lines above the data the one that names the columns. Another may give their units."""
    usual = int(np.median([np.flatnonzero(list(map(bool, cells)))[-1] + 1 for _, cells in body[:_SAMPLE]]))
    candidates = []
    for line, cells in above:
        cells = [cells[0].lstrip("# "), *cells[1:]][cells[0] == "#" :] if line in comments else cells
        if len(cells) == width - 1 and len(cells) > 1 and all(len(row) == width for _, row in body) and len(above) == 1:
            cells = ["", *cells]  # R leaves its row names without a heading
        filled = [cell for cell in cells if cell]
        if len(filled) >= max(1, usual - 1) and len(cells) >= usual - 1:
            has_time = any(role(cell) in ("date", "year") for cell in filled)
            candidates.append(
                ((line not in comments, len(set(filled)) == len(filled), has_time, len(filled), line), cells)
            )
    if not candidates:
        if above and above[-1][0] not in comments and sum(map(bool, above[-1][1])) > 1:
            return above[-1][1], None
        return [f"column{k + 1}" for k in range(width)], None
    (*_, line), names = max(candidates)
    below = [set(filter(None, cells[1:])) for rank, cells in candidates if rank[-1] > line]
    units = re.sub(r".*[(\[](.*)[)\]]$", r"\1", below[-1].pop()) if below and len(below[-1]) == 1 else None
    return names, units
