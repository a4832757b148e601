"""Predict many short folds in a time proportional to the length of the series. These arrays are plain.

A fold and its buffer lie in a window of steps. Between its `bookends`, each window is a short series,
and all of them go through the filter as one batch. The few that cannot be done so, to full
precision, take a pass over the whole series instead.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xmarss.core.batching.batch import analyse, batch_shape, series_bytes
from xmarss.core.batching.packing import Outputs
from xmarss.core.crossval import bookends
from xmarss.core.crossval.holdout import Scheme, fold_by_fold
from xmarss.core.inference.prediction import hidden_values
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Status, System

_SHORT = 4  # a window pays if the series is this many times as long
_FEWEST = 8  # short folds that repay finding the bookends
_CANCELLING = 1e5  # a variance this far below the terms that it is summed from has lost too many digits
_PIECE_BYTES = 64 * 2**20


class _Windows(NamedTuple):
    """One entry for each fold of each series."""

    series: Array
    fold: Array
    start: Array  # the first step
    stop: Array  # one past the last

    def where(self, chosen: Array) -> "_Windows":
        return _Windows(*(part[chosen] for part in self))


def predict_folds(system: System, y: Array, codes: Array, count: int, scheme: Scheme) -> Outputs:
    """As `fold_by_fold`, for the folds 0 to `count` - 1 under one model."""
    batch, (steps, n) = batch_shape(system, (y, 2), (codes, 2)), y.shape[-2:]
    codes = np.broadcast_to(codes, (*codes.shape[:-2], steps, n))
    start, stop = _extents(codes, count, scheme.buffer)
    if np.count_nonzero(_SHORT * (stop - start) <= steps) < _FEWEST:
        return fold_by_fold(lambda _: system, y, codes, np.arange(count), scheme)
    out = {name: np.full((*batch, steps, n), np.nan) for name in ("prediction", "variance")}
    out["failed"] = np.zeros(batch, dtype=np.int32)
    size = max(1, _PIECE_BYTES // series_bytes(steps, n, len(system.diffuse), blocks=False))
    for first in range(0, math.prod(batch), size):
        marks = np.zeros(batch, dtype=bool)
        marks.flat[first : first + size] = True
        values, labels = (np.broadcast_to(array, (*batch, steps, n))[marks] for array in (y, codes))
        piece = _Piece(system.rows(marks), values, labels, scheme)
        for name, found in piece.predict(start, stop).items():
            out[name][marks] = found
    return out


def _extents(codes: Array, count: int, buffer: int) -> tuple[Array, Array]:
    """The steps that each fold hides lie from `start` up to `stop`."""
    steps, held = codes.shape[-2], codes >= 0
    start, stop, step = np.full(count, steps), np.zeros(count, dtype=int), np.nonzero(held)[-2]
    np.minimum.at(start, codes[held], step)
    np.maximum.at(stop, codes[held], step + 1)
    return np.maximum(start - buffer, 0), np.minimum(stop + buffer, steps)


class _Piece:
    """Series y and their fold `codes`, both (series, T, n)."""

    def __init__(self, system: System, y: Array, codes: Array, scheme: Scheme) -> None:
        self.system, self.y, self.codes, self.scheme = system, y, codes, scheme
        self.past, self.future = analyse(bookends.past, system, y, causal=True), analyse(bookends.future, system, y)
        self.out: Outputs = {name: np.full(y.shape, np.nan) for name in ("prediction", "variance")}
        self.out["failed"] = np.zeros(len(y), dtype=np.int32)

    def predict(self, start: Array, stop: Array) -> Outputs:
        """For folds with these extents. A series that fails with all its data is left NaN."""
        scored = ~np.isnan(self.y) & (self.codes >= 0) & (self.future["status"] == Status.SUCCESS)[:, None, None]
        left = np.zeros((len(self.y), len(start)), dtype=bool)
        left[np.nonzero(scored)[0], self.codes[scored]] = True
        short = (start > 0) & (_SHORT * (stop - start) <= self.y.shape[1])
        series, fold = np.nonzero(left & short & (self.future["redundant"] == 0)[:, None])
        for windows in self._batches(_Windows(series, fold, start[fold], stop[fold])):
            done = windows.where(self._in_windows(windows))
            left[done.series, done.fold] = False
        for k in np.flatnonzero(left.any(axis=0)).tolist():
            self._in_whole_series(left[:, k], k)
        return self.out

    def _batches(self, windows: _Windows) -> Iterator[_Windows]:
        """Windows of one length with the same diffuse states. Those of a like length are drawn out to the longest."""
        steps, (n, m) = self.y.shape[1], self.system.Z.shape[-2:]
        octaves = np.frexp(windows.stop - windows.start)[1]
        for octave in np.unique(octaves):
            alike = windows.where(octaves == octave)
            length = int((alike.stop - alike.start).max())
            start = np.minimum(alike.start, steps - length)
            alike = alike._replace(start=start, stop=start + length).where(self.past["usable"][alike.series, start - 1])
            marks = np.packbits(self.past["diffuse"][alike.series, alike.start - 1], axis=1)
            kinds = np.unique(marks.view(f"V{marks.shape[1]}")[:, 0], return_inverse=True)[1]
            size = max(1, _PIECE_BYTES // series_bytes(length, n + m, m, blocks=not self.system.diagonal_R))
            for kind in np.unique(kinds):
                rows = np.flatnonzero(kinds == kind)
                yield from (alike.where(rows[first : first + size]) for first in range(0, len(rows), size))

    def _in_windows(self, windows: _Windows) -> Array:
        """Predict the folds of one batch, and return which of them can be trusted."""
        n, last = self.y.shape[2], (windows.series, windows.stop - 1)
        places = windows.series[:, None], windows.start[:, None] + np.arange(windows.stop[0] - windows.start[0])
        y, codes, fold = self.y[places], self.codes[places], windows.fold[:, None, None]
        system = self._system(windows, places)
        seen = np.full((*y.shape[:2], system.Z.shape[-2]), np.nan)
        seen[:, :, :n], seen[:, -1, n:] = np.where(self.scheme.hidden(codes, fold), np.nan, y), self.future["y"][last]
        found = analyse(hidden_values, system, seen)
        sizes = system.V0[:, 0].diagonal(axis1=1, axis2=2) + self.future["smoothed_var"][last]
        terms = (system.Z[:, :, :n] ** 2 * sizes[:, None, None]).sum(axis=3)
        precise = terms < _CANCELLING * found["variance"][..., :n]
        held = (codes == fold) & ~np.isnan(y)
        window, step, site = np.nonzero(held)
        for name in ("prediction", "variance"):
            self.out[name][windows.series[window], windows.start[window] + step, site] = found[name][..., :n][held]
        return (found["status"] == Status.SUCCESS) & (precise | ~held).all(axis=(1, 2))

    def _system(self, windows: _Windows, places: tuple[Array, Array]) -> System:
        """The model of each window: it starts from the past, and the future's stand-ins follow its sites."""
        before, last = (windows.series, windows.start - 1), (windows.series, windows.stop - 1)
        B, u, Q, Z, a, R = (_cut(getattr(self.system, name), places) for name in ("B", "u", "Q", "Z", "a", "R"))
        m, noise = B.shape[-1], self.future["R"][last][:, None]
        if not self.system.diagonal_R:
            noise = _padded(noise[..., None] * np.eye(m), R.shape[-1], 0)
            R = _padded(R, 0, m)
        return self.system._replace(
            B=B,
            u=u,
            Q=Q,
            Z=_stacked(Z, self.future["Z"][last][:, None]),
            a=_padded(a, 0, m),
            R=_stacked(R, noise),
            x0=self.past["x0"][before][:, None, None],
            V0=self.past["V0"][before][:, None],
            tinitx=0,
            diffuse=self.past["diffuse"][before][0],
        )

    def _in_whole_series(self, marks: Array, k: int) -> None:
        system, codes = self.system.rows(marks), self.codes[marks]
        found = fold_by_fold(lambda _: system, self.y[marks], codes, np.array([k]), self.scheme)
        for name in ("prediction", "variance"):
            self.out[name][marks] = np.where(codes == k, found[name], self.out[name][marks])
        self.out["failed"][marks] += found["failed"]


def _cut(matrix: Array, places: tuple[Array, Array]) -> Array:
    """From (series, T, ...) to (window, step, ...). An axis of length 1 stays so."""
    (series, steps), only = places, np.zeros((1, 1), dtype=int)
    return matrix[series if len(matrix) > 1 else only, steps if matrix.shape[1] > 1 else only]


def _padded(matrix: Array, before: int, after: int) -> Array:
    """With more columns, of zeros."""
    return np.pad(matrix, [(0, 0)] * (matrix.ndim - 1) + [(before, after)])


def _stacked(sites: Array, stand_ins: Array) -> Array:
    """Two arrays (window, step, row, ...), one above the other."""
    shape = np.broadcast_shapes(sites.shape[:2], stand_ins.shape[:2])
    return np.concatenate([np.broadcast_to(rows, shape + rows.shape[2:]) for rows in (sites, stand_ins)], axis=2)
