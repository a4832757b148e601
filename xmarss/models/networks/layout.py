"""The variables of a network, and the labels of its sites.

A network of neighbourhoods has a small model for each `site`, whose rows are `neighbour`; the first is the site
itself. All are padded to one size. A joint network has one model, whose rows are `site`.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.networks import seasons
from xmarss.core.networks.calibration import SCORES, SIGNS
from xmarss.core.networks.neighbourhood import FIXED_STATES, state_count
from xmarss.labels.outputs.results import Field
from xmarss.labels.schema.variables import settings
from xmarss.labels.time.cycles import Clock
from xmarss.labels.time.grid import TimeAxis
from xmarss.labels.wording.messages import listing, show
from xmarss.models.kinds import kind_of

SQUARE = ("state", "state2")
# The variables of one model. `neighbour` stands for its rows.
MATRICES = {
    "B": Field(SQUARE, "state transition matrix"),
    "Q": Field(SQUARE, "covariance of the process errors"),
    "V0": Field(SQUARE, "covariance of the initial state: the stationary one"),
    "Z": Field(("neighbour", "state"), "loadings of the sites on the states", None),
    "R": Field(("neighbour",), "variance of the observation errors", None),
    "harmonic_effects": Field(("neighbour", "term"), "effects of the constant and the cycles on the sites", None),
    "D": Field(("neighbour", "covariate"), "effects of the covariates on the sites", None),
    "power": Field(("neighbour",), "power that the data are raised to; 0 for the logarithm"),
}
BY_SITE = {
    "floor": Field((), "least value that the site can have", "y"),
    "ceiling": Field((), "largest value that the site can have", "y"),
    "centre": Field((), "mean of the site, on the model's scale", None),
    "scale": Field((), "standard deviation of the site, on the model's scale", None),
    "neighbour_error": Field((), "error of the site given its neighbours alone, on the model's scale", None),
    "n_set_aside": Field((), "number of wild or stuck values that the fit left out", None, np.int32),
}
USUAL = ("centre", "scale", "neighbour_error")
CHOICES = {
    "n_neighbours": Field((), "number of neighbours, besides the site itself", None, np.int32),
    "shrinkage": Field((), "penalty on the slopes at the same step"),
    "lag_shrinkage": Field((), "penalty on the slopes at the steps before and after"),
}
CALIBRATION = {
    "spread_effects": Field(("spread_part", "sign"), "regression of the log size of an error on the signs at a gap"),
    "error_quantiles": Field(("normal_score",), "quantile of the absolute error, over that size"),
}
TRIALS = {
    "n_hidden": Field((), "number of values that were hidden and filled in trials", None, np.int32),
    "hidden_rmse": Field((), "root mean squared error of the hidden values", "y"),
    "hidden_coverage": Field((), "share of the hidden values in their 95% interval"),
    "interpolation_rmse": Field((), "root mean squared error of the hidden values, by linear interpolation", "y"),
}
CLOCK = ("frequency", "phase", "clock_unit", "clock_step")
EXTRAS = BY_SITE | CALIBRATION
SITES_A_BLOCK = 32
OWN_DIMS = ("neighbour", "neighbour2", "any_site", "term", "wave", "spread_part", "sign", "normal_score")


def calibration_labels() -> dict[str, Any]:
    """These are in saved networks, so they must not change."""
    return {"spread_part": ["effect", "least", "largest"], "sign": list(SIGNS), "normal_score": SCORES}


def neighbourhood_labels(neighbours: int) -> dict[str, Any]:
    spare = range(1, state_count(neighbours) - len(FIXED_STATES) + 1)
    return {"state": [*FIXED_STATES, *(f"neighbour {k}" for k in spare)], "neighbour": np.arange(neighbours + 1)}


def _in_order(network: xr.Dataset) -> xr.Dataset:
    """With its own dimensions in the order that the core counts on. Joining networks sorts them."""
    labels = calibration_labels()
    if kind_of(network).neighbourhoods:
        labels |= neighbourhood_labels(network.sizes.get("neighbour", 1) - 1)
        labels["state2"] = labels["state"]
    for dim, wanted in labels.items():
        if dim not in network.indexes or set(network.indexes[dim]) != set(wanted):
            raise ValueError(f"The network is not whole along {dim!r}. Select from it along `site` or a batch only.")
    return network.sel({dim: wanted for dim, wanted in labels.items() if list(network.indexes[dim]) != list(wanted)})


def site_keys(index: pd.Index | None, count: int) -> Any:
    """The labels of sites as a plain array, which `neighbour_site` can hold. Stacked ones become text."""
    if index is None:
        return np.arange(count)
    labels = np.array([show(label) for label in index]) if index.nlevels > 1 else np.asarray(index.tolist())
    return labels.astype(str) if labels.dtype.kind in "OST" else labels


def with_sites(data: xr.DataArray) -> xr.DataArray:
    """A single series is a network of one site."""
    if clash := [dim for dim in data.dims if dim in OWN_DIMS]:
        raise ValueError(f"The data have a dimension {clash[0]!r}, a name that networks use. Rename it.")
    return data if "site" in data.dims else data.expand_dims("site", axis=-1)


def in_percent(data: xr.DataArray) -> bool | None:
    units = str(data.attrs.get("units", "")).strip().lower()
    return None if units in ("", "1") else "%" in units or "percent" in units


def renamed(variable: xr.Variable, **dims: str) -> xr.Variable:
    out = variable.to_base_variable()
    out.dims = tuple(dims.get(str(dim), dim) for dim in variable.dims)
    return out


def harmonics_of(network: xr.Dataset, axis: TimeAxis, steps: int) -> xr.Variable:
    """The network's cycles at these times, whose step must be the one that it was fitted to."""
    frequency, phase, unit, step = (settings(network.variables[name]).values for name in CLOCK)
    if unit.ndim or step.ndim or frequency.ndim != 2:
        raise ValueError("These networks have different steps or periods. Apply each alone.")
    clock = Clock(str(unit), float(step))
    if not clock.suits(axis):
        raise ValueError(
            f"The network was fitted to steps of {clock}, but those of the data are {Clock.of(axis)}. "
            "Put the data on the same steps, with .reindex or .marss.resample, or fit a network to them."
        )
    return xr.Variable(("time", "term"), seasons.evaluate(clock.read(axis.labels, steps), frequency, phase))


def whole(network: xr.Dataset, names: list[str]) -> xr.Dataset:
    if absent := [name for name in (*names, *CLOCK, "status") if name not in network.variables]:
        raise ValueError(f"The network lacks {listing(absent, 9)}. Use all of what fit_network returned.")
    return _in_order(network)
