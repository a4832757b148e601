"""What is known at a gap besides the model's own mean and variance, from which its errors are calibrated.

Each predictor is a function of the values that can be seen, and of no filter that has run on them. So that of a value
which is left out in cross-validation is exactly what it would be if the value were missing.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.linalg.recursions import decayed
from xmarss.core.model.system import System

_DEEP = 16  # steps from which a depth is great
_LARGEST = 25.0  # squared z-score that counts towards a volatility: five standard deviations
_NEAR = 23  # the most neighbours that are looked at
_SOFTENING = 0.1  # standard deviations that are added before a logarithm is taken, about the least amount of rain
FOREVER = 2**40


class Unseen(NamedTuple):
    """The distances back and onward from which the site's values, and its neighbours', can be seen."""

    own: tuple[int, int] = (1, 1)
    others: tuple[int, int] = (0, 1)


_FARTHEST = 8.0  # standard deviations that an amount may be expected at, if that is beyond all the values at hand


class Site(NamedTuple):
    """What the fit found, on the model's scale."""

    centre: float
    scale: float
    error: float  # given its neighbours alone
    floor: float
    ceiling: float


def covariances(system: System) -> tuple[Array, Array]:
    """Those of a stationary model's sites, and those of their changes from step to step."""
    B, Z, V0, R = system.B[0], system.Z[0], system.V0[0], np.diag(system.R[0])
    levels, lagged = Z @ V0 @ Z.T + R, Z @ B @ V0 @ Z.T
    return levels, 2 * levels - lagged - lagged.T


def distances(seen: Array, unseen: tuple[int, int] = (1, 1)) -> tuple[Array, Array]:
    """From each step back, and onward, to the nearest that is seen; about `FOREVER` if there is none."""
    steps, edges = np.arange(len(seen)), np.r_[-4 * FOREVER, np.flatnonzero(seen), 4 * FOREVER]
    back = steps - edges[np.searchsorted(edges, steps - unseen[0], side="right") - 1]
    return back, edges[np.searchsorted(edges, steps + unseen[1])] - steps


def around(values: Array, span: float, unseen: tuple[int, int] = (0, 1)) -> Array:
    """Sums along the last axis, with weights that fall from 1 by a factor e every `span` steps, both ways."""
    factor, out = np.exp(-1 / span), np.zeros(values.shape)
    for way, skip in zip((1, -1), unseen, strict=True):
        if skip < values.shape[-1]:
            out[..., ::way][..., skip:] += (
                factor**skip * decayed(values[..., ::way], factor)[..., : values.shape[-1] - skip]
            )
    return out


