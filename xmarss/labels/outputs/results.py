"""Describe the variables of a result, and build its Dataset."""

import re
from collections.abc import Hashable, Mapping
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmarss.core.model.system import Status
from xmarss.labels.inputs.frame import Frame
from xmarss.labels.schema.quantities import is_limit, is_value
from xmarss.labels.schema.versions import FIRST, FORMAT_ATTRIBUTE, stamped

_SOURCE = f"xmarss {version('xmarss')}"
_FLAGS, _MEANINGS = np.array(list(Status), dtype=np.int8), " ".join(status.name.lower() for status in Status)


class Field(NamedTuple):
    """A variable of a result. `units` has a y for each factor of the data's units, an x for the states'."""

    dims: tuple[str, ...]
    long_name: str
    units: str | None = ""
    dtype: Any = np.float64
    scale: str = "data"  # or "model", for values under a network's transform; or "signal", for that and a link too


STATUS = Field((), "outcome for the series", None, np.int8)
LOGLIK = Field((), "log-likelihood")
CHECKSUM = Field((), "checksum of the observed values", None, np.int32)
SITES, STATES = ("time", "site"), ("time", "state")


def derive_units(factors: str | None, units: Mapping[str, str | None]) -> str | None:
    """The product of units, as UDUNITS writes it, or None if one of them is unknown."""
    if factors is None or any(units.get(letter) is None for letter in factors):
        return None
    terms = [str(units[letter]) for letter in factors if units[letter] != "1"]
    if len(terms) < 2:
        return terms[0] if terms else "1"
    first, second = (term if re.fullmatch(r"[^\W\d]+", term) else f"({term})" for term in terms)
    return f"{first}^2" if first == second else f"{first} {second}"


def build(
    variables: Mapping[str, xr.Variable],
    fields: Mapping[str, Field],
    frame: Frame,
    units: Mapping[str, str | None],
    options: Mapping[str, Any],
) -> xr.Dataset:
    """Label the outputs of the bridge. `options` become attributes, in forms that NetCDF can hold."""
    dims: dict[Hashable, None] = {}
    for name, variable in variables.items():
        variable.attrs = {"long_name": fields[name].long_name}
        if (derived := derive_units(fields[name].units, units)) is not None:
            variable.attrs["units"] = derived
        if fields[name].units == "y" and "time" in variable.dims and fields[name].scale == "data":
            variable.attrs |= inherited(name, frame.quantity)
        if fields[name] is STATUS:
            variable.attrs |= status_attributes()
        dims |= dict.fromkeys(variable.dims)
    return stamped(xr.Dataset(variables, frame.coords(dims, taken=variables), attributes(options)))


def inherited(name: Hashable, data: Mapping[Hashable, Any]) -> dict[str, Any]:
    """Of the data's attributes, those that are true of this variable too."""
    keys = (
        ("standard_name", "cell_methods", "units_metadata") if is_value(name) else ("units_metadata",) * is_limit(name)
    )
    return {key: data[key] for key in keys if key in data}


def status_attributes() -> dict[str, Any]:
    return {"flag_values": _FLAGS.copy(), "flag_meanings": _MEANINGS}


def attributes(options: Mapping[str, Any]) -> dict[str, Any]:
    plain = {
        name: int(value) if isinstance(value, bool | np.bool_) else value
        for name, value in options.items()
        if value is not None
    }
    return {**plain, "Conventions": "CF-1.11", "source": _SOURCE, FORMAT_ATTRIBUTE: FIRST}
