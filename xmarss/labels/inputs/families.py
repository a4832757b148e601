"""A model's `family` and `dispersion`, and the coordinates of the data that go with them."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.predictive.families.tweedie import LEAST_POWER, MOST_POWER
from xmarss.core.predictive.families.values import CODES, FAMILIES, TWEEDIE
from xmarss.labels.inputs.frame import Frame, select
from xmarss.labels.schema.missing import array_with_nan, with_nan
from xmarss.labels.schema.variables import CORE_DIMS, is_lazy, settings
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import check_choice, listing, warn

POWER = "variance_power"
POWER_RANGE = f"{POWER} must be from {LEAST_POWER} to {MOST_POWER}"
LONG_NAMES = {
    "family": "distribution of the values given their signal",
    "dispersion": "dispersion of the family",
    POWER: "power of the mean in the variance of Tweedie values",
}
FITTED_WITH = "fitted_with"  # an attribute of `family`: the coordinates that its data had
DISPERSIONS = "k of the negative binomial, the shape of gamma values, Tweedie's φ, or Student's degrees of freedom"
_ALIASES = {"normal": "gaussian", "t": "student t", "student": "student t", "student's t": "student t"}
_ALIASES |= dict.fromkeys(("negbin", "nbinom", "nb"), "negative binomial") | {"bernoulli": "binomial"}


def code_of(name: Any) -> int:
    text = name.decode() if isinstance(name, bytes) else name
    text = text.lower().replace("_", " ").replace("-", " ").strip() if isinstance(text, str) else text
    text = _ALIASES.get(text, text) if isinstance(text, str) else text
    check_choice("family", text, tuple(CODES))
    return CODES[text]


def family_codes(names: xr.Variable) -> xr.Variable:
    values = settings(names).values
    return xr.Variable(names.dims, np.array([code_of(name) for name in values.ravel().tolist()]).reshape(values.shape))


def having(codes: Any, quality: str) -> Any:
    return np.array([getattr(family, quality) for family in FAMILIES])[codes]


def users_of(coordinate: str) -> list[str]:
    """The families that read the exposure, or the trials."""
    return [family.name for family in FAMILIES if family.coordinate == coordinate]


def warn_of_unused(data: xr.DataArray, families: Iterable[str]) -> None:
    """An effort that no site's family reads would give answers to another question. Ones change nothing."""
    read = {FAMILIES[code_of(name)].coordinate for name in families}
    for name in ("exposure", "trials"):
        effort = data.coords.variables.get(name)
        if name in read or effort is None or name in data.dims or effort.dtype.kind not in "fiu":
            continue
        if is_lazy(effort) or (effort.fillna(1) != 1).any():
            warn(
                f"The data have the coordinate `{name}`, but this model does not use it: that takes the family "
                f"{' or '.join(map(repr, users_of(name)))}. If the values allow for it already, drop it with "
                f".drop_vars({name!r})."
            )


def by_site(name: str, value: Any, frame: Frame, varies: bool) -> xr.Variable:
    """One value, one for each site in order, or some by label. If it `varies`, time may come first."""
    if isinstance(value, Mapping | pd.Series):
        series = pd.Series(value, dtype=object)
        value = xr.DataArray(series.to_numpy(), coords={"site": series.index.to_numpy()})
    elif not isinstance(value, xr.DataArray):
        values = np.array(with_nan(value), dtype=object)
        if values.ndim > 1 + varies:
            raise ValueError(f"{name} has shape {values.shape}, but must be one value, or one for each site.")
        value = xr.DataArray(values, dims=("time", "site")[2 - values.ndim :])
    value = array_with_nan(value)
    allowed = ("time", "site") if varies else ("site",)
    batch = varies and value.dtype.kind in "fiu"
    if foreign := [dim for dim in value.dims if dim not in allowed and (dim in CORE_DIMS or not batch)]:
        raise ValueError(f"{name} has the dimension {listing(foreign)}, but may have only {allowed}.")
    variable = select(value.variable.to_base_variable(), frame.match(name, value, value.dims))
    return variable.set_dims({**variable.sizes, "site": frame.sizes["site"]}).transpose(
        ..., *allowed, missing_dims="ignore"
    )


