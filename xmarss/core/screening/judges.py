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
from xmarss.core.networks.departures import MOST_STATES, fit_departure
from xmarss.core.networks.neighbourhood import Neighbourhood, add_departure

_REACH = 1024  # steps over which a value can tell of another
_TO_RENEW = 300  # values from which a site's own departures are fitted again
_EXPLAINED = 0.1  # the share of a site's variance that its neighbours must explain, for a lasting fault to show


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


class Departures(NamedTuple):
    """Each site's model of what its neighbours leave of it. The sites are on the first axis."""

    B: Array
    Q: Array
    V0: Array
    Z: Array  # (n, m) its states have variance 1
    R: Array  # (n,)

    def small_beside(self, signal: Array) -> Array:
        """Mark the sites whose neighbours explain enough, given the variance of each one's whole `signal`."""
        return np.asarray((self.Z**2).sum(axis=1) + self.R < (1 - _EXPLAINED) * (signal + self.R))

    def judge(self, errors: Array, variance: Array, withheld: Array | None) -> Judge:
        """For `errors` (n, T) of this `variance`. With `withheld`, the models are first fitted anew without those.

        That is for a network that was given: it may have been fitted to the faults, and so expect them.
        """
        unsure = np.fmax(variance - (self.Z**2).sum(axis=1, keepdims=True) - self.R[:, None], 0.0)
        models = self if withheld is None else self._renewed(np.where(withheld, np.nan, errors))
        (B, Q, V0, Z, R), zeros = (matrix[:, None] for matrix in models), np.zeros((1, 1, MOST_STATES))
        system = System(B, zeros, Q, Z[:, None], np.zeros((1, 1, 1)), R[..., None], zeros, V0, 0, zeros[0, 0] > 0, True)
        return Judge(system, errors, True, 0.5 * unsure)

    def _renewed(self, errors: Array) -> "Departures":
        B, Q, V0, Z, R = out = Departures._make(matrix.copy() for matrix in self)
        for site in np.flatnonzero(np.isfinite(errors).sum(axis=1) >= _TO_RENEW):
            own = Neighbourhood.blank(np.zeros((1, 1)))
            add_departure(own, fit_departure(errors[site], ()))
            B[site], Q[site], V0[site] = (matrix[:MOST_STATES, :MOST_STATES] for matrix in (own.B, own.Q, own.V0))
            Z[site], R[site] = own.Z[0, :MOST_STATES], own.R[0]
        return out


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
