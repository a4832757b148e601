"""Reword the library's advice, which speaks of Python arguments, for the command line."""

import ast
import re
import shlex

_OPTIONS = (
    "variable|time_format|time|site|missing|duplicates|resample|steps|decimal|separator|encoding|header|"
    "folds|horizon|block|buffer"
)
_PHRASES = {
    r"data\.marss\.resample\(([^)]*)\)": r"resample=\1",
    r"dayfirst=True": "--dayfirst",
    r"dayfirst=False": "--monthfirst",
    r"missing=\[\]": "--missing none",
    r"refit=True": "--refit",
    r"use refit=False": "leave out --refit",
    r"data\.rename\(site='station'\)": "--separate",
    r"With many series, chunk the data.*": "Pass --no-covariance, or --separate to analyse each site alone.",
    r"Mark such values as missing: data\.where.*": "Pass --missing inf to treat such values as missing.",
}


def reworded(message: str) -> str:
    for pattern, replacement in _PHRASES.items():
        message = re.sub(pattern, replacement, message)
    # A place, as in "at time=3, site='a'", is no option.
    return re.sub(
        rf"( at (?:\w+=[^,]+, )*\w+=)|(?<![\w.(])({_OPTIONS})=('[^']*'|\"[^\"]*\"|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)?",
        _flag,
        message,
    )


def _flag(match: re.Match[str]) -> str:
    if match[1]:
        return match[1]
    value = match[3] and shlex.quote(str(ast.literal_eval(match[3])) if match[3][0] in "'\"" else match[3])
    return f"--{match[2].replace('_', '-')} {value or ''}".strip()
