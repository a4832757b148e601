"""What separates the cells of a line?"""

import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from xmarss.io.tables.spelling import shape
from xmarss.io.tables.text import Line, is_comment

_SEPARATORS = ("\t", ";", "|", ",", " ")  # the likelier to stand inside a cell, the later
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " "}
# Numbers of a fixed width run together where one fills its field: -99.9-99.9 and 12-9999. So do the stars that Fortran
# writes over a whole field.
_TOKEN = re.compile(r'"[^"]*"|-?\d*\.\d+(?=-\d*\.\d+(?:[-\s]|$))|-?\d+(?=-99)|-?[\d.]+(?=\*{3})|\*{3,}|\S+')

Span = tuple[int, int]


@dataclass(eq=False)
class Row:
    number: int
    line: str
    separator: str

    @cached_property
    def cells(self) -> list[str]:
        if self.separator == " ":
            return [token.strip('"') for token in _TOKEN.findall(self.line)]
        try:
            cells = next(csv.reader([self.line], delimiter=self.separator, skipinitialspace=True), [""])
        except csv.Error as error:
            raise ValueError(f"Line {self.number} cannot be read: {error}.") from None
        return [cell.strip() for cell in cells]

    @cached_property
    def shapes(self) -> list[str]:
        return [shape(cell) for cell in self.cells]

    @property
    def spans(self) -> list[Span]:
        return [token.span() for token in _TOKEN.finditer(self.line)]

    @property
    def is_comment(self) -> bool:
        return is_comment(self.line)

    @cached_property
    def weight(self) -> int:
        """How many cells are numbers or dates."""
        return self.shapes.count("number") + self.shapes.count("date")

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def placed(self, spans: Sequence[Span]) -> list[str] | None:
        """The cells of a line with gaps, each in the one aligned column under which it stands."""
        cells = [""] * len(spans)
        for cell, (start, end) in zip(self.cells, self.spans, strict=True):
            if cell.startswith("***"):
                continue
            under = [k for k, (left, right) in enumerate(spans) if start < right and left < end]
            if len(under) != 1 or cells[under[0]]:
                return None
            cells[under[0]] = cell
        return cells


def spread_out(lines: Sequence[Line], count: int) -> list[Line]:
    """About `count` lines that are no comments, from all over."""
    plain = [line for line in lines[:: len(lines) // (20 * count) + 1] if not is_comment(line[1])]
    return plain[:: len(plain) // count + 1] + plain[-1:] * (len(plain) > count)


def find_separator(lines: Sequence[Line], asked: str | None) -> str:
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0][1])
    if separator := _SPELLED.get(asked or "", asked) or (declared and declared[1]):
        if len(separator) != 1 or separator in '"\r\n':
            raise ValueError(f"The separator must be one character, 'tab' or 'space', but is {separator!r}.")
        return separator
    sample = [(number, line[:300]) for number, line in spread_out(lines, 30)]
    # Lines of data outvote prose, because they are dense in digits.
    votes = [len(re.findall(r"\d", line)) ** 2 / len(line) + 0.01 for _, line in sample]

    def mostly(test: Callable[[Row], bool], separator: str) -> bool:
        rows = (Row(*line, separator) for line in sample)
        return sum(vote for row, vote in zip(rows, votes, strict=True) if test(row)) > 0.6 * sum(votes)

    found = [mark for mark in _SEPARATORS if mostly(lambda row: row.separator in row.line.strip(" "), mark)]
    tests = (_is_clean, _has_two_figures, _is_split)[-1 if len(found) == 1 else 0 :]
    return next((mark for test in tests for mark in found if mostly(test, mark)), ",")


def _is_split(row: Row) -> bool:
    return len(row.cells) > 1


def _has_two_figures(row: Row) -> bool:
    return len(row.cells) - row.shapes.count("text") > 1


def _is_clean(row: Row) -> bool:
    """Whether no cell is left that looks like several numbers."""
    words = (cell for cell, found in zip(row.cells[:-1], row.shapes, strict=False) if found == "text")
    return _has_two_figures(row) and not any(re.search(r"\d[\s,;|]+-?\d", cell) for cell in words)
