"""What is asked of a predictive distribution."""

from abc import ABC, abstractmethod

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array

SCORES = ("prediction", "prediction_var", "error", "z", "log_score", "crps", "pit", "covered")


class Predictive(ABC):
    """That of values whose signal has a given mean and variance. It is NaN where either of those is."""

    @abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance."""

    @abstractmethod
    def limits(self, alpha: float) -> tuple[Array, Array]:
        """The quantiles that leave at most alpha / 2 on each side."""

    @abstractmethod
    def median(self) -> Array: ...

    @abstractmethod
    def without_noise(self, variance: Array) -> "Predictive":
        """That of the true value, given the variance of the signal alone."""

    @abstractmethod
    def draws(self, signal: Array, series: Array, seed: tuple[int, int]) -> Array:
        """The values, given draws of the signal. Each of the numbered `series` has a random stream of its own."""

    @abstractmethod
    def scores(self, y: Array, alpha: float, seed: int) -> Outputs:
        """The `SCORES` of each value of y, and their `totals`. The seed places the PIT of a count within its step."""

    def summary(self, alpha: float) -> list[Array]:
        """The mean, the variance, and the lower and upper limit."""
        return [*self.moments(), *self.limits(alpha)]


def totals(count: Array, log_score: Array, squares: Array, crps: Array, covered: Array) -> Outputs:
    """The scores of each series, from sums over the `count` values that were scored."""
    out = {
        "elpd": np.where(count > 0, log_score, np.nan),
        "rmse": np.sqrt(squares / count),
        "mean_crps": crps / count,
        "coverage": covered / count,
        "n_scored": count.astype(np.int32),
    }
    return {name: np.asarray(values) for name, values in out.items()}


def with_totals(by_value: Outputs) -> Outputs:
    scored = ~np.isnan(by_value["z"])
    out = by_value | {"covered": (by_value["covered"] == 1) & scored}
    terms = scored, out["log_score"], out["error"] ** 2, out["crps"], out["covered"]
    return out | totals(*(np.where(scored, term, 0).reshape(*scored.shape[:-2], -1).sum(axis=-1) for term in terms))
