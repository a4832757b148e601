"""From the data's scale to a network's, and back: powers, bounds and circles."""

from typing import Any, NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array

_SETTLING = 3  # steps on each side of an outage in which the direction is not wound back


class Scale(NamedTuple):
    """The fields broadcast against the values. A signal beyond a bound gives a value on it."""

    power: Any = 1.0  # 0 for the logarithm
    origin: Any = 0.0  # from which the power is taken
    floor: Any = -np.inf
    ceiling: Any = np.inf
    resolution: Any = 0.0  # the least distance from a bound that is recorded; 0 unless values rest on one
    circle: Any = 0.0  # its length, or 0

    def at(self, index: Any) -> "Scale":
        return Scale._make(part[index] if np.ndim(part) else part for part in self)

    def kept_by(self, y: Array) -> "Scale":
        """A bound that no value rested on is none, if the data y (T, ...) pass it."""
        loose = self.resolution == 0
        floor = np.where(loose & (y < self.floor).any(axis=0), -np.inf, self.floor)
        return self._replace(
            floor=floor, ceiling=np.where(loose & (y > self.ceiling).any(axis=0), np.inf, self.ceiling)
        )

    def forward(self, y: Array) -> Array:
        """A power keeps the sign, as noise takes a concentration below 0. A logarithm that does not exist is -inf."""
        if np.all(self.power == 1):
            return y
        with np.errstate(divide="ignore", invalid="ignore"):
            y = y - self.origin
            return np.where(self.power == 0, np.log(np.maximum(y, 0.0)), np.sign(y) * np.abs(y) ** self.power)

    def back(self, z: Array) -> Array:
        """Directions stay unwrapped."""
        if not np.all(self.power == 1):
            with np.errstate(over="ignore"):
                powered = np.sign(z) * np.abs(z) ** (1 / np.where(self.power == 0, 1, self.power))
                z = self.origin + np.where(self.power == 0, np.exp(z), powered)
        low, high = self.thresholds()
        return np.where(z < low, self.floor, np.where(z > high, self.ceiling, z))

    def thresholds(self) -> tuple[Array, Array]:
        """Beyond these, a value is recorded as the bound."""
        return self.floor + self.resolution / 2, self.ceiling - self.resolution / 2

    def sides(self, y: Array) -> Array:
        """-1 for a value that rests on the floor, 1 on the ceiling, and else 0."""
        low, high = self.thresholds()
        return ((y > high).astype(np.int8) - (y < low)) * (self.resolution > 0)

    def log_slope(self, y: Array) -> Array:
        """The logarithm of the derivative of `forward`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.where(self.power == 1, 0.0, (self.power - 1) * np.log(np.abs(y - self.origin)))
        return np.log(np.where(self.power == 0, 1, self.power)) + logs

    def wrapped(self, y: Array, about: Array | None = None) -> Array:
        """Directions within half a turn of those that they are `about`; by default from 0 to the whole circle."""
        if not np.any(self.circle):
            return y
        length = np.where(self.circle > 0, self.circle, 1.0)
        turns = np.floor(y / length if about is None else (y - about) / length + 0.5)
        return y - self.circle * np.nan_to_num(turns, posinf=0.0, neginf=0.0)


def mean_direction(y: Array, circle: float, axis: int | None = None) -> Array:
    """Between minus and plus half the circle; NaN where there is no value."""
    total = np.nansum(np.exp(2j * np.pi / circle * np.where(np.isinf(y), np.nan, y)), axis=axis)
    return np.where(np.isfinite(y).any(axis=axis), np.angle(total) * circle / (2 * np.pi), np.nan)


def unwrapped(y: Array, circle: float, prevailing: float) -> Array:
    """Directions (T, n) as numbers that a linear model can take: each within half a turn of the sites' mean.

    That mean is kept about the `prevailing` direction. It leaps by a turn only where all the sites show the leap, and
    so never across a step at which all are missing.
    """
    scale, mean = Scale(circle=circle), mean_direction(y, circle, axis=1)
    if not len(steps := np.flatnonzero(np.isfinite(mean))):
        return y
    smooth = np.unwrap(mean[steps], period=circle)
    turns = smooth - scale.wrapped(smooth, np.array(prevailing))
    outages = np.diff(steps, prepend=steps[0]) > 1
    held = np.convolve(outages, np.ones(2 * _SETTLING - 1))[_SETTLING - 1 :][: len(steps)] > 0
    held[0] = False
    kept = turns[np.maximum.accumulate(np.where(held, 0, np.arange(len(steps))))]
    mean[steps] = smooth - np.where(np.abs(smooth - kept - prevailing) < circle, kept, turns)
    return scale.wrapped(y, mean[:, None])
