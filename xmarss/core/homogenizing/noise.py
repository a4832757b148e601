"""The noise of a contrast: white, plus three autoregressions from fast to slow.

A site's parameters are the logarithms of four variances and three time scales. They are found by Fisher scoring,
with the exact score from the backward pass and Whittle's approximation to the information. Each site is drawn
towards the network's mean, since one record alone can hardly tell a break from slow wander.
"""

from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array

PARTS = 3
_BETWEEN_SITES = np.diag([0.7, 0.7, 0.7, 0.7, 0.4, 0.4, 0.2]) ** 2 + np.pad(np.full((4, 4), 0.25), (0, PARTS))
_BETWEEN_NETWORKS = np.array([3.0, 3.0, 3.0, 3.0, 0.7, 0.7, 0.2]) ** 2
_LONGEST_STEP, _DAMPING = 1.0, 0.8
_LONG_MEMORY = 0.15  # the least share of the middle part's variance that the slowest has: wander has no last scale
_FREQUENCIES = 48
_OWN_MEMORY = 0.5  # how far the log time scale of a site's fastest part may pass the median's: about one prior sd
# The noise that a search for many breaks starts from. It need only be clearly too small, since it is learnt again.
_CALM, _CALMEST = 0.6, (-6.0, -6.0, -0.5)


class Noise(NamedTuple):
    parameters: Array  # (n, 7)
    centre: Array  # (7,) what is expected before the data are seen

    @classmethod
    def first_guess(cls, n: int, steps: int) -> "Noise":
        scales = np.log(max(steps / 8, 4.0)) * np.array([0.1, 0.55, 1.0])
        centre = np.r_[np.log([0.4, 0.1, 0.02, 0.01]), scales]
        return cls(np.tile(np.r_[np.log([0.5, 0.3, 0.2, 0.2]), scales], (n, 1)), centre)

    @property
    def white(self) -> Array:
        """(n, 1)"""
        return np.exp(self.parameters[:, :1])

    @property
    def variances(self) -> Array:
        """(n, 3) stationary"""
        return np.exp(self.parameters[:, 1 : 1 + PARTS])

    @property
    def phi(self) -> Array:
        """(n, 3)"""
        return np.exp(-np.exp(-self.parameters[:, 1 + PARTS :]))

    def improved(self, score: Array, seen: Array, alike: bool) -> "Noise":
        """One step towards the mode of the posterior, for the sites and their mean together.

        If they are to be `alike`, none wanders more than the median does, or hides its breaks in a memory of its own.
        """
        information, between = self._information(seen), np.linalg.inv(_BETWEEN_SITES)
        # A variance that is on its way to zero has this curvature in its logarithm, though it has no information.
        information[:, range(1 + PARTS), range(1 + PARTS)] += np.maximum(-score[:, : 1 + PARTS], 0.0)
        posterior = np.linalg.inv(information + between)
        pull = score + np.einsum("ijk,ik->ij", information, self.parameters)
        passed = between @ posterior
        mean = np.linalg.solve(
            (passed @ information).sum(axis=0) + np.diag(1 / _BETWEEN_NETWORKS),
            np.einsum("ijk,ik->j", passed, pull) + self.centre / _BETWEEN_NETWORKS,
        )
        step = np.einsum("ijk,ik->ij", posterior, pull + between @ mean) - self.parameters
        step /= np.maximum(1.0, np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP)
        parameters = np.clip(self.parameters + _DAMPING * step, -20.0, 20.0)
        parameters[:, 3] = np.maximum(parameters[:, 3], parameters[:, 2] + np.log(_LONG_MEMORY))
        parameters[:, 5:] = np.maximum(parameters[:, 5:], self.centre[5:] - 1)  # or they would double for the fastest
        if alike:
            wander, judged = _wander(parameters), seen.any(axis=1)
            parameters[:, 2:4] -= np.maximum(wander - np.median(wander[judged], axis=0), 0.0)
            parameters[:, 4] = np.minimum(parameters[:, 4], np.median(parameters[judged, 4]) + _OWN_MEMORY)
        return self._replace(parameters=parameters)

    def lasting(self, steps: float) -> float:
        """The typical site's wander that is still there after so many steps, as a share of the faster noise."""
        return float(np.median(np.sum(np.exp(_wander(self.parameters)) * self.phi[:, 1:] ** steps, axis=1)))

    def calmed(self, sites: Array) -> "Noise":
        """With less for a break to hide in at the marked sites: a smaller variance, little memory, and no wander."""
        parameters = self.times(np.where(sites, _CALM, 1.0)).parameters
        parameters[sites, 2:5] = np.minimum(parameters[sites, 2:5], _CALMEST)
        return self._replace(parameters=parameters)

    def times(self, factor: Array) -> "Noise":
        """With each site's variances multiplied."""
        return self._replace(parameters=self.parameters + np.log(factor)[:, None] * (np.arange(7) <= PARTS))

    @property
    def memory(self) -> Array:
        """(n,) how many steps the white noise and the fastest part take to give one independent value."""
        phi, fast = self.phi[:, 0], self.variances[:, 0]
        return 1 + 2 * fast * phi / (1 - phi) / (self.white[:, 0] + fast)

    def _information(self, seen: Array) -> Array:
        """(n, 7, 7): the sum over frequencies of the outer products of the slopes of the log spectrum, halved."""
        steps, count = seen.shape[1], seen.sum(axis=1, keepdims=True)
        span = (steps - seen.argmax(axis=1) - seen[:, ::-1].argmax(axis=1))[:, None] * (count > 0)
        edges = np.geomspace(1 / steps, np.pi, _FREQUENCIES + 1)
        omega = np.sqrt(edges[1:] * edges[:-1])
        # Scattered gaps cost information on the fast parts only.
        weight = (count + (span - count) * (1 - omega / np.pi) ** 4) * np.diff(edges) / (2 * np.pi)
        phi = self.phi[:, :, None]
        below = 1 - 2 * phi * np.cos(omega) + phi**2
        parts = self.variances[:, :, None] * (1 - phi**2) / below
        by_scale = parts * (2 * phi / (1 - phi**2) + 2 * (phi - np.cos(omega)) / below) * phi * np.log(phi)
        white = np.broadcast_to(self.white[:, :, None], (len(phi), 1, len(omega)))
        slopes = np.concatenate([white, parts, by_scale], axis=1) / (white + parts.sum(axis=1, keepdims=True))
        return slopes * weight[:, None] @ slopes.swapaxes(1, 2)


def _wander(parameters: Array) -> Array:
    """(n, 2): the logarithms of the two slow parts' variances, as shares of the rest."""
    return parameters[:, 2:4] - np.logaddexp(parameters[:, :1], parameters[:, 1:2])
