"""The faults of a rain gauge, each by the likelihood of the values under it against that of the values as they are.

The distributions are those that the neighbours alone give. A gauge may stay at zero, be read a step late or early,
be read once for several steps, or have its decimal point misplaced.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit

from xmarss.core.jit.compiler import Array
from xmarss.core.predictive.scaled import Scaled
from xmarss.core.screening.windows import Kind

# The log odds against a fault of each kind starting at a given step, if one value in a hundred may be flagged.
# A spell's are higher than its rarity alone would ask, since the steps of one storm do not testify independently.
_ODDS = {Kind.ZEROS: 14.0, Kind.SHIFTED: 16.0, Kind.ACCUMULATED: 8.5, Kind.SPIKE: 2.5}
_SURE = 8.0  # the most that one step can count for: no neighbour vouches for more
_SURE_OF_TIMING = 4.0  # the same for a shift, so that it takes two storms: one may well straddle the hour of reading
_HEAVY, _CLOUDBURSTS = 0.995, 0.06  # the quantile from which a fall is heavy, and the share of those that may be lost
_SHOWERS = 2.0  # more odds against a slip, for all but the wettest quarter of the wet steps
_LONGEST_SUM = 10  # steps that are read as one: a holiday
_STEP_COST = 0.02  # of each further step in a spell, whose usual length is then fifty


class Fault(NamedTuple):
    odds: float
    kind: Kind
    start: int
    stop: int
    expected: Array  # what those steps most likely had


def find_faults(predictive: Scaled, y: Array, alpha: float, amounts: bool) -> tuple[Array, Array, Array]:
    """The flags, the expected values and the normal scores of one site's y (T,). Only `amounts` add up and are read."""
    gauge = _Gauge(predictive, y, np.log(0.01 / alpha))
    faults = [*gauge.zeros(), *([*gauge.shifts(), *gauge.sums(), *gauge.slips()] if amounts else ())]
    flag, expected = np.zeros(len(y), np.int8), gauge.mean.copy()
    for _, kind, start, stop, values in sorted(faults, key=lambda fault: -fault.odds):
        free = flag[start:stop] == 0
        if free.all() or (kind in (Kind.ZEROS, Kind.SHIFTED) and free.mean() > 0.5):
            flag[start:stop][free], expected[start:stop][free] = kind, values[free]
    unchanged = (flag == Kind.SHIFTED) & gauge.dry & (expected == y)  # dry whichever way it is read
    return flag * ~(np.isnan(y) | unchanged), expected, gauge.z


def _spells(gains: Array, least: float) -> Iterator[tuple[float, int, int]]:
    """The stretches whose gains add up to more than `least`, each with what it has to spare."""
    left = [(0, len(gains))]
    while left:
        first, last = left.pop()
        sums = np.r_[0.0, np.cumsum(gains[first:last])]
        rise = sums - np.minimum.accumulate(sums)
        if rise[stop := int(rise.argmax())] > least:
            start = stop - int(sums[stop::-1].argmin())
            yield float(rise[stop] - least), first + start, first + stop
            left += [(first, first + start), (first + stop, last)]


def _moved(values: Array, steps: int) -> Array:
    """Later by one step, or earlier."""
    return np.pad(values, 1, constant_values=np.nan)[1 - steps :][: len(values)]


