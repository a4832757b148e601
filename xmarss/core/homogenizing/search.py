"""Weigh breaks, and the places where one could be, by their posterior odds.

Given evidence r with variance N, a jump with prior variance q has the log Bayes factor
(r² / (N + 1/q) - log(1 + q N)) / 2. A break's *kind* is how many harmonics of the year jump with the level. The odds
of a break in a stretch of time add up those of its dates and kinds.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from xmarss.core.homogenizing import robust
from xmarss.core.homogenizing.references import References
from xmarss.core.homogenizing.smoother import Smoother
from xmarss.core.jit.compiler import Array

_COLOURS = 3  # breaks this many apart share a pass, since the estimate of one does not reach the other's dates
_LEAK = 0.25  # the share of a shift that stronger shifts of the neighbours may explain
_SLOW_SHARE = 0.5  # of the excess kurtosis of short windows that is left in the longer ones that tell of a break
_WORTH_MOVING = 0.2  # log odds
_APART = 3  # the fewest steps between breaks; a value or two at a level of their own are outliers


class Prior(NamedTuple):
    log_odds: Array  # (n, T) of a break at each step
    variance: Array  # (p,) of each wave's jump
    kinds: Array  # (kinds,) their chances
    freedom: float  # of the t distribution that the z-scores have where there is no break

    def doubt(self, squares: Array, kind: Array | int = 0) -> Array:
        """What those heavier tails take off the log odds, given the sum of the squared z-scores."""
        return np.maximum(squares - (self.freedom + 1 + 2 * kind) * np.log1p(squares / self.freedom), 0.0) / 2

    def weigh(self, r: Array, N: Array) -> tuple[Array, Array]:
        """(kinds, ...): the log of each kind's chance times its Bayes factor, and its sum of squared z-scores.

        Each wave is weighed given those before it, so one elimination serves all kinds.
        """
        squares, penalties = [], []
        for q in self.variance:
            precision = np.maximum(N[..., 0, 0], 0.0) + 1 / q
            squares.append(r[..., 0] ** 2 / precision)
            penalties.append(np.log(q * precision))
            slopes = N[..., 1:, 0] / precision[..., None]
            r, N = r[..., 1:] - slopes * r[..., :1], N[..., 1:, 1:] - slopes[..., None] * N[..., :1, 1:]
        total, penalty = (np.cumsum(terms, axis=0)[::2] for terms in (squares, penalties))
        return ((total - penalty).T / 2 + np.log(self.kinds)).T, total

    def of_kind(self, kind: int, sizes: Array) -> Array:
        """The variances of a break's jumps. One that is known to be large gets a wide prior, and is not shrunk."""
        return np.maximum(self.variance, sizes**2) * (np.arange(len(sizes)) <= 2 * kind)


class Dating(NamedTuple):
    """A break, weighed against there being none between those on either side."""

    site: int
    step: int
    log_odds: float
    mode: int
    first: int  # the earliest date that it could have
    chances: Array  # (kinds, dates) given that there is a break

    @property
    def median(self) -> int:
        """The date with the least expected error in the adjusted record."""
        return self.first + int(np.searchsorted(np.cumsum(self.chances.sum(axis=0)), 0.5))

    @property
    def kind(self) -> int:
        return int(self.chances.sum(axis=1).argmax())


