"""Read several variables from the same files, as one Dataset."""

import functools
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from xmarss.cli.reading import read
from xmarss.cli.reading_options import Reading
from xmarss.labels.schema.companions import companions_of
from xmarss.labels.wording.advice import Argument, argument, message_of
from xmarss.labels.wording.messages import listing, warn

# A column or a file with such a name is a quantity, and no station.
_QUANTITY = re.compile(
    r"(?i)((t|tas|temp)[ _]?(min|max|mean|avg)|t[ngx]|temp(erature)?|dewp|pr|rr|prcp|precip(itation)?|rain(fall)?"
    r"|humid(ity)?|rh|wind([ _]speed)?|pressure)( *[(\[].*)?"
)


def read_all(files: list[Path], flags: Reading) -> xr.Dataset:
    """The variables that the flags name, or else all. One that was not named, and cannot be read, is left out."""
    names, held = list(dict.fromkeys(flags.variable or ())), functools.cache(functools.partial(_held, flags=flags))
    if pipes := [file for file in files if file.is_fifo()]:
        raise ValueError(f"{pipes[0]} is a pipe, and cannot be read again for each variable. Save it as a file.")
    if not names and _are_variables(files, held):
        return _together({file.stem: _loaded([file], flags) for file in files})
    if not names:
        try:
            data = _loaded(files, flags)
        except ValueError as error:
            if not (_asks(error) and (names := _all_in(files, held))):
                raise
        else:
            if data.name is not None or not any(
                _QUANTITY.fullmatch(str(label)) for label in data.indexes.get("site", ())
            ):
                return _together({"value" if data.name is None else str(data.name): data})
            names = _all_in(files, held)
    found, holders, failures = {}, {}, {}
    for name in names:
        try:
            holders[name], found[name] = _variable(files, flags, name, held)
        except ValueError as error:
            failures[name] = error
    if failures and (flags.variable or not found):
        raise next(iter(failures.values()))
    for name, failure in failures.items():
        warn(f"{name} could not be read, and is left out. " + message_of(failure))
    if any("site" in data.dims for data in found.values()):  # what one station alone measures is still that station's
        lone = [name for name, data in found.items() if "site" not in data.dims and holders[name] != files]
        found |= {name: _loaded(holders[name], flags, variable=name, site="file") for name in lone}
    return _together(found)


def _loaded(files: list[Path], flags: Reading, **instead: object) -> xr.DataArray:
    with read(files, flags, **instead) as data:
        return data.load()


def _asks(error: ValueError) -> list[Argument]:
    return [part for part in message_of(error).parts if isinstance(part, Argument) and part.name == "variable"]


def _held(file: Path, flags: Reading) -> list[str]:
    """The names of a file's variables, or of its columns of values. None are known if it cannot be read."""
    try:
        with warnings.catch_warnings(action="ignore"), read([file], flags, variable=None, stations=None) as data:
            return [str(name) for name in (data.indexes.get("site", ()) if data.name is None else [data.name])]
    except ValueError as error:
        return [str(name) for part in _asks(error) for name in part.choices]


def _all_in(files: list[Path], held: Callable[[Path], list[str]]) -> list[str]:
    return list(dict.fromkeys(name for file in files for name in held(file)))


def _are_variables(files: list[Path], held: Callable[[Path], list[str]]) -> bool:
    """As tmin.csv and tmax.csv are, with a column for each station."""
    stems = {file.stem for file in files if _QUANTITY.fullmatch(file.stem)}
    return len(stems) == len(files) and all(
        held(file) and not any(map(_QUANTITY.fullmatch, held(file))) for file in files
    )


def _variable(
    files: list[Path], flags: Reading, name: str, held: Callable[[Path], list[str]]
) -> tuple[list[Path], xr.DataArray]:
    """From the files that have it: many stations measure only rain."""
    try:
        return files, _loaded(files, flags, variable=name)
    except ValueError:
        lacking = [file for file in files if held(file) and not any(name.lower() in own.lower() for own in held(file))]
        if not 0 < len(lacking) < len(files):
            raise
    holders = [file for file in files if file not in lacking]
    by_file = {"site": "file"} if len(holders) == 1 and flags.stations and not flags.site else {}
    data = _loaded(holders, flags, variable=name, **by_file)
    warn(f"There is no {name} in {listing(file.name for file in lacking)}.")
    return holders, data


def _plainly_named(found: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """A column `tmax (degC)` is `tmax`, since its units are an attribute; unless two would then have one name."""
    plain = {
        (re.sub(r"(?<=\S) *[(\[][^(\[]*[)\]]$", "", name) if "units" in data.attrs else name): data
        for name, data in found.items()
    }
    return plain if len(plain) == len(found) else found


def _together(found: dict[str, xr.DataArray]) -> xr.Dataset:
    """On all the times and sites that any has. Each keeps its own marks of suspect and censored values."""
    parts: list[xr.Dataset] = []
    blanks: dict[str, object] = {}
    for name, data in _plainly_named(found).items():
        own = companions_of(data) if len(found) > 1 else {}
        part = data.drop_vars(own).to_dataset(name=name)
        parts.append(part.assign({f"{name}_{key}": item for key, item in own.items()}))
        blanks |= {f"{name}_{key}": item.dtype.type(0) for key, item in own.items() if item.dtype.kind in "bi"}
    try:
        return xr.merge(parts, join="outer", compat="no_conflicts", fill_value=blanks, combine_attrs="override")
    except ValueError as error:
        raise ValueError(
            f"The variables {listing(found)} do not fit in one file: {str(error).partition('. ')[0]}. "
            + "Clean each alone, with "
            + argument("variable")
            + "."
        ) from None
