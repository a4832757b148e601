"""Where does the table start and end, among titles, comments, legends, other small tables and footnotes?"""

import functools
import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from xmarss.io.tables.across import labels_times
from xmarss.io.tables.rows import Row, spread_out
from xmarss.io.tables.spelling import shape
from xmarss.io.tables.text import HEAD, TAIL, Line, Text
from xmarss.io.tables.words import mentions, words
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import warn

_SMALL = 12  # rows of a table that may be part of the preamble
_STATISTIC = re.compile(r"(?i)(m[aá]x|m[ií]n|median|std|count|norm)")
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
        is_wide = len(row.cells) > self.filled / 2 and (row.filled > 1 or self.filled == 1)
        return self.has_key(row) and is_wide and len(self._misfits(row)) <= len(self.shapes) // 5

    def is_data(self, row: Row) -> bool:
        """A row that does not fit is still data if it has the right width, so that a typing error loses nothing."""
        if not self.has_key(row) or self._is_prose(row):
            return False
        return len(row.cells) == self.width or "text" not in row.shapes or self.fits(row)

    def is_heading(self, row: Row) -> bool:
        return not self.has_key(row) and row.filled >= max(2, self.filled - 1) and row.weight < row.filled / 2

    def has_values(self, row: Row) -> bool:
        numeric = [k for k, usual in enumerate(self.shapes) if usual in ("number", "date") and k != self.key]
        has_any = any(shape(row.cell(k)) == self.shapes[k] for k in numeric)
        return has_any and not row.is_comment and not self._is_prose(row)

    def _misfits(self, row: Row) -> list[str]:
        cells = zip(row.cells, row.shapes, self.shapes, strict=False)
        return [cell for cell, found, usual in cells if found != usual and "blank" not in (found, usual)]

    def _is_prose(self, row: Row) -> bool:
        """Between blanks, a sentence may have as many words as a row has cells."""
        if row.separator != " " or row.weight >= len(row.cells) / 2:
            return False
        return len({cell for cell in self._misfits(row) + row.cells[self.width :] if cell.isalpha()}) > 1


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

    def rows(lines: Iterable[Line]) -> list[Row]:
        return [Row(*line, separator) for line in lines]

    given = rows(line for line in text.sample if line[0] <= (header or 0))
    if header and (not given or given[-1].number != header):
        raise ValueError(f"Line {header} is empty, so it names no columns. Give another " + argument("header") + ".")
    lines = [line for line in text.sample[len(given) :] if line[1].strip(separator + ' \t"')]
    head = rows(lines[:HEAD])
    if header and not text.is_long:
        end = _next_table(head, given[-1])
        lines, head = lines[:end], head[:end]
    profile = _profile(rows(spread_out(lines, _sample_size(lines, 30))))
    named = given[-1] if header else None
    if header is None:
        named = _find_header_of_times(head, profile) if timed else _first_full_row(head, profile)
    is_keyless = named is not None and (not timed or _has_times_across(named, profile))
    start = _first_under(named, head) if named and is_keyless else _find_start(head, profile)
    if start is None or start >= len(lines):
        raise ValueError("It has no rows of data: no column holds times or numbers.")
    tail = lines[start:][-TAIL // 2 if text.is_long else 0 :]
    is_data = functools.partial(_is_full, profile) if is_keyless else profile.is_data
    # A last row of totals may have added up the dates too, to a number that is larger than any of them.
    ends = [Row(*line, separator) for line in tail[-2:]]
    if len(ends) == 2 and _is_total(ends[1]) and len(ends[1].cell(profile.key)) > len(ends[0].cell(profile.key)):
        tail = tail[:-1]
    last, below = _find_end((Row(*line, separator) for line in tail[::-1]), is_data, profile)
    lines = [line for line in lines[start:] if line[0] <= last]
    body = rows(spread_out(lines, _sample_size(lines, 200 if text.is_long else 30)))
    body = [row for row in body if is_data(row)] or [head[start]]
    return Outline(given + head[:start], body, below, head[start].number, last, profile, named)


def _sample_size(lines: Sequence[Line], most: int) -> int:
    """Fewer rows if they are very long."""
    return min(most, 8 + 100_000 // len(lines[len(lines) // 2][1])) if lines else most


def _profile(rows: Sequence[Row]) -> Profile:
    """Each row votes with its count of numbers, so that prose has little say."""
    weights = [row.weight**2 + 0.001 for row in rows]

    def usual(values: Iterable[Any]) -> tuple[Any, float]:
        votes: dict[Any, float] = {"blank": 0}
        for value, weight in zip(values, weights, strict=True):
            votes[value] = votes.get(value, 0) + weight * (value != "blank")
        winner = max(votes, key=votes.__getitem__)
        return winner, votes[winner] / sum(weights)

    if not rows:
        return Profile(["blank"], 0, False, 1, 1)
    width, _ = usual(len(row.cells) for row in rows)
    filled, _ = usual(max((k + 1 for k, cell in enumerate(row.cells) if cell), default=1) for row in rows)
    votes = [usual(row.shapes[k] if k < len(row.cells) else "blank" for row in rows) for k in range(width)]
    shapes = [found for found, _ in votes]
    keys = [k for kind in ("date", "number") for k, (found, share) in enumerate(votes) if found == kind and share > 0.6]
    key = keys[0] if keys else shapes.index("number") if "number" in shapes else 0
    figures = [row.cell(key) for row in rows if len(row.cells) == width and shape(row.cell(key)) == "number"]
    is_year = len(figures) > 0 and sum(not _YEAR.fullmatch(cell) for cell in figures) <= len(figures) // 10
    return Profile(shapes, key, is_year and shapes[key] == "number", width, filled)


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
    """The header of a table without times. It is the comment above the first row, if that has numbers."""
    least = max(profile.filled - 1, min(2, profile.filled))
    full = [row for row in head[:100] if row.filled >= least and len(row.cells) >= profile.width - 1]
    k = next((k for k, row in enumerate(full) if not row.is_comment), None)
    return None if k is None else full[k - 1] if k and full[k].weight else full[k]


def _first_under(header: Row, head: list[Row]) -> int | None:
    is_rule = re.compile(r"[-=_+|:\s]+").fullmatch
    under = (k for k, row in enumerate(head) if row.number > header.number)
    return next((k for k in under if not head[k].is_comment and not is_rule(head[k].line)), None)


def _is_full(profile: Profile, row: Row) -> bool:
    """Whether a row is data, in a table that has no key."""
    is_wide = len(row.cells) > profile.filled / 2 and (row.filled > 1 or profile.width == 1)
    return is_wide and (row.weight > 0 or len(row.cells) == profile.width) and not row.is_comment and not _is_total(row)


def _is_total(row: Row) -> bool:
    return words(row.cell(0)) in (("total",), ("summe",), ("sum",))


def _find_start(head: list[Row], profile: Profile) -> int | None:
    """The first run of rows that is like the data, and is not a small table about them."""
    if profile.shapes[profile.key] not in ("number", "date"):
        return None
    fallback = None
    for is_data, places in itertools.groupby(range(len(head)), lambda k: profile.is_data(head[k])):
        if not is_data:
            continue
        run = list(itertools.islice(places, _SMALL + 1))
        while len(run) > 1 and _is_stub(head[run[0]], head[run[0] - 1] if run[0] else None, profile):
            del run[0]
        gap = list(itertools.takewhile(lambda row: not profile.has_key(row), head[run[-1] + 1 :]))
        goes_on = run[-1] + len(gap) + 1 < len(head)
        # The sizes of the headings before and after it. If they are equal, the header is only repeated.
        before = [row.filled for row in head[max(0, run[0] - 4) : run[0]] if profile.is_heading(row)]
        after = [row.filled for row in gap if goes_on and profile.is_heading(row)]
        is_like_data = len(run) > _SMALL or any(profile.fits(head[k]) for k in run)
        if (is_like_data and after[-1] in before) if after else (is_like_data or before):
            return run[0]
        fallback = run[0]
    return fallback


def _is_stub(row: Row, previous: Row | None, profile: Profile) -> bool:
    """A short line of numbers on top of a table without a header, such as its first and last year."""
    return len(row.cells) <= profile.filled / 2 and (previous is None or not profile.is_heading(previous))


def _find_end(backwards: Iterable[Row], is_data: Callable[[Row], bool], profile: Profile) -> tuple[float, list[Row]]:
    """The number of the last line of data, and the rows below it."""
    below: list[Row] = []
    for row in backwards:
        if is_data(row):
            break
        below.append(row)
    else:
        return math.inf, []
    last = row.number
    # A last row with a mistyped time is data, and will be refused.
    while below and below[-1].number == last + 1 and profile.has_values(below[-1]) and not _has_title(below[-1]):
        last = below.pop().number
    for row in below[::-1]:
        if profile.has_values(row) and row.weight >= max(1, profile.filled - 1) and not _is_summary(row):
            warn(f"Line {row.number} has numbers but no time, and is left out: {row.line[:60]!r}.")
    return last, below[::-1]


def _has_title(row: Row) -> bool:
    is_one_word = row.shapes[0] == "text" and re.match(r"[^\W\d]{3}", row.cells[0]) and row.shapes.count("text") == 1
    return _is_summary(row) or bool(is_one_word)


def _is_summary(row: Row) -> bool:
    titles = (cell for cell, found in zip(row.cells, row.shapes, strict=True) if found == "text")
    return any(mentions(cell, "summary") or _STATISTIC.match(cell) for cell in titles)


def _next_table(head: list[Row], header: Row) -> int | None:
    """Where the user names the header of one table among several, it ends at the next header after a gap."""
    for k, row in enumerate(head[1:], 1):
        is_heading = not row.weight and row.filled > 1 and row.cells != header.cells and not row.is_comment
        is_after_gap = row.number > head[k - 1].number + 1 or head[k - 1].is_comment or head[k - 1].filled == 1
        if is_heading and is_after_gap and any(other.weight for other in head[:k]):
            return k
    return None
