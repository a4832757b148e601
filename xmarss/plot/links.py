"""The map of a network: its sites, and the links to their neighbours."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.labels.wording.messages import check_count, label_text, show
from xmarss.models.kinds import Need, kind_of
from xmarss.plot.canvas import AS_WRITTEN, BLUE, GREY, VERMILION, Canvas, selections, take
from xmarss.plot.maps import aspect_of, axes_of, places_of, size_of

_MOST_NAMES = 60


def neighbours(result: xr.Dataset | xr.DataArray, count: int, ax: Any) -> Any:
    if not kind_of(result).has("parameters"):
        kind_of(result).require(Need("neighbourhoods", "This map", "Fit one with a number of neighbours."))
    data = take(result, ["neighbour_site", "n_neighbours"], "fit_network")
    check_count("count", count)
    axes = axes_of(data)
    canvas = Canvas(selections(data, ["site", "neighbour"]), ax, size_of(data, axes), overlay=False)
    for panel in canvas.panels:
        links = _links(panel.data, count)
        if axes is None:
            places = _layout(_links(panel.data, data.sizes["neighbour"]), data.sizes["site"])
            panel.ax.set(xticks=[], yticks=[])
            panel.ax.spines[["left", "bottom"]].set_visible(False)
        else:
            places = places_of(data, axes)
        panel.ax.set_aspect(aspect_of(data, axes), adjustable="datalim")
        _draw_links(panel.ax, places, links, count)
        _draw_sites(panel.ax, places, panel.data)
    return canvas.finish(*(axes or ("sites that predict each other lie close together", "")))


def _links(data: xr.Dataset, count: int) -> Any:
    """Rows of a site, one of its neighbours, and that one's rank from 1. Neighbours that were cut away are left out."""
    labels = data["neighbour_site"].transpose("site", "neighbour").values
    others = pd.Index(labels[:, 0]).get_indexer(labels.ravel()).reshape(labels.shape)
    ranks = np.arange(labels.shape[1])
    last = np.minimum(data["n_neighbours"].values, count)[:, None]
    site, rank = np.nonzero((others >= 0) & (ranks > 0) & (ranks <= last))
    return np.column_stack([site, others[site, rank], rank])


def _layout(links: Any, n: int) -> Any:
    """The linked sites by their links, and the others in a row beneath them."""
    linked, ends = np.unique(links[:, :2], return_inverse=True)
    places, alone = np.zeros((n, 2)), np.setdiff1d(np.arange(n), linked)
    if len(linked):
        places[linked] = _spread(ends.reshape(-1, 2), np.sqrt(links[:, 2]), len(linked))
    (left, bottom), width = places.min(axis=0), max(np.ptp(places[:, 0]), 1.0)
    places[alone, 0], places[alone, 1] = left + np.linspace(0, width, len(alone)), bottom - 0.08 * width
    return places


def _spread(pairs: Any, lengths: Any, n: int) -> Any:
    """Places whose distances are close to the shortest paths along the links: classical scaling, then majorization."""
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial.distance import cdist

    paths = csgraph.shortest_path(coo_array((lengths, pairs.T), (n, n)).tocsr(), directed=False)
    paths[np.isinf(paths)] = 1 + paths[np.isfinite(paths)].max()
    squares = paths**2 - (paths**2).mean(axis=0)
    values, vectors = np.linalg.eigh(-0.5 * (squares - squares.mean(axis=1, keepdims=True)))
    places = np.random.default_rng(0).normal(scale=0.01, size=(n, 2))  # parts the sites that would coincide
    places += (vectors * np.sqrt(np.maximum(values, 0)))[:, :-3:-1]
    weights = 1 / np.where(paths > 0, paths, np.inf) ** 2
    for _ in range(min(100, 10**8 // n**2)):
        push = weights * paths / np.maximum(cdist(places, places), 1e-9)
        places = ((weights - push) @ places + push.sum(axis=1)[:, None] * places) / weights.sum(axis=1)[:, None]
    return places


def _draw_links(ax: Any, places: Any, links: Any, count: int) -> None:
    from matplotlib.collections import LineCollection

    best = links[:, 2] == 1
    for marks, name, colour, opacity, width in (
        (~best, "next best" if count == 2 else f"next {count - 1}", GREY, 0.3, 0.6),
        (best, "best neighbour", BLUE, 0.8, 1.4),
    ):
        if marks.any():
            ends = list(places[links[marks, :2]])
            ax.add_collection(LineCollection(ends, label=name, colors=colour, alpha=opacity, linewidths=width))


def _draw_sites(ax: Any, places: Any, data: xr.Dataset) -> None:
    alone, size = data["n_neighbours"].values == 0, float(np.clip(60 / np.sqrt(len(places)), 2.5, 7))
    ax.plot(*places[~alone].T, "o", color="black", markeredgecolor="white", markersize=size, mew=0.6)
    if alone.any():
        ax.plot(*places[alone].T, "X", color=VERMILION, markersize=size + 1, mew=0, label="no neighbours")
    ax.margins(0.08)
    if len(places) <= _MOST_NAMES:
        index = data.get_index("site")
        _name(ax, places, [show(label) if index.nlevels > 1 else label_text(label) for label in index])


def _name(ax: Any, places: Any, names: list[str]) -> None:
    """Each name takes the side of its site on which it covers least. Sizes are in points."""
    from matplotlib.patheffects import withStroke

    flat = (places - places.min(axis=0)) * [1, ax.get_aspect()]
    room = ax.bbox.size * 72 / ax.figure.dpi
    points = flat / max((flat.max(axis=0) / room).max(), 1e-300)
    taken = [np.r_[point - 3, point + 3] for point in points]
    style = {"textcoords": "offset points", "ha": "center", "va": "center", "fontsize": 7, "color": "#222222"}
    for place, point, name in zip(places, points, names, strict=True):
        half = np.array([2.2 * len(name), 4.0])
        shifts = (half + 4) * np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (0.9, 1), (-0.9, 1), (0.9, -1), (-0.9, -1)])
        boxes, others = np.c_[point + shifts - half, point + shifts + half][:, None], np.array(taken)
        sides = np.minimum(boxes[..., 2:], others[:, 2:]) - np.maximum(boxes[..., :2], others[:, :2])
        best = np.maximum(sides, 0).prod(axis=2).sum(axis=1).argmin()
        taken.append(boxes[best, 0])
        text = ax.annotate(name, place, shifts[best], **style, **AS_WRITTEN)
        text.set_path_effects([withStroke(linewidth=2, foreground="white")])
