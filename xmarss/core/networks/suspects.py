"""What the values themselves betray, without a model: wild ones, and runs that a working sensor would not give.

How often a working sensor repeats itself is learnt from its short runs, so that faults hardly count. A step counts as
much as the sites like it move in it, since calm weather explains a run. Their being all stuck together is tested as a
run of its own.
"""

from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.networks.bounds import find_bounds
from xmarss.core.networks.neighbours import rank_neighbours

_SHORT = 5  # the longest runs from which the chance to go on is learnt
_PRIOR_RUNS = 30  # the weight of the network's chance in a site's
_TAILS = (6.0, 20.0)  # of the Lomax distribution of a run's length: without neighbours, and with perfect ones
_SHARE = 0.02  # of alpha that runs may take
_PRONE = 0.5  # times the cube of how much more than others a site is stuck: the share that its runs may take
_SKEWED = 2.0, 8.0  # the upper half of the values over the lower, from which roots and logarithms are taken
_RARE = 0.97  # the share of a site's values that a large one passes
_NEAR, _ALIKE = 5, 0.5  # the sites to compare with, and the squared correlation from which one must follow them


class Suspects(NamedTuple):
    """Marks, each (n, T)."""

    stuck: Array
    wild: Array
    resting: Array  # on a floor or a ceiling, which is never a fault

    @property
    def faulty(self) -> Array:
        return self.stuck | self.wild


def first_look(y: Array, alpha: float = 0.01) -> Suspects:
    marks = _unshared(y, np.array([wild(values) for values in y]))
    tame, y = np.where(marks, np.nan, y), np.where(np.isinf(y), np.nan, y)
    floor, ceiling, _ = find_bounds(tame)
    resting = (tame == floor[:, None]) | (tame == ceiling[:, None])
    excused = resting | np.array([_saturated(values) | is_counter(values) for values in tame])
    stuck = _find_stuck(y, excused, tame, np.full(len(y), _SHARE * alpha))
    if stuck.any():  # the worst of them hid who is like whom, and show which sensors are prone to stick
        shares = _mean(np.where(np.isnan(y), np.nan, stuck))[:, 0]
        rates = np.maximum(_SHARE * alpha, _PRONE * (shares - np.median(shares)) ** 3)
        stuck |= _find_stuck(y, excused, np.where(stuck, np.nan, tame), rates)
    return Suspects(stuck, marks, resting)


