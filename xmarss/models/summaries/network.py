"""A network in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.model.system import Status
from xmarss.labels.time.cycles import Clock
from xmarss.labels.wording.messages import label_text, listing
from xmarss.models.networks import layout
from xmarss.models.networks.observation import shortcomings
from xmarss.models.summaries.rendering import Summary, paragraph, shown_as, table_html

_FAILURES = {
    Status.NO_DATA: "These sites have no values, and are not filled",
    Status.CONSTANT_DATA: "These sites never vary, and are filled with their one value",
    Status.INFINITE_DATA: "These sites have a value that is infinite, or has no logarithm, and are not filled",
}
_DAYS = {"day": (0.999, 1.001), "week": (6.99, 7.01), "year": (359, 367)}


def summary(network: Any) -> Summary:
    wanted = [*layout.TRIALS, *layout.BY_SITE, "status", "power", "n_neighbours", "neighbour_site"]
    network = network[[name for name in wanted if name in network]].compute()
    clock, count = Clock(str(network["clock_unit"].values), float(network["clock_step"])), network.sizes.get("site", 1)
    cycles = " and ".join(_cycle(float(period), clock) for period in network.attrs.get("periods", "").split())
    lines = [
        f"A network of {count:,} site{'s' * (count > 1)}, {_size(network)}.",
        f"One step is {clock}. " + (f"The mean follows {cycles}." if cycles else "The mean has no cycles."),
        *_quantity(network),
        trials(network),
        shortcomings(network) and "Beware: that is no better than interpolation, or the intervals are too narrow.",
        copies_in(network),
    ]
    if aside := int(network["n_set_aside"].sum()):
        lines.append(f"The fit ignored {aside:,} values that are stuck, far off or suspect. `screen` lists them.")
    lines += [
        f"{text}: {_sites(marks)}."
        for status, text in _FAILURES.items()
        if (marks := network["status"] == status).any()
    ]
    table, text = _by_site(network), [line for line in lines if line]
    return shown_as("\n".join(text), [paragraph(*text), "" if table is None else table_html(table, cut=True)])


def _sites(marks: xr.DataArray) -> str:
    marks = marks.any([dim for dim in marks.dims if dim != "site"])
    return "every site" if marks.all() else listing(marks.get_index("site")[marks.values])


def _cycle(period: float, clock: Clock) -> str:
    days = period / (clock.length_of("day") or (clock.length_of("year") or np.nan) / 365.25)
    return next(
        (f"the {name}" for name, (low, high) in _DAYS.items() if low < days < high), f"a cycle of {period:.5g} steps"
    )


def _quantity(network: xr.Dataset) -> Iterator[str]:
    """What was recognised, and which series to use for what."""
    if "circle" in network and (circle := float(network["circle"].max())) > 0:
        yield f"The values are directions on a circle of {circle:.4g}. An interval may pass through 0."
    powers = np.unique(network["power"].isel(neighbour=0, missing_dims="ignore").fillna(1))
    if names := [{0: "logarithm", 0.5: "square root"}.get(power, f"power {power:g}") for power in powers if power != 1]:
        yield f"The values are skewed, so the model takes their {' or '.join(names)}."
    rests = network.get("resolution", 0) > np.finfo(float).tiny
    for name, side in (("floor", "below"), ("ceiling", "above")):
        if len(ends := np.unique(network[name].values[np.isfinite(network[name].values)])):
            where = f"{ends[0]:.6g}" if len(ends) == 1 else f"a site's own {name}, from {ends[0]:.6g} to {ends[-1]:.6g}"
            yield f"No value is filled {side} {where}."
    if np.any(rests):
        yield (
            "Many values rest on such a bound, as dry days do. For totals and means, use `filled`. "
            "For counts of such days and for extremes, use `matched`."
        )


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
        return "all in one joint model"
    least, most = int(network["n_neighbours"].min()), int(network["n_neighbours"].max())
    if not most:
        return "filled from the times around each gap"
    return f"each filled from {most if least == most else f'{least} to {most}'} neighbour{'s' * (most > 1)}"


def trials(network: xr.Dataset) -> str:
    """The scores on hidden values, over all of a batch."""
    counts = network["n_hidden"]
    if not (count := int(counts.sum())):
        return "There were too few values to test the filling on, so the intervals are not calibrated."
    error, line = (
        float(np.sqrt((counts * network[name] ** 2).sum() / count)) for name in ("hidden_rmse", "interpolation_rmse")
    )
    coverage, units = (
        float((counts * network["hidden_coverage"]).sum() / count),
        network["hidden_rmse"].attrs.get("units", "1"),
    )
    return (
        f"In repeated tests, {count:,} values in all were hidden and filled. "
        f"The error was {error:.3g}{f' {units}' * (units != '1')} (RMSE; {line:.3g} by interpolation), "
        f"and the 95% intervals held {coverage:.1%} of them."
    )
