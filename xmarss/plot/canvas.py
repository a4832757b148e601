"""Colours, labels and the grid of panels that all figures share."""

import importlib
import itertools
import math
import statistics
import textwrap
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmarss.labels.wording.messages import label_text

# Okabe and Ito's colours, which stay apart for colour-blind readers. Events differ in shape as well.
BLUE, VERMILION, GREEN, SKY, ORANGE, PURPLE, GREY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#56B4E9",
    "#E69F00",
    "#CC79A7",
    "#555555",
)
CYCLE = (BLUE, ORANGE, GREEN, PURPLE, SKY, GREY)
DIVERGING, GAP = "RdBu_r", "#BBBBBB"
MAX_PANELS = 60
AS_WRITTEN: dict[str, Any] = {"parse_math": False, "usetex": False}  # for any text that may hold a user's label
normal_quantile = np.vectorize(statistics.NormalDist().inv_cdf, otypes=[float])


class Panel(NamedTuple):
    ax: Any
    data: xr.Dataset
    title: str
    colour: str


def pyplot() -> Any:
    try:
        importlib.import_module("nc_time_axis")  # teaches Matplotlib cftime
        return importlib.import_module("matplotlib.pyplot")
    except ImportError as error:
        raise ImportError(
            "Plots need Matplotlib and nc-time-axis. Install xmarss with its extra: pip install '.[plot]'."
        ) from error


def take(result: xr.Dataset | xr.DataArray, names: Sequence[str], source: str) -> xr.Dataset:
    if not isinstance(result, xr.Dataset) or not set(names) <= set(result.variables):
        raise ValueError(f"This plot draws the result of {source}, and needs its {', '.join(names)}.")
    return result[list(names)]


def label_of(array: xr.DataArray, name: str | None = None, width: int = 70) -> str:
    name, units = name or array.attrs.get("long_name", str(array.name)), array.attrs.get("units", "1")
    return textwrap.fill(label_text(name if units == "1" else f"{name} [{units}]"), width)


def quantity_of(data: xr.Dataset, name: str) -> str:
    """The label of a variable that is on the scale of the data, by what those were called."""
    return label_of(data[name], data.attrs.get("quantity", "value"))


def selections(data: xr.Dataset, keep: Sequence[Hashable]) -> list[tuple[xr.Dataset, str]]:
    """One selection, with its title, for each combination of the dimensions that are not kept."""
    if lacking := [dim for dim in keep if dim not in data.dims]:
        raise ValueError(f"This plot needs the dimension {lacking[0]!r}. Select with a list or a slice, to keep it.")
    dims = [dim for dim in data.dims if dim not in keep]
    if math.prod(data.sizes[dim] for dim in dims) > MAX_PANELS:
        sizes = ", ".join(f"{dim}: {data.sizes[dim]}" for dim in dims)
        if {"site", "state"} <= set(dims):
            raise ValueError(
                f"That would be more than {MAX_PANELS} panels ({sizes}), as in a network each site has states of its "
                "own. Select one site first, as with .isel(site=0)."
            )
        first = max(dims, key=lambda dim: (dim not in ("site", "state"), data.sizes[dim]))
        raise ValueError(
            f"That would be more than {MAX_PANELS} panels ({sizes}). Select some first, as with "
            f".isel({first}={'slice(8)' if first in ('site', 'state') else 0}), or use plot.heatmap() for many sites."
        )
    data, out = data.compute(), []
    for position in itertools.product(*(range(data.sizes[dim]) for dim in dims)):
        labels = {dim: data.get_index(dim)[k] for dim, k in zip(dims, position, strict=True)}
        plain = [dim for dim in dims if dim in ("site", "state") and isinstance(labels[dim], str | bytes)]
        title = ", ".join(
            label_text(label) if dim in plain else label_text((dim, label)) for dim, label in labels.items()
        )
        out.append((data.isel(dict(zip(dims, position, strict=True))), title))
    return out


