"""What an algorithm provides. Innovations need no more than the filter, so both share them."""

from typing import NamedTuple

import numpy as np

from xmarss.core.inference.moments import missing_with_state
from xmarss.core.jit.compiler import Array, strided_kernel
from xmarss.core.jit.lanes import where
from xmarss.core.kalman.passes import Covariances, Means
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.algebra import diagonal, mul, tr


class Spread(NamedTuple):
    variances: Array  # (T, rows), exactly zero where nothing but rounding error is left
    scales: Array  # (T, rows) of the rounding error


class Innovations:
    """Residuals given the data before each step. Those of the states are zero.

    Label t holds the sites of step t, and the states on the way into step t + `lead`.
    `blocks` tells whether the three blocks will be asked for.
    """

    def __init__(self, cov: Covariances, lead: int, blocks: bool) -> None:
        self.cov, self.lead, self.blocks = cov, lead, blocks
        self.Z = cov.system.Z
        self.steps, self.n, self.m = cov.gains.K.shape[1:4]

    def paired(self, values: Array) -> Array:
        """Move what belongs to the way into each step to its label."""
        return la.ahead(values) if self.lead else values

    def residuals(self, means: Means, values: Array) -> tuple[Array, Array]:
        """(T, n) and (T, m), for `values` that include the held-out ones."""
        predicted = means.advance(means.filtered.x)
        return values - means.fitted(predicted), np.zeros_like(predicted[:, :, 0])

    def site_spread(self) -> Spread:
        P = self.cov.predicted
        variances, scales = la.variances(self.Z, P, diagonal(P))
        return Spread(variances + self.cov.noise.variances, scales + self.cov.noise.variances)

    def state_spread(self) -> Spread:
        return Spread(*(la.zeros((self.cov.gains.K,), self.steps, self.m) for _ in range(2)))

    def site_block(self) -> Array:
        return la.sandwich(self.Z, self.cov.predicted) + self.cov.noise.matrix

    def state_block(self) -> Array:
        return la.zeros((self.cov.gains.K,), self.steps, self.m, self.m)

    def cross_block(self) -> Array:
        return la.zeros((self.cov.gains.K,), self.steps, self.n, self.m)

    def undefined(self) -> tuple[Array | None, Array | None]:
        """Marks on the sites and states whose residual a diffuse start leaves without a value."""
        return self.cov.undefined_sites(lag=1), None


class Conditional(Innovations):
    """Residuals given all the data or, if the covariances are causal, the data up to each step."""

    def undefined(self) -> tuple[Array | None, Array | None]:
        updates = self.cov.undefined_states(lag=1) if self.cov.causal else None
        return self.cov.undefined_sites(), None if updates is None else self.paired(updates)

    def next_update_block(self, N: Array) -> Array:
        """The covariance of contemporaneous residuals with the filter's next update, P r.

        Only missing rows have one: later data still tell about them.
        """
        cov = self.cov
        carried = mul(cov.filtered[:, 1:], tr(la.ahead(cov.system.B)), N[:, 1:], la.ahead(cov.predicted))
        return missing_with_state(cov, carried)


@strided_kernel
def join_blocks(variances: Array, sites: Array, states: Array, cross: Array, joint: Array) -> None:
    """Make the blocks one symmetric matrix, whose rows are 0 or NaN where their variance is."""
    n = sites.shape[1]
    for t in range(len(joint)):
        for i in range(joint.shape[1]):
            joint[t, i, i] = variances[t, i]
            for j in range(i):
                entry = sites[t, i, j] if i < n else cross[t, j, i - n] if j < n else states[t, i - n, j - n]
                alive = (variances[t, i] > 0.0) & (variances[t, j] > 0.0)
                joint[t, i, j] = joint[t, j, i] = where(alive, entry, 0.0 * (variances[t, i] + variances[t, j]))
