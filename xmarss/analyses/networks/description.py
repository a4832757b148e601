"""A network in words."""

from typing import Any

import numpy as np
import xarray as xr

from xmarss.analyses.fitting.summary import Summary
from xmarss.analyses.networks import layout
from xmarss.core.model.system import Status
from xmarss.labels.cycles import Clock
from xmarss.labels.messages import listing

_FAILURES = {
    Status.NO_DATA: "Without values, and so without a model",
    Status.CONSTANT_DATA: "Constant",
    Status.INFINITE_DATA: "With values that are infinite on the model's scale, and so without a model",
}


def summary(network: Any) -> Summary:
    wanted = [*layout.TRIALS, "status", "power", "n_set_aside", "n_neighbours"]
    network = network[[name for name in wanted if name in network]].compute()
    clock = Clock(str(network["clock_unit"].values), float(network["clock_step"]))
    powers = np.unique(network["power"].isel(neighbour=0, missing_dims="ignore"))
    periods = ", ".join(f"{float(period):.5g}" for period in network.attrs.get("periods", "").split())
    lines = [
        f"MARSS network: {network.sizes.get('site', 1)} site(s), {_size(network)}",
        f"steps of {clock}; " + (f"cycles of {periods} steps" if periods else "no cycles"),
        "transform: " + ", ".join({0: "log", 1: "none"}.get(power, f"power {power:g}") for power in powers),
        trials(network),
    ]
    notes = {text: network["status"] == status for status, text in _FAILURES.items()}
    notes["With wild or stuck values, which the fit left out and `screen` finds"] = network["n_set_aside"] > 0
    for text, marks in notes.items():
        marks = marks.any([dim for dim in marks.dims if dim != "site"])
        if marks.any():
            lines.append(f"{text}: {listing(marks.get_index('site')[marks.values] if marks.ndim else ['the site'])}")
    return Summary("\n".join(lines))


def _size(network: xr.Dataset) -> str:
    if "n_neighbours" not in network:
        return "in one joint model"
    least, most = int(network["n_neighbours"].min()), int(network["n_neighbours"].max())
    return f"each with {most if least == most else f'{least} to {most}'} neighbour(s)"


def trials(network: xr.Dataset) -> str:
    """The scores on hidden values, over all of a batch."""
    counts = network["n_hidden"]
    if not (count := int(counts.sum())):
        return "There were too few values to hide any, so the intervals are not calibrated."
    error, line = (
        float(np.sqrt((counts * network[name] ** 2).sum() / count)) for name in ("hidden_rmse", "interpolation_rmse")
    )
    coverage = float((counts * network["hidden_coverage"]).sum() / count)
    scores = f"RMSE {error:.3g} (interpolation: {line:.3g}); 95% intervals cover {coverage:.1%}"
    return f"{count:,} trials on hidden values: {scores}"
