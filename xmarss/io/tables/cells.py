"""What does a column hold? Text is judged and converted once for each distinct cell."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xmarss.io.tables import spelling
from xmarss.io.tables.words import names_site, role
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import show

_SAMPLE = 60
PLAIN = {mark: re.compile(rf"[-+]?(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII) for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}'’ ]\d{{3}})+(?:[{mark}]\d*)?") for mark, other in (".,", ",.")
}
_LAST_MARK = {mark: re.compile(rf"(?m)^[-+−<>≤≥= ]*(?:\d[\d.,'’ ]*)?[{mark}]\d+(?:[eE][-+]?\d+)?$") for mark in ".,"}
_MISSING_AMONG_NUMBERS = ("M", "MM", "mq")


class Code(NamedTuple):
    value: float  # what is taken for it
    meaning: str  # empty if it only means missing


@dataclass(eq=False)
class Column:
    """The cells are `levels[codes]`, or the levels themselves if there are no codes. Only text has codes."""

    name: Any
    levels: NDArray[Any]
    codes: NDArray[Any] | None = None
    unit: str = ""
    missing: frozenset[str] = frozenset()  # the user's words for no value, in lower case
    decimal: str = "."
    is_pointed: bool = False  # numbers that were written with decimals
    in_utc: bool = False  # datetimes that came with a zone
    # What a known format says of it.
    alias: str = ""  # another name, such as the number that it has without a header
    is_measured: bool | None = None
    legend: dict[float, Code] = field(default_factory=dict)
    suspect: NDArray[np.bool_] | None = None  # by row

    @classmethod
    def of(cls, name: Any, cells: NDArray[Any], **more: Any) -> "Column":
        if cells.dtype != object:
            return cls(name, cells, **more)
        if len(cells) > 100_000:  # Numbering millions of times that all differ would take long, and gain nothing.
            some = cells[np.unique(np.random.default_rng(0).integers(len(cells), size=20_000))]
            if len(pd.unique(some)) > len(some) - 20:
                return cls(name, cells, **more)
        codes, levels = pd.factorize(cells, size_hint=1000)
        if codes.min(initial=0) < 0:
            codes[codes < 0], levels = len(levels), np.append(levels, np.array([None]))
        return cls(name, levels, _narrow(codes, len(levels)), **more)

    def __len__(self) -> int:
        return len(self.levels if self.codes is None else self.codes)

    def take(self, rows: NDArray[Any]) -> "Column":
        suspect = None if self.suspect is None else self.suspect[rows]
        if not self.is_text:
            return replace(self, levels=self.levels[rows], suspect=suspect)
        codes, used = pd.factorize(rows if self.codes is None else self.codes[rows])
        return replace(self, levels=self.levels[used], codes=_narrow(codes, len(used)), suspect=suspect)

    def by_row(self, by_level: Any) -> NDArray[Any]:
        return np.asarray(by_level) if self.codes is None else np.asarray(by_level)[self.codes]

    def text(self, row: int) -> str:
        level = row if self.codes is None else self.codes[row]
        return self.texts[level] if self.is_text else Column("", self.levels[level : level + 1]).texts[0]

    def matches(self, pattern: str) -> NDArray[np.bool_]:
        """The rows whose whole cell fits a regular expression."""
        if not self.is_text:
            codes, levels = pd.factorize(self.levels, use_na_sentinel=False)
            return Column("", np.array(Column("", levels).texts, object), codes).matches(pattern)
        return self.by_row(list(map(bool, map(re.compile(pattern).fullmatch, self.texts))))

    @property
    def is_text(self) -> bool:
        return self.levels.dtype == object

    @cached_property
    def texts(self) -> list[str]:
        """The levels as trimmed text. None, NaN, NA and NaT are empty."""
        if self.levels.dtype.kind == "f":
            return ["" if np.isnan(level) else repr(level).removesuffix(".0") for level in self.levels.tolist()]
        try:
            return list(map(str.strip, self.levels))
        except TypeError:
            return [cell.strip() if type(cell) is str else _as_text(cell) for cell in self.levels]

    def is_blank(self, text: str) -> bool:
        return spelling.is_blank(text) or text.lower() in self.missing

    @cached_property
    def sample(self) -> list[str]:
        """Some cells that are not blank, from all over the column."""
        step = len(self.levels) // _SAMPLE + 1
        texts = self.texts[::step] if self.is_text else Column("", self.levels[::step]).texts
        found = [text for text in texts if not self.is_blank(text)]
        return found or ([text for text in self.texts if not self.is_blank(text)][:_SAMPLE] if self.is_text else [])

    @cached_property
    def kind(self) -> str:
        """One of "empty", "number", "date", "clock" and "text". A few words do not stop a column being numbers."""
        if not self.is_text:
            return {"M": "date", "m": "text"}.get(self.levels.dtype.kind, "number" if self.filled.any() else "empty")
        if not self.sample:
            return "empty"
        shapes = [spelling.shape(text) for text in self.sample]
        for kind in ("date", "clock"):
            if shapes.count(kind) > len(shapes) / 2:
                return kind
        if shapes.count("number") >= len(shapes) / 2:
            return "number"
        if "number" not in shapes:
            return "text"
        is_number = self.by_row([spelling.shape(text) == "number" for text in self.texts])
        return "number" if is_number.sum() > self.filled.sum() / 2 or len(shapes) < 5 else "text"

    @cached_property
    def filled(self) -> NDArray[np.bool_]:
        if not self.is_text:
            return ~pd.isna(self.levels)
        if min(self.texts)[:1].isdigit() and max(self.texts)[:1].isdigit():
            return np.ones(len(self), bool)
        return self.by_row([not self.is_blank(text) for text in self.texts])

    @cached_property
    def _parsed(self) -> NDArray[np.float64]:
        is_plain = PLAIN[self.decimal].fullmatch
        return np.array(
            [float(text.replace(",", ".")) if is_plain(text) else self._number(text) for text in self.texts]
        )

    def _number(self, text: str) -> float:
        found = spelling.NUMBER.fullmatch(spelling.in_ascii(text))
        if not found or text.lower() in self.missing:
            return np.nan
        digits = found["number"].replace("−", "-")
        if _GROUPED[self.decimal].fullmatch(digits):
            digits = re.sub(rf"[^-\d{self.decimal}]", "", digits)
        is_valid = PLAIN[self.decimal].fullmatch(digits) or digits.lower().endswith("inf")
        return float(digits.replace(",", ".")) if is_valid else np.nan

    @property
    def numbers(self) -> NDArray[np.float64]:
        """NaN where a cell is blank, or is no number."""
        return self.by_row(self._parsed) if self.is_text else self.levels.astype(np.float64, copy=False)

    @cached_property
    def unreadable(self) -> list[int]:
        """The levels that are neither numbers nor blank."""
        suspects: list[int] = np.flatnonzero(np.isnan(self._parsed)).tolist() if self.is_text else []
        return [k for k in suspects if not self.is_blank(self.texts[k]) and self.texts[k] not in _MISSING_AMONG_NUMBERS]

    @cached_property
    def joined(self) -> str:
        """The distinct cells, one a line, for searching all at once."""
        return spelling.in_ascii("\n".join(self.texts)) if self.is_text else ""

    @cached_property
    def bounds(self) -> tuple[float, float]:
        values = self._parsed if self.is_text else self.numbers
        return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))

    @cached_property
    def is_whole(self) -> bool:
        if self.kind != "number":
            return False
        values = self._parsed if self.is_text else self.numbers
        has_fraction = any((np.floor(part) < part).any() for part in (values[:200], values))
        return not has_fraction and bool(np.isfinite(self.bounds).all())

    @property
    def has_points(self) -> bool:
        """Whether the numbers are written with decimals. Counters, identifiers and flags are not."""
        return self.is_pointed or (self.is_text and self.decimal in self.joined[:100])

    @property
    def is_year(self) -> bool:
        return self.is_whole and 1500 <= self.bounds[0] <= self.bounds[1] <= 2300 and not names_site(self.name)

    @property
    def is_span(self) -> bool:
        """Whether the cells are seasons such as 1990/91."""
        found = [re.fullmatch(r"(\d{4})[-/](\d\d|\d{4})", text) for text in self.sample]
        return bool(found) and all(span and (int(span[2]) - int(span[1])) % 100 == 1 for span in found)

    @property
    def is_marked(self) -> Any:
        """Which rows have a sign or a mark beside their number."""
        is_plain = not re.search(r"(?m)^[<>≤≥]|[^\d.,\n]$", self.joined)
        return not is_plain and self.by_row([bool(re.search(r"^[<>≤≥]|[^\d.,]$", text)) for text in self.texts])

    @property
    def is_void(self) -> NDArray[np.bool_]:
        """Which rows have no number, or one of the usual codes for none."""
        values = self.numbers
        return np.isnan(values) | (values <= -99) | np.isin(values, (999, 999.9, 9999, 99999))

    @cached_property
    def groups(self) -> tuple[NDArray[Any], int]:
        """The same number for the same cell, by row; and how many there are."""
        cells = np.array(self.texts, object) if self.is_text else self.levels
        codes, distinct = pd.factorize(cells, use_na_sentinel=False, size_hint=1000)
        return self.by_row(_narrow(codes, len(distinct))), len(distinct)

    @cached_property
    def is_constant(self) -> bool:
        if self.kind == "number" and not self.unreadable:
            return self.bounds[0] == self.bounds[1]
        return len(set(self.sample)) == 1 and len(np.unique(self.groups[0][self.filled])) == 1


def _narrow(codes: NDArray[Any], count: int) -> NDArray[Any]:
    return codes.astype(np.min_scalar_type(-count - 1))


def _as_text(cell: Any) -> str:
    return "" if pd.isna(cell) is True or cell is np.ma.masked else str(cell).strip()


def _decimal_marks(column: Column) -> tuple[set[str], dict[str, str]]:
    """The marks that are surely decimal in a column; and for those that may as well group thousands, a cell."""
    sure: set[str] = set()
    doubtful: dict[str, str] = {}
    for mark, other in ".,", ",.":
        for found in _LAST_MARK[mark].finditer(column.joined if mark in column.joined else ""):
            digits = found[0].lstrip("-+−<>≤≥= ")
            if other in digits or " " in digits or not _GROUPED[other].fullmatch(digits):
                sure.add(mark)
                break
            if digits.count(mark) > 1:
                sure.add(other)
                break
            doubtful.setdefault(mark, found[0])
    return sure, doubtful


def settle_decimals(columns: Iterable[Column], separator: str | None, known: str | None = None) -> str | None:
    """Give each column its own decimal mark if it shows one, or else the table's, which is returned."""
    marks = {column: _decimal_marks(column) for column in columns if column.is_text and column.kind == "number"}
    sure = set(known or "").union(*(found for found, _ in marks.values()))
    for column, (own, doubtful) in marks.items():
        if separator == "," and all(re.fullmatch(r"[-+]\d{4},\d", text) for text in column.sample):
            raise ValueError(
                f"{show(column.sample[0])} in column {column.name!r} may be tenths and a flag, as NOAA's ISD writes "
                "them. If so, name the column TMP. If the comma is decimal, pass " + argument("decimal", ",") + "."
            )
        if doubtful and not own and len(sure) != 1 and ("," in doubtful or (separator == ";" and _has_small(marks))):
            raise ValueError(
                f"{show(doubtful.get(',') or doubtful['.'])} in column {column.name!r} may have a decimal mark or a "
                "thousands separator. Say which mark is decimal: "
                + (argument("decimal", ",") + " or " + argument("decimal", ".") + ".")
            )
        column.decimal = "," if (own or sure) == {","} else "."
    return None if not sure else "," if sure == {","} else "."


def _has_small(columns: Iterable[Column]) -> bool:
    """With 987 beside it, 1.234 may be a whole number."""
    measured = (column for column in columns if role(column.name) in (None, "value"))
    return any(re.search(r"(?m)^-?\d{1,3}$", column.joined) for column in measured)
