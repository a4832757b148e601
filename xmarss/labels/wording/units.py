"""Spell units as UDUNITS reads them, and tell other units from other spellings. No value is ever converted."""

import functools
import re
from typing import Any

from xmarss.labels.wording.messages import warn

_SUBSTANCES = "C|N|P|S|O2|CO2|NO3|CaCO3"
_DEGREES = r"(?:[°º]|(?i:deg(?:ree)?s?|grad(?:en)?)) ?"
# Only what sources write and UDUNITS lacks or misreads: to it, C is a coulomb, mb a millibarn and mph a milliphot.
_SPELLINGS = {
    rf"(\b[kmnuµμ]?(?:g|mol)|/[lL]\b)(?: as |[ -])?(?:{_SUBSTANCES})\b|(3) LC\b": r"\1\2",  # what a mass is of
    rf"(?<![^\W\d])(?:{_DEGREES}(?i:c|celsius|centigrade)|oC|C|℃)(?![^\W\d])": "degC",
    rf"(?<![^\W\d])(?:{_DEGREES}(?i:f|fahrenheit)|oF|F|℉)(?![^\W\d])": "degF",
    rf"(?<![^\W\d]){_DEGREES}(?i:k|kelvin)\b": "K",
    r"(?i:\bdeg(?:rees?)?[ _]?(?:T|true)\b|\b(?:deg|grad|graden)\b)|[°º]": "degree",
    r"(?i:\bmb\b)": "hPa",
    r"(?i:\bcfs\b)": "(ft3 s-1)",
    r"(?i:\b(?:cms|cumecs?)\b)": "(m3 s-1)",
    r"(?i:\bmph\b)": "(mile h-1)",
    r"(?i:\b(?:kph|kmh)\b)": "(km h-1)",
    r"\bms-1\b": "m s-1",
    r"(?i:\b(?:psu|pss|unitless|dimensionless|fraction)\b)": "1",
    r"(?i:\bpct\b|% ?rh\b|\bpercents\b)": "%",
    r"(?i:\b(m|ft) ?(?:a\.?m?\.?s\.?l|a\.?g\.?l|b\.?g\.?l|aod|nap)\b\.?)": r"\1",
    "‰": "(1e-3)",
    r"\*\*": "^",
}
# These may be anything, or UDUNITS takes them for something else: parts per trillion, picohenries, a year.
_UNCLEAR = re.compile(r"(?i)\b(ppt|ph|unknown|no_unit)\b|^[-?]$")
# UDUNITS finds prefixes and symbols in many words. A current or a light must be named in plain.
_ELECTRIC = re.compile(
    r"\b[kmuµμ]?[SVAΩ]\b|(?i:ohm|volt|siemens|amp|mho|\bl[xm]\b|lux|lumen|candela|\bcd\b|tesla|\bnT\b)"
)
_TEMPERATURE = re.compile(r"(?:(?P<scale>[\d.e-]+) )?(?P<unit>deg[CF])")
_DIFFERENCES = {"degC": ("K", 273.15), "degF": ("degR", 459.67)}  # the size of a degree, and the place of zero


@functools.cache
def _parsed(units: str) -> Any:
    """None if UDUNITS cannot read them. Without the library, which some machines lack, the text stands for itself."""
    try:
        import cf_units
    except ImportError:
        return units
    try:
        with cf_units.suppress_errors():
            return cf_units.Unit(units)
    except ValueError:
        return None


@functools.cache
def udunits(units: str) -> str | None:
    """The same units as the CF conventions spell them, or None if they have no such spelling."""
    text = units.strip()
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    text = text[1:-1] if re.fullmatch(r"\([^()]*\)", text) else text
    if (found := _TEMPERATURE.fullmatch(text)) and found["scale"]:  # UDUNITS would drop the zero of "0.1 degC"
        size, zero = _DIFFERENCES[found["unit"]]
        text = f"({found['scale']} {size}) @ {zero / float(found['scale']):g}"
    for spelled in text, text.lower():  # as for MM and PSI
        unit = None if _UNCLEAR.search(spelled) else _parsed(spelled)
        is_odd = re.search(r"\b(A|cd)", getattr(unit, "definition", "")) and not _ELECTRIC.search(spelled)
        if unit is not None and not is_odd:
            return spelled
    return None


def is_temperature(spelled: str) -> bool:
    """Whether a spelling from `udunits` is that of a temperature itself."""
    return re.fullmatch(r"([\d.e-]+ )?K( @ .*)?|deg[CFR]", _definition(spelled)) is not None


def has_temperature(spelled: str) -> bool:
    return re.search(r"\b(K|deg[CFR])(?![a-zA-Z])", _definition(spelled)) is not None


def as_difference(spelled: str) -> str:
    """For a temperature: the size of its degree, without its zero, so that 1.5 does not become 274.65 K."""
    size = _definition(spelled).partition(" @ ")[0]
    return {"degC": "K", "degF": "degR"}.get(size, "degR" if size.startswith("0.5555") else size)


def _definition(spelled: str) -> str:
    return getattr(_parsed(spelled), "definition", spelled)


def warn_of_other_units(what: str, theirs: Any, ours: Any) -> None:
    """`theirs` are the units of `what`, and `ours` those that the model has for it. Either may be unknown."""
    if theirs and ours and str(theirs) != str(ours) and _meaning(str(theirs)) != _meaning(str(ours)):
        warn(
            f"The {what} are in {theirs}, but the model is for {what} in {ours}, and nothing is converted. Convert "
            f"the {what}, or fit the model to them. If these are the same units, make the `units` attributes agree."
        )


def _meaning(units: str) -> str:
    spelled = udunits(units)
    return units.casefold().replace(" ", "").removesuffix("s") if spelled is None else _definition(spelled)
