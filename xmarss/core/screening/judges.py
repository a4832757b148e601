"""What the filter says of each value, under one model of all the sites, or under a small one for each."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.inference import prediction
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg import algebra as la
from xmarss.core.model.system import System

_REACH = 1024  # steps over which a value can tell of another


class Judge(NamedTuple):
    """With `departures`, `values` are what each site's neighbours leave of it, and `system` is a batch over sites."""

    system: System
    values: Array  # (n, T)
    departures: bool
    unsure: Array | float = 0.0  # (n, T) variance to add to R, where neighbours are missing

    def look(self, hidden: Array) -> Outputs:
        """`evidence` is Σ⁻¹ times the errors of the values that are not hidden, and `weight` the diagonal of Σ⁻¹."""
        return self._run(_evidence, hidden)

    def predict(self, hidden: Array) -> Outputs:
        """The `prediction` of each value from all others that are not hidden, and its `variance`."""
        out, gaps = self._run(_predictions, hidden), hidden | np.isnan(self.values)
        variance = 1 / np.where(out["weight"] > 0, out["weight"], np.nan)
        return {
            "prediction": np.where(gaps, out["prediction"], self.values - out["evidence"] * variance),
            "variance": np.where(gaps, out["variance"], variance),
            "status": out["status"],
        }

    def precision(self) -> Array:
        """(n, lags): a row of each site's Σ⁻¹ from its diagonal on, in the middle of a record without gaps."""
        system, (n, steps) = self.system, self.values.shape
        if all(system.matrices()[name][0].shape[-system.matrices()[name][1]] == 1 for name in "BQZR"):
            steps = 2 * min(steps, _REACH) + 1
        still = system._replace(u=np.zeros((1, 1, system.u.shape[-1])), a=np.zeros((1, 1, system.a.shape[-1])))
        zeros = np.zeros((n, steps, 1) if self.departures else (steps, n))
        rows = analyse(functools.partial(_impulses, steps // 2), still, zeros, lanes=self.departures)["rows"]
        return np.nan_to_num(self._by_site(rows))

    def _run(self, analysis: Callable[[Means], Outputs], hidden: Array) -> Outputs:
        y, system = np.where(hidden, np.nan, self.values), self.system
        if self.departures:
            system = system._replace(R=system.R + np.broadcast_to(self.unsure, y.shape)[..., None])
        out = analyse(analysis, system, y[..., None] if self.departures else y.T, lanes=self.departures)
        return {name: values if name in ("status", "place") else self._by_site(values) for name, values in out.items()}

    def _by_site(self, values: Array) -> Array:
        return values[..., 0] if self.departures else values.T


def _evidence(means: Means) -> Outputs:
    return {"evidence": prediction.site_evidence(means), "weight": means.cov.once(prediction.site_weights)[0]}


def _predictions(means: Means) -> Outputs:
    return _evidence(means) | prediction.hidden_values(means)


def _impulses(middle: int, means: Means) -> Outputs:
    cov, system, (steps, n) = means.cov, means.system, means.y.shape[1:3]
    pulses = la.zeros((means.y,), steps, n, n)
    la.diagonal(pulses)[:, middle] = 1.0
    filtered = cov.filter(pulses, system.a, system.u, 0 * system.x0)[0]
    return {"rows": la.diagonal(cov.noise.unrotate(la.tr(cov.smooth(filtered).evidence)))[:, middle:].copy()}
