"""Each contrast as a state-space model, whose first state is a level that can jump at the breaks only.

With Σ the covariance of a contrast e, and s[t] a step up at t, the backward pass gives r[t] = s[t]' Σ⁻¹ e and its
variance N[t] for every t at once. So one pass weighs every date, however many breaks there are.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xmarss.core.batching.batch import series_bytes, slabs
from xmarss.core.batching.packing import Outputs, Slab
from xmarss.core.homogenizing import robust
from xmarss.core.homogenizing.noise import PARTS, Noise
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.backward import Smoothed, Wanted, smooth_covariances, smooth_means
from xmarss.core.kalman.forward import Filter, Gains, Inputs, Model, filter_covariances, filter_means
from xmarss.core.linalg.algebra import diagonal
from xmarss.core.linalg.recursions import decayed
from xmarss.core.model.interrupts import checkpoint

_STATES = 1 + PARTS


class Scatter(NamedTuple):
    """How the noise differs from step to step. All are (n, T)."""

    variance: Array  # a factor on the white noise and on the shocks; NaN where there is no contrast
    turnover: Array  # a further shock, in units of the stationary variance, where the neighbours change
    extra: Array  # further white noise: that of an outlier, or of a neighbour's short absence


class Errors(NamedTuple):
    evidence: Array  # (n, T) Σ⁻¹ e
    innovations: Array  # (n, T) standardized
    score: Array  # (n, 7) of the noise's parameters


class _Part(NamedTuple):
    """What a pass over the means needs of a slab."""

    slab: Slab
    model: Model
    gains: Gains


class Smoother:
    """`jumps` (n, T) is the prior variance of the level's move into each step, and at step 0 that of its start.

    `variances` prepares for `adjustment_variance`.
    """

    def __init__(self, noise: Noise, scatter: Scatter, jumps: Array, variances: bool = False) -> None:
        self.noise, self.jumps, self._gaps = noise, jumps, 0.0 * scatter.variance
        usual = robust.mean(scatter.variance)
        usual = np.where(usual > 0, usual, 1.0)
        self._variance = np.where(np.isnan(scatter.variance), usual, scatter.variance)
        # An autoregression's shock has the variance v ((1 - φ²) steady + sudden). No calm spell reaches the slowest.
        self._steady = np.stack([*[self._variance] * (PARTS - 1), np.broadcast_to(usual, jumps.shape)], axis=2)
        self._sudden = scatter.turnover.copy()
        self._steady[:, 0], self._sudden[:, :1] = 0.0, usual
        self._parts: list[_Part] = []
        self._found: Outputs = {}
        R = noise.white * self._variance + scatter.extra
        for slab in slabs((len(jumps),), series_bytes(jumps.shape[1], 1, _STATES, False), lanes=True):
            slab.unpack(self._weigh(slab, R, variances), self._found)
        self.N, self.weight, self.F_inv = (self._found[name] for name in ("N", "weight", "F_inv"))

    def _weigh(self, slab: Slab, R: Array, with_variances: bool) -> Outputs:
        """The passes over the covariances."""
        phi, variances = (slab.pack(values[:, None], 2) for values in (self.noise.phi, self.noise.variances))
        steady, sudden = slab.pack(self._steady, 2), slab.pack(self._sudden, 1)
        B, Q = (np.zeros((slab.groups, steps, _STATES, _STATES, slab.width)) for steps in (1, R.shape[1]))
        B[:, :, 0, 0], Q[:, :, 0, 0] = 1.0, slab.pack(self.jumps, 1)
        for j in range(PARTS):
            B[:, :, j + 1, j + 1] = phi[:, :, j]
            Q[:, :, j + 1, j + 1] = variances[:, :, j] * ((1 - phi[:, :, j] ** 2) * steady[:, :, j] + sudden)
        model = Model(B, B, Q, slab.pack(np.ones((1, 1, _STATES)), 3), slab.pack(R[:, :, None], 2), 0)
        gains = filter_covariances(slab.pack(self._gaps[:, :, None], 2), model, np.zeros_like(B))
        weights = smooth_covariances(gains, model, False, Wanted(states=with_variances))
        # The means need neither Q nor P, which would be most of the memory.
        self._parts.append(_Part(slab, model._replace(Q=B), gains._replace(P=B)))
        N = diagonal(weights.N)[:, :-1]
        NP = np.einsum("gtkjw,gtkjw->gkjw", weights.N[:, :-1, :, 1:], gains.P[:, :-1, :, 1:])
        return {
            "N": N[:, :, 0],
            "weight": weights.weight[:, :, 0],
            "F_inv": gains.F_inv[:, :, 0],
            "steady": np.einsum("gtjw,gtjw->gjw", N[:, :, 1:], steady),
            "sudden": np.einsum("gtjw,gtw->gjw", N[:, :, 1:], sudden),
            "lagged": np.einsum("gkjw,gkw->gjw", NP, diagonal(B)[:, 0]),
        } | ({"V": weights.V[:, 1:, 0, 0]} if with_variances else {})

    def _passes(self, values: Array) -> Iterator[tuple[Slab, Array, Smoothed]]:
        values = values + self._gaps
        for slab, model, gains in self._parts:
            checkpoint()
            zero = np.zeros_like(model.Z)
            inputs = Inputs(slab.pack(values[:, :, None, None], 3), zero[:, :, :, :1], zero, zero)
            innovation = filter_means(inputs, Filter(model.B, model.Z, gains.K, 0), values.shape[1]).innovation
            yield slab, innovation, smooth_means(innovation, gains, model, False)

    def evidence(self, values: Array) -> Array:
        """r for the level."""
        found: Outputs = {}
        for slab, _, smoothed in self._passes(values):
            slab.unpack({"r": smoothed.r[:, :-1, 0, 0]}, found)
        return found["r"]

    def levels(self, values: Array) -> Array:
        return np.cumsum(self.jumps * self.evidence(values), axis=1)

    def errors(self, contrasts: Array) -> Errors:
        found: Outputs = {}
        for slab, v, smoothed in self._passes(contrasts):
            slab.unpack({"r": smoothed.r[:, :-1, 0, 1:], "u": smoothed.evidence[:, :, 0, 0], "v": v[:, :, 0, 0]}, found)
        r, u, phi, variances = found["r"], found["u"], self.noise.phi, self.noise.variances
        white = self.noise.white[:, 0] * np.sum(self._variance * (u**2 - self.weight), axis=1) / 2
        steady = (np.einsum("itj,itj,itj->ij", self._steady, r, r) - self._found["steady"]) / 2
        sudden = ((self._sudden[:, None] @ r**2)[:, 0] - self._found["sudden"]) / 2
        by_phi = self._carried(r) - self._found["lagged"] - 2 * phi * variances * steady
        score = np.c_[white, variances * ((1 - phi**2) * steady + sudden), -phi * np.log(phi) * by_phi]
        return Errors(u + self._gaps, found["v"] * np.sqrt(self.F_inv) + self._gaps, score)

    def _carried(self, r: Array) -> Array:
        """(n, 3): the sum of r[t] x[t-1], where x[t] = φ x[t-1] + Q r[t] is the smoothed state."""
        sums = np.empty(self.noise.phi.shape)
        for (site, part), phi in np.ndenumerate(self.noise.phi):
            shocks = ((1 - phi**2) * self._steady[site, :, part] + self._sudden[site]) * r[site, :, part]
            sums[site, part] = r[site, 1:, part] @ decayed(shocks, phi)[:-1]
        return sums * self.noise.variances

    def adjustment_variance(self) -> Array:
        """var(level[t] - level[T]) given the contrast."""
        V, prior = self._found["V"], np.cumsum(self.jumps, axis=1)  # the prior covariance with level[T]
        return np.maximum(V + V[:, -1:] - 2 * (prior - self.levels(prior)), 0.0)