class _Gauge:
    def __init__(self, predictive: Scaled, y: Array, caution: float) -> None:
        self.predictive, self.y, self.floor = predictive, y, float(predictive.scale.floor)
        self.odds = {kind: max(odds + caution, 1.0) for kind, odds in _ODDS.items()}
        self.lost = _CLOUDBURSTS * np.exp(-caution)
        self.mean, self.variance = predictive.moments()
        self.fit, score, sides = predictive.likelihood(y)
        self.dry, self.z = (sides < 0) & (y >= self.floor), np.where(sides < 0, np.minimum(score, 0.0), score)
        # Steps tell less than their number where the errors persist, as from hour to hour. Days have up to 0.2.
        free = np.where(sides == 0, np.clip(score, -3, 3), np.nan)
        pairs = np.column_stack([free[1:], free[:-1]])[np.isfinite(free[1:] + free[:-1])]
        pairs = pairs - pairs.mean() if len(pairs) else pairs
        memory = np.clip(pairs.prod(axis=1).sum() / ((pairs**2).sum() / 2 + 30) - 0.2, 0.0, 0.79) / 0.8
        self.worth = (1 - memory) / (1 + memory)
        self.wet = np.nan_to_num(np.minimum(-self.fit, _SURE)) * self.dry * self.worth  # the evidence against a zero

    def zeros(self) -> Iterator[Fault]:
        gains = np.where(self.dry | np.isnan(self.y), self.wet - _STEP_COST * self.worth, -1e3)
        for odds, start, stop in _spells(gains, self.odds[Kind.ZEROS]):
            yield Fault(odds, Kind.ZEROS, start, stop, self.mean[start:stop])

    def shifts(self) -> Iterator[Fault]:
        for late in (1, -1):
            true = _moved(self.y, -late)
            gains = np.nan_to_num(_moved(self.predictive.likelihood(true)[0], late) - self.fit)
            gains = (gains.clip(-_SURE_OF_TIMING, _SURE_OF_TIMING) - _STEP_COST) * self.worth
            for odds, start, stop in _spells(gains, self.odds[Kind.SHIFTED]):
                start, stop = max(0, start - (late > 0)), min(len(true), stop + (late < 0))
                values = true[start:stop].copy()
                values[-1 if late > 0 else 0] = np.nan  # that step's own amount is lost
                yield Fault(odds, Kind.SHIFTED, start, stop, np.where(np.isnan(values), self.mean[start:stop], values))

    def sums(self) -> Iterator[Fault]:
        """On the model's scale, a sum is taken as logistic, with its own mean and variance."""
        scale, ends = self.predictive.scale, np.flatnonzero(self.y > self.floor)
        mean, variance, against = self.mean[ends] - self.floor, self.variance[ends], np.zeros(len(ends))
        for back in range(1, min(_LONGEST_SUM, len(self.y))):
            kept = (ends >= back) & self.dry[ends - back]
            ends, mean, variance, against = ends[kept], mean[kept], variance[kept], against[kept]
            mean, variance = mean + self.mean[ends - back] - self.floor, variance + self.variance[ends - back]
            against, total = against + self.wet[ends - back], self.floor + np.maximum(mean, scale.resolution)
            spread = np.sqrt(3 * variance + scale.resolution**2) / np.pi * np.exp(scale.log_slope(total))
            u = (scale.forward(self.y[ends]) - scale.forward(total)) / spread
            fit = 2 * log_expit(u) - u - np.log(spread) + scale.log_slope(self.y[ends])
            odds = against + np.minimum(fit - self.fit[ends], 2 * _SURE) * self.worth
            odds -= self.odds[Kind.ACCUMULATED] + 0.3 * back
            for k in np.flatnonzero((odds > 0) & (against > 1)):
                start, stop = ends[k] - back, ends[k] + 1
                shares = (self.mean[start:stop] - self.floor) / max(mean[k], 1e-300)
                yield Fault(
                    odds[k], Kind.ACCUMULATED, start, stop, self.floor + shares * (self.y[ends[k]] - self.floor)
                )

    def slips(self) -> Iterator[Fault]:
        """Ten times the amount or more, or a value below the floor."""
        amount = self.y - self.floor
        odds = np.where(amount > 0, _slip_odds(self.predictive, self.y) - self._least_odds_of_a_slip(), -1.0)
        # A shower at one gauge is common, and a slip of its size does little harm.
        odds -= _SHOWERS * (amount < np.quantile(amount[amount > 0], 0.75) if (amount > 0).any() else 0)
        for step in np.flatnonzero((odds > 0) | (amount < 0) | np.isinf(amount)).tolist():
            yield Fault(
                odds[step] if odds[step] > 0 else np.inf, Kind.SPIKE, step, step + 1, self.mean[step : step + 1]
            )

    def _least_odds_of_a_slip(self) -> float:
        """Where it rains in showers, a cloudburst looks like a slip. So the odds are those that few true ones reach."""
        least, known = self.odds[Kind.SPIKE], self.predictive.where_known()[1]
        if not (wet := self.y > self.floor).any():
            return least
        heavy = min(np.nanquantile(self.y, _HEAVY), np.quantile(self.y[wet], 0.99))
        falls = np.array([known.value(error) for error in known.shape.quantiles[len(known.shape.weights) // 2 :]])
        marks, chances = falls > heavy, known.shape.weights[len(known.shape.weights) // 2 :]
        nodes, steps = np.nonzero(marks)
        reach = np.broadcast_to(known.reach, len(known.mean))[steps]
        odds = _slip_odds(
            replace(known, mean=known.mean[steps], variance=known.variance[steps], reach=reach), falls[marks]
        )
        order = np.argsort(-odds)
        lost = np.cumsum(chances[nodes[order]]) > self.lost * chances[nodes].sum()
        return max(least, odds[order[lost.argmax()]]) if lost.any() else least


def _slip_odds(predictive: Scaled, y: Array) -> Array:
    fine, floor = replace(predictive, scale=predictive.scale._replace(resolution=0.0)), predictive.scale.floor
    as_it_is, tenfold, hundredfold = (
        fine.likelihood(floor + (y - floor) / factor)[0] - np.log(factor) for factor in (1, 10, 100)
    )
    return np.fmax(tenfold, hundredfold - 2) - as_it_is
