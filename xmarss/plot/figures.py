"""Figures of estimates and of trends."""

from typing import Any

import numpy as np
import xarray as xr

from xmarss.plot.canvas import (
    BLUE,
    DIVERGING,
    GREY,
    VERMILION,
    Canvas,
    add_colourbar,
    label_of,
    name_ticks,
    selections,
    take,
    time_label,
    times,
)
from xmarss.plot.maps import aspect_of, axes_of, places_of, size_of

Result = xr.Dataset | xr.DataArray


def estimate(result: Result, trend: bool, ax: Any) -> Any:
    partial = ["recorded_share"] * ("recorded_share" in getattr(result, "data_vars", ()))
    data = take(result, ["estimate", "lower", "upper", *partial], "estimate or aggregate")
    canvas = Canvas(selections(data, ["time"]), ax, legend_above=True, sharex=True)
    for panel in canvas.panels:
        time, (values, lower, upper) = (
            times(panel.data),
            (panel.data[name].values for name in ("estimate", "lower", "upper")),
        )
        whole = np.isfinite(values) & (panel.data["recorded_share"].values == 1 if partial else True)
        band = f"{100 * result.attrs.get('level', 0.95):g}% interval"
        panel.ax.fill_between(time, lower, upper, step="mid", color=panel.colour, alpha=0.25, linewidth=0, label=band)
        panel.ax.plot(
            time, np.where(whole, values, np.nan), ".-", color=panel.colour, linewidth=1, markersize=4, label="estimate"
        )
        if partial and (~whole & np.isfinite(values)).any():
            panel.ax.plot(time[~whole], values[~whole], "o", color=GREY, fillstyle="none", label="part of a period")
        if trend and whole.sum() > 2:
            since = np.array([(moment - time[0]) / (time[-1] - time[0]) for moment in time])
            line = np.polyval(np.polyfit(since[whole], values[whole], 1), since)
            panel.ax.plot(time, line, "--", color=panel.colour if canvas.shared else VERMILION, label="trend")
    return canvas.finish(time_label(data), label_of(data["estimate"], data.attrs.get("quantity") if partial else None))


def trends(result: Result, ax: Any) -> Any:
    data = take(result, ["slope", "lower", "upper"], "trend")
    data = data.expand_dims("site") if not data["slope"].ndim else data
    rows, axes = "site" if "site" in data.dims else data["slope"].dims[-1], axes_of(data)
    name = label_of(data["slope"], f"trend of {data.attrs.get('quantity', 'the values')}")
    if axes is None or data.sizes[rows] < 3:
        canvas = Canvas(
            selections(data, [rows]), ax, (7, float(np.clip(0.2 * data.sizes[rows], 1.5, 9))), overlay=False
        )
        for panel in canvas.panels:
            places = np.arange(data.sizes[rows])
            panel.ax.axvline(0, color="black", linewidth=0.8)
            panel.ax.hlines(places, panel.data["lower"], panel.data["upper"], color=BLUE, alpha=0.5)
            panel.ax.plot(panel.data["slope"], places, "o", color=BLUE, markersize=4)
            name_ticks(panel.ax.yaxis, data.get_index(rows))
            panel.ax.set_ylim(len(places) - 0.5, -0.5)
        return canvas.finish(name, str(rows))
    canvas, (x, y) = Canvas(selections(data, ["site"]), ax, size_of(data, axes), overlay=False), places_of(data, axes).T
    limit = float(abs(data["slope"]).fillna(0).max()) or 1.0
    for panel in canvas.panels:
        slope, style = (
            panel.data["slope"].values,
            {"cmap": DIVERGING, "vmin": -limit, "vmax": limit, "edgecolors": GREY},
        )
        kinds = {"clear rise": panel.data["lower"].values > 0, "clear fall": panel.data["upper"].values < 0}
        kinds["no clear trend"] = ~np.any(list(kinds.values()), axis=0) & np.isfinite(slope)
        for (kind, marks), marker, size in zip(kinds.items(), "^vo", (130, 130, 55), strict=True):
            dots = panel.ax.scatter(x[marks], y[marks], size, slope[marks], marker=marker, **style)
            panel.ax.plot([], [], marker, color=GREY, fillstyle="none", label=kind)
        panel.ax.set_aspect(aspect_of(data, axes), adjustable="datalim")
    add_colourbar(dots, [panel.ax for panel in canvas.panels], name)
    return canvas.finish(*axes)
