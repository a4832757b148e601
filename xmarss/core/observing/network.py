"""Values on a network's scale. Residuals stay on it. What predicts the data is calibrated, and comes back to theirs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.crossval.holdout import Scheme
from xmarss.core.inference import moments
from xmarss.core.inference.prediction import hidden_values
from xmarss.core.jit.compiler import Array
from xmarss.core.networks import draws
from xmarss.core.networks.calibration import Calibration, gap_moments
from xmarss.core.networks.extrapolation import share_of_wander
from xmarss.core.networks.predictors import FOREVER, OF_VERSION_2, Surroundings, Unseen, covariances
from xmarss.core.networks.sites import site_of
from xmarss.core.networks.trials import reach
from xmarss.core.observing.gaussian import EVERYWHERE, Linear, Observed
from xmarss.core.predictive.scaled import NORMAL, Scaled
from xmarss.core.predictive.scales import Scale, unwrapped

_WILD = 10.0  # standard deviations of a site's anomalies. No temperature on record comes near
_MOMENTS = ("prediction", "variance")


class Fitted(NamedTuple):
    """What the fit found of each site that is predicted, on the model's scale. Each is (1, sites)."""

    centre: Array
    scale: Array
    neighbour_error: Array
    highest: Array
    shift: Array
    wander: Array
    n_values: Array


