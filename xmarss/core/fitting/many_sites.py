"""The likelihood of many independent sites and its scores, through `stand_ins`, for many models of the same data.

The sites' scores are the expected ones given the states (Fisher's identity). With sums over a site's observed steps,
e = y - a, and the smoothed x and V::

    a: Σ (e - z x) / R      z: Σ (e x' - z (x x' + V)) / R      R: Σ ((e - z x)² + z V z' - R) / 2 R²
"""

import math
from collections.abc import Callable, Mapping
from contextlib import closing

import numpy as np

from xmarss.core.batching.batch import series_bytes, slabs
from xmarss.core.batching.packing import Outputs
from xmarss.core.fitting import derivatives
from xmarss.core.inference import stand_ins
from xmarss.core.jit.compiler import Array
from xmarss.core.linalg import algebra as la
from xmarss.core.model.system import Blueprint, Status, System
from xmarss.core.parameters.interface import Parameters

_OF_SITES = ("a", "Z", "R")
_MANY_VALUES = 10_000  # in one series: with fewer, stand-ins save less than their fixed cost
_LARGEST = 1e3  # the mean of e² / R beyond which the sums would cost the likelihood digits that the optimizer needs


class Data:
    """One series (T, n), centred, with zeros in its gaps. The sums over time are (n, 1), to meet lanes."""

    def __init__(self, y: Array) -> None:
        self._source, seen = y.tobytes(), ~np.isnan(y)
        self.seen, self.counts = seen.astype(np.float64), seen.sum(axis=0)[:, None]
        self.centre = np.where(seen, y, 0.0).sum(axis=0)[:, None] / np.maximum(self.counts, 1)
        self.values = np.where(seen, y - self.centre.T, 0.0)
        self.sums, self.squares = self.values.sum(axis=0)[:, None], (self.values**2).sum(axis=0)[:, None]

    @classmethod
    def of(cls, y: Array, last: "Data | None") -> "Data":
        """An optimizer mostly asks for the same series as `last` time."""
        return last if last is not None and last._source == y.tobytes() else cls(y)


def suit(parameters: Parameters, fixed: Blueprint, y: Array) -> bool:
    """Whether the sites are many and independent, and their scores are sums over time."""
    steps, n = y.shape[-2:]
    many = stand_ins.are_many(n, len(fixed.diffuse)) and steps * n >= _MANY_VALUES
    return many and not parameters.full_R and not any(map(parameters.wanted.get, _OF_SITES))


def scores_or(
    by_filter: Callable[[System, Array], Outputs], wanted: Mapping[str, bool], system: System, y: Array, data: Data
) -> Outputs:
    """The rows of y are all the series of `data`. Those that stand-ins cannot do are left to the filter."""
    if not stand_ins.suit(system) or system.a.shape[-3] > 1:
        return by_filter(system, y)
    outputs = scores(wanted, system, len(y), data)
    if (doubtful := outputs.pop("doubtful")).any():
        for name, values in by_filter(system.rows(doubtful), y[: doubtful.sum()]).items():
            outputs[name][doubtful] = values
    return outputs


def scores(wanted: Mapping[str, bool], system: System, rows: int, data: Data) -> Outputs:
    """As `derivatives.scores`, for `rows` of models. `doubtful` marks those that this cannot do to full precision."""
    (steps, n), m = data.values.shape, len(system.diffuse)
    outputs: Outputs = {}
    with np.errstate(all="ignore"):
        for slab in slabs((rows,), 2 * series_bytes(steps, m, m, False) + 8 * n * m * (m + 8)):
            slab.unpack(_packed_scores(wanted, slab.pack_system(system), data, slab.groups), outputs)
    return outputs


def _packed_scores(wanted: Mapping[str, bool], system: System, data: Data, groups: int) -> Outputs:
    Z = np.broadcast_to(system.Z[:, 0], (groups, *system.Z.shape[2:]))
    R, a = system.R[:, 0], system.a[:, 0, 0] - data.centre
    weighted = Z / R[:, :, None]
    M = _times(data.seen, Z[:, :, :, None] * weighted[:, :, None])
    b = _times(data.values, weighted) - _times(data.seen, weighted * a[:, :, None])
    few = stand_ins.StandIns(system, M, b[:, :, :, None])
    means = few.means()
    with closing(means.cov):
        x, V = means.states[:, 1:], means.cov.smoothed[:, 1:]
        out = derivatives.scores({name: wanted[name] for name in wanted.keys() - _OF_SITES}, False, means)
        out |= means.faults(few.y)
        unknown = means.cov.undefined_states()
    x_sums, moments = _times(data.seen.T, x[:, :, 0]), _times(data.seen.T, la.mul(la.tr(x), x) + V)
    products = _times(data.values.T, x[:, :, 0]) - a[:, :, None] * x_sums
    squares = data.squares - 2 * a * data.sums + a**2 * data.counts
    slopes = products - (moments * Z[:, :, None]).sum(axis=3)
    errors = squares - (Z * (products + slopes)).sum(axis=2)
    deviance = (squares / R + data.counts * np.log(2 * math.pi * R)).sum(axis=1) - few.deviance(0.0)
    sound = few.sound & (out["status"] == Status.SUCCESS) & (R > 0).all(axis=1)
    sound &= (stand_ins.SAFE * squares <= R * data.counts).all(axis=1) & (squares + (data.counts == 0) > 0).all(axis=1)
    sound &= (squares / R).sum(axis=1) <= _LARGEST * data.counts.sum()
    return out | {
        "a": ((data.sums - a * data.counts - (Z * x_sums).sum(axis=2)) / R)[:, None, None],
        "Z": (slopes / R[:, :, None])[:, None],
        "R": (0.5 * (errors / R - data.counts) / R)[:, None, None],
        "loglik": out["loglik"] - deviance / 2,
        "sharpest": (data.counts > 0) / np.broadcast_to(R, errors.shape),  # no 1 / F is larger
        "doubtful": ~sound if unknown is None else ~sound | unknown.any(axis=(1, 2)),
    }


def _times(matrix: Array, packed: Array) -> Array:
    """A plain matrix times the first axis of a packed array."""
    flat = packed.reshape(*packed.shape[:2], -1)
    return np.matmul(matrix, flat).reshape(len(packed), len(matrix), *packed.shape[2:])
