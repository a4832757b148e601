"""Weigh breaks, and the places where one could be, by their posterior odds.

Given evidence r with variance N, a jump with prior variance q has the log Bayes factor
(r² / (N + 1/q) - log(1 + q N)) / 2. The odds of a break in a stretch of time add up those of its dates.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xmarss.core.homogenizing import robust
from xmarss.core.homogenizing.references import References
from xmarss.core.homogenizing.smoother import Smoother
from xmarss.core.jit.compiler import Array

_COLOURS = 3  # breaks this many apart share a pass, since the estimate of one does not reach the other's dates
_LEAK = 0.25  # the share of a shift that stronger shifts of the neighbours may explain
_SLOW_SHARE = 0.5  # of the excess kurtosis of short windows that is left in the longer ones that tell of a break
_WORTH_MOVING = 0.2  # log odds


class Prior(NamedTuple):
    log_odds: Array  # (n, T) of a break at each step
    variance: float  # of its size
    freedom: float  # of the t distribution that the z-scores have where there is no break

    def doubt(self, r: Array, N: Array) -> Array:
        """What those heavier tails take off the log odds."""
        squares = r**2 / (N + 1 / self.variance)
        return np.maximum(squares - (self.freedom + 1) * np.log1p(squares / self.freedom), 0.0) / 2


class Dating(NamedTuple):
    """A break, weighed against there being none between those on either side."""

    site: int
    step: int
    log_odds: float
    mode: int
    median: int  # the date with the least expected error in the adjusted record


def log_factor(r: Array, N: Array, variance: float) -> Array:
    return (r**2 / (N + 1 / variance) - np.log1p(variance * N)) / 2


def datings(smoother: Smoother, r: Array, prior: Prior) -> Iterator[Dating]:
    """Take each break out in turn, by a rank-one change of Σ, and weigh all the dates that it could have."""
    jumps, N = smoother.jumps, smoother.N
    rank = np.cumsum(jumps > 0, axis=1) - 2
    # How the estimate of each jump responds to a unit step at each date.
    responses = [
        smoother.evidence(np.cumsum(jumps * ((rank >= 0) & (rank % _COLOURS == colour)), axis=1))
        for colour in range(min(_COLOURS, rank.max() + 1))
    ]
    for site, row in enumerate(jumps):
        edges = [*np.flatnonzero(row).tolist(), len(row)]
        for number, (before, step, after) in enumerate(zip(edges, edges[1:], edges[2:], strict=False)):
            span, q = (site, slice(before + 1, after)), row[step]
            response, variance = responses[number % _COLOURS][span], max(q - q**2 * N[site, step], 1e-12 * q)
            without = r[span] + response * q * r[site, step] / variance, N[span] + response**2 / variance
            odds = prior.log_odds[span] + log_factor(*without, q)
            yield _dating(site, step, before + 1, odds - prior.doubt(*(part[odds.argmax()] for part in without)))


def _dating(site: int, step: int, first: int, odds: Array) -> Dating:
    if (top := odds.max()) == -np.inf:
        return Dating(site, step, top, step, step)
    mass = np.cumsum(np.exp(odds - top))
    mode = first + int(odds.argmax()) if top > odds[step - first] + _WORTH_MOVING else step
    return Dating(site, step, top + np.log(mass[-1]), mode, first + int(np.searchsorted(mass, mass[-1] / 2)))


def revised(jumps: Array, dated: list[Dating], least: float, turn: int) -> Array:
    """Drop the breaks with less than the `least` log odds, weakest first, and move the rest to their modes.

    Of two in a row only one changes, as each was weighed given the other. They take turns.
    """
    jumps = jumps.copy()
    changed: set[tuple[int, int]] = set()
    order = [item.log_odds if item.log_odds < least else least + (k + turn) % 2 for k, item in enumerate(dated)]
    for k in np.argsort(order, kind="stable").tolist():
        site, step, log_odds, mode, _ = dated[k]
        if (log_odds < least or mode != step) and not {(site, k - 1), (site, k + 1)} & changed:
            changed.add((site, k))
            variance, jumps[site, step] = jumps[site, step], 0.0
            jumps[site, mode] = variance * (log_odds >= least)
    return jumps


class Candidates:
    """One more break in each segment, or none. Arrays are (n, T)."""

    def __init__(self, smoother: Smoother, r: Array, prior: Prior) -> None:
        N, taken = np.maximum(smoother.N, 0.0), smoother.jumps > 0
        self.variance = 1 / (N + 1 / prior.variance)  # of the size
        self.size = r * self.variance
        self._odds = np.where(taken, -np.inf, prior.log_odds + log_factor(r, N, prior.variance))
        self._starts = starts = np.flatnonzero(taken)
        self._lengths = lengths = np.diff(starts, append=r.size)
        doubt = np.maximum.reduceat(np.where(self._odds > -np.inf, prior.doubt(r, N), 0.0).ravel(), starts)
        self._odds -= np.repeat(doubt, lengths).reshape(r.shape)
        top = np.maximum(np.maximum.reduceat(self._odds.ravel(), starts), 0.0)
        mass = np.exp(self._odds.ravel() - np.repeat(top, lengths))
        total = np.add.reduceat(mass, starts)
        self.chance = (mass / np.repeat(total + np.exp(-top), lengths)).reshape(r.shape)
        self._log_odds = top + np.log(np.maximum(total, 1e-300))

    def best(self, least: float, references: References) -> Iterator[tuple[int, int, slice]]:
        """The site, date and segment of those with the `least` log odds or more, unless they echo a neighbour's."""
        strength = np.where(self._odds > -np.inf, self.size**2 / self.variance, 0.0)
        for segment in np.flatnonzero(self._log_odds >= least):
            site, start = divmod(int(self._starts[segment]), self.size.shape[1])
            span = slice(start, start + int(self._lengths[segment]))
            step = start + int(self._odds[site, span].argmax())
            others, shares = references.shares(site, step)
            echo = -(shares * (strength[others, step] > strength[site, step])) @ self.size[others, step]
            if echo * self.size[site, step] < _LEAK * self.size[site, step] ** 2:
                yield site, step, span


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
    n, steps = r.shape
    weight, segment = np.cumsum(smoother.weight, axis=1) - smoother.weight, np.cumsum(smoother.jumps > 0, axis=1)
    free = np.where(smoother.jumps > 0, -np.inf, prior.log_odds)
    best, dates = np.full(n, -np.inf), np.zeros((n, 2), dtype=int)
    for width in np.unique((narrowest.min() * 1.5 ** np.arange(10)).astype(int)):
        if width > steps / 4:
            break
        evidence, N = _windows(r, weight, width)
        # The second jump must happen to cancel the first, and either date may be a little off.
        odds = log_factor(evidence, N, prior.variance / 2) - np.log1p(prior.variance * N) / 4 - prior.doubt(evidence, N)
        odds += free[:, width:] + free[:, :-width] + 2 * np.log(max(width / 8, 1))
        odds[(robust.changes(segment, width) > 0) | ~(N > 0) | (narrowest[:, None] >= width + 1)] = -np.inf
        start, top = odds.argmax(axis=1), odds.max(axis=1)
        dates[top > best], best = np.c_[start, start + width][top > best], np.maximum(top, best)
    return best, dates
