"""Wording that errors and warnings share."""

import difflib
import inspect
import unicodedata
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xmarss.labels.wording.advice import argument

_PACKAGE = Path(__file__).parents[2]
_UNSEEN = ("Cc", "Cs", "Zl", "Zp")  # Unicode's categories of controls, surrogates and line breaks
_REORDERING = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")


def visible(text: str) -> str:
    """Spell out the characters that would steer a terminal, break a line or reorder it."""
    if text.isprintable():
        return text
    return "".join(
        ascii(sign)[1:-1]
        if unicodedata.category(sign) in _UNSEEN or unicodedata.bidirectional(sign) in _REORDERING
        else sign
        for sign in text
    )


def label_text(label: Any) -> str:
    """A label in full, on one line and without quotes, for a table or a figure."""
    if isinstance(label, tuple):
        return " ".join(map(label_text, label))
    if isinstance(label, bytes):
        label = label.decode(errors="backslashreplace")
    if isinstance(label, str):
        return visible(str(label))
    if isinstance(label, float | np.floating):
        return np.format_float_positional(label, trim="-") if 1e-4 <= abs(float(label) or 1) < 1e16 else str(label)
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    return visible(str(label).removesuffix(" 00:00:00"))


def show(label: Any) -> str:
    """A label as a user would write it."""
    if isinstance(label, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    if isinstance(label, np.generic) and not isinstance(label, np.floating):  # float32 would gain false digits
        label = label.item()
    if isinstance(label, tuple):
        return "(" + ", ".join(map(show, label)) + ")"
    return repr(label) if isinstance(label, str) else str(label)


def listing(labels: Iterable[Any], most: int = 5) -> str:
    labels = list(labels)
    more = f" and {len(labels) - most} more" if len(labels) > most else ""
    return ", ".join(map(show, labels[:most])) + more


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if isinstance(value, str | int | np.integer | np.bool_ | None) and value in choices:
        return
    close = difflib.get_close_matches(str(value), [str(choice) for choice in choices], n=1)
    hint = f" Did you mean {close[0]!r}?" if close and isinstance(value, str) else ""
    raise ValueError("Unknown " + argument(name, value) + f": choose one of {listing(choices, most=20)}.{hint}")


def check_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, but is {value!r}.")
    return int(value)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, and point at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def check_fraction(name: str, value: Any) -> float:
    if not isinstance(value, float | np.floating) or not 0 < value < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.05, but is {value!r}.")
    return float(value)


def tail_of(level: Any, alpha: Any) -> float:
    """The probability outside an interval, which is given by its `level` or else by `alpha`, but not by both."""
    if alpha is None:
        if not isinstance(level, float | np.floating) or not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95, but is {level!r}.")
        return round(1 - float(level), 15)
    if level not in (0.95, round(1 - check_fraction("alpha", alpha), 15)):
        raise ValueError(argument("level", level) + " and " + argument("alpha", alpha) + " disagree. Give only one.")
    return float(alpha)
