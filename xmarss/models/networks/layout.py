"""The variables of a network, and the labels of its sites.

A network of neighbourhoods has a small model for each `site`, whose rows are `neighbour`; the first is the site
itself. All are padded to one size. A joint network has one model, whose rows are `site`.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.networks import seasons
from xmarss.core.networks.calibration import NAMES, SCORES
from xmarss.core.networks.drivers import BENDS, DELAYS
from xmarss.core.networks.neighbourhood import FIXED_STATES, state_count
from xmarss.core.networks.predictors import OF_VERSION_2
from xmarss.labels.outputs.results import Field
from xmarss.labels.schema.variables import NETWORK_DIMS, settings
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
    "origin": Field(("neighbour",), "value from which the power is taken", "y"),
}
# What covariates do besides, in a network of neighbourhoods.
RESPONSES = {
    "bends": Field(("neighbour", "covariate", "bend"), "mean of a covariate, and where its effect may bend", None),
    "bend_effects": Field(
        ("neighbour", "covariate", "bend", "term"), "effects of the excess over each, by cycle", None
    ),
    "delay_effects": Field(("neighbour", "covariate", "delay"), "effects of earlier values and running means", None),
}
RESPONSE_LABELS = {"bend": list(BENDS), "delay": list(DELAYS)}
BY_SITE = {
    "floor": Field((), "least value that the site can have", "y"),
    "ceiling": Field((), "largest value that the site can have", "y"),
    "centre": Field((), "mean of the site, on the model's scale", None),
    "scale": Field((), "standard deviation of the site, on the model's scale", None),
    "neighbour_error": Field((), "error of the site given its neighbours alone, on the model's scale", None),
    "n_set_aside": Field((), "number of wild, stuck or suspect values that the fit left out", None, np.int32),
    "resolution": Field((), "least distance from a bound that is recorded; 0 unless values rest on one", None),
    "circle": Field((), "length of the circle that the values lie on, or 0", None),
    "highest": Field((), "largest value that the site had, on the model's scale", None),
    "shift": Field((), "move of a fill's centre that gives the site its own total, in standard deviations"),
    "wander": Field((), "variance that is added far from the site's record, on the model's scale", None),
    "n_values": Field((), "number of values that the site was fitted to", None, np.int32),
    "original": Field((), "rank among the labels of the first site that has the same record", None, np.int32),
}
# A network of format version 2 lacks these, and is read as if it had these values.
_SINCE_3 = {"origin": 0.0, "resolution": 0.0, "circle": 0.0, "shift": 0.0, "wander": 0.0, "n_values": 1000}
CHOICES = {
    "n_neighbours": Field((), "number of neighbours, besides the site itself", None, np.int32),
    "shrinkage": Field((), "penalty on the slopes at the same step"),
    "lag_shrinkage": Field((), "penalty on the slopes at the steps before and after"),
}
CALIBRATION = {
    "spread_effects": Field(
        ("spread_part", "sign"), "regression of an error's log spread and centre on the predictors"
    ),
    "error_quantiles": Field(("normal_score",), "quantile of an error over its spread"),
}
TRIALS = {
    "n_hidden": Field((), "number of values that were hidden and filled in trials", None, np.int32),
    "hidden_rmse": Field((), "root mean squared error of the hidden values", "y"),
    "hidden_coverage": Field((), "share of the hidden values in their 95% interval"),
    "interpolation_rmse": Field((), "root mean squared error of the hidden values, by linear interpolation", "y"),
}
CLOCK = ("frequency", "phase", "clock_unit", "clock_step")
EXTRAS = BY_SITE | CALIBRATION | TRIALS
SITES_A_BLOCK = 32


def calibration_labels() -> dict[str, Any]:
    """These are in saved networks, so they must not change."""
    return {"spread_part": ["effect", "least", "largest", "centre"], "sign": list(NAMES), "normal_score": SCORES}


def neighbourhood_labels(neighbours: int) -> dict[str, Any]:
    spare = range(1, state_count(neighbours) - len(FIXED_STATES) + 1)
    return {"state": [*FIXED_STATES, *(f"neighbour {k}" for k in spare)], "neighbour": np.arange(neighbours + 1)}


def _in_order(network: xr.Dataset) -> xr.Dataset:
    """With its own dimensions in the order that the core counts on. Joining networks sorts them."""
    labels, signs = calibration_labels(), network.indexes.get("sign", ())
    if not set(OF_VERSION_2).isdisjoint(signs):
        labels |= {"sign": list(signs), "normal_score": np.sort(network.indexes["normal_score"])}
    if kind_of(network).neighbourhoods:
        labels |= neighbourhood_labels(network.sizes.get("neighbour", 1) - 1)
        labels["state2"] = labels["state"]
        labels |= RESPONSE_LABELS if "bends" in network else {}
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
    if clash := [dim for dim in data.dims if dim in NETWORK_DIMS]:
        raise ValueError(f"The data have a dimension {clash[0]!r}, a name that networks use. Rename it.")
    return data if "site" in data.dims else data.expand_dims("site", axis=-1)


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
    """The network as the core counts on it, whichever release saved it."""
    if "wander" not in network.variables and {*CALIBRATION, "power", "scale", "centre"} <= set(network.variables):
        network = _from_version_2(network)
    if absent := [name for name in (*names, *CLOCK, "status") if name not in network.variables]:
        raise ValueError(f"The network lacks {listing(absent, 9)}. Use all of what fit_network returned.")
    return _in_order(network)


def _from_version_2(network: xr.Dataset) -> xr.Dataset:
    """Its errors are symmetric, and it knows no site's record: eight standard deviations stand in for that."""
    like = {name: network["power" if name in MATRICES else "scale"].drop_attrs() for name in _SINCE_3}
    added = {name: xr.full_like(like[name], value, dtype=float) for name, value in _SINCE_3.items()}
    added["highest"] = network["centre"] + 8 * network["scale"]
    added["original"] = added["shift"] + (
        xr.Variable("site", np.arange(network.sizes["site"])) if "site" in network.dims else 0
    )
    upper = network["error_quantiles"]
    added["error_quantiles"] = xr.concat(
        [-upper.assign_coords(normal_score=-upper["normal_score"]), upper], "normal_score"
    )
    added["spread_effects"] = network["spread_effects"].reindex(
        spread_part=calibration_labels()["spread_part"], fill_value=0.0
    )
    return network.drop_dims(["normal_score", "spread_part"]).assign(added)


def check_sites(data: xr.DataArray, network: xr.Dataset) -> None:
    ours, theirs = (source.indexes.get("site") for source in (data, network))
    if ours is not None and theirs is not None and ours.nlevels == 1 and len(new := ours[~ours.isin(theirs)]):
        raise ValueError(
            f"The sites {listing(new)} are new to the network. Call fit_network on data that have them, or leave them "
            "out with .sel(site=network.site)."
        )
