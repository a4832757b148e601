"""The figure of each parameter's prior and posterior."""

from typing import Any

import numpy as np
import xarray as xr

from xmarss.labels.wording.messages import label_text
from xmarss.plot.canvas import GREY, VERMILION, Canvas, Panel, selections, take

_BINS = 30
_SKEWED = 20  # positive draws whose 99th percentile is this many times their median get a logarithmic axis


def posterior(result: xr.Dataset | xr.DataArray, ax: Any) -> Any:
    names = ["estimate_draw", "prior_draw", "estimate", "lower", "upper"]
    data = take(result, names, "uncertainty with method='posterior'")
    level = data.attrs.get("level", 1 - data.attrs.get("alpha", 0.05))
    items = [(item, title.replace(*_plain(item))) for item, title in selections(data, ["draw"])]
    canvas = Canvas(items, ax, (3.6, 2), overlay=False)
    for panel in canvas.panels:
        if np.isfinite(panel.data["estimate_draw"]).all():
            _densities(panel, f"{100 * level:g}% interval")
    return canvas.finish("value", "density")


def _plain(item: xr.Dataset) -> tuple[str, str]:
    """A parameter's name needs no word before it."""
    name = item["parameter"].item() if "parameter" in item.coords else ""
    return label_text(("parameter", name)), label_text(name)


def _densities(panel: Panel, interval: str) -> None:
    """Both are shares of all their draws, so a prior that is much wider than the panel lies near zero."""
    ax, data = panel.ax, panel.data
    draws, prior = data["estimate_draw"].values, data["prior_draw"].values
    low, middle, high = np.quantile(draws, [0.005, 0.5, 0.99])
    if logarithmic := draws.min() > 0 and high > _SKEWED * middle:
        edges = np.geomspace(low, high, _BINS + 1)
        ax.set_xscale("log")
    else:
        room = (high - low) / 4
        edges = np.linspace(max(low - room, min(draws.min(), prior.min())), high + room, _BINS + 1)
    widths = np.diff(np.log(edges) if logarithmic else edges)
    heights = [np.histogram(values, edges)[0] / len(values) / widths for values in (draws, prior)]
    ax.stairs(heights[0], edges, fill=True, color=panel.colour, alpha=0.4, label="posterior")
    ax.plot((edges[1:] + edges[:-1]) / 2, heights[1], color=GREY, linewidth=1.2, label="prior")
    ax.plot([data["lower"], data["upper"]], [0, 0], color=panel.colour, linewidth=4, label=interval)
    ax.axvline(data["estimate"].item(), color=VERMILION, linestyle=":", label="the fit's estimate")
    margin = 0 if logarithmic else widths[0]
    ax.set(xlim=(edges[0] - margin, edges[-1]), yticks=[])
    if not logarithmic:
        ax.locator_params(axis="x", nbins=4)