@dataclass(frozen=True, kw_only=True)
class ObservedNetwork(Observed):
    """One series. In a neighbourhood, only the first site is predicted."""

    scale: Scale  # (1, n), or (1, 1) for what only the first site has
    calibration: Calibration
    fitted: Fitted
    censored: Array  # (T, n)
    faulty: Array | None  # (T, n) 1 on what looks faulty, and 2 on what is suspect; None to keep even wild values

    adaptive: ClassVar[bool] = True

    @cached_property
    def _sides(self) -> Array:
        return np.where(self.censored != 0, self.censored, self.scale.sides(self.y))

    @cached_property
    def _kept(self) -> Array:
        """The data without their faults. A value on a bound may look stuck, and is not."""
        if self.faulty is None:
            return self.y
        on_bound = (self.scale.resolution > 0) & ((self.y == self.scale.floor) | (self.y == self.scale.ceiling))
        y = np.where(self.faulty > on_bound, np.nan, self.y)
        return y if self.scale.circle.any() else np.where(self._is_wild(y), np.nan, y)

    def _is_wild(self, y: Array) -> Array:
        """Far from all that the network has seen, and alone in that. A short stretch cannot show it by itself."""
        z = (self.scale.forward(y) - self.system.a[:, 0]) / np.sqrt(np.diag(covariances(self.system)[0]))
        skewed = (self.scale.power != 1) | (self.scale.resolution > 0)
        far = np.where(skewed, (y < np.fmin(self.scale.floor, self.scale.origin)) & (z < -_WILD / 3), np.abs(z) > _WILD)
        rare = [2 * far.sum(axis, keepdims=True) < np.isfinite(y).sum(axis, keepdims=True) for axis in (0, 1)]
        return far & np.isfinite(z) & (rare[0] | rare[1])

    @cached_property
    def _z(self) -> Array:
        if circle := float(self.scale.circle.max()):
            return unwrapped(self._kept, circle, float(self.system.a.mean()))
        return self.scale.forward(self._kept)

    @cached_property
    def _own_scale(self) -> Scale:
        first = np.s_[:, : self.fitted.centre.shape[1]]
        return self.scale.at(first).kept_by(self.y[first])

    def linearize(self, causal: bool = False) -> Linear:
        return Linear(self.system, self._z)

    def predictive(self, mean: Array, variance: Array, at: Any = EVERYWHERE, **parameters: Array) -> Scaled:
        first, scale = np.s_[..., : self.fitted.centre.shape[1]], self._own_scale
        most = reach(scale, self.fitted.highest, self.fitted.scale, mean[first])
        return Scaled(scale, mean[first], variance[first], self.calibration.shape, most, self.censored[first][at])

    def hidden(self) -> Outputs:
        of_version_2 = not set(OF_VERSION_2).isdisjoint(self.calibration.names)
        found = self.linearize().run(gap_moments if of_version_2 else hidden_values)
        out = self._calibrated(found, Unseen())
        return found | out | {"prediction": np.where(np.isnan(self.y), out["prediction"], np.nan)}

    def calibrated(self, found: Outputs, scheme: Scheme, whole_steps: bool) -> Outputs:
        if not scheme.horizon:
            own = (1 + scheme.buffer,) * 2
            return found | self._calibrated(found, Unseen(own, own if whole_steps else Unseen().others))
        each = [
            self._calibrated({name: found[name][..., k] for name in _MOMENTS}, Unseen(*[(k + 1, FOREVER)] * 2))
            for k in range(scheme.horizon)
        ]
        return found | {name: np.stack([out[name] for out in each], axis=-1) for name in _MOMENTS}

    def _calibrated(self, found: Outputs, unseen: Unseen) -> Outputs:
        """Also the `model_variance`, and the share of the `wander` in the whole."""
        out = {name: np.full(self.y.shape, np.nan) for name in (*_MOMENTS, "wander")}
        for k, (centre, scale, error, _, shift, wander, count) in enumerate(np.vstack(self.fitted).T):
            site = site_of(self._own_scale.at((0, k)), centre, scale, error)
            own = found | {name: found[name][:, k] for name in _MOMENTS}
            surroundings = Surroundings(self.system, self._z, self._sides, k, site, own, unseen)
            mean, variance = self.calibration.of(surroundings)
            extra = wander * share_of_wander(*surroundings.distances, count)
            out["wander"][:, k] = share = np.minimum(extra / np.maximum(own["variance"] + extra, 1e-300), 1 - 1e-12)
            out["prediction"][:, k], out["variance"][:, k] = mean + shift * np.sqrt(variance), variance / (1 - share)
        return out | {"model_variance": found["variance"]}

    def last_steps(self, horizon: int) -> Outputs:
        """The noise keeps its share of the model's variance."""
        out, found = super().last_steps(horizon), self.hidden()
        mean, variance, wander = (found[name][-horizon:] for name in (*_MOMENTS, "wander"))
        noise = (out["noisy_var"] - out["signal_var"]) / np.maximum(out["noisy_var"], 1e-300) * (1 - wander)
        return out | {"signal_mean": mean, "noisy_var": variance, "signal_var": (1 - noise) * variance}

    def smooth(self) -> Outputs:
        out, (mean, variance) = self.linearize().run(moments.smoothed_states), self.gaps()[0].moments()
        y = self.y[:, : mean.shape[1]]
        fitted, fitted_var = replace(self.predictive(out["fitted"], out["fitted_var"]), shape=NORMAL).moments()
        imputed = {"imputed": np.where(np.isnan(y), mean, y), "imputed_var": np.where(np.isnan(y), variance, 0.0)}
        return out | imputed | {"fitted": np.where(np.isnan(y), mean, fitted), "fitted_var": fitted_var}

    def sample(self, series: Array, seed: int) -> Outputs:
        """For a joint model. Its own draws give the ranks of the values, and the calibration their distribution."""
        out, found = Observed(self.model, self._z).sample(series, seed), self.hidden()
        plain, gaps = self.linearize().run(hidden_values), np.isnan(self.y)
        scores = (out["site_draw"] - plain["prediction"]) / np.sqrt(np.maximum(plain["variance"], 1e-300))
        rows = scores.reshape(-1, *gaps.shape)
        streams = [np.random.default_rng([seed, 3, int(number)]) for number in np.ravel(series)]
        for site in np.flatnonzero(gaps.any(axis=0)):
            steps, walk = np.flatnonzero(gaps[:, site]), draws.bridge(~gaps[:, site]).draw(streams)
            share = found["wander"][steps, site]
            rows[:, steps, site] = np.sqrt(1 - share) * rows[:, steps, site] + np.sqrt(share) * walk.T
        drawn = self.predictive(found["prediction"], found["variance"]).quantile(rows.reshape(scores.shape))
        return out | {"site_draw": np.where(gaps, drawn, self.y)}

    def simulate(self, series: Array, seed: int) -> Outputs:
        out = super().simulate(series, seed)
        return out | {"observations": self.scale.wrapped(self.scale.back(out["observations"]))}
