"""Figures of a community's stability, its response to shocks, and the risk of extinction."""

from typing import Any

import numpy as np
import xarray as xr

from xmarss.labels.wording.messages import check_choice, label_text
from xmarss.plot.canvas import (
    AS_WRITTEN,
    BLUE,
    DIVERGING,
    GAP,
    GREY,
    Canvas,
    Panel,
    add_colourbar,
    label_of,
    name_ticks,
    pyplot,
    selections,
    take,
    time_label,
    times,
)

Result = xr.Dataset | xr.DataArray
_MEASURES = ("return_rate", "variance_return_rate", "variance_share", "reactivity", "worst_reactivity")
_MOST_NUMBERS = 14  # along a side of B; more would not fit their cells
_EVENTS: dict[Any, str] = {"census": "at a census", "continuous": "at any moment"}


def _with_limits(result: Result, names: list[str], source: str) -> xr.Dataset:
    take(result, names, source)
    further = [f"{name}_{end}" for name in names for end in ("lower", "upper", "mean")]
    return take(result, names + [name for name in further if name in result], source)


def _level(data: xr.Dataset) -> str:
    return f"{100 * (1 - data.attrs.get('alpha', 0.05)):g}% {'credibility' if _is_posterior(data) else 'confidence'}"


def _is_posterior(data: xr.Dataset) -> bool:
    return data.attrs.get("uncertainty") == "posterior"


def _curve(panel: Panel, x: Any, name: str, label: str | None) -> None:
    data, colour = panel.data, panel.colour
    if f"{name}_lower" in data:
        low, high = data[f"{name}_lower"], data[f"{name}_upper"]
        panel.ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0, label=_level(data))
    if f"{name}_mean" in data:
        panel.ax.plot(x, data[f"{name}_mean"], "--", color=colour, linewidth=1.2, label="mean over the parameters")
    panel.ax.plot(x, data[name], color=colour, marker="." * (len(x) < 4), label=label)


def stability(result: Result, ax: Any) -> Any:
    data = _with_limits(result, [*_MEASURES, "eigenvalue_real", "eigenvalue_imag"], "stability")
    items = selections(data, ["eigenvalue"])
    if ax is None:
        shape = {"figsize": (9, 3.6 * len(items)), "width_ratios": (1, 1.3)}
        figure, axes = pyplot().subplots(len(items), 2, layout="constrained", **shape)
    elif np.size(axes := ax) != 2 * len(items):
        raise ValueError(f"This plot has {2 * len(items)} panels, but ax has {np.size(ax)}. Pass as many axes.")
    for (circle, measures), (item, title) in zip(np.reshape(axes, (-1, 2)), items, strict=True):
        _eigenvalues(circle, item)
        _measures(measures, item)
        circle.set_title(title or "eigenvalues of B", loc="left", fontsize="medium", **AS_WRITTEN)
        for panel in (circle, measures):
            panel.spines[["top", "right"]].set_visible(False)
    return figure if ax is None else ax


def _eigenvalues(ax: Any, data: xr.Dataset) -> None:
    angles = np.linspace(0, 2 * np.pi, 200)
    ax.plot(np.cos(angles), np.sin(angles), color=GREY, linewidth=1)
    ax.axhline(0, color=GAP, linewidth=0.6)
    ax.axvline(0, color=GAP, linewidth=0.6)
    ax.plot(data["eigenvalue_real"], data["eigenvalue_imag"], "o", color=BLUE)
    ax.set(aspect="equal", xlabel="real part", ylabel="imaginary part")


def _measures(ax: Any, data: xr.Dataset) -> None:
    rows, title = np.arange(len(_MEASURES)), "medians" if _is_posterior(data) else "estimates"
    ax.axvline(0, color=GAP, linewidth=0.6)
    ax.plot([1, 1], [-0.4, 1.4], ":", color=GREY, linewidth=1)  # a return rate past it is not stationary
    if "return_rate_lower" in data:
        ax.hlines(rows, *([data[f"{name}_{end}"] for name in _MEASURES] for end in ("lower", "upper")), color=BLUE)
        title += f", with {_level(data)}"
    ax.plot([data[name] for name in _MEASURES], rows, "o", color=BLUE)
    ax.set_yticks(rows, [name.replace("_", " ") for name in _MEASURES])
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel="smaller is more stable")
    ax.set_title(title, loc="left", fontsize="medium")


