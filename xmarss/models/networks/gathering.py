"""Run a core on one neighbourhood: cut its model from the padding, gather its data, and keep the site's own answer."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from xmarss.core.inference.moments import likelihood
from xmarss.core.model.system import Status
from xmarss.core.networks.departures import MOST_STATES
from xmarss.core.networks.drivers import Response
from xmarss.core.networks.neighbourhood import state_count
from xmarss.core.observing.gaussian import Observed
from xmarss.core.predictive.scales import Scale
from xmarss.labels.outputs.results import Field
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.wording.messages import listing
from xmarss.models.analysis import Run
from xmarss.models.block import Block, Core, Finish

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
    only_gaps: bool
    finish: Finish | None

    def __call__(self, arrays: Arrays) -> Arrays:
        was, n = arrays["status"], int(arrays["n_neighbours"]) + 1
        members = pd.Index(self.keys).get_indexer(arrays["neighbour_site"][:n])
        if (members < 0).any():
            raise ValueError(f"The data lack the sites {listing(arrays['neighbour_site'][:n][members < 0])}.")
        inputs = (
            arrays
            | {name: arrays[name][..., members] for name in self.by_site}
            | {name: arrays[name][:n] for name in ("power", "origin")}
        )
        y = inputs["y"] = np.ascontiguousarray(inputs["y"], dtype=np.float64)
        y[:, 1:][np.isinf(Scale(inputs["power"], inputs["origin"]).forward(y)[:, 1:])] = (
            np.nan
        )  # a neighbour's fault is not this site's
        inputs["own"] = np.r_[np.arange(n) == 0, np.arange(state_count(n - 1)) < MOST_STATES]  # sites, then states
        if was in (Status.SUCCESS, Status.CONSTANT_DATA) and not (self.only_gaps and np.isfinite(y[:, 0]).all()):
            start = 0, np.zeros(state_count(n - 1), bool)
            out = Block(self.core, _LAYOUT, tuple(_LAYOUT), *start, None, {}, None, self.unfinished)(
                inputs | _model(inputs, n)
            )
        else:
            out = {name: np.full((len(y), 1), np.nan) for name in self.fields if self.only_gaps} | {"status": was}
        out = out if self.finish is None else self.finish(out, inputs)
        found = {
            name: out[name].take(0, field.dims.index("site")) if is_own(field) else out[name]
            for name, field in self.fields.items()
            if name in out
        }
        return found | {"status": was or out["status"]}


def _model(arrays: Arrays, n: int) -> Arrays:
    m = state_count(n - 1)
    means = arrays["harmonics"] @ arrays["harmonic_effects"][:n].T
    if "D" in arrays:
        given = arrays["covariates"].astype(np.float64)  # (time, covariate), or (covariate, time, site)
        for row, covariates in enumerate(given.T if given.ndim == 3 else [given] * n):
            means[:, row] += covariates @ arrays["D"][row]
            if "bends" in arrays:
                response = Response(*(arrays[name][row] for name in Response._fields))
                means[:, row] += response.of(covariates, arrays["harmonics"])
    squares = {name: arrays[name][:m, :m] for name in ("B", "Q", "V0")}
    return squares | {"Z": arrays["Z"][:n, :m], "R": arrays["R"][:n], "a": means, "u": np.zeros(m), "x0": np.zeros(m)}


def with_own_likelihood(run: Run, observed: Observed, inputs: Arrays) -> Arrays:
    """Make `loglik` that of the site given its neighbours."""
    out, others = run(observed, inputs), np.where(inputs.get("holdout", False), np.nan, observed.y)
    others[:, 0] = np.nan
    own = out["loglik"] - observed.given(others).linearize().run(likelihood)["loglik"]
    return out | {"loglik": np.where(inputs["status"] == Status.SUCCESS, own, np.nan)}
