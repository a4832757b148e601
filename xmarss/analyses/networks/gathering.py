"""Run a core on one neighbourhood: cut its model from the padding, gather its data, and keep the site's own answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from xmarss.core.batching.batch import analyse
from xmarss.core.inference.moments import likelihood
from xmarss.core.model.system import Blueprint, Status
from xmarss.core.networks.departures import MOST_STATES
from xmarss.core.networks.neighbourhood import state_count
from xmarss.core.networks.transforms import transformed
from xmarss.labels.outputs.results import Field
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.wording.messages import listing
from xmarss.models.block import Block, Core

_ROWS = {"site": "neighbour", "site2": "neighbour2"}
_LAYOUT = {
    **dict.fromkeys(("B", "Q", "V0"), ("state", "state2")),
    **dict.fromkeys(("u", "x0"), ("state",)),
    "Z": ("site", "state"),
    "R": ("site",),
    "a": ("time", "site"),
}


def is_own(field: Field) -> bool:
    """Whether a field has one answer for each site. A covariance block is kept whole."""
    return "site" in field.dims and not {"site2", "state"} & set(field.dims)


def field_of_sites(field: Field) -> Field:
    """What is left of a field for one site."""
    dims = (dim for dim in field.dims if dim != "site") if is_own(field) else (_ROWS.get(d, d) for d in field.dims)
    return field._replace(dims=tuple(dims))


@dataclass(frozen=True)
class Gathered:
    core: Core
    fields: dict[str, Field]
    keys: Any  # the labels of the data's sites
    by_site: tuple[str, ...]  # the inputs whose last axis runs over those
    unfinished: bool
    skip: Callable[[Arrays], bool] | None

    def __call__(self, arrays: Arrays) -> Arrays:
        was, n = arrays["status"], int(arrays["n_neighbours"]) + 1
        if was not in (Status.SUCCESS, Status.CONSTANT_DATA):
            return {"status": was}
        members = pd.Index(self.keys).get_indexer(arrays["neighbour_site"][:n])
        if (members < 0).any():
            raise ValueError(f"The data lack the sites {listing(arrays['neighbour_site'][:n][members < 0])}.")
        inputs = arrays | {name: arrays[name][..., members] for name in self.by_site} | {"power": arrays["power"][:n]}
        inputs |= {"floor": arrays["floor"][None], "ceiling": arrays["ceiling"][None]}
        y = inputs["y"] = np.ascontiguousarray(inputs["y"], dtype=np.float64)
        y[:, 1:][np.isinf(transformed(y, inputs["power"])[:, 1:])] = np.nan  # a neighbour's fault is not this site's
        inputs["own"] = np.r_[np.arange(n) == 0, np.arange(state_count(n - 1)) < MOST_STATES]  # sites, then states
        if self.skip is not None and self.skip(inputs):
            return {"status": was}
        block = Block(
            self.core, _LAYOUT, tuple(_LAYOUT), 0, np.zeros(state_count(n - 1), bool), None, {}, None, self.unfinished
        )
        out = block(inputs | _model(arrays, n))
        found = {
            name: out[name].take(0, field.dims.index("site")) if is_own(field) else out[name]
            for name, field in self.fields.items()
        }
        return found | {"status": out["status"] or was}


def _model(arrays: Arrays, n: int) -> Arrays:
    m = state_count(n - 1)
    means = arrays["harmonics"] @ arrays["harmonic_effects"][:n].T
    if "D" in arrays:
        means += arrays["covariates"] @ arrays["D"][:n].T
    squares = {name: arrays[name][:m, :m] for name in ("B", "Q", "V0")}
    return squares | {"Z": arrays["Z"][:n, :m], "R": arrays["R"][:n], "a": means, "u": np.zeros(m), "x0": np.zeros(m)}


def with_own_likelihood(core: Core, model: Blueprint, inputs: Arrays) -> Arrays:
    """Make `loglik` that of the site given its neighbours."""
    out, others = core(model, inputs), np.where(inputs.get("holdout", False), np.nan, inputs["y"])
    others[:, 0] = np.nan
    own = out["loglik"] - analyse(likelihood, model.system(), others)["loglik"]
    return out | {"loglik": np.where(inputs["status"] == Status.SUCCESS, own, np.nan)}
