"""Put the advice of errors and warnings into the words of the command line."""

import functools
import shlex
from collections.abc import Collection

from xmarss.labels.wording.advice import Advice, Argument, Message, Remedy
from xmarss.labels.wording.messages import visible

_REMEDIES = {
    Remedy.AND: " ",
    Remedy.RESAMPLE: "--resample {}",
    Remedy.SEPARATE_SITES: "--separate",
    Remedy.MASK_INFINITE: "Pass --missing inf to treat such values as missing.",
    Remedy.USE_LESS_MEMORY: "Pass --separate to analyse each site alone, or --no-covariance to `xmarss residuals`.",
}
_OPPOSITES = {"dayfirst": "--monthfirst", "covariance": "--no-covariance"}


def for_the_shell(message: Message, flags: Collection[str]) -> str:
    """One line. An argument that is none of the `flags` keeps its name, which is its key in a TOML spec."""
    text = message.worded(functools.partial(_words, flags))
    return visible(" ".join(line.strip() for line in text.split("\n") if line.strip()))


def _words(flags: Collection[str], advice: Advice) -> str:
    if isinstance(advice, Argument):
        return _flag(advice) if advice.name in flags else str(advice)
    return _REMEDIES[advice.remedy].format(_quoted(advice.detail)) if advice.remedy in _REMEDIES else str(advice)


def _flag(argument: Argument) -> str:
    flag, value = "--" + argument.name.replace("_", "-"), argument.value
    if value is ... or value is True:
        return flag
    if value is False:
        return _OPPOSITES.get(argument.name, f"no {flag}")
    if isinstance(value, dict):
        pairs = (f"{code}={'none' if number is None else number}" for code, number in value.items())
        return " ".join(f"{flag}{'=' if pair[0] == '-' else ' '}{_quoted(pair)}" for pair in pairs)
    values = (value or ["none"]) if isinstance(value, list | tuple) else [value]
    return " ".join(f"{flag} {_quoted(item)}" for item in values)


def _quoted(value: object) -> str:
    return shlex.quote(visible(str(value)))
