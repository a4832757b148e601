"""Is the table in a format of the `catalogue`? If so, read it as that says, and tell its columns what they hold."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xmarss.io.request import Request
from xmarss.io.tables import text
from xmarss.io.tables.account import note, recording
from xmarss.io.tables.body import read_table
from xmarss.io.tables.catalogue import FORMATS, Format
from xmarss.io.tables.cells import Column
from xmarss.io.tables.spelling import in_ascii
from xmarss.io.tables.table import Table
from xmarss.io.tables.words import words

_START = 60  # lines in which a format must show
_COLUMNS = 300  # and columns
_UNNAMED = "-"  # a field that is dropped once it has served as a flag


def read_text(lines: text.Text, request: Request) -> Table:
    """A table of observations, in whatever format."""
    start = [_plain(line) for _, line in lines.sample[:_START] if not text.is_comment(line)]
    if entry := next((entry for entry in FORMATS if entry.line and _has_lines(entry.line, start)), None):
        table = _read_fields(lines, entry, request) if re.compile(entry.line).groups else read_table(lines, request)
        return _explain(table, entry)
    if any(entry.packed and re.search(entry.sign, "\n".join(start), re.IGNORECASE) for entry in FORMATS):
        # Commas part the fields within its cells, so only the header shows the separator.
        header = next((line for line in start if "date" in words(line)), start[0])
        request = replace(request, decimal=".", separator=request.separator or max(",;\t|", key=header.count))
    return explained(read_table(lines, request))


def _plain(line: str) -> str:
    return in_ascii(line).rstrip()


def _has_lines(pattern: str, start: list[str]) -> bool:
    """Whether most lines are the format's, from the first that is. None above it may be a row of other data."""
    fits = [re.fullmatch(pattern, line) is not None for line in start]
    first = fits.index(True) if any(fits) else len(fits)
    return first < min(len(fits), 10) and sum(fits) > 0.6 * (len(fits) - first) and sum(fits) >= first / 3


def _read_fields(lines: text.Text, entry: Format, request: Request) -> Table:
    """Put tabs between the fields, and a header over them. The lines above and below them are notes."""
    pattern, notes = re.compile(entry.line), dict[int, str]()
    fitting = [number for number, line in lines.sample if pattern.fullmatch(_plain(line))]

    def fields(number: int, line: str) -> str:
        if found := pattern.fullmatch(line):
            return "\t".join(found.groups())
        is_outside = not fitting[0] < number < fitting[-1] and not re.match(r"\S*\d{4}\S*\d", line)
        if line and not (is_outside or text.is_comment(line)):
            raise ValueError(f"Line {number} is not in the format of {entry.name}, as the others are. Correct it.")
        notes.update({number: line} if line else {})
        return ""

    def blocks() -> Iterator[str]:
        first, start = 1, "\t".join(f"field{k + 1}" for k in range(pattern.groups)) + "\n"
        for block in lines.blocks():
            rows = enumerate(block.removesuffix("\n").split("\n"), first)
            yield start + "".join(fields(number, _plain(line)) + "\n" for number, line in rows)
            first, start = first + block.count("\n"), ""

    with recording():  # its separator and its header are not the file's
        table = read_table(text.survey(blocks), replace(request, separator="\t", header=1, decimal="."))
    first = next(filter(None, (pattern.fullmatch(_plain(line)) for _, line in lines.sample)))
    for group, column in enumerate(table.columns[: len(entry.names.split())], 1):  # it can be asked for by its place
        if first.string[: first.start(group)].endswith(" ") and first[group] in first.string.split():
            column.name = f"column{len(first.string[: first.start(group)].split()) + 1}"
    titles = filter(None, (re.fullmatch(entry.title, line) for line in notes.values()))
    said = [f"{key}: {value}" for title in titles for key, value in title.groupdict().items()]
    return replace(table, lines=table.lines - 1, notes=[*said, *notes.values()], has_header=False)


def explained(table: Table) -> Table:
    """The table, with what its format says if its header or its cells show one."""
    names = " ".join(str(column.name) for column in table.columns[:_COLUMNS])
    first = " ".join(column.text(0) for column in table.columns[:_COLUMNS])
    rows = range(min(len(table), _START) if len(table.columns) < 10 else 0)
    cells = [";".join(column.text(row) for column in table.columns).rstrip(";") for row in rows]
    for entry in FORMATS:
        if entry.sign and re.search(entry.sign, f"{names}\n{first}", re.IGNORECASE):
            return _explain(table, entry)
        if entry.cells and _has_lines(entry.cells, cells):
            return _explain(table, entry)
    return table


def _explain(table: Table, entry: Format) -> Table:
    """The columns get the format's names only if they have none."""
    note("Format", entry.name)
    columns = [field for column in table.columns for field in _unpacked(column, entry)]
    by_name = {words(column.name): column for column in columns}
    names = entry.names.split() + [str(column.name) for column in columns[len(entry.names.split()) :]]
    for place, (column, name) in enumerate(zip(columns, names, strict=False)):
        if entry.values:
            column.is_measured = re.fullmatch(entry.values, name, re.IGNORECASE) is not None
        if entry.bad and column.is_measured is not False:
            if isinstance(entry.flag, str):
                flag = by_name.get(words(entry.flag.format(name)))
            else:
                flag = next(iter(columns[place + entry.flag :]), None)
            column.suspect = None if flag is None else flag.matches(entry.bad)
        column.legend = next(
            (dict(codes) for key, codes in entry.codes.items() if re.fullmatch(key, name, re.IGNORECASE)), {}
        )
        column.unit = next(
            (unit for key, unit in entry.units.items() if re.fullmatch(key, name, re.IGNORECASE)), column.unit
        )
        column.name, column.alias = (column.name, name) if table.has_header else (name, column.name)
    said = [f"Missing: {entry.missing}"] * bool(entry.missing) + [f"Time zone: {entry.zone}"] * bool(entry.zone)
    kept = [column for column in columns if column.name != _UNNAMED]
    return replace(table, columns=kept, notes=[*table.notes, *said], has_header=True)


def _unpacked(column: Column, entry: Format) -> list[Column]:
    if str(column.name).upper() not in entry.packed or not column.is_text:
        return [column]
    names = entry.packed[column.name.upper()].split()
    fields = np.array([(cell.split(",") + [""] * len(names))[: len(names)] for cell in column.texts], object)
    return [replace(column, name=name, levels=fields[:, k], decimal=".") for k, name in enumerate(names)]
