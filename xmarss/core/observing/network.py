"""Values on a network's scale. Residuals stay on it, and what predicts the data comes back to theirs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array
from xmarss.core.networks.calibration import Calibration, gap_moments, signs_at
from xmarss.core.networks.limits import within
from xmarss.core.networks.preparation import LIKE_SITES
from xmarss.core.observing.gaussian import EVERYWHERE, Linear, Observed
from xmarss.core.predictive.interface import Predictive
from xmarss.core.predictive.normal import Normal
from xmarss.core.predictive.scaled import Calibrated, Scale, Scaled, transformed


@dataclass(frozen=True, kw_only=True)
class ObservedNetwork(Observed):
    """One series. In a neighbourhood, all but the powers are those of the first site."""

    scale: Scale  # (1, n)
    calibration: Calibration
    usual: Array  # (n, 3)

    def linearize(self, causal: bool = False) -> Linear:
        return Linear(self.system, transformed(self.y, self.scale.power))

    def predictive(self, mean: Array, variance: Array, at: Any = EVERYWHERE, **parameters: Array) -> Predictive:
        power, floor, ceiling = (np.asarray(part)[at] for part in self.scale)
        if (power == 1).all():
            return Normal(mean, variance)
        return Scaled(
            Scale(power, np.where(power == 1, -np.inf, floor), np.where(power == 1, np.inf, ceiling)), mean, variance
        )

    def gaps(self) -> tuple[Predictive, Outputs]:
        found, data = self.linearize().run(gap_moments), self.y.T
        spread, bounds = [], []
        for site, usual in enumerate(self.usual):
            near = np.delete(data, site, axis=0) if self.own is None else data[1 : 1 + LIKE_SITES]
            bounds.append(within(data[site], near, *(np.asarray(end)[0, site] for end in self.scale[1:])))
            spread.append(self.calibration.spread(signs_at(found, site, usual)))
        own = np.s_[:, : len(spread)]
        mean = np.where(np.isnan(self.y), found["mean"], np.nan)[own]
        scale = Scale(np.asarray(self.scale.power)[own], *np.transpose(bounds))
        return Calibrated(scale, mean, found["variance"][own] * np.transpose(spread) ** 2, self.calibration), found

    def smooth(self) -> Outputs:
        out = super().smooth()
        for name in ("fitted", "imputed"):
            out[name], out[f"{name}_var"] = self.predictive(out[name], out[f"{name}_var"]).moments()
        return out | {"imputed": np.where(np.isnan(self.y), out["imputed"], self.y)}

    def sample(self, series: Array, seed: int) -> Outputs:
        out = Observed(self.model, self.linearize().y).sample(series, seed)
        drawn = self.predictive(self.y, self.y).draws(out["site_draw"], series, (seed, 2))
        return out | {"site_draw": np.where(np.isnan(self.y), drawn, self.y)}

    def simulate(self, series: Array, seed: int) -> Outputs:
        out = super().simulate(series, seed)
        return out | {"observations": self.predictive(self.y, self.y).draws(out["observations"], series, (seed, 0))}