def datings(smoother: Smoother, r: Array, prior: Prior) -> Iterator[Dating]:
    """Take each break out in turn, by a change of low rank in Σ, and weigh all the dates that it could have."""
    jumps, N, waves = smoother.jumps, smoother.N, np.arange(r.shape[2])
    # How the evidence at each date responds to each jump.
    colours = np.where(jumps > 0, (np.cumsum(jumps > 0, axis=1) - 2) % _COLOURS, -1)
    colours[:, 0] = -1
    responses = {
        (wave, colour): smoother.evidence(np.cumsum(colours[:, :, wave] == colour, axis=1) * smoother.waves[:, wave])
        for wave in waves
        for colour in range(colours[:, :, wave].max() + 1)
    }
    for site, row in enumerate(jumps):
        edges = [*np.flatnonzero(row[:, 0]).tolist(), len(row)]
        for before, step, after in zip(edges, edges[1:], edges[2:], strict=False):
            span, q = (site, slice(before + 1, after)), row[step][row[step] > 0]
            own = waves[: len(q)]
            response = np.stack([responses[wave, colours[site, step, wave]][span] for wave in own], axis=2)
            gain = response @ np.linalg.inv(np.diag((1 + 1e-12) / q) - N[site, step, : len(q), : len(q)])
            widened = prior._replace(variance=np.r_[q[0], prior.variance[1:]])
            odds, squares = widened.weigh(r[span] + gain @ r[site, step, own], N[span] + gain @ response.swapaxes(1, 2))
            dates = np.arange(before + 1, after)
            crowded = (dates < before + _APART) | (dates > after - _APART) & (after < len(row))
            odds += np.where(crowded, -np.inf, prior.log_odds[span])
            kind, date = np.unravel_index(odds.argmax(), odds.shape)
            yield _dating(site, step, before + 1, odds - prior.doubt(squares[kind, date], int(kind)))


def _dating(site: int, step: int, first: int, odds: Array) -> Dating:
    if (top := odds.max()) == -np.inf:
        return Dating(site, step, top, step, step, np.eye(len(odds), 1))
    mass = np.exp(odds - top)
    dates = mass.sum(axis=0)
    mode = first + int(dates.argmax()) if dates.max() > dates[step - first] * np.exp(_WORTH_MOVING) else step
    return Dating(site, step, top + np.log(dates.sum()), mode, first, mass / dates.sum())


def revised(jumps: Array, dated: list[Dating], least: float, turn: int) -> Array:
    """Drop the breaks with less than the `least` log odds, weakest first, and move the rest to their modes.

    Of two in a row only one changes, as each was weighed given the other. They take turns.
    """
    jumps = jumps.copy()
    changed: set[tuple[int, int]] = set()
    order = [item.log_odds if item.log_odds < least else least + (k + turn) % 2 for k, item in enumerate(dated)]
    for k in np.argsort(order, kind="stable").tolist():
        site, step, log_odds, mode, *_ = dated[k]
        if (log_odds < least or mode != step) and not {(site, k - 1), (site, k + 1)} & changed:
            changed.add((site, k))
            variance, jumps[site, step] = jumps[site, step].copy(), 0.0
            jumps[site, mode] = variance * (log_odds >= least)
    return jumps


def _crowded(taken: Array) -> Array:
    return maximum_filter1d(taken, 2 * _APART - 1, mode="constant")


class Candidates:
    """One more break in each segment, or none."""

    def __init__(self, smoother: Smoother, r: Array, prior: Prior) -> None:
        taken = smoother.jumps[:, :, 0] > 0
        self.variance = 1 / (np.maximum(np.einsum("itjj->itj", smoother.N), 0.0) + 1 / prior.variance)
        self.size = r * self.variance  # (n, T, p) of each wave's jump, were it the only one
        factors, squares = prior.weigh(r, smoother.N)
        total = np.logaddexp.reduce(factors, axis=0)
        self.kinds = np.exp(factors - total)  # (kinds, n, T) their chances, given a break there
        self._odds = np.where(_crowded(taken), -np.inf, prior.log_odds + total)
        kind = factors.argmax(axis=0)
        self._strength = np.where(self._odds > -np.inf, np.take_along_axis(squares, kind[None], axis=0)[0], 0.0)
        self._starts = starts = np.flatnonzero(taken)
        self._lengths = lengths = np.diff(starts, append=taken.size)
        doubt = np.maximum.reduceat(prior.doubt(self._strength, kind).ravel(), starts)
        self._odds -= np.repeat(doubt, lengths).reshape(taken.shape)
        top = np.maximum(np.maximum.reduceat(self._odds.ravel(), starts), 0.0)
        mass = np.exp(self._odds.ravel() - np.repeat(top, lengths))
        total = np.add.reduceat(mass, starts)
        self.chance = (mass / np.repeat(total + np.exp(-top), lengths)).reshape(taken.shape)
        self._log_odds = top + np.log(np.maximum(total, 1e-300))

    def best(self, least: float, references: References) -> Iterator[tuple[int, int, slice]]:
        """The site, date and segment of those with the `least` log odds or more, unless they echo a neighbour's."""
        for segment in np.flatnonzero(self._log_odds >= least):
            site, start = divmod(int(self._starts[segment]), self.size.shape[1])
            span = slice(start, start + int(self._lengths[segment]))
            step = start + int(self._odds[site, span].argmax())
            others, shares = references.shares(site, step)
            echo = -(shares * (self._strength[others, step] > self._strength[site, step])) @ self.size[others, step]
            size = self.size[site, step]
            evidence = size / self.variance[site, step]
            if echo @ evidence < _LEAK * size @ evidence:
                yield site, step, span

    def draw(self, rng: np.random.Generator) -> Iterator[tuple[int, int, int]]:
        """The site, date and kind of each that a draw takes."""
        reached = np.cumsum(self.chance.ravel())
        places = np.searchsorted(reached, reached[self._starts] + rng.uniform(size=len(self._starts)))
        kinds = rng.uniform(size=len(places))
        for segment in np.flatnonzero(places < self._starts + self._lengths):
            site, step = divmod(int(places[segment]), self.size.shape[1])
            yield site, step, int(np.searchsorted(np.cumsum(self.kinds[:-1, site, step]), kinds[segment]))


