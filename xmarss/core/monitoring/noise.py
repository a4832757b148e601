"""How a scheme's values scatter about their means: two families, each with a level of noise and a shape.

Both let the variance grow with a power of the mean that the data choose. That power sets how much more a large site
tells of the year than a small one: in proportion to its size if it is 1, as in TRIM, and no more if it is 2.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from xmarss.core.jit.compiler import Array
from xmarss.core.predictive.families.interface import Family
from xmarss.core.predictive.families.linked import NegativeBinomial
from xmarss.core.predictive.families.tweedie import MOST_POWER, Tweedie

# From this power on, Tweedie's density is smooth enough that its spikes gain nothing by sitting on rounded values.
_LEAST_POWER = 1.2


@dataclass(frozen=True)
class Noise(ABC):
    """`x` is the logarithm of the squared relative scatter at a typical site, and the shape as a log-odds."""

    sizes: Array  # (n,) each site's mean count

    @property
    def unit(self) -> float:
        """The size of a typical site. A mean count is this, times the effort, times exp θ."""
        return float(np.exp(np.log(self.sizes).mean()))

    @abstractmethod
    def family(self, x: Array, sites: Array, y: Array, effort: Array) -> Family:
        """That of the values `y` at these `sites`."""

    @abstractmethod
    def gradient(self, x: Array, sites: Array, family: Family, scores: dict[str, Array]) -> Array: ...


class Counts(Noise):
    """Negative binomial counts, whose k grows with a power of the site's size, from 0 to 1."""

    def family(self, x: Array, sites: Array, y: Array, effort: Array) -> Family:
        k = (np.exp(-x[0]) * (self.sizes / self.unit) ** expit(-x[1]))[sites]
        return NegativeBinomial(y, self.unit * effort, k, np.zeros_like(k), np.zeros_like(k))

    def gradient(self, x: Array, sites: Array, family: Family, scores: dict[str, Array]) -> Array:
        by_log = scores["dispersion"] * family.dispersion
        return -np.array([by_log.sum(), by_log @ np.log(self.sizes / self.unit)[sites] * expit(x[1]) * expit(-x[1])])


class Amounts(Noise):
    """Tweedie values: some number of flocks, each of some size. Even a large site may have none."""

    def family(self, x: Array, sites: Array, y: Array, effort: Array) -> Family:
        power, ones = _LEAST_POWER + (MOST_POWER - _LEAST_POWER) * expit(x[1]), np.ones(len(sites))
        return Tweedie(y, self.unit * effort, np.exp(x[0]) * self.unit ** (2 - power) * ones, 0 * ones, power * ones)

    def gradient(self, x: Array, sites: Array, family: Family, scores: dict[str, Array]) -> Array:
        by_log = scores["dispersion"] @ family.dispersion
        by_power = scores["variance_power"].sum() - by_log * np.log(self.unit)
        return np.array([by_log, by_power * (MOST_POWER - _LEAST_POWER) * expit(x[1]) * expit(-x[1])])