class Canvas:
    """Panels for the `items`: new ones, the axes given, or one axes for all if `overlay` allows."""

    def __init__(
        self,
        items: Sequence[tuple[xr.Dataset, str]],
        ax: Any,
        size: tuple[float, float] = (9, 2),
        overlay: bool = True,
        legend_above: bool = False,
        **share: Any,
    ) -> None:
        self._legend_above = legend_above  # in a user's axes, which the plot fills
        count, self.own = len(items), ax is None
        if ax is None:
            columns = min(count, 3) if size[0] < 6 else 1 if count <= 6 else 2 if count <= 16 else 4
            rows = -(-count // columns)
            width, height = size if size[0] < 6 or columns == 1 else (15 / columns, 1.4)
            figure, grid = pyplot().subplots(
                rows,
                columns,
                figsize=(width * columns, height * rows + 1),
                squeeze=False,
                layout="constrained",
                **share,
            )
            axes = list(grid.flat)
            for k in range(count, len(axes)):
                axes[k].remove()
                axes[k - columns].xaxis.set_tick_params(labelbottom=True)
            self.result = axes[0] if count == 1 else figure
        else:
            pyplot()
            axes, self.result = list(np.ravel(ax)), ax
            if len(axes) != count and not (len(axes) == 1 and overlay and count <= len(CYCLE)):
                raise ValueError(
                    f"This plot has {count} panels, but ax has {len(axes)}. Pass as many axes, or select first."
                )
        self.shared = len(axes) < count
        self.panels = [
            Panel(axes[0 if self.shared else k], data, title, CYCLE[k] if self.shared else BLUE)
            for k, (data, title) in enumerate(items)
        ]
        self.figure = axes[0].figure
        self._crowded = count > 6 or size[0] < 6

    def finish(self, x: str, y: str, lines: Sequence[tuple[Any, str]] = ()) -> Any:
        """Add titles, axis labels and one legend. Return the axes, or the figure if there are several.

        `lines` are further entries of the legend, each a handle and a user's label.
        """
        kinds: dict[str, Any] = {}
        for panel in self.panels:
            handles, names = panel.ax.get_legend_handles_labels()
            kinds |= dict(zip(names, handles, strict=True))
            panel.ax.spines[["top", "right"]].set_visible(False)
            if self.shared:
                lines = [*lines, (panel.ax.plot([], [], color=panel.colour)[0], panel.title)]
            else:
                panel.ax.set_title(panel.title, loc="left", fontsize="medium", **AS_WRITTEN)
            self._format_ticks(panel.ax.xaxis, x)
        if self.own and len(self.panels) > 1:
            self.figure.supxlabel(x, fontsize="medium", **AS_WRITTEN)
            self.figure.supylabel(y, fontsize="medium", **AS_WRITTEN)
        else:
            for panel in self.panels:
                panel.ax.set_xlabel(x, **AS_WRITTEN)
                panel.ax.set_ylabel(textwrap.fill(y, 32), **AS_WRITTEN)
        if entries := [*((handle, name) for name, handle in kinds.items()), *lines]:
            self._add_legend(entries)
        return self.result

    def _format_ticks(self, axis: Any, label: str) -> None:
        from matplotlib import dates, ticker

        if isinstance(axis.get_major_locator(), dates.AutoDateLocator):
            locator = dates.AutoDateLocator(minticks=3, maxticks=7 if self._crowded else 13)
            axis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        elif isinstance(axis.get_major_locator(), ticker.AutoLocator) and label.startswith(("time", "year")):
            axis.get_major_locator().set_params(integer=True)
            if isinstance(axis.get_major_formatter(), ticker.ScalarFormatter):
                axis.get_major_formatter().set_useOffset(False)

    def _add_legend(self, entries: Sequence[tuple[Any, str]]) -> None:
        # The names come afterwards, since Matplotlib leaves out those that begin with an underscore.
        handles, blanks = [handle for handle, _ in entries], [" "] * len(entries)
        if self.own:
            legend = self.figure.legend(
                handles, blanks, loc="outside upper right", ncols=6, frameon=False, fontsize="small"
            )
        elif self._legend_above:
            place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "columnspacing": 1.2}
            legend = self.panels[0].ax.legend(handles, blanks, ncols=6, frameon=False, fontsize="small", **place)
        else:
            legend = self.panels[0].ax.legend(handles, blanks, fontsize="small")
        for item, (_, name) in zip(legend.get_texts(), entries, strict=True):
            item.set(text=name, **AS_WRITTEN)


def add_colourbar(image: Any, ax: Any, label: str, **style: Any) -> None:
    image.figure.colorbar(image, ax=ax, **style).set_label(label, **AS_WRITTEN)


def times(data: xr.Dataset | xr.DataArray) -> Any:
    index = data.get_index("time")
    if getattr(index, "tz", None) is not None:
        index = index.tz_localize(None)  # type: ignore[attr-defined]
    return index.values / np.timedelta64(1, "D") if index.dtype.kind == "m" else index.values


def time_label(data: xr.Dataset) -> str:
    return label_of(data["time"], "time [days]" if data["time"].dtype.kind == "m" else None)


def name_ticks(axis: Any, labels: Sequence[Any], most: int = 50, **style: Any) -> None:
    """Label cells 0, 1, ... along an axis, and leave some out if there are too many."""
    places = range(0, len(labels), -(-len(labels) // most))
    axis.set_ticks(
        places,
        [label_text(labels[k]) for k in places],
        **{"fontsize": "small" if len(places) < 25 else "x-small"} | AS_WRITTEN | style,
    )
