"""`--model network`: its flags as the arguments of `fit_network`."""

import contextlib
from typing import Any

import xarray as xr

from xmarss.cli.job import Case, Job
from xmarss.cli.options import Common
from xmarss.models.kinds import kind_of

NAME = "network"
_MOST_BYTES = 2**27
_MANY = 5  # sites, from which a command that was given no model mentions networks


def fit(data: xr.DataArray, common: Common) -> xr.Dataset:
    network = data.marss.fit_network(**arguments(common), steps=common.steps).compute()
    if not network["centre"].notnull().any():
        raise ValueError(f"No site has a model. {str(network.marss.summary()).splitlines()[-1]}")
    return network


def streamed(case: Case, job: Job) -> Case:
    """Covariance blocks can be far larger than the data, and are then computed a few sites at a time."""
    has_blocks = kind_of(case.model).has("neighbourhoods") and job.default_model != NAME  # fill and screen keep none
    if has_blocks and case.data.chunks is None and 8 * case.data.size * case.model.sizes["state"] ** 2 > _MOST_BYTES:
        return case._replace(data=case.data.chunk())
    return case


def check_unused(common: Common) -> None:
    """The flags would be ignored by any other model, and by a saved network."""
    if given := list(arguments(common)):
        raise ValueError(f"--{given[0]} shapes a network that is yet to be fitted. Drop it, or pass --model {NAME}.")


def mention(data: xr.DataArray) -> list[str]:
    if (count := data.sizes.get("site", 1)) < _MANY:
        return []
    return [f"The default model does not link the {count:,} sites. With --model {NAME}, each draws on its neighbours."]


def arguments(common: Common) -> dict[str, Any]:
    periods: Any = common.periods and [_value(part) for text in common.periods for part in text.split(",")]
    given = {
        "neighbours": _value(common.neighbours or ""),
        "periods": periods[0] if periods and len(periods) == 1 else periods,
        "transform": _value(common.transform or ""),
        "bounds": tuple(map(_value, ends)) if len(ends := (common.bounds or "").split(",")) > 1 else _value(ends[0]),
        "circular": _value(common.circular or ""),
    }
    return {name: value for name, value in given.items() if getattr(common, name) is not None}


def _value(text: str) -> Any:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return None if text.lower() == "none" else text.strip()
