"""The predictive distribution of Gaussian values."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array, kernel
from xmarss.core.jit.lanes import where
from xmarss.core.jit.memory import for_result
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.predictive.crps import of_normal
from xmarss.core.predictive.interface import Predictive, totals

_PIECE = 2**14  # values at a time, so that the passes over them stay in the cache


@dataclass(frozen=True)
class Normal(Predictive):
    mean: Array
    variance: Array

    def moments(self) -> tuple[Array, Array]:
        return self.mean, self.variance

    def limits(self, alpha: float) -> tuple[Array, Array]:
        ends = [for_result(self.mean.shape, np.float64) for _ in range(2)]
        given = (np.require(np.broadcast_to(part, self.mean.shape), np.float64, ("C", "A")) for part in self.moments())
        _limits(*(part.reshape(1, -1, 1) for part in (*given, *ends)), np.full((1, 1, 1), ndtri(1 - alpha / 2)))
        return ends[0], ends[1]

    def median(self) -> Array:
        return self.mean

    def without_noise(self, variance: Array) -> "Normal":
        return Normal(self.mean, variance)

    def draws(self, signal: Array, series: Array, seed: tuple[int, int]) -> Array:
        return signal

    def scores(self, y: Array, alpha: float, seed: int) -> Outputs:
        return score(y, self.mean, self.variance, alpha)


@kernel
def _limits(mean: Array, variance: Array, lower: Array, upper: Array, z: Array) -> None:
    for k in range(len(mean)):
        margin = z[0] * math.sqrt(variance[k])
        lower[k], upper[k] = mean[k] - margin, mean[k] + margin


class _Errors(NamedTuple):
    prediction: Array
    prediction_var: Array
    error: Array
    z: Array


class _Terms(NamedTuple):
    bell: Array  # exp(-z² / 2)
    log_sd: Array  # of √(2π variance)
    pit: Array


class _Scores(NamedTuple):
    log_score: Array
    crps: Array


class _Totals(NamedTuple):
    """Each is (1,), over the values that are scored."""

    scored: Array
    log_score: Array
    squares: Array
    crps: Array


def score(y: Array, mean: Array, variance: Array, alpha: float) -> Outputs:
    """For predictions (..., T, n) of y. Values are `covered` by central intervals of level 1 - alpha."""
    batch, size = mean.shape[:-2], math.prod(mean.shape[-2:])
    count, names = math.prod(batch), (*_Errors._fields, *_Scores._fields, "pit")
    given = [np.broadcast_to(values, mean.shape).reshape(count, size, 1) for values in (y, mean, variance)]
    out = {name: for_result((count, size, 1), np.float64) for name in names}
    covered, sums = np.empty((count, size, 1), dtype=bool), np.empty((len(_Totals._fields), count, 1, 1))
    length = max(1, _PIECE // size)
    with np.errstate(all="ignore"):
        for start in range(0, count, length):
            checkpoint()
            rows = slice(start, start + length)
            truth, centre, spread = (np.require(values[rows], np.float64, ("C", "A")) for values in given)
            piece = {name: values[rows] for name, values in out.items()}
            _score_piece(truth, centre, spread, piece, _Totals(*sums[:, rows]))
            np.less_equal(np.abs(out["pit"][rows] - 0.5), (1 - alpha) / 2, out=covered[rows])
        scored, log_score, squares, crps = sums[..., 0, 0]
        by_series = totals(scored, log_score, squares, crps, np.count_nonzero(covered[..., 0], axis=1))
    by_value = {name: values.reshape(mean.shape) for name, values in (out | {"covered": covered}).items()}
    return by_value | {name: values.reshape(batch) for name, values in by_series.items()}


def _score_piece(y: Array, mean: Array, variance: Array, out: Outputs, sums: _Totals) -> None:
    """The work is split around the functions that NumPy and SciPy provide. Two terms are kept where their scores go."""
    errors, terms = _Errors._make(map(out.get, _Errors._fields)), _Terms(out["crps"], out["log_score"], out["pit"])
    _errors(y, mean, variance, errors, terms)
    np.exp(terms.bell, out=terms.bell)
    np.log(terms.log_sd, out=terms.log_sd)
    ndtr(errors.z, out=terms.pit)
    _scores(errors, terms, _Scores(out["log_score"], out["crps"]), sums)


@kernel
def _errors(y: Array, mean: Array, variance: Array, out: _Errors, terms: _Terms) -> None:
    """The terms get what goes into exp and log. Where there is no z, that is a value which is quick for them."""
    for k in range(len(y)):
        seen, root = y[k] == y[k], math.sqrt(variance[k])
        out.prediction[k], out.prediction_var[k] = where(seen, mean[k], np.nan), where(seen, variance[k], np.nan)
        out.error[k] = y[k] - mean[k]
        out.z[k] = z = where(root > 0.0, out.error[k] / root, np.nan)
        terms.bell[k] = where(z == z, -0.5 * z * z, 0.0)
        terms.log_sd[k] = where(z == z, root * math.sqrt(2 * math.pi), 1.0)


@kernel
def _scores(errors: _Errors, terms: _Terms, out: _Scores, sums: _Totals) -> None:
    count = log_score = squares = crps = 0.0
    for k in range(len(errors.z)):
        z = errors.z[k]
        out.log_score[k] = -0.5 * z * z - terms.log_sd[k]
        out.crps[k] = math.sqrt(errors.prediction_var[k]) * of_normal(z, terms.pit[k], terms.bell[k])
        count += where(z == z, 1.0, 0.0)
        log_score += where(z == z, out.log_score[k], 0.0)
        squares += where(z == z, errors.error[k] * errors.error[k], 0.0)
        crps += where(z == z, out.crps[k], 0.0)
    sums.scored[0], sums.log_score[0], sums.squares[0], sums.crps[0] = count, log_score, squares, crps
