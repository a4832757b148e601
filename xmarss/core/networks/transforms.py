"""Powers of the data, with 0 for the logarithm."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from xmarss.core.jit.compiler import Array

_NODES, _WEIGHTS = hermegauss(32)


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
