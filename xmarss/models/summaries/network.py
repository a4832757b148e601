"""A network in words."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.model.system import Status
from xmarss.labels.time.cycles import Clock
from xmarss.labels.wording.messages import label_text, listing
from xmarss.models.networks import layout
from xmarss.models.summaries.rendering import Summary, paragraph, shown_as, table_html

_FAILURES = {
    Status.NO_DATA: "Without values, and so without a model",
    Status.CONSTANT_DATA: "Constant",
    Status.INFINITE_DATA: "With values that are infinite on the model's scale, and so without a model",
}


def summary(network: Any) -> Summary:
    wanted = [*layout.TRIALS, "status", "power", "n_set_aside", "n_neighbours", "neighbour_site"]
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
            sites = "every site" if marks.all() else listing(marks.get_index("site")[marks.values])
            lines.append(f"{text}: {sites}")
    table = _by_site(network)
    return shown_as("\n".join(lines), [paragraph(*lines), "" if table is None else table_html(table, cut=True)])


def copies_in(network: xr.Dataset) -> str | None:
    """The stations that were entered twice, in a single network."""
    if "original" not in network.variables or network["original"].dims != ("site",):
        return None
    groups = pd.Series(network.get_index("site").to_flat_index()).groupby(network["original"].values)
    same = [" and ".join(map(label_text, sites)) for _, sites in groups if len(sites) > 1]
    more = f", and {len(same) - 5} more" * (len(same) > 5)
    return f"These stations have the same record, and count as one: {'; '.join(same[:5])}{more}." if same else None


def _by_site(network: xr.Dataset) -> pd.DataFrame | None:
    """For a notebook: what each site of a single network got."""
    if network["status"].dims != ("site",):
        return None
    table = pd.DataFrame(index=network.get_index("site").to_flat_index())
    if "neighbour_site" in network.variables and "n_neighbours" in network:
        ranked = network["neighbour_site"].transpose("site", "neighbour").values[:, 1:]
        counts = network["n_neighbours"].values
        table["neighbours"] = counts
        table["best"] = [", ".join(map(label_text, row[: min(n, 3)])) for row, n in zip(ranked, counts, strict=True)]
    table["values left out"] = network["n_set_aside"].values
    table["status"] = [Status(code).name.lower() for code in network["status"].values]
    return table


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
