"""What separates the cells of a line?"""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from xmarss.io.tables.spelling import shape
from xmarss.io.tables.text import Line, is_comment

_SEPARATORS = ("\t", ";", "|", ",", " ")  # the likelier to stand inside a cell, the later
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " "}
# Numbers of a fixed width run together where one fills its field: -99.9-99.9 and 12-9999.
_TOKEN = re.compile(r'"[^"]*"|-?\d*\.\d+(?=-\d*\.\d+(?:[-\s]|$))|-?\d+(?=-99)|\S+')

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
    # Lines of data outvote prose, because they are dense in digits.
    voters = [
        (line, len(re.findall(r"\d", line[1][:300])) ** 2 / len(line[1][:300]) + 0.01) for line in spread_out(lines, 40)
    ]
    total, scores = sum(weight for _, weight in voters), {}
    for separator in _SEPARATORS:
        rows = [(Row(number, line[:300], separator), weight) for (number, line), weight in voters]
        rows = [(row, weight) for row, weight in rows if separator in row.line and len(row.cells) > 1]
        if sum(weight for _, weight in rows) > 0.6 * total:
            scores[separator] = sum(weight for row, weight in rows if len(row.cells) - row.shapes.count("text") > 1)
            if scores[separator] > 0.6 * total and (separator != " " or len(scores) == 1 or _is_bare(rows, scores)):
                return separator
    return next(iter(scores), ",")


def _is_bare(rows: list[tuple[Row, float]], others: dict[str, float]) -> bool:
    """Blanks win over a mark only if they leave no cell with the mark that is not a number."""
    cells = [cell for row, _ in rows if row.weight > 1 for cell in row.cells[:-1] if shape(cell) == "text"]
    return not any(mark in cell for cell in cells for mark in others)
