"""Average long records over months or days. Those means show a break about as well as their values, and far sooner."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xmarss.core.homogenizing import robust
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.networks.neighbours import rank_neighbours

_HELPERS = 8  # neighbours that tell of the weather in a gap; the noise of their mean is then small beside the site's
_LONE, _AROUND = 2, 13  # two flawed months within a year are too few to make a segment


class Calendar(NamedTuple):
    """Times in some unit: steps, days or months."""

    clock: Array  # (T,) the middle of each step, from a fixed origin
    periods: Sequence[float]  # of the cycles in the mean
    year: float | None


class Blocks:
    """The runs of steps that fall in one unit of a calendar, if its clock is to be `rounded`; or else the steps."""

    def __init__(self, calendar: Calendar, rounded: bool) -> None:
        numbers = np.floor(calendar.clock + 0.5) if rounded else calendar.clock
        self.starts = np.flatnonzero(np.diff(numbers, prepend=-np.inf))
        self.lengths = np.diff(self.starts, append=len(numbers))
        self.of_step = np.repeat(np.arange(len(self.starts)), self.lengths)
        self.of_steps, self.calendar = calendar, calendar._replace(clock=numbers[self.starts])
        self.are_steps = not rounded

    def counts(self, marks: Array) -> Array:
        return np.add.reduceat(marks, self.starts, axis=-1, dtype=int)

    def means(self, values: Array) -> Array:
        """Of what is not missing."""
        counts = self.counts(~np.isnan(values))
        return np.add.reduceat(np.nan_to_num(values), self.starts, axis=-1) / np.where(counts, counts, np.nan)

    def whole_means(self, records: Array, plain: Array, least: float) -> Array:
        """The means as they would be with no gaps, where a block has the `least` share of a site's usual count.

        A month that lacks its cold days looks warm. The neighbours tell by how much. A block with few other flawed ones
        around it keeps its `plain` mean: at worst it is an outlier, and days then give just what their months give.
        """
        means, counts = self.means(records), self.counts(~np.isnan(records))
        usual = np.array([np.median(row[row > 0]) if row.any() else 1.0 for row in counts])
        enough = counts >= least * usual[:, None]
        flawed = ~np.isnan(plain) & (counts < self.lengths)
        lone = flawed & (robust.running_sum(1.0 * flawed, _AROUND) < _LONE + 0.5)
        partial = enough & flawed & ~lone
        if partial.any():
            weather = records - means[:, self.of_step]
            sizes = robust.mean(np.abs(weather))
            weather /= np.where(sizes > 0, sizes, np.nan)
            ranking = rank_neighbours(weather.T, _HELPERS)
            for site in np.flatnonzero(partial.any(axis=1) & (sizes[:, 0] > 0)):
                checkpoint()
                around = robust.mean(weather[ranking.index[site][ranking.index[site] >= 0]].T)[:, 0]
                around -= self.means(around)[self.of_step]
                excess = self.means(around + 0 * weather[site])
                within = around - excess[self.of_step] + 0 * weather[site]
                slope = np.nansum(within * weather[site]) / max(np.nansum(within**2), 1e-12)
                means[site] -= partial[site] * slope * sizes[site] * excess
        return np.where(lone, plain, np.where(enough, means, np.nan))
