"""Residuals from the backward recursion of Harvey, Koopman and Penzer (1998).

With o the observed rows, v̂ = R[:, o] evidence in those rows, and ŵ = Q r. The report's form of the
recursion gives missing rows no variance; they need U = var(Y | data) as well::

    var(v̂) = R[:, o] var(evidence) R[o, :] + U
    var(ŵ) = Q N Q
    cov(v̂, ŵ) = R[:, o] cov(evidence, r) Q

The filter's update is P r, with P the predicted variance, so there P takes the place of Q.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from xmarss.core.inference.moments import missing_covariance, missing_variances
from xmarss.core.jit.compiler import Array, ByState, RoomForRow, kernel, strided_kernel
from xmarss.core.jit.lanes import anywhere, where
from xmarss.core.jit.views import at
from xmarss.core.kalman.backward import Weights
from xmarss.core.kalman.noise import CorrelatedNoise
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.algebra import diagonal, mul, tr
from xmarss.core.linalg.small import combine_rows, dot
from xmarss.core.residuals.parts import Conditional, Spread


class _BySite(NamedTuple):
    """The part of `Weights` that has no states, so that one kernel serves any number of them."""

    weight: Array
    signal: Array
    signal_scale: Array


class Harvey(Conditional):
    @cached_property
    def _passes(self) -> tuple[Weights, Weights]:
        correlated = self.cov.noise.correlated
        lead = self.lead if self.blocks or correlated else None
        return self.cov.weights(lead, states=lead is not None, gaps=not correlated), self.cov.known_start(lead)

    @cached_property
    def _Q(self) -> Array:
        return self.paired(self.cov.predicted if self.cov.causal else self.cov.system.Q)

    def _labelled(self, r: Array) -> Array:
        return r[:, self.lead : self.steps + self.lead]

    def residuals(self, means: Means, values: Array) -> tuple[Array, Array]:
        evidence, r = means.smoothed
        noise = self.cov.noise
        unseen = values if values is means.y else values - means.fitted(means.states[:, 1:])
        sites = la.empty((evidence,), self.steps, self.n)
        if noise.correlated:
            where_observed(means.y, np.ones_like(noise.R[:1, :1]), noise.load(tr(evidence))[:, :, :, 0], unseen, sites)
        else:
            where_observed(means.y, noise.R, evidence[:, :, 0], unseen, sites)
        if self.cov.causal and self.cov.start is not None:  # here P is vast and r has few digits left
            return sites, self.paired(means.states[:, 1:] - means.advance(means.states))[:, :, 0]
        return sites, mul(self._labelled(r), self._Q)[:, :, 0]

    def site_spread(self) -> Spread:
        (weights, known), noise = self._passes, self.cov.noise
        if isinstance(noise, CorrelatedNoise):
            V, sizes = weights.V[:, 1:], self.cov.state_sizes(weights.V)[:, 1:]
            seen = la.variances(noise.loadings, weights.joint_weight, known.weight)
            unseen = missing_variances(self.cov, V, sizes)
            return Spread(seen[0] + unseen[0], seen[1] + unseen[1])
        spread = Spread(*(la.empty((weights.weight,), self.steps, self.n) for _ in range(2)))
        independent_sites(noise.y, noise.R, weights, known.weight, spread)
        return spread

    def state_spread(self) -> Spread:
        N, known = (self._labelled(weights.N) for weights in self._passes)
        return Spread(*la.variances(self._Q, N, diagonal(known)))

    def site_block(self) -> Array:
        weights, noise = self._passes[0], self.cov.noise
        if noise.correlated:
            return missing_covariance(self.cov, weights.V[:, 1:]) + noise.load(tr(noise.load(weights.joint_weight)))
        block = la.empty((weights.weight,), self.steps, self.n, self.n)
        independent_block(noise.y, self.Z, noise.R, weights, block)
        return block

    def state_block(self) -> Array:
        return la.sandwich(self._Q, self._labelled(self._passes[0].N))

    def cross_block(self) -> Array:
        weights = self._passes[0]
        if self.cov.causal and self.lead:
            return self.next_update_block(weights.N)
        return self.cov.noise.load(mul(weights.cross, self._Q))


@strided_kernel
def where_observed(y: Array, factors: Array, observed: Array, otherwise: Array, out: Array) -> None:
    for t in range(out.shape[0]):
        for i in range(out.shape[1]):
            out[t, i] = where(y[t, i] == y[t, i], at(factors, t)[i] * observed[t, i], otherwise[t, i])


@strided_kernel
def independent_sites(y: Array, R: Array, weights: _BySite, weight_scale: Array, out: Spread) -> None:
    """The diagonal of var(v̂): R weight R if observed, and R + Z V Z' if not."""
    for t in range(len(y)):
        noises = at(R, t)
        for i in range(len(noises)):
            seen, noise = y[t, i] == y[t, i], noises[i]
            out.variances[t, i] = where(seen, noise * weights.weight[t, i] * noise, noise + weights.signal[t, i])
            out.scales[t, i] = where(seen, noise * weight_scale[t, i] * noise, noise + weights.signal_scale[t, i])


@kernel
def independent_block(y: Array, Z: ByState, R: Array, weights: Weights, out: Array, zV: RoomForRow) -> None:
    """var(v̂) for a diagonal R: R var(evidence) R among observed sites, R + Z V Z' among missing ones, 0 between."""
    for t in range(len(y)):
        rows, noises, joint = at(Z, t), at(R, t), weights.joint_weight[t]
        for i in range(len(rows)):
            missing = y[t, i] != y[t, i]
            out[t, i, i] = where(missing, noises[i] + weights.signal[t, i], noises[i] * joint[i, i] * noises[i])
            if anywhere(missing):
                combine_rows(zV, rows[i], weights.V[t + 1])
            for j in range(i):
                entry, neither = noises[i] * joint[i, j] * noises[j], missing & (y[t, j] != y[t, j])
                if anywhere(neither):
                    entry = where(neither, dot(zV, rows[j]), entry)
                out[t, i, j] = out[t, j, i] = entry
