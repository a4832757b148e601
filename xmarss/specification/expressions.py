"""Parse the entries of a matrix: numbers, names and linear expressions. Nothing is run as code."""

import math
import re
from typing import Any, NamedTuple

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<name>[^\W\d][\w.]*(?:\[[^\[\]]*\])?)|(?P<symbol>\S))"
)
_MAX_LENGTH = 2000
_MAX_DEPTH = 20


class Expression(NamedTuple):
    constant: float
    terms: tuple[tuple[str, float], ...] = ()  # (name, coefficient), sorted by name

    def times(self, factor: float) -> "Expression":
        return Expression(self.constant * factor, tuple((name, value * factor) for name, value in self.terms if factor))

    def plus(self, other: "Expression") -> "Expression":
        total = dict(self.terms)
        for name, value in other.terms:
            total[name] = total.get(name, 0.0) + value
        return Expression(self.constant + other.constant, tuple(sorted(item for item in total.items() if item[1])))

    def __str__(self) -> str:
        """Text that parses back to exactly this."""
        parts = [name if value == 1 else f"{value!r}*{name}" for name, value in self.terms]
        constant = [repr(self.constant + 0.0).removesuffix(".0")] if self.constant or not parts else []
        return "+".join(constant + parts)


def parse(entry: Any) -> Expression:
    """Raise ValueError, with the reason, for anything but a finite linear expression."""
    if isinstance(entry, bytes):
        entry = entry.decode()
    if not isinstance(entry, str):
        try:
            result = Expression(float(entry))
        except (TypeError, ValueError):
            raise ValueError("it is neither a number nor text") from None
    elif len(entry) > _MAX_LENGTH:
        raise ValueError(f"it is longer than {_MAX_LENGTH} characters")
    else:
        tokens = [(str(match.lastgroup), match.group().strip()) for match in _TOKEN.finditer(entry)][::-1]
        result = _sum(tokens, 0)
        if tokens:
            raise ValueError(f"{tokens[-1][1]!r} is out of place, or makes it not linear")
    if not all(map(math.isfinite, [result.constant, *dict(result.terms).values()])):
        raise ValueError("it is not finite")
    return result


def _next_is(tokens: list[tuple[str, str]], symbols: str) -> bool:
    return bool(tokens) and tokens[-1][0] == "symbol" and tokens[-1][1] in symbols


def _sum(tokens: list[tuple[str, str]], depth: int) -> Expression:
    result = _product(tokens, depth)
    while _next_is(tokens, "+-"):
        result = result.plus(_product(tokens, depth))
    return result


def _product(tokens: list[tuple[str, str]], depth: int) -> Expression:
    result = _factor(tokens, depth)
    while _next_is(tokens, "*/"):
        divides, other = tokens.pop()[1] == "/", _factor(tokens, depth)
        if other.terms and (divides or result.terms):
            raise ValueError("it is not linear in the parameters")
        if divides and not other.constant:
            raise ValueError("it divides by zero")
        if other.terms:
            result = other.times(result.constant)
        else:
            result = result.times(1 / other.constant if divides else other.constant)
    return result


def _factor(tokens: list[tuple[str, str]], depth: int) -> Expression:
    if not tokens:
        raise ValueError("it ends too soon")
    if depth > _MAX_DEPTH:
        raise ValueError("it is nested too deeply")
    kind, text = tokens.pop()
    if kind == "number" or text.lower() in ("nan", "inf"):
        return Expression(float(text))
    if kind == "name":
        return Expression(0.0, ((text, 1.0),))
    if text in "+-":
        return _factor(tokens, depth + 1).times(-1.0 if text == "-" else 1.0)
    if text == "(":
        result = _sum(tokens, depth + 1)
        if not _next_is(tokens, ")"):
            raise ValueError("a bracket is not closed")
        tokens.pop()
        return result
    raise ValueError(f"{text!r} is out of place, or makes it not linear")