def wild(values: Array) -> Array:
    """Mark the values that lie further from all the others than those from each other, as a code such as -99 does.

    The largest of skewed values always lie far apart, so those are compared by their roots or their logarithms.
    """
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 12:
        return np.isinf(values)
    tail = len(distinct) // 10
    low, middle, high = distinct[[tail, len(distinct) // 2, -1 - tail]]
    skew, above = (high - middle) / (middle - low), np.maximum(distinct - low, 0.0) / (middle - low)
    even = np.log1p(above) if skew > _SKEWED[1] else np.sqrt(above) if skew > _SKEWED[0] else above
    apart = [np.flatnonzero(np.diff(each) > 1.5 * (each[-1 - tail] - each[tail])) for each in (distinct, even)]
    lowest = distinct[apart[0][apart[0] < tail].max(initial=-1) + 1]
    highest = distinct[apart[1][apart[1] > tail].min(initial=len(distinct) - 1)]
    return (values < lowest) | (values > highest)


def _unshared(y: Array, marks: Array) -> Array:
    """A great storm is wild at one site, and large at many. A code is the same number wherever it stands."""
    steps = np.flatnonzero((marks & np.isfinite(y)).any(axis=0))
    if len(y) < 3 or not len(steps):
        return marks
    ordered, counts = np.sort(y, axis=1), np.isfinite(y).sum(axis=1, keepdims=True)
    high = np.take_along_axis(ordered, (_RARE * counts).astype(int), axis=1)
    for step in steps:
        large = y[:, step] > high[:, 0]
        if len(np.unique(y[large & ~marks[:, step], step])) >= max(2, min(len(y) // 3, _NEAR)):
            marks[
                large
                & np.isfinite(y[:, step])
                & (y[:, step] < 3 * y[large & ~marks[:, step], step].max() - 2 * high[:, 0]),
                step,
            ] = False
    return marks


def is_counter(values: Array) -> bool:
    """Whether a record only ever grows, in bursts, but for rare resets: the running total of a gauge."""
    changes = np.diff(values[np.isfinite(values)])
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    return bool(rises >= _SHORT and falls <= 0.05 * rises and (changes == 0).mean() > 0.1)


def _saturated(values: Array) -> Array:
    """Mark the top of the range if a record often stays there, as a hygrometer in fog settles anywhere near 100."""
    top, seen = np.fmax.reduce(values), values[np.isfinite(values)]
    least = top - 0.05 * (top - np.fmin.reduce(values))
    return (
        (values >= least) & ((seen >= least).sum() > 0.1 * len(seen)) & ((np.diff(1 * (seen >= least)) > 0).sum() >= 3)
    )


def _find_stuck(y: Array, resting: Array, sound: Array, rates: Array) -> Array:
    """Mark the runs in y, their first values included, at the `rates` of false marks that each site is allowed.

    `sound` is y without what is already suspect.
    """
    ranking, changes = rank_neighbours(sound.T, _NEAR), np.array([_changes(values) for values in y])
    free, moves = np.where(resting, np.nan, changes), changes / np.maximum(_mean(changes), 1e-300)
    counts = np.array([_run_counts(row[np.isfinite(row)] == 0) for row in free])
    prior, centred = _chance(counts.sum(axis=0)), sound - _mean(sound)
    scales, stuck = np.sqrt(np.maximum(_mean(centred**2), 1e-300)), np.zeros(y.shape, dtype=bool)
    for site, near in enumerate(ranking.index):
        checkpoint()
        steps, near = np.flatnonzero(np.isfinite(y[site])), near[near >= 0]
        repeats = free[site, steps] == 0
        if not repeats.any():
            continue
        runs, likeness = np.cumsum(~repeats) - 1, np.max(ranking.correlation[site] ** 2)
        activity = _mean(np.minimum(moves[near][:, steps], 3.0).T, empty=0.5)[:, 0]
        surprises = -np.log(_chance(counts[site], prior)) * (1 - likeness + likeness * activity)
        marks = _too_long(repeats, surprises, np.interp(likeness, (0, 1), _TAILS), rates[site])
        together = repeats & (activity == 0)
        chance = _chance(_run_counts(together[np.isfinite(free[site, steps])]))
        marks |= _too_long(
            together, np.full(len(steps), -np.log(chance)), np.interp(len(near), (1, _NEAR), _TAILS), rates[site]
        )
        if likeness > _ALIKE and (jumps := changes[site][changes[site] > 0]).size:
            around = _mean((centred[near][:, steps] / scales[near]).T, empty=np.nan)[:, 0]
            marks |= _left_behind(repeats, around, max(0.8, 4 * np.median(jumps) / scales[site, 0]))
        stuck[site, steps] = np.isin(runs, runs[marks])
    return stuck


def _mean(values: Array, empty: float = 0.0) -> Array:
    """Of each row's observed values, as a column."""
    counts = np.isfinite(values).sum(axis=1, keepdims=True)
    return np.where(counts, np.nansum(values, axis=1, keepdims=True) / np.maximum(counts, 1), empty)


def _left_behind(repeats: Array, around: Array, least: float) -> Array:
    """Mark the runs, several times the usual length, in which the sites `around` move by more than `least`."""
    starts = np.flatnonzero(~repeats)
    lengths, moved = (
        np.diff(starts, append=len(repeats)),
        np.fmax.reduceat(around, starts) - np.fmin.reduceat(around, starts),
    )
    return np.repeat((lengths > _SHORT * max(1.5, np.median(lengths))) & (moved > least), lengths)


def _changes(values: Array) -> Array:
    """The size of each value's change from the last one observed."""
    out, steps = np.full(len(values), np.nan), np.flatnonzero(np.isfinite(values))
    out[steps[1:]] = np.abs(np.diff(values[steps]))
    return out


def _run_counts(repeats: Array) -> Array:
    """How many runs have 1, 2, ... `_SHORT` values; then how many are longer."""
    lengths = np.bincount(np.cumsum(np.r_[False, ~repeats]))
    return np.bincount(np.minimum(lengths, _SHORT + 1), minlength=_SHORT + 2)[1:]


def _chance(counts: Array, prior: float | None = None) -> float:
    """That a run goes on for another step: as the first step has it, or the next few, whichever is more.

    The latter is read off how the short runs thin out, since the long ones may be faults.
    """
    first = (counts[1:].sum() + 0.5) / (counts.sum() + 1)
    prior = first if prior is None else prior
    first = (counts[1:].sum() + _PRIOR_RUNS * prior) / (counts.sum() + _PRIOR_RUNS)
    thinning = (counts[2:-1].sum() + _PRIOR_RUNS * prior) / (counts[1:-2].sum() + _PRIOR_RUNS)
    going_on = (counts[2:].sum() + _PRIOR_RUNS * prior) / (counts[1:].sum() + _PRIOR_RUNS)
    return float(max(first, min(thinning, going_on)))


def _too_long(repeats: Array, surprises: Array, tail: float, rate: float) -> Array:
    """Mark the runs so long that under a share `rate` of a working sensor's values would be in such runs."""
    runs = np.cumsum(~repeats)
    lengths, totals = np.bincount(runs), np.bincount(runs, surprises * repeats)
    mean_length = 1 / max(1 - np.exp(-surprises.mean()), 1e-3)
    return ((lengths / mean_length * (1 + totals / tail) ** -tail < rate) & (lengths > 2))[runs]
