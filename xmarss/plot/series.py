"""Figures over time."""

from typing import Any

import numpy as np
import xarray as xr

from xmarss.plot import rasters
from xmarss.plot.canvas import (
    DIVERGING,
    GAP,
    GREY,
    MAX_PANELS,
    VERMILION,
    Canvas,
    Panel,
    add_colourbar,
    label_of,
    normal_quantile,
    pyplot,
    quantity_of,
    selections,
    take,
    time_label,
    times,
)

Result = xr.Dataset | xr.DataArray
_Z_SCORES = ("model_z", "outlier_z", "z", "innovation_z")


def _percent(alpha: float) -> str:
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, but is {alpha}.")
    return f"{100 * (1 - alpha):g}%"


def _band(panel: Panel, low: Any, high: Any, label: str, opacity: float = 0.25) -> None:
    panel.ax.fill_between(times(panel.data), low, high, color=panel.colour, alpha=opacity, linewidth=0, label=label)


def _dots(ax: Any, values: xr.DataArray, colour: str, label: str | None = None) -> None:
    ax.plot(times(values), values, ".", color=colour, markersize=5 if values.size < 500 else 1.5, label=label)


def mean_and_band(panel: Panel, mean: str, variance: str, alpha: float, label: str | None) -> None:
    values, margin = panel.data[mean], normal_quantile(1 - alpha / 2) * np.sqrt(panel.data[variance])
    ends = [values - margin, values + margin]
    if "signal" in panel.data and panel.data["link"] != "identity":
        ends = _linked_ends(panel.data, normal_quantile(1 - alpha / 2))
    _band(panel, ends[0], ends[1], f"{_percent(alpha)} interval")
    panel.ax.plot(times(values), values, color=panel.colour, linewidth=1.2, label=label)


def _linked_ends(data: xr.Dataset, z: float) -> list[Any]:
    """A band that is normal on the scale of the signal, and so stays within what the values can be."""
    if data["link"] == "logit":
        trials, margin = data.coords.get("trials", 1.0), z * np.sqrt(data["signal_var"])
        return [trials * (1 + np.tanh((data["signal"] + side) / 2)) / 2 for side in (-margin, margin)]
    variance = np.log1p(data["fitted_var"] / data["fitted"].where(data["fitted"] > 0, 1.0) ** 2)
    return [data["fitted"] * np.exp(side * np.sqrt(variance) - variance / 2) for side in (-z, z)]


def fitted(result: Result, alpha: float, ax: Any) -> Any:
    data = take(result, ["fitted", "fitted_var", "imputed", "imputed_var"], "smooth")
    if "link" in data.coords and {"signal", "signal_var"} <= set(getattr(result, "data_vars", ())):
        data = data.assign(signal=result["signal"], signal_var=result["signal_var"])
    canvas = Canvas(selections(data, ["time"]), ax, sharex=True)
    for panel in canvas.panels:
        _dots(
            panel.ax,
            panel.data["imputed"].where(panel.data["imputed_var"] == 0),
            panel.colour if canvas.shared else GREY,
            "data",
        )
        mean_and_band(panel, "fitted", "fitted_var", alpha, "fitted")
    return canvas.finish(time_label(data), quantity_of(data, "fitted"))


def states(result: Result, alpha: float, ax: Any) -> Any:
    data = take(result, ["state_mean", "state_var"], "smooth, filter or forecast")
    canvas = Canvas(selections(data, ["time"]), ax, sharex=True)
    for panel in canvas.panels:
        mean_and_band(panel, "state_mean", "state_var", alpha, None if canvas.shared else "mean")
    return canvas.finish(time_label(data), label_of(data["state_mean"]))


def _z_scores(result: Result, variable: str | None) -> xr.Dataset:
    """The variable to draw, as `z`, with the flags that go with it."""
    name = variable or next((name for name in _Z_SCORES if name in getattr(result, "data_vars", ())), "model_z")
    data = take(result, [name], "residuals, detect, cross_validate or diagnose").rename({name: "z"})
    flags = {"outlier_z": "is_outlier", "break_z": "is_break"}.get(name, "")
    if flags in getattr(result, "data_vars", ()):
        data[flags.removeprefix("is_")] = result[flags]
    return data


