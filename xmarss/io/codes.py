"""Which values are codes for missing data? A code is spelled like one, and stands apart from the real values."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import warn

_SPELLING = re.compile(
    r"-?99+(\.9+)?|-9(\.9+)?|-(888+|7777+)(\.[78]+)?|8888+|-?[67]999|-?3276[678]|65535|-2\.147484e\+09"
    r"|-?(1e\+(20|30|34|35|36)|9\.96921e\+36|3\.402823e\+38)"
)
_ORDINARY = (99, -9, -9.9)  # often real, so they must stand farther apart
_AMID = (999, 999.9, 9999, 99999)  # also sought among the real values


class UndeclaredCodeWarning(UserWarning):
    """Some values look like a code for missing data."""


def equal(values: Any, code: float) -> Any:
    """Where the values are the code, which float32 holds only roughly."""
    return np.abs(values - code) <= 2e-7 * abs(code) if np.isfinite(code) else values == code


def as_written(code: float) -> float:
    return int(code) if code.is_integer() and abs(code) < 1e15 else code


def mask_declared(values: NDArray[Any], declared: list[float]) -> list[float]:
    """Put NaN for the codes that a file declares. One such as 99 may be meant for another column."""
    masked = []
    for code in declared:
        marks = equal(values, code)
        if marks.any() and (code <= -99 or code >= 9999 or code in _suspects(values) or _is_below_all(values, marks)):
            values[marks] = np.nan
            masked.append(code)
    return masked


def warn_of_codes(columns: Iterable[NDArray[Any]]) -> None:
    counts: Counter[float] = Counter()
    for values in columns:
        counts.update({code: int(equal(values, code).sum()) for code in _suspects(values)})
    for code, count in counts.items():
        written = as_written(code)
        warn(
            f"The value {written} occurs {count:,} times, and looks like a code for missing data. If it is, pass "
            + (argument("missing", written) + "; if it is real, pass " + argument("missing", []) + "."),
            UndeclaredCodeWarning,
        )


def is_spelled(value: float) -> bool:
    return _SPELLING.fullmatch(f"{value:.7g}") is not None


def _is_below_all(values: NDArray[Any], marks: NDArray[np.bool_]) -> bool:
    return bool(values[marks][0] < 0 and not (values[~marks] < 0).any())


def _suspects(values: NDArray[Any]) -> list[float]:
    """Peel the extremes off while they are spelled like codes, and judge each against what remains."""
    series = rest = values[np.isfinite(values)]
    peeled = []
    while rest.size and (ends := [end for end in {rest.min(), rest.max()} if is_spelled(end)]):
        peeled += [float(f"{end:.7g}") if abs(end) < 1e7 else float(end) for end in ends]
        rest = rest[~np.isin(rest, ends)]
    found = [code for code in peeled if _stands_apart(code, series, rest)]
    amid = [code for code in _AMID if rest.size and (rest.min() < code < rest.max() or code in peeled)]
    return found + [float(code) for code in amid if code not in found and _interrupts(code, series)]


def _stands_apart(code: float, series: NDArray[Any], rest: NDArray[Any]) -> bool:
    count = int(equal(series, code).sum())
    if not rest.size:
        return code not in _ORDINARY or (code == 99 and count > 3)
    low, high = rest.min(), rest.max()
    gap = max(low - code, code - high)
    if code in _ORDINARY:
        is_far = gap > (0.75 if count > 1 else 3) * (high - low) and gap > 0.4 * abs(code)
        return bool(len(series) >= 8 and (is_far or (code < 0 <= low and count > 1)))
    # A large negative code stands out even in a column whose other values spread widely.
    if (code <= -99 and low >= 0) or (code <= -999 and count > 2):
        return True
    return bool(gap > 0.25 * (high - low) and (gap > 0.03 * abs(code) or _jumps(code, series)))


def _interrupts(code: float, series: NDArray[Any]) -> bool:
    """Whether a value among the real ones comes back too often, or by too large a jump, to be one of them."""
    marks = equal(series, code)
    runs = int((marks[1:] & ~marks[:-1]).sum())
    if runs < 2:
        return False
    near = series[~marks & (np.abs(series - code) < 0.1 * code)]
    commonest = np.unique(near, return_counts=True)[1].max(initial=1)
    return bool((runs > 3 and marks.sum() > 3 * commonest) or _jumps(code, series))


def _jumps(code: float, series: NDArray[Any]) -> bool:
    marks, steps = equal(series, code), np.abs(np.diff(series))
    edges, usual = steps[marks[1:] != marks[:-1]], steps[~marks[1:] & ~marks[:-1]]
    return bool(edges.size and usual.size > 2 and np.median(edges) > 8 * usual.mean())
