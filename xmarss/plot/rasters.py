"""Pictures with a row for each site and a column for each time."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xmarss.plot.canvas import Canvas, name_ticks, selections, times

MAX_CELLS = 1000  # along time; more would be thinner than a pixel
_ROW, _TALLEST = 0.16, 13.0  # inches
_MOST_NAMES = 140


def rows_of(data: xr.Dataset, instead: str) -> Hashable:
    dims = [dim for dim in ("state", "site", *data.dims) if dim in data.dims and dim != "time"]
    if not dims:
        raise ValueError(f"A heat map needs several sites or series. Use plot.{instead}() for one.")
    return dims[0]


def canvas_of(data: xr.Dataset, rows: Hashable, ax: Any) -> Canvas:
    size = (10, float(np.clip(_ROW * data.sizes[rows], 1.5, _TALLEST)))
    return Canvas(selections(data, ["time", rows]), ax, size, overlay=False, legend_above=True, sharex=True)


def binned(values: Any, padding: Any) -> Any:
    """(rows, time) as (rows, cells, steps of a cell)."""
    width = -(-values.shape[1] // MAX_CELLS)
    cells = np.pad(values, ((0, 0), (0, -values.shape[1] % width)), constant_values=padding)
    return cells.reshape(len(cells), -1, width)


def draw(ax: Any, data: xr.Dataset, rows: Hashable, cells: Any, **style: Any) -> Any:
    """Draw (rows, cells) that were `binned`, and name as many rows as the height of the axes allows."""
    places, width = places_of(ax, data), -(-data.sizes["time"] // MAX_CELLS)
    half = np.diff(places) / 2 if len(places) > 1 else np.array([0.5])
    edges = np.r_[(places - np.r_[half[0], half][: len(places)])[::width], places[-1] + half[-1]]
    mesh = ax.pcolormesh(edges, np.arange(len(cells) + 1) - 0.5, cells, rasterized=True, **style)
    points = 72 * ax.get_position().height * ax.figure.get_figheight() if hasattr(ax.figure, "get_figheight") else 250
    most = int(np.clip(points / 5.5, 3, _MOST_NAMES))
    shown = -(-len(cells) // -(-len(cells) // most))
    name_ticks(ax.yaxis, data.get_index(rows), most, fontsize=float(np.clip(0.95 * points / shown, 5, 8.5)))
    ax.set_ylim(len(cells) - 0.5, -0.5)
    return mesh


def places_of(ax: Any, data: xr.Dataset) -> Any:
    """The times as the numbers that the axis uses."""
    ax.xaxis.update_units(times(data))
    return np.asarray(ax.convert_xunits(times(data)), dtype=float)
