"""Rank each site's neighbours by what they tell of it."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xmarss.core.jit.compiler import Array
from xmarss.core.linalg.statistics import correlate
from xmarss.core.model.interrupts import checkpoint

_SKETCH_STEPS = 384  # the steps on which all pairs of a large network are compared
_SHORTLIST = 2  # times as many candidates as neighbours are then compared on all steps
_BLOCK = 256  # sites compared at once
_LEAST_OVERLAP = 4
# Two real stations can agree by rounding, but not in nine steps of ten, and on ten different values.
_COPY_CORRELATION, _COPY_SHARE, _COPY_VALUES = 0.9, 0.9, 10


class Ranking(NamedTuple):
    """For each site, the others from the best down."""

    index: Array  # type: ignore[assignment]  # (n, count), -1 where there is no other that shares enough steps with it
    correlation: Array  # (n, count) of the anomalies
    merit: Array  # (n, count) about the information in nats that the neighbour gives on a value


def rank_neighbours(anomalies: Array, count: int, positions: Array | None = None) -> Ranking:
    """Compare anomalies (T, n), in which NaN is missing, and their changes from step to step.

    `positions` (n, axes) add the nearest sites to the candidates, and speak for them where data are few.
    """
    n = anomalies.shape[1]
    levels = np.ascontiguousarray(anomalies.T)
    series = levels, np.diff(levels, axis=1, prepend=np.nan)
    nearest = _nearest(positions, n, count)
    presence = np.isfinite(levels).mean(axis=1)
    out = Ranking(np.full((n, count), -1), np.zeros((n, count)), np.zeros((n, count)))
    for sites, candidates in _groups(series, presence, nearest, count):
        checkpoint()
        correlation, merit = _compare(series, sites, candidates, presence)
        if nearest.size:
            close = candidates == nearest[sites, :, None]
            merit += (close / np.arange(2, 2 + close.shape[1])[:, None]).sum(axis=1) * _weight(series[0][sites])
        order = np.argsort(-np.round(merit, 9), axis=1, kind="stable")[:, :count]
        best, width = np.take_along_axis(merit, order, axis=1), order.shape[1]
        out.index[sites, :width] = np.where(best > -np.inf, candidates[order], -1)
        out.correlation[sites, :width] = np.take_along_axis(correlation, order, axis=1) * (best > -np.inf)
        out.merit[sites, :width] = np.maximum(best, 0.0)
    return out


def _weight(levels: Array) -> Array:
    """Of being near: about the sampling error of a merit."""
    return 1 / np.sqrt(1 + np.isfinite(levels).sum(axis=1, keepdims=True))


def _nearest(positions: Array | None, n: int, count: int) -> Array:
    """(n, up to count) by distance, with -1 for a site that has no position."""
    placed = np.flatnonzero(np.isfinite(positions).all(axis=1)) if positions is not None else np.arange(0)
    nearest = np.full((n, max(0, min(count, len(placed) - 1))), -1)
    if positions is not None and nearest.size:
        found = KDTree(positions[placed]).query(positions[placed], np.arange(1, nearest.shape[1] + 2))[1]
        others = np.argsort(found == np.arange(len(placed))[:, None], axis=1, kind="stable")[:, :-1]
        nearest[placed] = placed[np.take_along_axis(found, others, axis=1)]
    return nearest


def _groups(series: tuple[Array, ...], presence: Array, nearest: Array, count: int) -> list[tuple[Array, Array]]:
    """Sites, and the candidates to compare them with: in a small network all, else a shortlist for each."""
    n, steps = series[0].shape
    everyone = np.arange(n)
    blocks = np.array_split(everyone, -(-n // _BLOCK))
    if n <= _BLOCK or steps <= _SKETCH_STEPS:
        return [(sites, everyone) for sites in blocks]
    # The golden ratio spreads the steps evenly over the record and over every cycle in it.
    picked = np.unique((np.arange(_SKETCH_STEPS) * (np.sqrt(5) - 1) / 2 % 1 * steps).astype(int))
    sketch = tuple(values[:, picked] for values in series)
    groups = []
    for sites in blocks:
        checkpoint()
        merit = _compare(sketch, sites, everyone, presence)[1]
        unseen = merit.max(axis=1) == -np.inf  # too few values for the sketch to meet them
        shortlists = np.argsort(-np.round(merit, 9), axis=1, kind="stable")[:, : _SHORTLIST * count]
        for site, shortlist, is_unseen in zip(sites, shortlists, unseen, strict=True):
            candidates = everyone if is_unseen and presence[site] else np.union1d(shortlist, nearest[site])
            groups.append((site[None], candidates[candidates >= 0]))
    return groups


def _compare(series: tuple[Array, ...], sites: Array, candidates: Array, presence: Array) -> tuple[Array, Array]:
    """The correlation and the merit of each pair. A neighbour that is often absent has less merit."""
    (correlation, overlap), changes = (correlate(values[sites], values[candidates])[:2] for values in series)
    merit = 0.5 * (_information(correlation, overlap) + _information(*changes)) * presence[candidates] ** 0.25
    return correlation, np.where((overlap < _LEAST_OVERLAP) | (sites[:, None] == candidates), -np.inf, merit)


def _information(correlation: Array, overlap: Array) -> Array:
    """-log(1 - ρ²) / 2, at two standard errors below the estimate of ρ."""
    fisher = np.arctanh(np.minimum(np.abs(correlation), 1 - 1e-9)) - 2 / np.sqrt(np.maximum(overlap - 3, 1e-3))
    return np.log(np.cosh(np.maximum(fisher, 0.0))) + 1e-3 * np.abs(correlation)


def copies(y: Array, ranking: Ranking) -> Array:
    """The first site that has the same record as each of y (n, T): mostly itself. Values on a floor prove nothing."""
    first = np.arange(len(y))
    for site, rank in np.argwhere(ranking.correlation > _COPY_CORRELATION):
        pair = y[[site, ranking.index[site, rank]]]
        pair = pair[:, np.isfinite(pair).all(axis=0)]
        same = pair[0] == pair[1]
        if len(np.unique(pair[0, same])) >= _COPY_VALUES and same[pair.max(axis=0) > pair.min()].mean() > _COPY_SHARE:
            first[site] = min(first[site], first[ranking.index[site, rank]])
    return first


def without_copies(ranking: Ranking, first: Array) -> Ranking:
    """A station that was entered twice is no neighbour of itself, and one neighbour of any other."""
    groups = np.column_stack([first, np.where(ranking.index < 0, -1, first[ranking.index])])
    again = np.tril(groups[:, :, None] == groups[:, None], -1).any(axis=2)[:, 1:] | (ranking.index < 0)
    order = np.argsort(again, axis=1, kind="stable")
    parts = (np.where(again, blank, part) for part, blank in zip(ranking, (-1, 0.0, 0.0), strict=True))
    return Ranking._make(np.take_along_axis(part, order, axis=1) for part in parts)
