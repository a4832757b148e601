"""Gaussian values, and with them all that an analysis may ask of any kind."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.crossval.holdout import Scheme
from xmarss.core.events import detection, diagnostics
from xmarss.core.inference import moments, prediction, sampling, simulation, swept
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Blueprint, System
from xmarss.core.predictive.interface import Predictive
from xmarss.core.predictive.normal import Normal
from xmarss.core.residuals import assembly

EVERYWHERE = np.s_[..., :, :]


class Linear(NamedTuple):
    """A linear Gaussian model and its values."""

    system: System
    y: Array
    excess: Array | None = None  # what it adds to the variance of each value's signal
    verdict: Callable[[Outputs], Outputs] = dict  # adds its own status and likelihood to those of an analysis

    def run(self, analysis: Callable[..., Outputs], **options: Any) -> Outputs:
        return self.verdict(analyse(analysis, self.system, self.y, **options))


@dataclass(frozen=True)
class Observed:
    """A block of series y (..., T, n), and their model."""

    model: Blueprint
    y: Array
    own: Array | None = None  # in a neighbourhood, marks on the first site and on its own states
    made: System | None = None  # the model's matrices, if they are known already

    adaptive: ClassVar[bool] = False  # whether the variances depend on the values
    refitted: ClassVar[tuple[str, ...]] = ()  # those of its `parameters` that change with θ

    @cached_property
    def system(self) -> System:
        return self.made or self.model.system()

    def given(self, y: Array) -> Self:
        return replace(self, y=y, made=self.system)

    def linearize(self, causal: bool = False) -> Linear:
        """If `causal`, each value of the linear model depends only on the data up to its step."""
        return Linear(self.system, self.y)

    def parameters(self) -> Outputs:
        """What the predictive distribution takes from the model, beside the signal. Each is (..., T or 1, n)."""
        return {}

    def predictive(self, mean: Array, variance: Array, at: Any = EVERYWHERE, **parameters: Array) -> Predictive:
        """For a signal with these moments. `at` indexes arrays like y, to line them up with those."""
        return Normal(mean, variance)

    def hidden(self) -> Outputs:
        """The `prediction` of each missing value's signal, and its `variance`."""
        return self.linearize().run(prediction.hidden_values, swept=swept.hidden_values(self.y.shape[-1]))

    def calibrated(self, found: Outputs, scheme: Scheme, whole_steps: bool) -> Outputs:
        """The same, from the linear model's `prediction` and `variance` of each value when it is left out."""
        return found

    def gaps(self) -> tuple[Predictive, Outputs]:
        """The distribution of the missing values, and the status of each series."""
        out = self.hidden()
        return self.predictive(out["prediction"], out["variance"]), out

    def last_steps(self, horizon: int) -> Outputs:
        """The moments of the signal and of the states at the last steps, whose values are missing."""
        return self.linearize().run(functools.partial(prediction.last_steps, horizon))

    def smooth(self) -> Outputs:
        return self.linearize().run(moments.smoothed_states)

    def sample(self, series: Array, seed: int) -> Outputs:
        return sampling.sample(self.system, self.y, series, seed)

    def simulate(self, series: Array, seed: int) -> Outputs:
        return simulation.simulate(self.system, series, self.y.shape[-2], (seed, 0))

    def residuals(self, holdout: Array | None, options: assembly.Options) -> Outputs:
        return assembly.residuals(*self.linearize()[:2], holdout, options)

    def detect(self, alpha: float, correction: str) -> Outputs:
        return detection.detect(*self.linearize()[:2], alpha, correction, True if self.own is None else self.own)

    def diagnose(self, lags: int, alpha: float) -> Outputs:
        return diagnostics.diagnose(*self.linearize()[:2], lags, alpha)