def interactions(result: Result, ax: Any) -> Any:
    data = _with_limits(result, ["interaction"], "stability")
    items = selections(data, ["state", "state2"])
    side = float(np.clip(3.5 + 0.5 * data.sizes["state"], 5, 10 if len(items) == 1 else 5.9))
    canvas = Canvas(items, ax, (side + (len(items) == 1), side - 1.5), overlay=False)
    largest = max(float(abs(item["interaction"]).fillna(0).max()) for item, _ in items) or 1.0
    colours = pyplot().get_cmap(DIVERGING).with_extremes(bad=GAP)
    for panel in canvas.panels:
        item = panel.data.transpose("state", "state2")
        image = panel.ax.imshow(item["interaction"], cmap=colours, vmin=-largest, vmax=largest)
        name_ticks(panel.ax.yaxis, item.get_index("state"))
        name_ticks(panel.ax.xaxis, item.get_index("state2"), rotation=40, ha="right", rotation_mode="anchor")
        if max(item["interaction"].shape) <= _MOST_NUMBERS:
            _write_entries(panel.ax, item, largest)
    note = f" (* not 0, with {_level(data)})" * ("interaction_lower" in data)
    add_colourbar(image, [panel.ax for panel in canvas.panels], f"B{note}", shrink=0.8)
    return canvas.finish("effect of", "on, one step later")


def _write_entries(ax: Any, data: xr.Dataset, largest: float) -> None:
    B = data["interaction"].values
    clear = (data.get("interaction_lower", 0 * B) > 0) | (data.get("interaction_upper", 0 * B) < 0)
    for (row, column), value in np.ndenumerate(B):
        if value != 0 and np.isfinite(value):
            star, colour = bool(clear[row, column]), "white" if abs(value) > 0.6 * largest else "black"
            style = {"color": colour, "fontsize": "small", "fontweight": "bold" if star else "normal"}
            ax.text(column, row, f"{value:.2f}" + "*" * star, ha="center", va="center", **style)


def impulse_response(result: Result, variable: str, ax: Any) -> Any:
    check_choice("variable", variable, ("state_response", "site_response"))
    data = _with_limits(result, [variable], "impulse_response")
    data = data.transpose(..., "state2", missing_dims="ignore")
    batch = [dim for dim in data.dims if dim not in ("horizon", "state", "state2", "site")]
    data = data.assign_coords({dim: data.get_index(dim) for dim in data.dims if dim not in data.coords})
    items = [(item, _cause_and_effect(item, batch)) for item, _ in selections(data, ["horizon"])]
    columns, own = data.sizes.get("state2", 0), ax is None
    if own and columns > 1 and len(items) > columns:  # a matrix of panels, laid out as B is
        rows = len(items) // columns
        shape = {"figsize": (max(7, 2.7 * columns), 1.9 * rows + 1), "sharex": True, "sharey": "row"}
        ax = pyplot().subplots(rows, columns, layout="constrained", **shape)[1]
    canvas = Canvas(items, ax, (4, 2.2), sharex=True)
    if own and ax is not None:
        canvas.own, canvas.result = True, canvas.figure
    for panel in canvas.panels:
        panel.ax.axhline(0, color=GAP, linewidth=0.8)
        panel.ax.locator_params(axis="x", integer=True)
        _curve(panel, panel.data["horizon"].values, variable, None)
    name = "response to a lasting shock" if data.attrs.get("cumulative") else "response"
    return canvas.finish("steps after the shock", label_of(data[variable], name))


def _cause_and_effect(item: xr.Dataset, batch: list[Any]) -> str:
    """As "wolf → moose", under the labels of the batch."""
    effect = "state" if "state_response" in item else "site"
    names = [label_text(item[dim].values[()]) for dim in ("state2", effect) if dim in item.coords]
    arrow = " → " if len("".join(names)) < 26 else " →\n"
    return "\n".join([*(label_text((dim, item[dim].values[()])) for dim in batch), arrow.join(names)])


def extinction_risk(result: Result, variable: str, ax: Any) -> Any:
    check_choice("variable", variable, ("risk", "state_risk", "total_risk"))
    data = _with_limits(result, [variable], "extinction_risk")
    items = selections(data, ["time"])
    canvas = Canvas(items, ax, (7, 3) if len(items) == 1 else (4, 2.2), sharex=True, sharey=True)
    for panel in canvas.panels:
        middle = "median" if _is_posterior(data) else "at the estimates"
        _curve(panel, times(panel.data), variable, middle if f"{variable}_mean" in data else None)
        panel.ax.set_ylim(-0.02, 1.02)
    floor = data["threshold" if "threshold" in data.coords else "decline"]
    if floor.name == "decline":
        fall = "the decline" if floor.ndim else f"a {100 * floor.item():g}% fall"
    else:
        fall = "the threshold" if floor.ndim else f"a fall to {floor.item():g}"
    words = [f"risk of {fall}{' in the total' * (variable == 'total_risk')}", _EVENTS.get(data.attrs.get("monitoring"))]
    return canvas.finish(time_label(data), "\n".join(filter(None, words)))
