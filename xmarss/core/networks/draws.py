"""Draws of a network's gaps that hang together over time and between sites.

Neighbourhoods have no joint distribution of their own, so the sites are drawn one after the other, each given those of
its neighbours that were drawn before it (Vecchia 1988). What is drawn is a normal score for each gap, which the value's
own calibrated distribution then turns into a value. A score has four parts: that which the earlier neighbours share;
the site's own departure, given its values around the gap; the weather that no neighbour saw; and the site's wander.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Means
from xmarss.core.model.checks import correlation
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.model.system import System
from xmarss.core.networks.departures import MOST_STATES
from xmarss.core.networks.predictors import covariances, distances
from xmarss.core.predictive.scaled import Scaled

Streams = Sequence[np.random.Generator]  # one for each draw
_APART = 32  # observed steps across which the errors of two gaps are taken as independent


class Chain(NamedTuple):
    """A Markov chain over a site's gaps: x[g] = A[g] x[g-1] + root[g] ε, seen as loading[g] x[g] + noise[g] ε."""

    band: Array  # the lower band of the matrix that takes all x to their shocks
    root: Array  # (gaps, m, m), lower triangular
    loading: Array  # (gaps, m)
    noise: Array  # (gaps,), or empty

    @classmethod
    def of(cls, A: Array, root: Array, loading: Array, noise: Array) -> "Chain":
        count, m = loading.shape
        band = np.zeros((count, m, 2 * m))
        for column in range(m):
            band[:-1, column, m - column : 2 * m - column] = -A[1:, :, column]
        return cls(band.reshape(-1, 2 * m).T, root, loading, noise)

    @classmethod
    def standard(cls, correlations: Array) -> "Chain":
        """Of standard normals, each with this correlation with the one before."""
        A = correlations[:, None, None]
        return cls.of(A, np.sqrt(1 - A**2), np.ones((len(A), 1)), np.zeros(0))

    def draw(self, streams: Streams) -> Array:
        """(gaps, draws)"""
        count, m = self.loading.shape
        normals = np.array([stream.standard_normal((m + bool(len(self.noise)), count)) for stream in streams])
        shocks = np.empty((len(streams), count, m))
        for i in range(m):
            shocks[..., i] = sum(self.root[:, i, j] * normals[:, j] for j in range(i + 1))
        x = lapack.dtbtrs(self.band, shocks.reshape(len(streams), -1).T, uplo="L", diag="U", overwrite_b=True)[0]
        seen = sum(x.T[:, i::m] * self.loading[:, i] for i in range(m))
        return np.transpose(seen + self.noise * normals[:, -1] if len(self.noise) else seen)


def bridge(seen: Array) -> Chain:
    """A random walk that is tied to the values on each side of a gap."""
    steps = np.flatnonzero(~seen)
    back, onward = (part[steps].astype(float) for part in distances(seen))
    squares = np.r_[0.0, (np.diff(steps) == 1) * back[:-1] / back[1:] * onward[1:] / onward[:-1]]
    return Chain.standard(np.sqrt(np.minimum(squares, 1.0)))


def departure(system: System, seen: Array, quiet: float = 1.0) -> tuple[Chain, Array]:
    """The standardized errors of a site's own states and noise in its gaps, and their variances.

    In the standardized errors, the noise keeps the share `quiet` of its variance.
    """
    used, steps = np.flatnonzero(np.diag(system.V0[0])[:MOST_STATES]), np.flatnonzero(~seen)
    z, R = system.Z[0, 0, used], system.R[0, 0]
    if not len(used):
        return Chain.standard(np.zeros(len(steps))), np.full(len(steps), R)
    (B, Q, V0), zeros = (
        (M[:, :MOST_STATES, :MOST_STATES] for M in (system.B, system.Q, system.V0)),
        np.zeros((1, 1, MOST_STATES)),
    )
    own = System(
        B, zeros, Q, system.Z[:, :1, :MOST_STATES], zeros[..., :1], system.R[:, :1], zeros, V0, 0, zeros[0, 0] > 0, True
    )
    found = analyse(_covariances, own, np.where(seen, 0.0, np.nan)[:, None])
    V, lagged = (found[name][:, used[:, None], used] for name in ("now", "lagged"))
    jitter, jumps = 1e-10 * np.eye(len(used)), np.diff(steps, prepend=-2 * _APART)
    A = np.eye(len(used)) * (jumps <= _APART)[:, None, None]
    for lag in range(jumps[jumps <= _APART].max(initial=0)):  # the regression of each step on the one before
        rows = np.flatnonzero((jumps > lag) & (jumps <= _APART))
        A[rows] = A[rows] @ lagged[steps[rows] - lag] @ np.linalg.inv(V[steps[rows] - lag - 1] + jitter)
    V = V[steps]
    values, vectors = np.linalg.eigh(V - A @ np.roll(V, 1, axis=0) @ A.swapaxes(1, 2))
    root = np.linalg.cholesky((vectors * np.maximum(values, 0.0)[:, None]) @ vectors.swapaxes(1, 2) + 1e-3 * jitter)
    sd = np.sqrt(V @ z @ z + quiet * R)
    return Chain.of(A, root, z / sd[:, None], np.sqrt(quiet * R) / sd), V @ z @ z + R


