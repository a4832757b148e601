"""Each contrast as a state-space model, whose first states are the weights of waves, and can jump at the breaks only.

The first wave is constant, so its weight is the level. With Σ the covariance of a contrast e, and X[t] the p waves
from t on and zero before, the backward pass gives r[t] = X[t]' Σ⁻¹ e and its covariance N[t] for every t at once. So
one pass weighs every date, however many breaks there are.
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
    """`jumps` (n, T, p) is the prior variance of each weight's move into each step, and at step 0 that of its start.

    `waves` is (T, p).
    """

    def __init__(self, noise: Noise, scatter: Scatter, jumps: Array, waves: Array) -> None:
        self.noise, self.jumps, self.waves, self._gaps = noise, jumps, waves, 0.0 * scatter.variance
        n, steps, self._p = jumps.shape
        usual = robust.mean(scatter.variance)
        usual = np.where(usual > 0, usual, 1.0)
        self._variance = np.where(np.isnan(scatter.variance), usual, scatter.variance)
        # An autoregression's shock has the variance v ((1 - φ²) steady + sudden). No calm spell reaches the slowest.
        self._steady = np.stack([*[self._variance] * (PARTS - 1), np.broadcast_to(usual, (n, steps))], axis=2)
        self._sudden = scatter.turnover.copy()
        self._steady[:, 0], self._sudden[:, :1] = 0.0, usual
        self._parts: list[_Part] = []
        self._found: Outputs = {}
        self._R = noise.white * self._variance + scatter.extra
        for slab in slabs((n,), series_bytes(steps, 1, self._p + PARTS, False), lanes=True):
            slab.unpack(self._weigh(slab), self._found)
        self.N, self.weight, self.F_inv = (self._found[name] for name in ("N", "weight", "F_inv"))

    def _shocks(self) -> Array:
        """(n, T, 3): the variances of the autoregressions' shocks."""
        phi, variances = self.noise.phi[:, None], self.noise.variances[:, None]
        return variances * ((1 - phi**2) * self._steady + self._sudden[:, :, None])

    def _weigh(self, slab: Slab) -> Outputs:
        """The passes over the covariances."""
        p, m, steps = self._p, self._p + PARTS, len(self.waves)
        phi, variances = (slab.pack(values[:, None], 2) for values in (self.noise.phi, self.noise.variances))
        steady, sudden, jumps = slab.pack(self._steady, 2), slab.pack(self._sudden, 1), slab.pack(self.jumps, 2)
        B, Q = (np.zeros((slab.groups, length, m, m, slab.width)) for length in (1, steps))
        for j in range(p):
            B[:, :, j, j], Q[:, :, j, j] = 1.0, jumps[:, :, j]
        for j in range(PARTS):
            B[:, :, p + j, p + j] = phi[:, :, j]
            Q[:, :, p + j, p + j] = variances[:, :, j] * ((1 - phi[:, :, j] ** 2) * steady[:, :, j] + sudden)
        Z = slab.pack(np.c_[self.waves, np.ones((steps, PARTS))][:, None], 3)
        model = Model(B, B, Q, Z, slab.pack(self._R[:, :, None], 2), 0)
        gains = filter_covariances(slab.pack(self._gaps[:, :, None], 2), model, np.zeros_like(B))
        weights = smooth_covariances(gains, model, False, Wanted())
        # The means need neither Q nor P, which would be most of the memory.
        self._parts.append(_Part(slab, model._replace(Q=B), gains._replace(P=B)))
        N = diagonal(weights.N)[:, :-1]
        NP = np.einsum("gtkjw,gtkjw->gkjw", weights.N[:, :-1, :, p:], gains.P[:, :-1, :, p:])
        return {
            "N": weights.N[:, :-1, :p, :p],
            "weight": weights.weight[:, :, 0],
            "F_inv": gains.F_inv[:, :, 0],
            "steady": np.einsum("gtjw,gtjw->gjw", N[:, :, p:], steady),
            "sudden": np.einsum("gtjw,gtw->gjw", N[:, :, p:], sudden),
            "lagged": np.einsum("gkjw,gkw->gjw", NP, diagonal(B)[:, 0]),
        }

    def _passes(self, values: Array) -> Iterator[tuple[Slab, Array, Smoothed]]:
        values = values + self._gaps
        for slab, model, gains in self._parts:
            checkpoint()
            zero = np.zeros_like(model.Z[:, :1])
            inputs = Inputs(slab.pack(values[:, :, None, None], 3), zero[:, :, :, :1], zero, zero)
            innovation = filter_means(inputs, Filter(model.B, model.Z, gains.K, 0), values.shape[1]).innovation
            yield slab, innovation, smooth_means(innovation, gains, model, False)

    def evidence(self, values: Array) -> Array:
        """(n, T, p): r for the waves' weights."""
        found: Outputs = {}
        for slab, _, smoothed in self._passes(values):
            slab.unpack({"r": smoothed.r[:, :-1, 0, : self._p]}, found)
        return found["r"]

    def effect(self, sizes: Array) -> Array:
        """(n, T): what jumps of these sizes (n, T, p) add to the records."""
        return np.einsum("itj,tj->it", np.cumsum(sizes, axis=1), self.waves)

    def levels(self, values: Array) -> Array:
        """The expected effect of the jumps."""
        return self.effect(self.jumps * self.evidence(values))

    def errors(self, contrasts: Array) -> Errors:
        found: Outputs = {}
        for slab, v, smoothed in self._passes(contrasts):
            r = smoothed.r[:, :-1, 0, self._p :]
            slab.unpack({"r": r, "u": smoothed.evidence[:, :, 0, 0], "v": v[:, :, 0, 0]}, found)
        r, u, phi, variances = found["r"], found["u"], self.noise.phi, self.noise.variances
        white = self.noise.white[:, 0] * np.sum(self._variance * (u**2 - self.weight), axis=1) / 2
        steady = (np.einsum("itj,itj,itj->ij", self._steady, r, r) - self._found["steady"]) / 2
        sudden = ((self._sudden[:, None] @ r**2)[:, 0] - self._found["sudden"]) / 2
        by_phi = self._carried(r) - self._found["lagged"] - 2 * phi * variances * steady
        score = np.c_[white, variances * ((1 - phi**2) * steady + sudden), -phi * np.log(phi) * by_phi]
        return Errors(u + self._gaps, found["v"] * np.sqrt(self.F_inv) + self._gaps, score)

    def _carried(self, r: Array) -> Array:
        """(n, 3): the sum of r[t] x[t-1], where x[t] = φ x[t-1] + Q r[t] is the smoothed state."""
        return np.einsum("itj,itj->ij", r[:, 1:], self._decayed(self._shocks() * r)[:, :-1])

    def _decayed(self, shocks: Array) -> Array:
        """(n, T, 3): the autoregressions that these shocks drive."""
        states = np.empty(shocks.shape)
        for (site, part), phi in np.ndenumerate(self.noise.phi):
            states[site, :, part] = decayed(shocks[site, :, part], phi)
        return states

    def drift(self, values: Array) -> Array:
        """(n, T): the expected slowest part of the noise."""
        found: Outputs = {}
        for slab, _, smoothed in self._passes(values):
            slab.unpack({"r": smoothed.r[:, :-1, 0, self._p :]}, found)
        return self._decayed(self._shocks() * found["r"])[:, :, -1]

    def draw_noise(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """(n, T): what each contrast could be with no break, and the slowest part of that."""
        states = self._decayed(np.sqrt(self._shocks()) * rng.standard_normal(self._steady.shape))
        return states.sum(axis=2) + np.sqrt(self._R) * rng.standard_normal(self._R.shape), states[:, :, -1]
