"""Figures of filled values and of flags."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmarss.plot import rasters
from xmarss.plot.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Canvas,
    Panel,
    label_of,
    quantity_of,
    selections,
    take,
    time_label,
    times,
)

Result = xr.Dataset | xr.DataArray
_KINDS = {1: ("spike", VERMILION, "o"), 2: ("stuck", ORANGE, "s"), 3: ("offset", PURPLE, "D"), 4: ("drift", GREEN, "^")}
_KINDS |= {5: ("zeros", "#8C510A", "v"), 6: ("accumulated", SKY, "P"), 7: ("shifted", "#542788", ">")}
_KINDS |= {8: ("suspect", "black", "x")}
_SPIKE = 1
_QUIET, _BLANK = "#DCE1E6", "#FFFFFF"
_MOST_LINES = 60  # rows that are drawn apart


def filled(result: Result, ax: Any) -> Any:
    screened = ["observation"] * ("observation" in getattr(result, "data_vars", ()))
    data = take(result, ["filled", "lower", "upper", "observed", *screened], "fill")
    canvas = Canvas(selections(data, ["time"]), ax, legend_above=True, sharex=True)
    band = f"{100 * result.attrs['level']:g}% interval" if "level" in result.attrs else "interval"
    for panel in canvas.panels:
        time, values, gaps = times(panel.data), panel.data["filled"].values, ~panel.data["observed"].values.astype(bool)
        if _is_rainlike(values[~gaps]) and not canvas.shared:
            lower, upper = (np.where(gaps, panel.data[end], np.nan) for end in ("lower", "upper"))
            _bars(panel, upper, panel.colour, band, lower, 0.25)
            _bars(panel, np.where(gaps, np.nan, values), GREY, "observed")
            _bars(panel, np.where(gaps, values, np.nan), panel.colour, "filled")
        else:
            _filled_line(panel, values, gaps, band, canvas.shared)
        if screened and np.isfinite(replaced := np.where(gaps, panel.data["observation"], np.nan)).any():
            panel.ax.plot(time, replaced, ".", color=VERMILION, markersize=3, label="replaced")
    return canvas.finish(time_label(data), quantity_of(data, "filled"))


def _filled_line(panel: Panel, values: Any, gaps: Any, band: str, shared: bool) -> None:
    time, reach = times(panel.data), _widened(gaps)  # so that the line and its band meet the observed values
    _line(panel, np.where(gaps, np.nan, values), panel.colour if shared else GREY, "observed")
    style = {"color": panel.colour, "linewidth": 0, "alpha": 0.25, "label": band}
    panel.ax.fill_between(time, panel.data["lower"], panel.data["upper"], where=reach, **style)
    panel.ax.plot(
        time,
        np.where(reach, values, np.nan),
        "--" if shared else "-",
        color=panel.colour,
        linewidth=1.2,
        label="filled",
    )
    panel.ax.plot(time, np.where(_alone(gaps), values, np.nan), ".", color=panel.colour, markersize=4)


def _is_rainlike(values: Any) -> bool:
    values = values[np.isfinite(values)]
    return len(values) > 10 and 0.3 < (values == values.min()).mean() < 1


def _bars(panel: Panel, tops: Any, colour: str, label: str, bottoms: Any = None, opacity: float = 1.0) -> None:
    """As lines, which are quick to draw and never too thin to see."""
    shown, width = np.isfinite(tops), float(np.clip(450 / len(tops), 0.8, 8))
    feet = (
        np.nanmin(panel.data["lower" if "lower" in panel.data else "observation"])
        if bottoms is None
        else bottoms[shown]
    )
    panel.ax.vlines(
        times(panel.data)[shown], feet, tops[shown], color=colour, linewidth=width, alpha=opacity, label=label
    )


def screened(result: Result, ax: Any) -> Any:
    data = take(result, ["flag", "expected", "observation"], "screen")
    canvas = Canvas(selections(data, ["time"]), ax, overlay=False, legend_above=True, sharex=True)
    for panel in canvas.panels:
        time, values, flag = times(panel.data), panel.data["observation"].values, panel.data["flag"].values
        if _is_rainlike(values):
            _bars(panel, values, GREY, "observed")
            panel.ax.plot(
                time, panel.data["expected"], drawstyle="steps-mid", color=BLUE, linewidth=1, label="expected"
            )
        else:
            panel.ax.plot(time, panel.data["expected"], color=BLUE, linewidth=1.6, alpha=0.55, label="expected")
            _line(panel, values, GREY, "observed")
        for code, (kind, colour, marker) in _KINDS.items():
            if (marks := flag == code).any():
                size = {"markersize": 6, "fillstyle": "none"} if kind == "spike" else {"markersize": 2.5}
                panel.ax.plot(time[marks], values[marks], marker, color=colour, label=kind, **size)
    return canvas.finish(time_label(data), quantity_of(data, "expected"))


def _line(panel: Panel, values: Any, colour: str, label: str) -> None:
    """With a dot for each value that a line would not show."""
    time, alone = times(panel.data), _alone(np.isfinite(values))
    panel.ax.plot(time, values, color=colour, linewidth=0.8, label=label)
    panel.ax.plot(time, np.where(alone, values, np.nan), ".", color=colour, markersize=3)


def _widened(marks: Any) -> Any:
    return marks | np.r_[marks[1:], False] | np.r_[False, marks[:-1]]


def _alone(marks: Any) -> Any:
    return marks & ~np.r_[marks[1:], False] & ~np.r_[False, marks[:-1]]


def gaps(result: Result, ax: Any) -> Any:
    from matplotlib.colors import to_rgb

    data = take(result, ["filled", "observed"], "fill")
    codes = xr.where(data["observed"], 0, 1 + data["filled"].isnull()).astype(np.int8).to_dataset(name="code")
    rows, colours = rasters.rows_of(data, "filled"), {"observed": _QUIET, "filled": BLUE, "not filled": VERMILION}
    canvas, palette = rasters.canvas_of(codes, rows, ax), np.array([to_rgb(colour) for colour in colours.values()])
    for panel in canvas.panels:
        cells = rasters.binned(panel.data["code"].transpose(rows, "time").values, -1)
        # A cell of several steps is as strong as its share of gaps, and shows even one.
        share = (cells > 0).sum(axis=2) / (cells >= 0).sum(axis=2)
        strength = np.where(share > 0, 0.2 + 0.8 * share, 0)[..., None]
        _picture(panel, rows, strength * palette[cells.max(axis=2)] + (1 - strength) * palette[0])
    if not any((panel.data["code"] == 2).any() for panel in canvas.panels):
        del colours["not filled"]
    return canvas.finish(time_label(data), label_of(data[rows]), _patches(colours))


def flags(result: Result, ax: Any) -> Any:
    from matplotlib.colors import to_rgb

    data = take(result, ["flag", "observation"], "screen")
    codes = data["flag"].where(data["observation"].notnull(), -1).astype(np.int8).to_dataset(name="code")
    rows = rasters.rows_of(data, "screened")
    colours = {"good": _QUIET} | {kind: colour for kind, colour, _ in _KINDS.values()} | {"missing": _BLANK}
    canvas, palette = rasters.canvas_of(codes, rows, ax), np.array([to_rgb(colour) for colour in colours.values()])
    for panel in canvas.panels:
        code = panel.data["code"].transpose(rows, "time").values
        spikes = code == _SPIKE  # their cells would be too thin to see, so they get dots
        _picture(panel, rows, palette[rasters.binned(np.where(spikes, 0, code), -1).max(axis=2)])  # any flag shows
        (row, step), size = np.nonzero(spikes), float(np.clip(150 / len(code), 3, 4))
        style = {"color": colours["spike"], "markersize": size, "markeredgewidth": 0}
        (dots,) = panel.ax.plot(rasters.places_of(panel.ax, data)[step], row, "o", **style)
    rare = [
        kind
        for code, (kind, *_) in _KINDS.items()
        if code > 4 and not any((each.data["code"] == code).any() for each in canvas.panels)
    ]
    entries = [(dots if name == "spike" else patch, name) for patch, name in _patches(colours) if name not in rare]
    return canvas.finish(time_label(data), label_of(data[rows]), entries)


def _picture(panel: Panel, rows: Hashable, colours: Any) -> None:
    rasters.draw(panel.ax, panel.data, rows, np.clip(colours, 0, 1))
    if len(colours) <= _MOST_LINES:
        panel.ax.hlines(np.arange(1, len(colours)) - 0.5, *panel.ax.get_xlim(), colors="white", linewidth=1)
    panel.ax.spines[["left", "bottom"]].set_visible(False)
    panel.ax.tick_params(axis="y", length=0)


def _patches(colours: Mapping[str, str]) -> list[tuple[Any, str]]:
    from matplotlib.patches import Patch

    return [(Patch(facecolor=colour, edgecolor=GREY, linewidth=0.3), name) for name, colour in colours.items()]