class Surroundings:
    """Those of one site of z (T, n), at every step. `sides` marks the values that rest on a bound.

    `found` has the `prediction` and the `variance` (T,) of the site under the model.
    """

    def __init__(
        self, system: System, z: Array, sides: Array, number: int, site: Site, found: dict[str, Array], unseen: Unseen
    ) -> None:
        levels, changes = covariances(system)
        sd = np.sqrt(np.maximum(np.diag(levels), 1e-300))
        correlation = levels[number] / (sd[number] * sd)
        near = [
            k for k in np.argsort(-np.round(np.abs(correlation), 9), kind="stable") if k != number and correlation[k]
        ]
        members = np.array([number, *near[:_NEAR]])
        units, squares = (
            (sd * np.where(correlation < 0, -1, 1))[members],
            np.minimum(correlation[members[1:]] ** 2, 0.98),
        )
        ranks = np.arange(1, len(members))
        self.site, self.found, self.unseen, self.number = site, found, unseen, number
        self._x, self._sides = ((z - system.a[:, 0])[:, members] / units).T, sides[:, members].T
        self._seen, self._largest = np.isfinite(self._x), np.fmax.reduce(z, axis=None, initial=-np.inf)
        # The best neighbours weigh as in kriging. The wider view gives all of them a say.
        self._weights = {"near": (squares / (1 - squares)) ** 2 / ranks, "wide": ranks**-0.5}
        self._usual = [C[np.ix_(members, members)] / np.outer(units, units) for C in (levels, changes)]

    @property
    def centre(self) -> Array:
        """The prediction. A neighbour that was nearly dry in the fit has a steep slope, so amounts are capped."""
        most = max(self._largest, self.site.centre + _FARTHEST * self.site.scale)
        return np.minimum(self.found["prediction"], most if (self._sides < 0).any() else np.inf)

    def table(self, names: Sequence[str]) -> Array:
        """(T, predictors)"""
        return np.column_stack([np.broadcast_to(PREDICTORS[name](self), self._x.shape[1]) for name in names])

    @cached_property
    def distances(self) -> tuple[Array, Array]:
        return distances(self._seen[0], self.unseen.own)

    @cached_property
    def depth(self) -> Array:
        return np.log(np.minimum(*self.distances))

    @cached_property
    def unknown(self) -> Array:
        return np.maximum(self.found["variance"] / self.site.error**2, 1e-6)

    @cached_property
    def level(self) -> Array:
        return (self.found["prediction"] - self.site.centre) / self.site.scale

    def _mean(self, values: Array, view: str = "near") -> Array:
        """Over the neighbours that have a value; NaN if none has."""
        seen, weights = np.isfinite(values), self._weights[view]
        total = weights @ seen
        return weights @ np.where(seen, values, 0.0) / np.where(total > 0, total, np.nan)

    def now(self, values: Array) -> Array:
        """What the neighbours show at the step itself, and 0 where they cannot be seen."""
        return np.nan_to_num(values) * (self.unseen.others[0] == 0)

    @cached_property
    def composite(self) -> Array:
        return self._mean(self._x[1:])

    @cached_property
    def alone(self) -> Array:
        return 1 - self.now(np.isfinite(self.composite))

    @cached_property
    def scatter(self) -> Array:
        return np.sqrt(self._mean((self._x[1:] - self.composite) ** 2))

    @cached_property
    def _departures(self) -> tuple[Array, list[Array]]:
        """Those of all members from the composite, and then that itself; and their variances and their changes'."""
        k, weights = len(self._x), np.r_[0.0, self._weights["near"] / max(self._weights["near"].sum(), 1e-300)]
        M, composite = (
            np.vstack([np.eye(k) - weights, weights]),
            self.composite if k > 1 else np.zeros(self._x.shape[1]),
        )
        usual = [np.maximum(np.diag(M @ C @ M.T), 1e-12)[:, None] for C in self._usual]
        return np.vstack([self._x - composite, composite]), usual

    def volatility(self, who: str, changes: bool, span: float) -> Array:
        """The log of the mean square, over its usual size, of the departures near each step or of their changes.

        It falls to 0 where few values are near. A record can be very smooth from step to step, as when it was
        interpolated, and yet be no surer across a gap. So it is -1 at least.
        """
        rows = {"own": np.s_[:1], "others": np.s_[1 : min(9, len(self._x))], "shared": np.s_[-1:]}[who]
        values, usual = self._departures[0][rows], self._departures[1][changes][rows]
        back, onward = self.unseen.own if who == "own" else self.unseen.others
        squares = (np.diff(values, prepend=np.nan) if changes else values) ** 2 / usual
        return volatility(squares.T, span, (back, onward + (changes and back > 0)))

    def share(self, side: int, view: str) -> Array:
        """That of the neighbours which rest on this side."""
        return self.now(self._mean(np.where(self._seen[1:], self._sides[1:] == side, np.nan), view))

    def own_share(self, side: int, span: float) -> Array:
        there, count = around(
            np.array([self._seen[0] & (self._sides[0] == side), self._seen[0]]) * 1.0, span, self.unseen.own
        )
        return there / (count + 0.3)

    def room(self, side: int, level: Array) -> Array:
        """The log of the distance from a standardized level to the bound on this side; 0 if there is none."""
        distance = side * ((self.site.ceiling if side > 0 else self.site.floor) - self.site.centre) / self.site.scale
        return softened_log(distance - side * level) if np.isfinite(distance) else np.zeros(1)

    @cached_property
    def beside(self) -> Array:
        """The composite at the steps before and after. Gauges are read at different hours."""
        terms = np.array([np.nan_to_num(self.composite), np.isfinite(self.composite)])
        total, count = around(terms, 0.5, (max(1, self.unseen.others[0]), self.unseen.others[1]))
        return total / (count + 0.02)


