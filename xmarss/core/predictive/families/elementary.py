"""Exponentials and logarithms for kernels, from arithmetic alone, so that they run across lanes."""

import math
from typing import Any

from xmarss.core.jit.compiler import step
from xmarss.core.jit.lanes import exponent, mantissa, where

_ROOT_TWO, _LOG_TWO = math.sqrt(2), math.log(2)


@step
def at_most(value: Any, limit: Any) -> Any:
    return where(value > limit, limit, value)


@step
def at_least(value: Any, limit: Any) -> Any:
    return where(value < limit, limit, value)


@step
def weight_of(log_weight: Any) -> Any:
    """exp(x) for x up to about 1, to within 1e-13: a short series at x / 256, squared eight times."""
    r = at_least(log_weight, -60.0) * (1 / 256)
    square = r * r
    value = (1.0 + r) + square * ((1 / 2 + r * (1 / 6)) + square * ((1 / 24 + r * (1 / 120)) + square * (1 / 720)))
    for _ in range(8):
        value = value * value
    return value


@step
def small_expm1(r: Any) -> Any:
    """exp(r) - 1 for |r| up to 0.7."""
    value = 1.0 + r * (1 / 16)
    for k in range(15, 1, -1):
        value = 1.0 + r * (1.0 / k) * value
    return r * value


@step
def growth(x: Any) -> Any:
    """exp(|x|) - 1, with all its digits. It stops growing at 700."""
    value = small_expm1(at_most(abs(x), 700.0) * (1 / 1024))
    for _ in range(10):
        value = value * (2.0 + value)
    return value


@step
def log1p(z: Any) -> Any:
    """log(1 + z) = 2 atanh(z / (2 + z)), once the power of two is taken out."""
    scaled = (1.0 + z) * _ROOT_TWO
    power = exponent(scaled)
    rest = where(power == 0.0, z, mantissa(scaled) * (1 / _ROOT_TWO) - 1.0)
    t = rest / (2.0 + rest)
    square = t * t
    series = 1 / 17 + square * (1 / 19)
    for k in range(15, 0, -2):
        series = 1.0 / k + square * series
    return power * _LOG_TWO + 2.0 * t * series