def residuals(result: Result, variable: str | None, ax: Any) -> Any:
    data = _z_scores(result, variable)
    items = selections(data, ["time"])
    if variable is None and "outlier" in data and "break_z" in result and ax is None:
        items += _breaks(_z_scores(result, "break_z"), MAX_PANELS - len(items))
    canvas = Canvas(items, ax, sharex=True)
    for panel in canvas.panels:
        z = panel.data["z"]
        panel.ax.axhspan(-1.96, 1.96, color=GAP, alpha=0.4, linewidth=0, label="95% of a standard normal")
        _dots(panel.ax, z, panel.colour)
        for kind, marker in (("outlier", "o"), ("break", "D")):
            if kind in panel.data and (flags := panel.data[kind].values).any():
                panel.ax.plot(
                    times(z)[flags], z[flags], marker, color=VERMILION, fillstyle="none", markersize=6, label=kind
                )
    return canvas.finish(
        time_label(data), label_of(data["z"], "z-score" if len(items) > data["z"].size // data.sizes["time"] else None)
    )


def _breaks(breaks: xr.Dataset, room: int) -> list[tuple[xr.Dataset, str]]:
    """The panels of the states that have a break, or of the only state; none if there is no `room` for all."""
    parts = [breaks]
    if {"site", "state"} <= set(breaks.dims):  # a network, whose sites each have their own
        parts = [breaks.isel(site=[k]) for k in range(breaks.sizes["site"])]
    if breaks.sizes.get("state", 1) > 1:
        others = [dim for dim in breaks.dims if dim != "state"]
        parts = [part.isel(state=part["break"].any(others).values) for part in parts]
    if sum(part["z"].size for part in parts) > room * breaks.sizes["time"]:
        return []
    items = [item for part in parts for item in selections(part, ["time"])]
    return [(item, f"breaks in {title}" if title else "breaks") for item, title in items]


def heatmap(result: Result, variable: str | None, limit: float, ax: Any) -> Any:
    data = _z_scores(result, variable)
    rows = rasters.rows_of(data, "residuals")
    canvas = rasters.canvas_of(data, rows, ax)
    for panel in canvas.panels:
        item = panel.data.transpose(rows, "time")
        cells = rasters.binned(item["z"].values, np.nan)  # each cell shows its most extreme value, so that none is lost
        extreme = np.nan_to_num(np.abs(cells), nan=-1).argmax(axis=2)[..., None]
        style = {"cmap": pyplot().get_cmap(DIVERGING).with_extremes(bad=GAP), "vmin": -limit, "vmax": limit}
        mesh = rasters.draw(panel.ax, item, rows, np.take_along_axis(cells, extreme, axis=2)[..., 0], **style)
        for kind in {"outlier", "break"} & set(item.data_vars):
            row, step = np.nonzero(item[kind].values)
            if len(row):
                places = rasters.places_of(panel.ax, item)[step]
                panel.ax.plot(places, row, "x", color="black", markersize=6, markeredgewidth=1.2, label=kind)
    add_colourbar(mesh, [panel.ax for panel in canvas.panels], label_of(data["z"], width=30), extend="both")
    return canvas.finish(time_label(data), label_of(data[rows]))


def forecast(result: Result, history: xr.DataArray | None, ax: Any) -> Any:
    data = take(result, ["prediction", "lower", "upper", "fitted_lower", "fitted_upper"], "forecast")
    canvas, level = Canvas(selections(data, ["time"]), ax, sharex=True), _percent(result.attrs.get("alpha", 0.05))
    pasts: list[Any] = [None] * len(canvas.panels)
    if history is not None:
        others = data["prediction"].isel(time=0, drop=True)
        history = history.reindex_like(others).broadcast_like(others)
        pasts = [history.isel(dict(zip(others.dims, place, strict=True))) for place in np.ndindex(others.shape)]
    for panel, past in zip(canvas.panels, pasts, strict=True):
        if past is not None:
            _dots(panel.ax, past, panel.colour if canvas.shared else GREY, "data")
        _band(panel, panel.data["lower"], panel.data["upper"], f"{level} for a new observation", 0.15)
        _band(panel, panel.data["fitted_lower"], panel.data["fitted_upper"], f"{level} for the true value", 0.4)
        panel.ax.plot(
            times(panel.data),
            panel.data["prediction"],
            color=panel.colour,
            marker="." * (data.sizes["time"] < 4),
            label="forecast",
        )
    return canvas.finish(time_label(data), quantity_of(data, "prediction"))
