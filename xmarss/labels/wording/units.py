"""Tell other units from other spellings of the same ones. Nothing is ever converted."""

import re
from collections import Counter
from typing import Any

from xmarss.labels.wording.messages import warn

_SPELLINGS = {
    "K": "kelvin degk",
    "degC": "celsius degc degcelsius centigrade degcentigrade c",
    "degF": "fahrenheit degf degfahrenheit f",
    "deg": "deg",
    "%": "percent pct",
    "1": "dimensionless unitless none fraction",
    "m": "meter metre",
    "g": "gram",
    "L": "l liter litre",
    "s": "sec second",
    "min": "minute",
    "h": "hr hour",
    "d": "day",
    "yr": "year",
    "Pa": "pascal",
    "hPa": "mb mbar millibar",
    "W": "watt",
    "J": "joule",
    "mol": "mole",
    "in": "inch inche",
    "ft": "foot feet",
}
_SYMBOLS = {name: symbol for symbol, names in _SPELLINGS.items() for name in (symbol.lower(), *names.split())}
_PREFIXES = {"kilo": "k", "hecto": "h", "centi": "c", "milli": "m", "micro": "u"}
_PREFIXES |= {symbol: symbol for symbol in _PREFIXES.values()}
_PLAIN = str.maketrans("⁻¹²³µμ·", "-123uu ")
_FACTOR = re.compile(r"(/)?\s*(?:([\d.]+(?:e[-+]?\d+)?)|((?:[^\W\d]|%)+)(?:\^|\*\*)?([-+]?\d+)?)")


def warn_of_other_units(what: str, theirs: Any, ours: Any) -> None:
    """`theirs` are the units of `what`, and `ours` those that the model has for it. Either may be unknown."""
    if theirs and ours and str(theirs) != str(ours) and _factors(str(theirs)) != _factors(str(ours)):
        warn(
            f"The {what} are in {theirs}, but the model is for {what} in {ours}, and nothing is converted. Convert "
            f"the {what}, or fit the model to them. If these are the same units, make the `units` attributes agree."
        )


def _factors(units: str) -> dict[str, int]:
    text = re.sub(r"(?i)(?:°|º|deg(?:ree)?s?)[ _]?(?=(?:[CFK]|celsius|centigrade|fahrenheit)\b)", "deg", units)
    text = re.sub(r"(?i)deg(?:ree)?s?[ _]kelvin", "K", text).replace("°", "deg").replace(" per ", "/")
    powers: Counter[str] = Counter()
    for divides, number, name, power in _FACTOR.findall(text.translate(_PLAIN)):
        powers[number.rstrip(".") or _symbol(name)] += int(power or 1) * (-1 if divides else 1)
    return {symbol: power for symbol, power in powers.items() if power and symbol not in ("1", "")}


def _symbol(name: str) -> str:
    word = name.lower().replace("degree", "deg")
    word = word.removesuffix("s") if len(word) > 2 and word not in _SYMBOLS else word
    if word in _SYMBOLS:
        return _SYMBOLS[word]
    for prefix, symbol in _PREFIXES.items():
        if word.startswith(prefix) and word.removeprefix(prefix) in _SYMBOLS:
            return ("M" if name[0] == "M" and prefix == "m" else symbol) + _SYMBOLS[word.removeprefix(prefix)]
    return word
