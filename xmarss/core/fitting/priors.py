"""The priors that a user gives: independent densities of some θ. Arrays have a problem's whole θ on their last axis."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.parameters.interface import Parameters

_TAIL = 1e-3  # a start is moved out of tails with less probability than this, where the density may be next to zero
_STEP = 1e-4  # of a difference, in spreads: about the fourth root of the rounding error, as suits a second derivative
_POLE = 1e-6  # in spreads: for a climb, a density that is infinite at an end is cut off this far from it
_AT_WALL = 1e-4  # in spreads. The last barrier keeps a mode about a thousandth of that from a wall that it presses on
_NORMAL_QUARTILES = 1.349


class Prior(NamedTuple):
    """A continuous distribution of `scipy.stats`, as plain data."""

    name: str
    arguments: tuple[float, ...]  # its shapes, and then its location and scale

    def call(self, method: str, *values: Any) -> Any:
        import scipy.stats  # slow to import

        with np.errstate(all="ignore"):  # far tails may round to 0 or to infinity
            return getattr(getattr(scipy.stats, self.name), method)(*values, *self.arguments)


class Priors:
    """Each is cut off at the ends of its θ's range, `low` and `high`. None stands for a θ without a prior."""

    def __init__(self, priors: Sequence[Prior | None], low: Array, high: Array) -> None:
        self.named = np.array([prior is not None for prior in priors])
        self.normal = np.array([prior is not None and prior.name == "norm" for prior in priors])
        self._places = {
            prior: np.flatnonzero([other == prior for other in priors]) for prior in priors if prior is not None
        }
        self._range, self._support = (low, high), np.repeat([[-np.inf], [np.inf]], len(priors), axis=1)
        least, lower, self.median, upper, most = self.quantiles(np.array([_TAIL, 0.25, 0.5, 0.75, 1 - _TAIL])[:, None])
        self._inner = np.where(self.named, [least, most], self._support)
        with np.errstate(all="ignore"):
            self.spread = np.where(self.named, (upper - lower) / _NORMAL_QUARTILES, 1.0)
            for prior, places in self._places.items():
                self._support[:, places] = np.array(prior.call("support"))[:, None]
                # The vaguest inverse gamma priors have quartiles that are next to infinite. Their scale stands in.
                loc, scale = prior.arguments[-2:]
                vague = places[~(np.abs(np.log10(self.spread[places] / scale)) < 30)]
                self.median[vague], self.spread[vague] = loc + scale, scale
                self._inner[:, vague] = loc + scale * np.array([[_TAIL**2], [_TAIL**-2]])
            support, at_ends = self._support, np.where(self.named, self.log_densities(self._support), -np.inf)
        self._level_ends, self._poles = np.isfinite(at_ends), np.isposinf(at_ends) * _POLE * self.spread
        self._walls = np.where([support[0] > low, support[1] < high], support, [[-np.inf], [np.inf]])
        self.has_walls = bool(np.isfinite(self._walls).any())  # ends of a prior that the coordinates do not keep to

    def quantiles(self, shares: Array) -> Array:
        """For shares (count, θ or 1); 0 for the θ without a prior."""
        out = np.zeros((len(shares), len(self.named)))
        for prior, places in self._places.items():
            first, last = (prior.call("cdf", end[places]) for end in self._range)
            out[:, places] = prior.call("ppf", first + np.broadcast_to(shares, out.shape)[:, places] * (last - first))
        return out

    def log_densities(self, theta: Array) -> Array:
        """Of each θ; 0 for those without a prior."""
        out = np.zeros(theta.shape)
        for prior, places in self._places.items():
            out[..., places] = prior.call("logpdf", theta[..., places])
        return out

    def penalty(self, theta: Array, barrier: float, pull: Array | float = 0.0) -> tuple[Array, Array, Array]:
        """What a climb adds to the log-likelihood for each θ, with two derivatives. `barrier` is the walls' weight.

        Against the likelihood's `pull`, a wall has the curvature of a primal-dual method, so that no step passes it.
        """
        low, high = self._support
        along = np.where(np.isfinite(high - low), (theta - low) / (high - low), np.isinf(low))
        at = theta + self._poles[0] * (1 - along) - self._poles[1] * along
        room = np.where(self._level_ends[0], np.inf, at - low), np.where(self._level_ends[1], np.inf, high - at)
        step = _STEP * np.minimum(self.spread, np.minimum(*room))
        step = np.maximum(step, 1e-9 * np.minimum(np.abs(at), np.minimum(*room)))
        middle = np.clip(at, low + 2 * step, high - 2 * step)
        value, behind, centre, ahead = self.log_densities(np.stack([at, middle - step, middle, middle + step]))
        bend = (ahead - 2 * centre + behind) / step**2
        slope = (ahead - behind) / (2 * step) + bend * (at - middle)
        pull = pull + slope
        for wall, side in zip(self._walls, (1, -1), strict=True):
            gap = side * (theta - wall)
            value = value + barrier * np.log(np.where(np.isfinite(wall), gap / self.spread, 1.0))
            slope, bend = slope + side * barrier / gap, bend - np.maximum(barrier / gap, -side * pull) / gap
        return value, np.where(self.named, slope, 0.0), np.where(self.named, bend, 0.0)

    def inside(self, theta: Array) -> Array:
        """The nearest θ that lies in no prior's far tail."""
        return np.clip(theta, *self._inner)

    def off_poles(self, theta: Array) -> Array:
        """A mode where a prior is infinite says nothing of where the posterior is. Take the prior's median for it."""
        at_pole = ((theta < self._inner[0]) & (self._poles[0] > 0)) | ((theta > self._inner[1]) & (self._poles[1] > 0))
        return np.where(at_pole, self.median, theta)

    def at_wall(self, theta: Array) -> Array:
        return (np.minimum(theta - self._walls[0], self._walls[1] - theta) < _AT_WALL * self.spread) & self.named


def ranges(parameters: Parameters) -> tuple[Array, Array]:
    """The ends of each θ's range. A θ that depends on bounded coordinates alone has its extremes at their corners."""
    coordinates, (low, high) = parameters.coordinates, parameters.bounds
    bounded = np.isfinite(coordinates.to_edge(np.ones(parameters.size))) & ~coordinates.pivots
    corners = np.pi / 2 * np.random.default_rng(0).integers(2, size=(256, parameters.size))
    scales = coordinates.scales(np.ones((1, parameters.size)))
    with np.errstate(all="ignore"):
        near, far = (coordinates.theta(np.where(bounded, corners, other), scales) for other in (1.0, 2.0))
    held = bounded & (near == far).all(axis=0)
    return np.where(held, np.fmax(low, near.min(axis=0)), low), np.where(held, np.fmin(high, near.max(axis=0)), high)
