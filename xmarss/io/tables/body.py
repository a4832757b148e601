"""Have pandas parse the rows of a text table, a block at a time, so that little but the result is in memory."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xmarss.io.request import Request, as_list
from xmarss.io.tables.account import note
from xmarss.io.tables.across import is_calendar
from xmarss.io.tables.cells import PLAIN, Column, settle_decimals
from xmarss.io.tables.headers import Header, find_header
from xmarss.io.tables.outline import Outline, find_outline
from xmarss.io.tables.rows import Row, find_separator
from xmarss.io.tables.table import Table, missing_words
from xmarss.io.tables.text import Text, is_comment, records
from xmarss.io.tables.words import fold, names_time
from xmarss.labels.advice import argument

_TOO_PRECISE = re.compile(r"[\d.,]{17}|[eE][-+]?\d")  # for pandas' quick conversion to be exact


@dataclass
class _Plan:
    separator: str
    outline: Outline
    header: Header
    decimal: str | None = None
    plain: dict[int, list[str]] = field(default_factory=dict)  # columns left to pandas, and their words for no value
    pointed: set[int] = field(default_factory=set)  # those of them that have decimals
    is_precise: bool = False

    @property
    def width(self) -> int:
        return len(self.header.names)


def read_table(text: Text, request: Request, timed: bool = True) -> Table:
    separator = find_separator(text.sample, request.separator)
    outline = find_outline(text, separator, request.header, timed)
    plan = _Plan(separator, outline, find_header(outline, request.header == 0), request.decimal)
    _report(plan)
    _check_whole(text, plan)
    if text.is_long and timed:
        _plan_numbers(plan, request)
    lines, columns = _read_columns(text, plan, request)
    if request.decimal is None:
        settle_decimals(columns, separator, plan.decimal)
    header = plan.header
    return Table(
        [column for column in columns if column.name or column.kind != "empty"],
        lines,
        has_header=header.row is not None,
        notes=[row.line for row in outline.above + outline.below if row is not header.row],
        by_column={label: dict(zip(header.names, cells, strict=True)) for label, cells in header.described.items()},
    )


def _report(plan: _Plan) -> None:
    note("Separator", {" ": "blanks", "\t": "tabs"}.get(plan.separator, repr(plan.separator)), argument("separator"))
    note("Header", "none" if plan.header.row is None else f"line {plan.header.row.number}", argument("header"))
    above = [row for row in plan.outline.above if row is not plan.header.row and row.number < plan.header.first]
    for rows, place in ((above, "above"), (plan.outline.below, "below")):
        if rows:
            span = f"lines {rows[0].number} to {rows[-1].number}" if rows[1:] else f"line {rows[0].number}"
            note("Left out", f"{span}, {place} the data", argument("header") if place == "above" else "")


def _check_whole(text: Text, plan: _Plan) -> None:
    last, widths = Row(*text.sample[-1], plan.separator), {len(row.cells) for row in plan.outline.body[:-1]}
    is_cut = text.ends_in_mid_line and last.number <= plan.outline.last and len(widths) == 1
    if is_cut and len(last.cells) < min(widths) and not _may_end_early(plan):
        raise ValueError(
            f"Line {last.number} ends early, so the file seems cut short. Copy it again, or remove that line."
        )


def _may_end_early(plan: _Plan) -> bool:
    """The last row of a table of months stops at the present."""
    is_unnamed = plan.header.row is None and plan.outline.profile.key_is_year and plan.width == 13
    return is_unnamed or is_calendar(plan.header.names)


def _plan_numbers(plan: _Plan, request: Request) -> None:
    """Choose from the sample the columns that pandas can turn into numbers at once. The others are kept as text."""
    rows = [row for row in plan.outline.body if plan.separator != " " or len(row.cells) == plan.width]
    sample = [
        Column(name, np.array([row.cell(k) for row in rows], object), missing=missing_words(request))
        for k, name in enumerate(plan.header.names)
    ]
    plan.decimal = plan.decimal or settle_decimals(sample, plan.separator)
    labels = {fold(str(name)) for name in as_list(request.site) + as_list(request.time)}
    for k, column in enumerate(sample):
        others = {text for text in column.texts if not PLAIN[plan.decimal or "."].fullmatch(text)}
        is_code = re.search(r"(?m)^0\d+$", column.joined) or fold(column.name) in labels
        if column.kind in ("number", "empty") and all(map(column.is_blank, others)) and not is_code:
            plan.plain[k] = list(others | {""})
            plan.pointed |= {k} if column.has_points else set()
            plan.is_precise |= bool(_TOO_PRECISE.search(column.joined))


def _read_columns(text: Text, plan: _Plan, request: Request) -> tuple[NDArray[Any], list[Column]]:
    numbers, pieces = [], [[] for _ in range(plan.width)]  # type: ignore[var-annotated]
    for lines, cells in ((lines, _parse(lines, rows, plan)) for lines, rows in _rows(text, plan)):
        numbers.append(lines)
        for piece, part in zip(pieces, cells, strict=True):
            piece.append(part)
    if not numbers:
        raise ValueError("It has no rows of data under its header.")
    options = {"missing": missing_words(request), "decimal": plan.decimal or "."}
    columns = []
    for k, (name, piece) in enumerate(zip(plan.header.names, pieces, strict=True)):
        column = Column.of(name, np.concatenate(piece), unit=(plan.header.units[k:] or [""])[0], **options)
        column.is_pointed = k in plan.pointed
        piece.clear()
        if k in plan.plain and column.is_text:  # a word that the sample did not show
            mark = plan.decimal or "."
            column.levels[:] = [
                str(cell).removesuffix(".0").replace(".", mark) if isinstance(cell, int | float) else cell
                for cell in column.levels
            ]
        columns.append(column)
    return np.concatenate(numbers), columns


def _rows(text: Text, plan: _Plan) -> Iterator[tuple[NDArray[np.int32], list[str]]]:
    """The lines of data and their numbers, without blank lines, comments and repeats of the header."""
    padding, first, start = plan.separator + " \t", 1, plan.header.first
    skipped = {
        row.line.rstrip(padding)
        for row in plan.outline.above
        if row.number < start and not plan.outline.profile.is_data(row)
    }
    skipped |= {"", plan.separator.join(['""'] * plan.width)}
    for block in text.blocks():
        lines = records(block)
        low, high = max(0, start - first), int(max(0, min(len(lines), plan.outline.last - first + 1)))
        numbers, rows = (
            np.arange(first + low, first + high, dtype=np.int32),
            [line.rstrip(padding) for line in lines[low:high]],
        )
        first += len(lines)
        if "\0" in block and (damaged := [k for k, line in enumerate(rows) if "\0" in line]):
            raise ValueError(f"Line {numbers[damaged[0]]} holds binary data. Correct that line.")
        if "#" in block or not skipped.isdisjoint(rows) or _time_name(plan) in block:
            kept = [k for k, line in enumerate(rows) if line not in skipped and not _is_aside(numbers[k], line, plan)]
            numbers, rows = numbers[kept], [rows[k] for k in kept]
        if rows:
            yield numbers, rows


def _time_name(plan: _Plan) -> str:
    return next((name for name in plan.header.names[:9] if names_time(name)), "\0")


def _is_aside(number: int, line: str, plan: _Plan) -> bool:
    """A comment, or the header again, as where the tables of several stations follow each other."""
    if "#" in line and is_comment(line):
        return True
    name = plan.header.row and plan.header.row.cell(plan.outline.profile.key)
    if (
        not name
        or name not in line
        or (row := Row(number, line, plan.separator)).cell(plan.outline.profile.key) != name
    ):
        return False
    # The number of a series may lead the name of its column.
    again, names = ([re.sub(r"^\d+_", "", cell) for cell in cells if cell] for cells in (row.cells, plan.header.names))
    if again != names:
        raise ValueError(
            f"It has a table under line {plan.header.row and plan.header.row.number}, and one with other columns "
            f"under line {number}. Pick one, as in " + argument("header", int(number)) + "."
        )
    return True


def _parse(numbers: NDArray[Any], rows: list[str], plan: _Plan) -> list[NDArray[Any]]:
    """The cells of each column. Only if pandas finds a row amiss are the rows split one by one."""
    frame = _frame(rows, plan.separator, plan) if plan.separator.isascii() else None
    if frame is None:
        split = (_regular(Row(number, line, plan.separator), plan) for number, line in zip(numbers, rows, strict=True))
        frame = _frame(
            ["\t".join(cell.replace("\t", " ") for cell in cells) for cells in split], "\t", plan, csv.QUOTE_NONE
        )
    if frame is None:
        raise ValueError(f"The lines from {numbers[0]} on cannot be read as a table.")
    return [cells.to_numpy()[1:] for _, cells in frame.items()][: plan.width]


def _frame(rows: list[str], separator: str, plan: _Plan, quoting: int = csv.QUOTE_MINIMAL) -> pd.DataFrame | None:
    # A first row fixes the width. Between blanks, a last cell shows whether any other is lacking.
    end = " 0\n" if separator == " " else "\n"
    source = io.BytesIO(end.join([separator.join("0" * plan.width), *rows, ""]).encode(errors="replace"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frame = pd.read_csv(
                source,
                sep=r"\s+" if separator == " " else separator,
                header=None,
                dtype={k: object for k in range(plan.width) if k not in plan.plain},
                na_values=plan.plain or None,
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                decimal=plan.decimal or ".",
                float_precision="round_trip" if plan.is_precise else None,
                quoting=quoting,
                low_memory=False,
            )
    except (ValueError, OverflowError):
        return None
    is_regular = len(frame) == len(rows) + 1 and (separator != " " or frame[plan.width].dtype.kind == "i")
    return frame if is_regular else None


def _regular(row: Row, plan: _Plan) -> list[str]:
    """The cells of a row that may have a remark at its end, or gaps between aligned columns."""
    cells, lacking = row.cells, plan.width - len(row.cells)
    if row.line.count('"') % 2 and re.search(rf'(^|{re.escape(plan.separator)}) *"[^"]*$', row.line):
        raise ValueError(f"Line {row.number} cannot be read: a quotation mark is never closed.")
    if lacking <= 0 and not any(re.search(r"\d", cell) for cell in cells[plan.width :]):
        return cells[: plan.width]
    if lacking > 0 and plan.header.spans and (placed := row.placed(plan.header.spans)):
        return placed
    if lacking > 0 and (plan.separator != " " or (row.number == plan.outline.last and _may_end_early(plan))):
        return cells + [""] * lacking
    raise ValueError(
        f"Line {row.number} has {len(cells)} fields, but the header has {plan.width}. Correct that line, or name the "
        + ("separator with " + argument("separator") + ", or the header's line with " + argument("header") + ".")
    )
