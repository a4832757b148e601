"""The marginal likelihood of Francke, Koopman and de Vos (2010), and where the diffuse one fails.

With X the response of the observed values to the diffuse states, the marginal likelihood is the density of
orthonormal contrasts that X does not move. It is the diffuse one times |X'X|^½ (2π)^(rank/2), so a parameter
that only scales X cannot change it. The diffuse likelihood of zeros, in a model with no noise but a unit R,
is (2π)^(-values/2) |X'X|^-½: the one filter gives that term too, and its derivatives.
"""

import functools
from collections.abc import Mapping

import numpy as np

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.fitting import derivatives
from xmarss.core.fitting.objective import Objective
from xmarss.core.inference.moments import likelihood
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Means
from xmarss.core.model.system import System
from xmarss.core.parameters.interface import DELIBERATE

_STRIDES = 0.9 * 2.0 ** np.arange(5)  # the distance to a pole of order k is k / |gradient|
_POLE = 1e5  # a gradient that grows this much on the way up has no top to reach


def loglik(system: System, y: Array, marginal: bool) -> Outputs:
    """The log-likelihood of y (..., T, n), with its `status`."""
    if not (marginal and system.diffuse.any()):
        return analyse(likelihood, system, y)
    outputs = analyse(derivatives.fit_measures, system, y)
    return _made_marginal(outputs, _design(system, _zeros(system, y, outputs), {}, lanes=False))


class MarginalObjective(Objective):
    def scores(self, system: System, y: Array) -> Outputs:
        outputs = super().scores(system, y)
        design = _design(system, _zeros(system, y, outputs), self.parameters.wanted, self.prefers_lanes)
        return _made_marginal(outputs, design)


class _DesignObjective(Objective):
    """-log |X'X| / 2, but for a constant."""

    def scores(self, system: System, y: Array) -> Outputs:
        design = _design(system, 0 * y, self.parameters.wanted, self.prefers_lanes)
        outputs = {name: np.zeros_like(values) for name, values in super().scores(system, y).items()}
        return outputs | {name: design[name] for name in ("loglik", "B", "Z") if name in design}


def poles(objective: Objective) -> Array:
    """Mark the parameters that can take |X'X| to zero, and with it the diffuse likelihood to infinity.

    Newton's method looks for such a zero from a random point, so the data's values have no say.
    """
    design = _DesignObjective(objective.parameters, objective.fixed, objective.y, bool(objective.own.any()))
    active, start = np.arange(len(design.y)), design.guide.propose(DELIBERATE + 1, 0)[:, -1:]
    x = design.spread(design.coordinates.phi(start, design.scales[:, None]))
    value, gradient = design.evaluate(active, x)[:2]
    limit = _POLE * np.maximum(np.linalg.norm(gradient, axis=1), 1)
    while len(active):
        step = np.nan_to_num(gradient[active] / (gradient[active] ** 2).sum(axis=1, keepdims=True))
        points = (x[active, None] + _STRIDES[:, None] * step[:, None]).reshape(-1, design.size)
        found = design.evaluate(np.repeat(active, len(_STRIDES)), points)
        best = found.value.reshape(len(active), -1).argmax(axis=1) + len(_STRIDES) * np.arange(len(active))
        rose = found.value[best] > value[active] + 0.3
        active, best = active[rose], best[rose]
        x[active], value[active], gradient[active] = points[best], found.value[best], found.gradient[best]
        active = active[np.linalg.norm(gradient[active], axis=1) < limit[active]]
    steepness = np.linalg.norm(gradient, axis=1, keepdims=True)
    return (steepness >= limit[:, None]) & (np.abs(gradient) > 1e-2 * steepness)


def _design(system: System, zeros: Array, wanted: Mapping[str, bool], lanes: bool) -> Outputs:
    """The likelihood without noise, and its scores. That of R sums to minus half the number of contrasts."""
    m, n = len(system.diffuse), zeros.shape[-1]
    vector, matrix = np.zeros((1, 1, m)), np.zeros((1, m, m))
    bare = system._replace(
        u=vector, Q=matrix, a=np.zeros((1, 1, n)), R=np.ones((1, n)), x0=vector, V0=matrix, diagonal_R=True
    )
    asked = {name: wanted[name] for name in ("B", "Z") if name in wanted} | {"R": False}
    return analyse(functools.partial(derivatives.scores, asked, False), bare, zeros, lanes=lanes, roomy=True)


def _zeros(system: System, y: Array, outputs: Outputs) -> Array:
    """Zeros for the values that count in the likelihood: not those that the earlier ones determine."""
    counted = analyse(_counted, system, y)["counted"] if outputs["redundant"].any() else ~np.isnan(y)
    return np.where(counted, 0.0, np.nan)


def _counted(means: Means) -> Outputs:
    return {"counted": means.cov.gains.F_inv > 0}


def _made_marginal(outputs: Outputs, design: Outputs) -> Outputs:
    contrasts = np.round(-2 * design["R"].reshape(*design["loglik"].shape, -1).sum(axis=-1))
    changed = {name: outputs[name] - design[name] for name in ("loglik", "B", "Z") if name in design}
    changed["loglik"] = np.asarray(changed["loglik"] - contrasts * np.log(2 * np.pi) / 2)
    return outputs | changed
