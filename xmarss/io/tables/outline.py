"""Where does the table start and end, among titles, comments, legends, other small tables and footnotes?"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from xmarss.io.tables.across import labels_times
from xmarss.io.tables.rows import Row, spread_out
from xmarss.io.tables.spelling import shape
from xmarss.io.tables.text import Line, Text
from xmarss.io.tables.words import mentions
from xmarss.labels.advice import argument
from xmarss.labels.messages import warn

_HEAD = 5000  # lines in which the start is sought
_SMALL = 12  # rows of a table that may be part of the preamble
_YEAR = re.compile(r"1[5-9]\d\d|2[0-2]\d\d")


class Profile(NamedTuple):
    """What a row of data looks like."""

    shapes: list[str]  # the usual one in each column
    key: int  # the first column of dates, or else of numbers
    key_is_year: bool
    width: int  # the usual number of cells
    filled: int  # up to the last that is not empty

    def has_key(self, row: Row) -> bool:
        cell = row.cell(self.key)
        matches = _YEAR.fullmatch(cell) if self.key_is_year else shape(cell) == self.shapes[self.key]
        return bool(matches) and not row.is_comment

    def fits(self, row: Row) -> bool:
        clashes = sum(
            {found, usual} in ({"number", "text"}, {"number", "date"})
            for found, usual in zip(row.shapes, self.shapes, strict=False)
        )
        is_wide = len(row.cells) > self.filled / 2 and (row.filled > 1 or self.filled == 1)
        return self.has_key(row) and is_wide and clashes <= len(self.shapes) // 5

    def is_data(self, row: Row) -> bool:
        """A row that does not fit is still data if it has the right width, so that a typing error loses nothing."""
        return self.has_key(row) and (len(row.cells) == self.width or "text" not in row.shapes or self.fits(row))

    def is_heading(self, row: Row) -> bool:
        return not self.has_key(row) and row.filled >= max(2, self.filled - 1) and row.weight < row.filled / 2

    def has_values(self, row: Row) -> bool:
        numeric = [k for k, usual in enumerate(self.shapes) if usual in ("number", "date") and k != self.key]
        return not row.is_comment and any(shape(row.cell(k)) == self.shapes[k] for k in numeric)


@dataclass
class Outline:
    above: list[Row]  # all before the data
    body: list[Row]  # a sample
    below: list[Row]
    first: int  # line numbers
    last: float
    profile: Profile
    header: Row | None = None  # if it is known already


def find_outline(text: Text, separator: str, header: int | None, timed: bool) -> Outline:
    """A table that is not `timed`, such as one of stations, has no column by which to know its rows."""
    lines = [line for line in text.sample if line[0] > (header or 0) and line[1].strip(separator + ' \t"')]
    head = [Row(*line, separator) for line in lines[:_HEAD]]
    given = [Row(*line, separator) for line in text.sample if line[0] <= (header or 0)]
    if header and (not given or given[-1].number != header):
        raise ValueError(f"Line {header} is empty, so it names no columns. Give another " + argument("header") + ".")
    if header and timed:
        lines = _up_to_next_table(lines, head, given[-1], text)
    profile = _profile([Row(*line, separator) for line in spread_out(lines, 30)])
    named = given[-1] if header else None
    if named is None and header is None:
        named = _find_header_of_times(head, profile) if timed else _first_full_row(head, profile)
    keyless = named is not None and (not timed or _has_times_across(named, profile))
    if keyless and named is not None:
        start = next((k for k, row in enumerate(head) if row.number > named.number and not row.is_comment), None)
    else:
        start = _find_start(head, profile) if "number" in profile.shapes or "date" in profile.shapes else None
    if start is None:
        raise ValueError("It has no rows of data: no column holds times or numbers.")
    lines = lines[start:]
    tail = (Row(*line, separator) for line in (lines[:-400:-1] if text.is_long else lines[::-1]))
    last, below = _find_end(tail, profile, keyless)
    body = [
        Row(*line, separator)
        for line in spread_out([line for line in lines if line[0] <= last], 200 if text.is_long else 30)
    ]
    body = [row for row in body if keyless or profile.is_data(row)] or [head[start]]
    return Outline(given + head[:start], body, below, lines[0][0], last, profile, named)


def _profile(rows: Sequence[Row]) -> Profile:
    """Each row votes with its count of numbers, so that prose has little say."""
    weights = [row.weight**2 + 0.001 for row in rows]

    def usual(values: Iterable[object], default: object) -> tuple[object, float]:
        votes: dict[object, float] = Counter()
        for value, weight in zip(values, weights, strict=True):
            votes[value] += weight * (value != "blank")
        winner = max(votes, key=votes.__getitem__, default=default)
        return winner, votes[winner] / (sum(weights) or 1)

    width = usual((len(row.cells) for row in rows), 1)[0]
    extent = usual((max((k + 1 for k, cell in enumerate(row.cells) if cell), default=1) for row in rows), 1)[0]
    assert isinstance(width, int) and isinstance(extent, int)  # noqa: PT018
    votes = [usual((row.shapes[k] if k < len(row.cells) else "blank" for row in rows), "blank") for k in range(width)]
    shapes = [str(found) for found, _ in votes]
    keys = [k for kind in ("date", "number") for k, (found, share) in enumerate(votes) if found == kind and share > 0.6]
    key = keys[0] if keys else shapes.index("number") if "number" in shapes else 0
    is_year, share = usual((bool(_YEAR.fullmatch(row.cell(key))) for row in rows), False)
    others = any(
        row.cell(key).isdigit() and not _YEAR.fullmatch(row.cell(key)) and len(row.cells) == width for row in rows
    )
    return Profile(shapes, key, bool(is_year) and share > 0.6 and not others, width, extent)


def _has_times_across(row: Row, profile: Profile) -> bool:
    is_timed_down = profile.key_is_year and not labels_times(row.cells[: profile.key + 3])
    return not is_timed_down and labels_times(row.cells)


def _find_header_of_times(head: list[Row], profile: Profile) -> Row | None:
    """Years or dates along a row make it look like data, but it is the header."""
    for row in head[:100]:
        if not row.is_comment and row.weight >= 3 and len(row.cells) >= profile.width - 1:
            is_dated_down = profile.shapes[profile.key] == "date"
            return row if not is_dated_down and _has_times_across(row, profile) else None
    return None


def _first_full_row(head: list[Row], profile: Profile) -> Row | None:
    full = [
        row
        for row in head[:100]
        if row.filled >= max(profile.filled - 1, min(2, profile.filled)) and len(row.cells) >= profile.width - 1
    ]
    k = next((k for k, row in enumerate(full) if not row.is_comment), None)
    return None if k is None else full[k - 1] if k and full[k].weight else full[k]


def _find_start(head: list[Row], profile: Profile) -> int | None:
    """The first run of rows that is like the data, and is not a small table about them."""
    fallback = None
    for is_data, places in itertools.groupby(range(len(head)), lambda k: profile.is_data(head[k])):
        if not is_data:
            continue
        run = list(itertools.islice(places, _SMALL + 1))
        while len(run) > 1 and _is_stub(head[run[0]], head[run[0] - 1] if run[0] else None, profile):
            del run[0]
        before = [row.filled for row in head[max(0, run[0] - 4) : run[0]] if profile.is_heading(row)]
        gap = list(itertools.takewhile(lambda row: not profile.has_key(row), head[run[-1] + 1 :]))
        goes_on = run[-1] + len(gap) + 1 < len(head)
        after = [row.filled for row in gap if profile.is_heading(row)] if goes_on else []
        is_like_data = len(run) > _SMALL or any(profile.fits(head[k]) for k in run)
        if (is_like_data or before) and (not after or (is_like_data and after[-1] in before)):
            return run[0]
        fallback = run[0]
    return fallback


def _is_stub(row: Row, previous: Row | None, profile: Profile) -> bool:
    """A short line of numbers on top of a table without a header, such as its first and last year."""
    return len(row.cells) <= profile.filled / 2 and (previous is None or not profile.is_heading(previous))


def _find_end(backwards: Iterable[Row], profile: Profile, keyless: bool) -> tuple[float, list[Row]]:
    """The number of the last line of data, and the rows below it."""
    below: list[Row] = []
    for row in backwards:
        is_full = row.filled > 1 and (row.weight > 0 or len(row.cells) == profile.width) and not row.is_comment
        if (is_full and len(row.cells) > profile.filled / 2) or profile.width == 1 if keyless else profile.is_data(row):
            break
        below.insert(0, row)
    else:
        return math.inf, []
    last = row.number
    while below and below[0].number == last + 1 and profile.has_values(below[0]) and not _sums_up(below[0]):
        last = below.pop(0).number
    for row in below:
        if (
            profile.has_values(row)
            and len(row.cells) == profile.width
            and row.weight >= profile.filled - 1
            and not _is_summary(row)
        ):
            warn(f"Line {row.number} has numbers but no time, and is left out: {row.line[:60]!r}.")
    return last, below


def _sums_up(row: Row) -> bool:
    """A last row with a word for its time is no data; one with a mistyped time is, and will be refused."""
    return _is_summary(row) or bool(
        re.match(r"\W*[^\W\d]{3}", row.line) and not row.weight >= row.filled - 1 > 1 and "date" not in row.shapes
    )


def _is_summary(row: Row) -> bool:
    words = [cell for cell, found in zip(row.cells, row.shapes, strict=True) if found == "text"]
    return any(
        mentions(cell, "summary") or re.match(r"(?i)m[aá]x|m[ií]n|median|std|count|norm", cell) for cell in words
    )


def _up_to_next_table(lines: list[Line], head: list[Row], header: Row, text: Text) -> list[Line]:
    """Where the user names the header of one table among several, it ends at the next header."""
    seen_data = False
    for k, row in enumerate([] if text.is_long else head):
        if (
            seen_data
            and not row.weight
            and row.filled > 1
            and row.cells != header.cells
            and row.number > head[k - 1].number + 1
            and not row.is_comment
        ):
            return lines[:k] if len(row.cells) > 1 and any(other.weight for other in head[k : k + 4]) else lines
        seen_data |= row.weight > 0 and not row.is_comment
    return lines