def _covariances(means: Means) -> Outputs:
    return {"now": means.cov.smoothed[:, 1:].copy(), "lagged": means.cov.lagged.copy()}


def kriging(covariance: Array, missing: Array, drawn: Array) -> tuple[Array, Array]:
    """The first site's score on those of the neighbours that are `drawn`, given all that are not `missing`.

    The marks are (gaps, members). Return its slopes on them, and the share of its variance that they leave.
    """
    slopes, left, linked = np.zeros(missing.shape), np.ones(len(missing)), np.flatnonzero(drawn.any(axis=1))
    if not len(linked):
        return slopes, left
    keys = np.ascontiguousarray(np.packbits(np.hstack([missing, drawn])[linked], axis=1))
    _, first, pattern = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_index=True, return_inverse=True)
    missing, drawn, eye = missing[linked[first]], drawn[linked[first]], np.eye(missing.shape[1])
    precision = np.linalg.inv(correlation(covariance) + 1e-9 * eye)
    given = correlation(np.linalg.inv(np.where(missing[:, None] & missing[:, :, None], precision, eye)))
    cross = given[:, 0] * drawn
    found = np.linalg.solve(np.where(drawn[:, None] & drawn[:, :, None], given, eye), cross[..., None])[..., 0]
    slopes[linked], left[linked] = found[pattern], np.clip(1 - (found * cross).sum(axis=1), 1e-6, 1.0)[pattern]
    return slopes, left


class Gaps(NamedTuple):
    """All that it takes to draw one site's."""

    column: int  # of the site in the data
    steps: Array
    predictive: Scaled
    links: sparse.csr_array  # from the scores of all the earlier sites' gaps
    own: Chain
    own_weight: Array
    weather: Chain
    weather_weight: Array
    walk: Chain
    wander: Array  # its share of the variance


class Sampler:
    """Of data y (T, n). Sites are added in the order in which they are to be drawn."""

    def __init__(self, y: Array) -> None:
        self._y, self._sites, self._count = y, list[Gaps](), 0
        self._places: dict[int, tuple[int, Array]] = {}

    def add(self, members: Array, system: System, predictive: Scaled, model_variance: Array, wander: Array) -> None:
        """The site is the first of the `members`, which are columns of the data. The arrays are (T,)."""
        checkpoint()
        seen, predictive = ~np.isnan(self._y[:, members[0]]), predictive.where_known()[1]
        steps, (levels, changes) = np.flatnonzero(~seen), covariances(system)
        missing = np.isnan(self._y[steps[:, None], members])
        drawn = missing & np.isin(members, list(self._places))
        slopes, left = kriging(levels, missing, drawn)
        (rows, others), columns = np.nonzero(drawn), np.zeros(drawn.shape, dtype=int)
        for k in np.unique(others):
            columns[:, k] = self._places[members[k]][0] + np.searchsorted(self._places[members[k]][1], steps)
        links = sparse.csr_array((slopes[drawn], (rows, columns[drawn])), (len(steps), self._count + 1))
        own, variance = departure(system, seen, _evenness(predictive))
        share = np.minimum(variance / np.maximum(model_variance[steps], 1e-300), left)
        share = np.where(left - share < 0.01, left, share)  # so little weather is not worth drawing
        memory = np.clip(1 - changes[0, 0] / max(2 * levels[0, 0], 1e-300), 0.0, 1.0)
        weather = Chain.standard(memory ** np.diff(steps, prepend=steps[0]) * (steps > steps[0]))
        parts = own, np.sqrt(share), weather, np.sqrt(left - share), bridge(seen), wander[steps]
        self._sites.append(Gaps(members[0], steps, predictive, links, *parts))
        if levels[0, 0] > 0:
            self._places[members[0]] = self._count, steps
        self._count += len(steps)

    def draw(self, series: Array, seed: int) -> Array:
        """(draws, T, n). Each of the numbered `series` has a random stream of its own."""
        streams = [np.random.default_rng([seed, 2, int(number)]) for number in series]
        out, scores, first = np.repeat(self._y[None], len(series), axis=0), np.zeros((self._count + 1, len(series))), 0
        for gaps in self._sites:
            checkpoint()
            score = gaps.links @ scores[: first + 1] + gaps.own_weight[:, None] * gaps.own.draw(streams)
            if gaps.weather_weight.any():
                score += gaps.weather_weight[:, None] * gaps.weather.draw(streams)
            scores[first : first + len(score)], first = score, first + len(score)
            score = np.sqrt(1 - gaps.wander) * score.T + np.sqrt(gaps.wander) * gaps.walk.draw(streams).T
            out[:, gaps.steps, gaps.column] = gaps.predictive.quantile(score)
        return out


def _evenness(predictive: Scaled) -> float:
    """Where most values rest on a bound, a lasting error shows only on the other steps, and so the departures seem
    noisier than the scores are. This is the factor that undoes it: their mean size squared, over its mean square.
    """
    if not np.any(predictive.scale.resolution):
        return 1.0
    low, high = (predictive.scale.forward(predictive.quantile(score)) for score in (-1.0, 1.0))
    return float(np.clip(np.mean(high - low) ** 2 / max(np.mean((high - low) ** 2), 1e-300), 0.1, 1.0))
