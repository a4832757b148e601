"""Values of a family, or censored ones. States are on the scale of θ, and the rest on that of the data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from xmarss.core.batching.packing import Outputs
from xmarss.core.families import detection, diagnostics, draws, residuals
from xmarss.core.families.moments import fitted_values, imputed_values
from xmarss.core.families.propagation import propagate
from xmarss.core.inference import mixtures, moments
from xmarss.core.jit.compiler import Array
from xmarss.core.observing.gaussian import EVERYWHERE, Linear, Observed
from xmarss.core.predictive.families.values import TWEEDIE, Values, values_of
from xmarss.core.predictive.interface import Predictive
from xmarss.core.predictive.mixed import Mixed, expected
from xmarss.core.residuals.assembly import Options

PARAMETERS = ("family", "extent", "dispersion", "noise", "variance_power")


@dataclass(frozen=True)
class ObservedFamily(Observed):
    """Its model carries `family`, `extent`, `dispersion` and `variance_power`."""

    adaptive: ClassVar[bool] = True
    refitted: ClassVar[tuple[str, ...]] = ("dispersion", "noise", "variance_power")

    @cached_property
    def values(self) -> Values:
        return values_of(self.model, self.system, self.y)

    def linearize(self, causal: bool = False) -> Linear:
        posterior = propagate(self.system, self.values, causal=causal)
        return Linear(posterior.system, *posterior.sites, posterior.verdict)

    def parameters(self) -> Outputs:
        return {name: getattr(self.values, name) for name in PARAMETERS}

    def predictive(self, mean: Array, variance: Array, at: Any = EVERYWHERE, **parameters: Array) -> Predictive:
        return _mixed({name: part[at] for name, part in self.parameters().items()} | parameters, mean, variance)

    def hidden(self) -> Outputs:
        out = super().hidden()
        return out | {"prediction": np.where(np.isnan(self.y), out["prediction"], np.nan)}

    def smooth(self) -> Outputs:
        posterior = propagate(self.system, self.values)
        out = Linear(posterior.system, *posterior.sites, posterior.verdict).run(moments.smoothed_states)
        out["signal"], out["signal_var"] = out["fitted"], out["fitted_var"]
        out["fitted"], out["fitted_var"] = fitted_values(self.values, posterior, out)
        out["imputed"], out["imputed_var"] = imputed_values(self.values, posterior, out)
        return out

    def sample(self, series: Array, seed: int) -> Outputs:
        return draws.sample(self.system, self.values, series, seed)

    def simulate(self, series: Array, seed: int) -> Outputs:
        return draws.simulate(self.system, self.values, series, (seed, 0))

    def residuals(self, holdout: Array | None, options: Options) -> Outputs:
        return residuals.residuals(self.system, self.values, holdout, options)

    def detect(self, alpha: float, correction: str) -> Outputs:
        return detection.detect(self.system, self.values, alpha, correction)

    def diagnose(self, lags: int, alpha: float) -> Outputs:
        return diagnostics.diagnose(self.system, self.values, lags, alpha)


def _mixed(parameters: Outputs, mean: Array, variance: Array) -> Mixed:
    """A series that failed may have lost its family."""
    family, *rest = (parameters[name] for name in PARAMETERS)
    return Mixed(Values(np.nan_to_num(family), np.array(np.nan), *rest), mean, variance)


def mixed_forecast(alpha: float, best: Outputs, drawn: Outputs) -> Outputs:
    """Mix the draws' forecasts on the scale of θ, and put the normal with the same limits through the family.

    The family's own variance is linear in the noise and in 1 / dispersion, so it takes the means of those. Tweedie's
    dispersion has units that change with the power, so both stay at their estimates.
    """
    out, signal = mixtures.forecast(alpha, best, drawn), best["signal_mean"]
    best, drawn = ({name: source[f"own_{name}"] for name in PARAMETERS} for source in (best, drawn))
    noise = mixtures.average(mixtures.without_shortfall(drawn["noise"], best["noise"]))
    spread = mixtures.average(mixtures.without_shortfall(1 / drawn["dispersion"], 1 / best["dispersion"]))
    dispersion = np.where(best["family"] == TWEEDIE, best["dispersion"], 1 / spread)
    ahead = _mixed(best | {"dispersion": dispersion, "noise": noise}, signal, out["prediction_var"])
    middle, sd = (out["upper"] + out["lower"]) / 2, (out["upper"] - out["lower"]) / (2 * ndtri(1 - alpha / 2))
    out["lower"], out["upper"] = Mixed(ahead.values, middle, sd**2).limits(alpha)
    out["prediction"], out["prediction_var"], out["median"] = *ahead.moments(), ahead.median()
    out["fitted_var"] = ahead.without_noise(out["fitted_var"]).moments()[1]
    return out | {
        name: ahead.values.each(expected, out[name], 0 * signal)[0] for name in ("fitted_lower", "fitted_upper")
    }
