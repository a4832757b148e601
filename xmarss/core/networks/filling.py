"""Filled values and their intervals, on the data's scale."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array, kernel
from xmarss.core.jit.lanes import where
from xmarss.core.jit.memory import for_result
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.networks.calibration import Calibration
from xmarss.core.networks.limits import limits
from xmarss.core.networks.transforms import Scale

_PIECE = 2**17  # values whose limits are found at a time


class _Filled(NamedTuple):
    filled: Array
    filled_var: Array
    lower: Array
    upper: Array


def interval(mean: Array, sd: Array, signs: Array, calibration: Calibration, scale: Scale, level: float) -> Outputs:
    """From a network's mean and standard deviation."""
    sd = sd * calibration.spread(signs)
    margin, (filled, variance) = calibration.margin(level), scale.moments(mean, sd, calibration.shape())
    lower, upper = scale.back(mean - margin * sd), scale.back(mean + margin * sd)
    # A narrow interval about the median of a skewed value can miss its mean.
    return {
        "filled": filled,
        "filled_var": variance,
        "lower": np.minimum(lower, filled),
        "upper": np.maximum(upper, filled),
    }


def normal_interval(mean: Array, variance: Array, y: Array, percent: bool | None, level: float) -> Outputs:
    """From any other model's moments (..., T, n), whose memory it takes over. The limits are those of the data y."""
    ends = (for_result(mean.shape, np.float64) for _ in range(2))
    out = _Filled(np.ascontiguousarray(mean), np.ascontiguousarray(variance), *ends)
    bounds = np.array([np.broadcast_to(bound, mean[..., 0, :].shape) for bound in _limits_of(y, percent)])
    rows = _Filled._make(values.reshape(-1, *mean.shape[-2:], 1) for values in out)
    _bound(rows, *bounds.reshape(2, -1, mean.shape[-1], 1), np.full((1, 1, 1), ndtri((1 + level) / 2)))
    return out._asdict()


def _limits_of(y: Array, percent: bool | None) -> Array:
    """(2, ..., n). Only a series in which some site is never negative, and has a gap, needs a closer look."""
    series = y.reshape(-1, *y.shape[-2:])
    (count, steps, n), marks = series.shape, np.zeros((len(series), y.shape[-1], 1))
    bounds = np.repeat([-np.inf, np.inf], count * n).reshape(2, count, n)
    _mark_candidates(np.require(series[..., None], np.float64, ("C", "A")), marks)
    chosen, size = np.flatnonzero(marks.any(axis=(1, 2))), max(1, _PIECE // (n * max(steps, n)))
    for start in range(0, len(chosen), size):
        checkpoint()
        values = np.ascontiguousarray(series[chosen[start : start + size]].swapaxes(1, 2), np.float64)
        bounds[:, chosen[start : start + size]] = np.where(
            marks[chosen[start : start + size], :, 0], limits(values, values, percent), [[[-np.inf]], [[np.inf]]]
        )
    return bounds.reshape(2, *y.shape[:-2], n)


@kernel
def _mark_candidates(y: Array, out: Array) -> None:
    for i in range(len(out)):
        for t in range(len(y)):
            if y[t, i] < 0.0:
                out[i] = 0.0
                break
            out[i] = where(y[t, i] == y[t, i], out[i], 1.0)


@kernel
def _bound(out: _Filled, floor: Array, ceiling: Array, margin: Array) -> None:
    for t in range(len(out.filled)):
        for i in range(len(floor)):
            mean, half = out.filled[t, i], margin[0] * math.sqrt(out.filled_var[t, i])
            for end, value in ((out.lower, mean - half), (out.filled, mean), (out.upper, mean + half)):
                end[t, i] = where(value < floor[i], floor[i], where(value > ceiling[i], ceiling[i], value))