def softened_log(values: Array) -> Array:
    return np.log(np.maximum(values, 0.0) + _SOFTENING)


def volatility(squares: Array, span: float, unseen: tuple[int, int] = (0, 1)) -> Array:
    """From squared z-scores (T, any)."""
    totals = np.array([np.nansum(np.minimum(squares, _LARGEST), axis=1), np.isfinite(squares).sum(axis=1)])
    total, count = around(totals, span, unseen)
    return np.maximum(np.log((total + 1) / (count + 1)), -1.0)


def _filtered(own: bool, span: float, s: Surroundings) -> Array:
    """The volatility of the filter's own errors. It is 0 where the value that is left out would be among them."""
    if "surprise" not in s.found:
        return np.zeros(1)
    squares = s.found["surprise"]
    return volatility(squares[:, [s.number]] if own else np.delete(squares, s.number, axis=1)[:, :8], span)


Predictor = Callable[[Surroundings], Array]
# The names are stored in files.
GENERAL: dict[str, Predictor] = {
    "constant": lambda s: np.ones(1),
    "depth in the gap": lambda s: s.depth,
    "great depth": lambda s: np.maximum(s.depth - np.log(_DEEP), 0.0),
    "model's variance": lambda s: np.log(s.unknown),
    "share left unknown": lambda s: np.minimum(s.unknown, 1.0),
    "level": lambda s: s.level,
    "no neighbours": lambda s: s.alone,
    "neighbours' scatter": lambda s: s.volatility("others", False, 2),
    "neighbours' volatility": lambda s: s.volatility("others", True, 2),
    "shared volatility": lambda s: s.volatility("shared", True, 2),
    "own volatility": lambda s: s.volatility("own", True, 4),
    "own lasting volatility": lambda s: s.volatility("own", True, 100),
    "own scatter": lambda s: s.volatility("own", False, 30),
}
OF_BOUNDS: dict[str, Predictor] = {
    "share left by the neighbours": lambda s: np.full(1, np.log(s.site.error / s.site.scale)),
    "level with no neighbours": lambda s: s.alone * s.level,
    "neighbours' level": lambda s: s.now(s.composite),
    "neighbours' scatter now": lambda s: s.now(softened_log(s.scatter)),
    "height above the floor": lambda s: s.room(-1, s.level),
    "height with no neighbours": lambda s: s.alone * s.room(-1, s.level),
    "height beside": lambda s: s.room(-1, s.beside),
    "depth below the ceiling": lambda s: s.room(1, s.level),
    "near ones on the floor": lambda s: s.share(-1, "near"),
    "all on the floor": lambda s: s.share(-1, "wide"),
    "weak ones on the floor": lambda s: s.share(-1, "near") * s.site.error / s.site.scale,
    "lately on the floor": lambda s: s.own_share(-1, 1.5),
    "near ones on the ceiling": lambda s: s.share(1, "near"),
    "all on the ceiling": lambda s: s.share(1, "wide"),
    "lately on the ceiling": lambda s: s.own_share(1, 1.5),
}
OF_VERSION_2: dict[str, Predictor] = {
    "neighbours' unrest": lambda s: _filtered(False, 2, s),
    "own unrest": lambda s: _filtered(True, 4, s),
    "own record": lambda s: _filtered(True, 100, s),
}
PREDICTORS = GENERAL | OF_BOUNDS | OF_VERSION_2
