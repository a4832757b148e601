"""Which cells stand for something else: a trace, a dry day, a variable wind? None is changed or kept without a word."""

import math
import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xmarss.io import codes
from xmarss.io.request import Request
from xmarss.io.tables.cells import Column
from xmarss.io.tables.legends import Legend, declarations
from xmarss.io.tables.spelling import DASHES, shape
from xmarss.io.tables.table import Table
from xmarss.io.tables.words import mentions, names_site, says_trace
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing, warn

_NO_AMOUNT = re.compile(r"(?i)\b(variable|calm|invisible|obscured)\b")


def with_words_as_numbers(table: Table, request: Request) -> Table:
    """Put the numbers of `codes` for its words, in the columns of numbers. A flag T beside them stays a flag."""

    def changed(column: Column) -> Column:
        if not column.is_text or request.words.keys().isdisjoint(text.lower() for text in column.texts):
            return column
        numbers = {word: "" if math.isnan(value) else repr(value) for word, value in request.words.items()}
        cells = [
            numbers[text.lower()].replace(".", column.decimal) if text.lower() in numbers else text
            for text in column.texts
        ]
        rest = {shape(text) for text in column.texts if text.lower() not in numbers} - {"blank"}
        is_series = "number" in rest or (not rest and _fills(column, numbers))
        is_other = mentions(column.name, "flag") or (names_site(column.name) and "number" not in rest)
        return replace(column, levels=np.array(cells, object)) if is_series and not is_other else column

    return replace(table, columns=list(map(changed, table.columns))) if request.words else table


def _fills(column: Column, words: dict[str, str]) -> bool:
    """Whether most cells are these words, as at a station where it never rained."""
    return bool(column.by_row([text.lower() in words for text in column.texts]).mean() > 0.5)


def apply_legend(column: Column, values: NDArray[Any], legend: Legend) -> NDArray[np.bool_]:
    """Change the codes that the format explains, and warn of those that only the file's legend declares.

    Returns where the latter are.
    """
    for code, (value, meaning) in column.legend.items():
        if (marks := values == code).any():
            values[marks] = value
            if meaning:
                warn(
                    f"In {column.name!r}, the code {code:g} for {meaning} occurs {_times(marks)}, and was read "
                    f"as {'missing' if math.isnan(value) else f'{value:g}'}. To say so yourself, or otherwise, pass "
                    + argument("codes", {code: None if math.isnan(value) else int(value)})
                    + "."
                )
    is_code, own = np.zeros(len(values), bool), _numbers_in(legend.about(column.name))
    declared = _numbers_in(legend.general) | own
    rest = values[np.isfinite(values) & ~np.isin(values, list(declared))] if declared else values[:0]
    for code, meaning in declared.items() if rest.size else ():
        marks = values == code
        if not marks.any() or not _is_code(code, meaning, rest, code in own):
            continue
        if mentions(meaning, "missing"):
            values[marks] = np.nan
            continue
        written, is_code = codes.as_written(code), is_code | marks
        warn(
            f"In {column.name!r}, the value {written} occurs {_times(marks)}, and the file says that it stands "
            f"for {meaning!r}. Say what to take for it, as in "
            + argument("codes", {written: 0 if says_trace(meaning) else None})
            + ".",
            codes.UndeclaredCodeWarning,
        )
    return is_code


def _times(marks: NDArray[np.bool_]) -> str:
    return "once" if marks.sum() == 1 else f"{marks.sum():,} times"


def _numbers_in(lines: list[str]) -> dict[float, str]:
    return {
        float(code): meaning for code, meaning in declarations(lines) if code[-1].isdigit() and shape(code) == "number"
    }


def _is_code(code: float, meaning: str, rest: NDArray[Any], is_own: bool) -> bool:
    """A legend also names points of the scale, as in 90=east. A code lies off the scale, or is said to be no amount."""
    low, high = rest.min(), rest.max()
    if code < min(low, 0) and (low >= 0 or code < 3 * low):
        return True
    if code > high and (code > 3 * high or re.match("77|88|99", f"{code:g}")) and code > 31:  # no number of a column
        return True
    is_trace = says_trace(meaning) and code != 0
    return bool((is_trace or (is_own and _NO_AMOUNT.search(meaning))) and (is_own or not low < code < high or code % 1))


def warn_of_dashes(table: Table, columns: list[Column], matrix: NDArray[Any]) -> None:
    """A dash is a gap. But among amounts that come close to zero, and seldom are, it may be a day without rain."""
    said = {word.strip("'\"(),;:=") for line in table.notes if mentions(line[:300], "missing") for word in line.split()}
    said |= {word.removesuffix(".") for word in said}
    counts: Counter[str] = Counter()
    names = []
    for column, values in zip(columns, matrix.T, strict=True):
        dashes = set(DASHES).intersection(column.texts) - said - column.missing if column.is_text else set()
        own = Counter({dash: int(column.matches(re.escape(dash)).sum()) for dash in dashes})
        if own and _are_dry_days(own.total(), values):
            names.append(column.name)
            counts += own
    if counts:
        dash = min(counts, key=lambda dash: (-counts[dash], dash))
        warn(
            f"In {listing(names, 3)}, {counts[dash]:,} cells hold {dash!r}, and were read as missing. If that stands "
            "for nothing fallen or found, pass "
            + (argument("codes", {dash: 0}) + "; if for a gap, pass " + argument("missing", dash) + ".")
        )


def _are_dry_days(count: int, values: NDArray[Any]) -> bool:
    """Few climates have rain on more than three days in five; and where it rains more often, small amounts abound."""
    amounts = values[~np.isnan(values)]
    if count < 3 or not amounts.size or amounts.min() < 0 or (amounts == 0).sum() >= count:
        return False
    is_skewed = amounts.min() <= amounts.max() / 10 and amounts.mean() > 1.2 * np.median(amounts)
    return bool(count >= len(values) * (0.1 if is_skewed else 0.4) and amounts.min() <= amounts.max() / 2)
