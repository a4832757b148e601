"""Draws from a network of neighbourhoods: a plan for each site, a sampler for each network, and then the draws."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.networks.draws import Sampler
from xmarss.core.networks.neighbourhood import Neighbourhood, state_count
from xmarss.core.networks.trials import reach
from xmarss.core.predictive.scaled import Scaled, Shape
from xmarss.core.predictive.scales import Scale
from xmarss.labels.outputs.results import SITES, Field
from xmarss.labels.running.bridge import Arrays, Input
from xmarss.labels.running.singly import Singly
from xmarss.labels.schema.variables import is_lazy

PLAN = {name: Field(SITES, "", None) for name in ("prediction", "variance")}
PLAN |= {name: Field(SITES, "", None, np.float32) for name in ("unknown", "wander_share")}
READS = ("B", "Q", "V0", "Z", "R", "neighbour_site", "n_neighbours", "error_quantiles", "highest", "scale")
READS += Scale._fields  # type: ignore[assignment]
_BLOCK_BYTES = 2**27


def plan(observed: Any, inputs: Arrays) -> Arrays:
    """`unknown` is the model's variance, as a share of the site's."""
    found = observed.hidden()
    return found | {"unknown": found["model_variance"] / inputs["scale"] ** 2, "wander_share": found["wander"]}


def sampler(keys: Any, targets: Any, scores: Any, arrays: Arrays) -> dict[str, Any]:
    """The sites are drawn in the order of their labels, so that their order in the data changes nothing."""
    y, shape = np.asarray(arrays["y"], dtype=np.float64), Shape.at_even_scores(scores, arrays["error_quantiles"])
    out, columns = Sampler(y), pd.Index(keys)
    for site in np.argsort(keys[targets], kind="stable"):
        values, (mean, variance, unknown, wander) = y[:, targets[site]], (arrays[name][:, site] for name in PLAN)
        if not (gaps := np.isnan(values)).any() or np.isnan((mean + variance)[gaps]).any():
            continue
        n, unit = int(arrays["n_neighbours"][site]) + 1, arrays["scale"][site]
        B, Q, V0 = (arrays[name][site, : state_count(n - 1), : state_count(n - 1)] for name in ("B", "Q", "V0"))
        model = Neighbourhood(B, Q, arrays["Z"][site, :n, : len(B)], arrays["R"][site, :n], np.zeros((n, 1)), V0)
        scale = Scale(*(np.ravel(arrays[name][site])[0] for name in Scale._fields)).kept_by(values)
        predictive = Scaled(scale, mean, variance, shape, reach(scale, arrays["highest"][site], unit, mean))
        members = columns.get_indexer(arrays["neighbour_site"][site, :n])
        out.add(
            members, model.system(np.zeros((1, 1))), predictive, unit**2 * unknown.astype(float), wander.astype(float)
        )
    return {"sampler": out}


def drawn(
    samplers: xr.Variable, series: xr.Variable, targets: Any, seed: int, sizes: Mapping[Hashable, int]
) -> xr.Variable:
    """If lazy, in blocks of a few draws."""
    count, field = series.sizes["draw"], {"site_draw": Field(("draw", *SITES), "")}
    length = max(1, _BLOCK_BYTES // (8 * sizes["time"] * sizes["any_site"])) if is_lazy(samplers) else count
    task, parts = Singly(functools.partial(_draw, targets, seed), "Drawing"), []
    for first in range(0, count, length):
        numbers = series.isel(draw=slice(first, first + length))
        inputs = {"sampler": Input(samplers, ()), "series": Input(numbers, ("draw",))}
        parts.append(task.apply(inputs, field, {**sizes, "draw": numbers.sizes["draw"]})["site_draw"])
    return xr.Variable.concat(parts, "draw") if len(parts) > 1 else parts[0]


def _draw(targets: Any, seed: int, arrays: Arrays) -> Arrays:
    values = arrays["sampler"].item().draw(arrays["series"], seed)
    return {"site_draw": values if np.array_equal(targets, np.arange(values.shape[-1])) else values[..., targets]}