def read_family(value: Any, frame: Frame) -> Any:
    """The code of each site's family."""
    return family_codes(by_site("family", "gaussian" if value is None else value, frame, varies=False)).values


def read_dispersion(value: Any, codes: Any, frame: Frame) -> xr.Variable:
    """As it was given, with NaN at the sites whose family has none. By label, those may be left out."""
    dispersed = having(codes, "dispersed")
    if isinstance(value, Mapping) and "site" in frame.indexes:
        value = dict.fromkeys(frame.indexes["site"][~dispersed], np.nan) | dict(value)
    variable = by_site("dispersion", value, frame, varies=True)
    if not dispersed.any() and not all(str(entry) == "nan" for entry in settings(variable).values.ravel().tolist()):
        names = listing(dict.fromkeys(FAMILIES[code].name for code in codes))
        raise ValueError(argument("dispersion") + f" is {DISPERSIONS}, but the family is {names}. Leave it out.")
    variable = variable if variable.dtype.kind in "fiu" else variable.astype(object)
    return variable.where(xr.Variable("site", dispersed), np.nan)


def check_dispersion(dispersion: xr.Variable, codes: xr.Variable, frame: Frame) -> None:
    bad = ~((dispersion > 0) & (dispersion < np.inf)) & codes.copy(data=having(codes.values, "dispersed"))
    if bad.any():
        place = np.unravel_index(bad.values.argmax(), bad.shape)
        value = dispersion.set_dims(bad.sizes).values[place]
        raise ValueError(
            f"dispersion must be positive and finite, but is {value:g}{frame.locate(bad.dims, place)}. "
            f"It is {DISPERSIONS}."
        )


def is_power(power: Any) -> Any:
    """With room for the rounding of an estimate at an end of the range."""
    return (power > LEAST_POWER - 1e-6) & (power < MOST_POWER + 1e-6)


def read_power(value: Any, codes: Any, frame: Frame) -> xr.Variable | None:
    """Numbers, with NaN at the sites of other families; None if none is given."""
    if value is None:
        return None
    if not (own := xr.Variable("site", codes == TWEEDIE)).any():
        raise ValueError(argument(POWER) + " goes only with the family 'tweedie'. Leave it out.")
    if isinstance(value, Mapping) and "site" in frame.indexes:
        value = dict.fromkeys(frame.indexes["site"][~own.values], np.nan) | dict(value)
    power = by_site(POWER, value, frame, varies=True)
    try:
        power = power.astype(np.float64).where(own)
    except (TypeError, ValueError):
        raise ValueError(f"{POWER} must be numbers. To estimate it, leave it out of .marss.fit.") from None
    if power.chunks is None and (bad := (~is_power(power) & own).values).any():
        raise ValueError(
            f"{POWER_RANGE}, but is {power.values[bad][0]:g}. For 1 use the family 'poisson', and for 2 'gamma'."
        )
    return power


def family_variables(codes: Any, dispersion: xr.Variable, power: xr.Variable | None) -> dict[Hashable, xr.Variable]:
    names = xr.Variable("site", np.array([FAMILIES[code].name for code in codes]))
    return {
        name: xr.Variable(variable.dims, variable.data, {"long_name": LONG_NAMES[name]})
        for name, variable in zip(LONG_NAMES, (names, dispersion, power), strict=True)
        if variable is not None
    }


def given_family(codes: Any, dispersion: Any, power: Any, frame: Frame) -> dict[Hashable, xr.Variable]:
    """The variables of a model that is built from numbers; none if it is Gaussian."""
    if dispersion is None and having(codes, "dispersed").any():
        raise ValueError("This family needs " + argument("dispersion") + f": {DISPERSIONS}.")
    if power is None and (codes == TWEEDIE).any():
        raise ValueError("The family 'tweedie' needs " + argument(POWER) + ": the p of its variance φ μ^p.")
    power = read_power(power, codes, frame)
    variable = read_dispersion(np.nan if dispersion is None else dispersion, codes, frame)
    try:
        variable = variable.astype(np.float64)
    except (TypeError, ValueError):
        raise ValueError("dispersion must be numbers. To estimate it, use .marss.fit.") from None
    if variable.chunks is None:
        check_dispersion(variable, xr.Variable("site", codes), frame)
    return family_variables(codes, variable, power) if codes.any() else {}
