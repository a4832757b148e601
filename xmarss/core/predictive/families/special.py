"""Special functions in forms that keep their digits for counts of a billion, and for dispersions as large."""

import math

import numpy as np
from scipy.special import digamma, erfcx, gammaln, log_ndtr

from xmarss.core.jit.compiler import Array

LOG_TWO_PI = math.log(2 * math.pi)
_ASYMPTOTIC = 30.0  # from here on, Stirling's series is exact to rounding
_TABLE = 2048  # many whole counts below this are looked up


def log_peak(count: Array) -> Array:
    """The log Poisson probability of a real `count` whose mean it is: count log(count) - count - log(count!)."""
    if (
        count.size > _TABLE
        and 0 <= count.min() <= count.max() < _TABLE
        and ((whole := count.astype(int)) == count).all()
    ):
        return log_peak(np.arange(float(_TABLE)))[whole]
    log, inverse = np.log(np.where(count > 0, count, 1.0)), 1 / np.maximum(count, _ASYMPTOTIC)
    square = inverse * inverse
    out = -0.5 * (LOG_TWO_PI + log) - inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    if (small := count < _ASYMPTOTIC).any():
        out = np.where(small, count * (log - 1) - gammaln(count + 1), out)
    return out


def shortfall(count: Array, excess: Array) -> Array:
    """How far a Poisson log probability is below its peak, if the log mean is `excess` above log(count), or above 0."""
    return np.where(count > 0, count * (np.expm1(excess) - excess), np.exp(excess))


def log_less_digamma(x: Array) -> Array:
    """log x - ψ(x)."""
    square = 1 / (x * x)
    series = 0.5 / x + square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))
    return np.where(x < _ASYMPTOTIC, np.log(x) - digamma(x), series)


def softplus(x: Array) -> Array:
    """log(1 + exp x)."""
    return np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))


def log_normal(error: Array, variance: Array) -> Array:
    return -0.5 * (LOG_TWO_PI + np.log(variance) + error * error / variance)


def truncation(z: Array) -> tuple[Array, Array, Array]:
    """For a standard normal that is known to be below z: the log of that chance, minus its mean, and its variance."""
    hazard = math.sqrt(2 / math.pi) / erfcx(-z / math.sqrt(2))
    far = 1 / (z * z)
    variance = np.where(z < -100, far * (1 - far * (6 - 50 * far)), 1 - hazard * (z + hazard))
    return log_ndtr(z), hazard, variance


def log_complement(log_p: Array) -> Array:
    """log(1 - p)."""
    return np.log(-np.expm1(np.minimum(log_p, 0.0)))
