"""Values on a power scale, with 0 for the logarithm."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import log_ndtr, ndtr

from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array
from xmarss.core.predictive import crps
from xmarss.core.predictive.interface import Predictive, with_totals
from xmarss.core.predictive.normal import Normal

_NODES, _WEIGHTS = hermegauss(32)
_EDGES = np.linspace(-5, 5, 101)  # the normal scores of the cells over which the CRPS is summed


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


@dataclass(frozen=True)
class Scaled(Predictive):
    """Normal on the model's scale."""

    scale: Scale
    mean: Array
    variance: Array

    def moments(self) -> tuple[Array, Array]:
        return self.scale.moments(self.mean, np.sqrt(self.variance))

    def limits(self, alpha: float) -> tuple[Array, Array]:
        lower, upper = Normal(self.mean, self.variance).limits(alpha)
        return self.scale.back(lower), self.scale.back(upper)

    def median(self) -> Array:
        return self.scale.back(self.mean)

    def without_noise(self, variance: Array) -> "Scaled":
        return Scaled(self.scale, self.mean, variance)

    def draws(self, signal: Array, series: Array, seed: tuple[int, int]) -> Array:
        return self.scale.back(signal)

    def scores(self, y: Array, alpha: float, seed: int) -> Outputs:
        """A value of 0 under a power has no density: its score is that of being no larger."""
        power = self.scale.power
        out = Normal(self.mean, self.variance).scores(transformed(y, power), alpha, seed)
        seen = Scaled(self.scale, out["prediction"], out["prediction_var"])
        out["log_score"] = np.where((y == 0) & (power != 1), log_ndtr(out["z"]), out["log_score"] + log_slope(y, power))
        edges = np.stack([self.scale.back(seen.mean + z * np.sqrt(seen.variance)) for z in _EDGES], axis=-1)
        out["crps"] = crps.of_cells(y, edges, np.diff(ndtr(_EDGES))) + 0 * out["z"]
        out["prediction"], out["prediction_var"] = seen.moments()
        return with_totals(out | {"error": y - out["prediction"]})


@dataclass(frozen=True)
class Calibrated(Scaled):
    """Its errors have the `shape` that hidden values showed."""

    shape: Any

    def moments(self) -> tuple[Array, Array]:
        return self.scale.moments(self.mean, np.sqrt(self.variance), self.shape.shape())

    def summary(self, alpha: float) -> list[Array]:
        """A narrow interval about the median of a skewed value can miss its mean."""
        (mean, variance), margin = self.moments(), self.shape.margin(1 - alpha) * np.sqrt(self.variance)
        lower, upper = self.scale.back(self.mean - margin), self.scale.back(self.mean + margin)
        return [mean, variance, np.minimum(lower, mean), np.maximum(upper, mean)]
