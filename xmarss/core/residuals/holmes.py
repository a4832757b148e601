"""Residuals from the conditional moments of the states and the missing data (Holmes 2014, section 2).

V is var(X[t] | data), and S is cov(Y[t], X[t] | data). The variances are differences of such
moments, so one that is far smaller than V loses digits here which the Harvey recursion keeps.
"""

from functools import cached_property

import numpy as np

from xmarss.core.inference.moments import missing_with_state
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.algebra import diagonal, mul, tr
from xmarss.core.residuals.parts import Conditional, Spread


class Holmes(Conditional):
    @cached_property
    def _V(self) -> Array:
        return self.cov.filtered if self.cov.causal else self.cov.smoothed

    def residuals(self, means: Means, values: Array) -> tuple[Array, Array]:
        x = means.states
        return values - means.fitted(x[:, 1:]), self.paired(x[:, 1:] - means.advance(x))[:, :, 0]

    def site_spread(self) -> Spread:
        V, R = self._V[:, 1:], self.cov.noise.variances
        ZVZ, scales = la.variances(self.Z, V, self.cov.state_sizes(self._V)[:, 1:])
        S = missing_with_state(self.cov, V)
        SZ = sum(S[:, :, :, j] * self.Z[:, :, :, j] for j in range(self.m))
        scales = scales + R + 2 * np.abs(SZ)
        return Spread(la.cleared(R - ZVZ + 2 * SZ, scales), scales)

    def state_spread(self) -> Spread:
        system, sizes = self.cov.system, self.cov.state_sizes(self._V)
        scales = diagonal(system.Q) + sizes[:, 1:] + la.variances(system.B, self._V[:, :-1], sizes[:, :-1])[1]
        scales = self.paired(scales)
        return Spread(la.cleared(diagonal(self._state_block), scales), scales)

    def site_block(self) -> Array:
        """R - Z V Z' + S Z' + Z S'."""
        V = self._V[:, 1:]
        SZ = mul(missing_with_state(self.cov, V), tr(self.Z))
        return self.cov.noise.matrix - la.sandwich(self.Z, V) + SZ + tr(SZ)

    def state_block(self) -> Array:
        return self._state_block

    @cached_property
    def _state_block(self) -> Array:
        """Q - V[t] - B V[t-1] B' + V[t,t-1] B' + B V[t-1,t]; for the filter's update, V[t|t-1] - V[t|t]."""
        cov, V, B = self.cov, self._V, self.cov.system.B
        if cov.causal:
            return self.paired(cov.predicted - V[:, 1:])
        lagged = mul(cov.lagged, tr(B))
        return self.paired(cov.system.Q - V[:, 1:] - la.sandwich(B, V[:, :-1]) + lagged + tr(lagged))

    def cross_block(self) -> Array:
        """Z C, less the report's terms in S, where C = cov(X[t], W | data)."""
        cov, V, B = self.cov, self._V[:, 1:], self.cov.system.B
        if cov.causal and self.lead:
            return self.next_update_block(cov.weights().N)
        if cov.causal:
            C = V
        elif self.lead:
            C = tr(la.ahead(cov.lagged)) - mul(V, tr(la.ahead(B)))
        else:
            C = V - mul(cov.lagged, tr(B))
        return mul(self.Z, C) - missing_with_state(cov, C)
