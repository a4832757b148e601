"""Have pandas parse the rows of a text table, a block at a time, so that little but the result is in memory."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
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
from xmarss.io.tables.parts import PARTS
from xmarss.io.tables.rows import Row, find_separator
from xmarss.io.tables.spelling import DASHES, shape
from xmarss.io.tables.table import Table, missing_words
from xmarss.io.tables.text import Text, records
from xmarss.io.tables.words import fold, role
from xmarss.labels.wording.advice import argument

_TOO_PRECISE = re.compile(r"[\d.,]{17}|[eE][-+]?\d")  # for pandas' quick conversion to be exact


@dataclass
class _Plan:
    separator: str
    outline: Outline
    header: Header
    decimal: str | None = None
    plain: set[int] = field(default_factory=set)  # the columns that pandas turns into numbers
    blanks: Any = None  # their words for no value
    pointed: set[int] = field(default_factory=set)  # those of them that have decimals
    is_precise: bool = False

    @property
    def width(self) -> int:
        return len(self.header.names)

    @property
    def padding(self) -> str:
        return self.separator + " \t"

    @cached_property
    def key_name(self) -> str | None:
        """The header's word over the column by which rows of data are known."""
        name = self.header.row and self.header.row.cell(self.outline.profile.key)
        return name if name and shape(name) == "text" else None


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
    blanks = {""}
    for k, column in enumerate(sample):
        others = {text for text in column.texts if not PLAIN[plan.decimal or "."].fullmatch(text)}
        is_code = re.search(r"(?m)^0\d+$", column.joined) and role(column.name) not in PARTS
        # Frequent dashes may be dry days, and are counted later.
        is_code = is_code or (
            not others.isdisjoint(DASHES) and column.matches("|".join(map(re.escape, DASHES))).mean() > 0.05
        )
        is_code = is_code or not request.words.keys().isdisjoint(text.lower() for text in others)
        if all(map(column.is_blank, others)) and not is_code and fold(column.name) not in labels:
            plan.plain.add(k)
            plan.pointed |= {k} if column.has_points else set()
            plan.is_precise |= bool(_TOO_PRECISE.search(column.joined))
            blanks |= others
    blanks = {text for text in blanks if text.lower() not in request.words}
    # NA may be a site. But one list for all columns is much quicker than a list for each.
    has_labels = any(k not in plan.plain and column.kind != "date" for k, column in enumerate(sample))
    plan.blanks = dict.fromkeys(plan.plain, tuple(blanks)) if has_labels and len(blanks) > 1 else list(blanks)


def _read_columns(text: Text, plan: _Plan, request: Request) -> tuple[NDArray[Any], list[Column]]:
    numbers: list[NDArray[Any]] = []
    pieces: list[list[NDArray[Any]]] = [[] for _ in range(plan.width)]
    for lines, frame in _frames(text, plan):
        numbers.append(lines)
        for piece, (_, cells) in zip(pieces, frame.items(), strict=False):
            piece.append(np.asarray(cells.array)[1:])
    if not numbers:
        raise ValueError("It has no rows of data under its header.")
    columns = []
    for k, (name, piece) in enumerate(zip(plan.header.names, pieces, strict=True)):
        column = Column.of(name, np.concatenate(piece), missing=missing_words(request), decimal=plan.decimal or ".")
        piece.clear()
        column.unit, column.is_pointed = plan.header.units[k] if plan.header.units else "", k in plan.pointed
        if k in plan.plain and column.is_text:  # it has a word that the sample did not show
            column.levels[:] = [_written(cell, column.decimal) for cell in column.levels]
        columns.append(column)
    return np.concatenate(numbers), columns


def _written(cell: Any, decimal: str) -> Any:
    return str(cell).removesuffix(".0").replace(".", decimal) if isinstance(cell, int | float) else cell


