"""A monitoring scheme's index, or its total."""

from typing import Any

import numpy as np
import xarray as xr

from xmarss.labels.wording.messages import check_choice
from xmarss.plot.canvas import GREY, VERMILION, Canvas, label_of, selections, take, time_label, times


def index(result: xr.Dataset | xr.DataArray, variable: str, ax: Any) -> Any:
    check_choice("variable", variable, ("index", "total"))
    ends = [f"{variable}_lower", f"{variable}_upper"]
    data = take(result, [variable, *ends, "slope", "observed"], "index")
    canvas = Canvas(selections(data, ["time"]), ax, size=(9, 3), sharex=True)
    band = f"{100 * data.attrs['level']:g}% limits" if "level" in data.attrs else "limits"
    for panel in canvas.panels:
        when, values = times(panel.data), panel.data[variable].values
        limits = (panel.data[name].values for name in ends)
        panel.ax.fill_between(when, *limits, color=panel.colour, alpha=0.2, linewidth=0, label=band)
        panel.ax.plot(when, values, color=panel.colour, marker="o", markersize=3, label=variable)
        colour = panel.colour if canvas.shared else VERMILION
        panel.ax.plot(when, _line(values, panel.data["slope"].item()), color=colour, linestyle="--", label="slope")
        if variable == "total":
            panel.ax.plot(when, panel.data["observed"].values, color=GREY, linewidth=1, label="counted")
        else:
            panel.ax.axhline(1, color=GREY, linewidth=0.5)
    for panel in canvas.panels:
        panel.ax.set_ylim(bottom=0)
    return canvas.finish(time_label(data), label_of(data[variable], variable))


def _line(values: Any, slope: float) -> Any:
    """Steady growth at that slope, through the middle of the logarithms."""
    growth, some = np.exp(slope * np.arange(len(values))), values > 0
    return growth * (np.exp(np.log(values[some] / growth[some]).mean()) if some.any() else np.nan)
