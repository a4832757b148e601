"""Powers of the data, with 0 for the logarithm; and the limits that the data keep to."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from xmarss.core.jit.compiler import Array

_NODES, _WEIGHTS = hermegauss(32)
_ALIKE = 0.5  # the correlation from which a neighbour's crossing of a limit shows that it is none
_NEAR_CEILING = 0.8  # data that come this close to 1 or to 100, and never pass it, are shares


class Scale(NamedTuple):
    """From the model's scale back to the data's. The fields broadcast against the values."""

    power: Array | float
    floor: Array | float = -np.inf
    ceiling: Array | float = np.inf

    def back(self, z: Array) -> Array:
        if np.all(self.power == 1):
            return np.clip(z, self.floor, self.ceiling)
        with np.errstate(over="ignore"):
            powered = np.sign(z) * np.abs(z) ** (1 / np.where(self.power == 0, 1, self.power))
            return np.clip(np.where(self.power == 0, np.exp(z), powered), self.floor, self.ceiling)

    def moments(self, mean: Array, sd: Array, shape: tuple[Array, Array] = (_NODES, _WEIGHTS)) -> tuple[Array, Array]:
        """The mean and the variance on the data's scale, if z is mean + sd × a node, with the node's weight."""
        nodes, weights = shape[0], shape[1] / shape[1].sum()
        if np.all(self.power == 1):
            return np.clip(mean, self.floor, self.ceiling), sd**2 * (weights @ nodes**2)
        centre, first, second = self.back(mean), 0.0, 0.0
        for node, weight in zip(nodes, weights, strict=True):
            change = self.back(mean + node * sd) - centre
            first, second = first + weight * change, second + weight * change**2
        return np.clip(centre + first, self.floor, self.ceiling), np.maximum(second - first**2, 0.0)


def transformed(y: Array, power: Array | float) -> Array:
    """A power keeps the sign, as noise takes a concentration below zero. A logarithm that does not exist is -inf."""
    if np.all(power == 1):
        return y
    with np.errstate(divide="ignore"):
        return np.where(power == 0, np.log(np.maximum(y, 0.0)), np.sign(y) * np.abs(y) ** power)


def log_slope(y: Array, power: Array | float) -> Array:
    """The logarithm of the transform's derivative."""
    return np.log(np.where(power == 0, 1, power)) + np.where(power == 1, 0.0, (power - 1) * np.log(np.abs(y)))


def limits(own: Array, neighbours: Array, percent: bool | None) -> tuple[float, float]:
    """The floor and the ceiling of a site, given its best `neighbours` (k, T). `percent` is None without units."""
    floor, _ = within(own, neighbours, (0.0, np.inf))
    if floor < 0 or not np.isfinite(own).any():
        return -np.inf, np.inf
    top = max(np.nanmax(series) for series in (own, *_alike(own, neighbours)))
    ceiling = 100.0 if percent else np.inf
    for whole in (100.0, 1.0) if percent is None else ():
        ceiling = whole if _NEAR_CEILING * whole < top <= whole else ceiling
    return within(own, neighbours, (floor, ceiling))


def within(own: Array, neighbours: Array, bounds: tuple[float, float]) -> tuple[float, float]:
    """The `bounds` that hold. One does not if the site passes it, or if a site like it does so well, in its gaps."""
    floor, ceiling = bounds
    low, high = (own < floor).any(), (own > ceiling).any()
    for series in _alike(own, neighbours):
        unseen, margin = series[np.isnan(own)], 0.25 * np.nanstd(series)
        low |= (unseen < floor - margin).any() and not (own == floor).mean() > 0.05
        high |= (unseen > ceiling + margin).any() and not (own == ceiling).mean() > 0.05
    return -np.inf if low else floor, np.inf if high else ceiling


def _alike(own: Array, neighbours: Array) -> list[Array]:
    """The neighbours that may be measuring the same, in the same units."""
    found = []
    for series in neighbours:
        both = np.isfinite(own) & np.isfinite(series)
        if both.sum() > 2 and 0 < own[both].std() / 3 < series[both].std() < 3 * own[both].std():
            found += [series] * bool(np.corrcoef(own[both], series[both])[0, 1] > _ALIKE)
    return found
