"""Open the input as the flags say."""

import contextlib
import dataclasses
import warnings
from pathlib import Path
from typing import Any

import xarray as xr

import xmarss
from xmarss.cli.reading_options import Reading
from xmarss.io.codes import UndeclaredCodeWarning
from xmarss.labels.inputs.frame import check_unique
from xmarss.labels.wording.advice import message_of


def arguments(flags: Reading) -> dict[str, Any]:
    """The flags, as `open_observations` takes them."""
    given = {field.name: getattr(flags, field.name) for field in dataclasses.fields(Reading)}
    single = {name: given[name][0] for name in ("variable", "time", "site") if len(given[name] or ()) == 1}
    missing = None if flags.missing is None else [code for code in flags.missing if code.lower() != "none"]
    return given | single | {"missing": missing, "codes": dict(map(_code, flags.codes or ()))}


def _code(text: str) -> tuple[str, float | None]:
    code, _, value = text.rpartition("=")
    with contextlib.suppress(ValueError):
        if code:
            return code, None if value.lower() == "none" else float(value)
    raise ValueError(f"--codes takes a code and the number that it stands for, such as T=0, but got {text!r}.")


def read(files: list[Path], flags: Reading, **instead: Any) -> xr.DataArray:
    # Nobody may be watching a command, so a likely code for missing data stops it.
    with warnings.catch_warnings():
        warnings.simplefilter("error", UndeclaredCodeWarning)
        try:
            data = xmarss.open_observations(files, **arguments(flags) | instead)
        except UndeclaredCodeWarning as warning:
            raise ValueError(message_of(warning)) from None
    if "site" in data.indexes:
        check_unique(data.indexes["site"], "site", "the input")
    return data


def read_covariate(files: list[Path], flags: Reading, name: str) -> xr.DataArray:
    if pipes := [file for file in files if file.is_fifo()]:
        raise ValueError(f"{pipes[0]} is a pipe, and cannot be read again for another variable. Save it as a file.")
    return read(files, flags, variable=name, stations=None)