def _frames(text: Text, plan: _Plan) -> Iterator[tuple[NDArray[np.int32], pd.DataFrame]]:
    """The numbers of the lines, and their cells. A block with nothing but rows of data goes to pandas as it is."""
    above = [row for row in plan.outline.above if row.number < plan.header.first]
    asides = {row.line.rstrip(plan.padding) for row in above if not plan.outline.profile.is_data(row)}
    signs = ["#", "\0", plan.key_name or "#", *(row.line.rstrip(plan.padding) for row in above[-5:])]
    first, is_tidy = 1, plan.separator.isascii()
    for block in _gathered(text.blocks(), min(12, 1 + plan.width // 150)):
        numbers = np.arange(first, first + block.count("\n") + (not block.endswith("\n")), dtype=np.int32)
        first += len(numbers)
        is_inside = plan.header.first <= numbers[0] and numbers[-1] <= plan.outline.last
        if is_tidy and is_inside and not any(sign in block for sign in signs):
            frame = _frame(block.removesuffix("\n"), len(numbers), plan.separator, plan)
            if is_tidy := frame is not None:
                yield numbers, frame
                continue
        numbers, rows = _rows(block, numbers, asides, plan)
        if rows:
            yield numbers, _parse(numbers, rows, plan)


def _gathered(blocks: Iterator[str], count: int) -> Iterator[str]:
    """pandas pays for each column of each block, so a wide table gets longer blocks."""
    while block := "".join(itertools.islice(blocks, count)):
        yield block


def _rows(block: str, numbers: NDArray[Any], asides: set[str], plan: _Plan) -> tuple[NDArray[Any], list[str]]:
    """The lines of data, without blank lines, comments and repeats of the header."""
    low, high = np.searchsorted(numbers, [plan.header.first, plan.outline.last + 1])
    padding, name, empty = plan.padding, plan.key_name or "#", plan.separator.join(['""'] * plan.width)
    numbers, rows = numbers[low:high], [line.rstrip(padding) for line in records(block)[low:high]]
    if "\0" in block and (damaged := [k for k, line in enumerate(rows) if "\0" in line]):
        raise ValueError(f"Line {numbers[damaged[0]]} holds binary data. Correct that line.")
    kept = [
        k
        for k, line in enumerate(rows)
        if line and line != empty and line not in asides
        if not (("#" in line or name in line) and _is_aside(int(numbers[k]), line, plan))
    ]
    return numbers[kept], [rows[k] for k in kept]


def _is_aside(number: int, line: str, plan: _Plan) -> bool:
    """A comment, or the header again, as where the tables of several stations follow each other."""
    row = Row(number, line, plan.separator)
    if row.is_comment or plan.header.row is None or row.cell(plan.outline.profile.key) != plan.key_name:
        return row.is_comment
    # The number of a series may lead the name of its column.
    again, names = ([re.sub(r"^\d+_", "", cell) for cell in each.cells if cell] for each in (row, plan.header.row))
    if again != names:
        raise ValueError(
            f"It has a table under line {plan.header.row.number}, and one with other columns under line {number}. "
            "Pick one, as in " + argument("header", number) + "."
        )
    return True


def _parse(numbers: NDArray[Any], rows: list[str], plan: _Plan) -> pd.DataFrame:
    """Only if pandas finds a row amiss are the rows split one by one."""
    frame = _frame("\n".join(rows), len(rows), plan.separator, plan) if plan.separator.isascii() else None
    if frame is None:
        split = (_regular(Row(number, line, plan.separator), plan) for number, line in zip(numbers, rows, strict=True))
        frame = _frame("\n".join("\x1f".join(cells) for cells in split), len(rows), "\x1f", plan)
    if frame is None:
        raise ValueError(f"The lines from {numbers[0]} on cannot be read as a table.")
    return frame


def _frame(rows: str, count: int, separator: str, plan: _Plan) -> pd.DataFrame | None:
    """A first row fixes the width, and which columns are text. Between blanks, a last 0 shows a row to be full."""
    first = separator.join("0" if k in plan.plain else "x" for k in range(plan.width))
    texts = {k: object for k in range(plan.width) if k not in plan.plain}
    lines = f"{first}\n{rows}\n"
    source = io.BytesIO((lines.replace("\n", " 0\n") if separator == " " else lines).encode(errors="replace"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frame = pd.read_csv(
                source,
                sep=r"\s+" if separator == " " else separator,
                header=None,
                dtype=texts if len(texts) > plan.width / 20 else None,  # naming any type slows every column
                na_values=plan.blanks,
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                decimal=plan.decimal or ".",
                float_precision="round_trip" if plan.is_precise else None,
                quoting=csv.QUOTE_NONE if separator == "\x1f" else csv.QUOTE_MINIMAL,
                low_memory=False,
            )
    except (ValueError, OverflowError):
        return None
    is_regular = len(frame) == count + 1 and (separator != " " or frame[plan.width].dtype.kind == "i")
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