def _windows(r: Array, weight: Array, width: int) -> tuple[Array, Array]:
    """The evidence for an offset that lasts `width` steps, and its variance as gauged from all such windows."""
    evidence, N = robust.changes(r, width), robust.changes(weight, width)
    N = np.where(N > 0, N, np.nan)
    # An offset must not hide behind itself. Clipping at 2.5 takes 2.2% off a normal variance.
    return evidence, N * robust.capped_size(evidence**2 / N, 2.5**2, rounds=3, kept=0.978)


def freedom(smoother: Smoother, r: Array) -> float:
    """Real wander comes in bursts, and so looks like a break more often than normal wander would.

    Offsets that pass are no breaks, so the kurtosis of their z-scores tells how much more often.
    """
    weight, steps, excess = np.cumsum(smoother.weight, axis=1) - smoother.weight, r.shape[1], []
    for width in (steps // 60 + 1, steps // 20 + 1):
        evidence, N = _windows(r, weight, width)
        squares = np.minimum(evidence**2 / N, 25.0)[N > 0]
        excess.append(np.mean(squares**2) / np.mean(squares) ** 2 - 3 if len(squares) else 0.0)
    return 4 + 6 / max(_SLOW_SHARE * float(np.mean(excess)), 1e-3)


def platforms(smoother: Smoother, r: Array, prior: Prior, narrowest: Array) -> tuple[Array, Array]:
    """Two breaks that undo each other, which neither shows alone: each site's best log odds, and their dates."""
    (n, steps), taken, q = r.shape, smoother.jumps[:, :, 0] > 0, prior.variance[0]
    weight, segment = np.cumsum(smoother.weight, axis=1) - smoother.weight, np.cumsum(taken, axis=1)
    free = np.where(_crowded(taken), -np.inf, prior.log_odds)
    best, dates = np.full(n, -np.inf), np.zeros((n, 2), dtype=int)
    for width in np.unique((narrowest.min() * 1.5 ** np.arange(10)).astype(int)):
        if width > steps / 4:
            break
        evidence, N = _windows(r, weight, width)
        # The second jump must happen to cancel the first, and either date may be a little off.
        odds = (evidence**2 / (N + 2 / q) - np.log1p(q * N / 2)) / 2 - np.log1p(q * N) / 4
        odds -= prior.doubt(evidence**2 / (N + 1 / q))
        odds += free[:, width:] + free[:, :-width] + 2 * np.log(max(width / 8, 1))
        odds[(robust.changes(segment, width) > 0) | ~(N > 0) | (narrowest[:, None] >= width + 1)] = -np.inf
        start, top = odds.argmax(axis=1), odds.max(axis=1)
        dates[top > best], best = np.c_[start, start + width][top > best], np.maximum(top, best)
    return best, dates
