"""Runs of equal values that a working sensor would not give.

How often a working sensor repeats itself is learnt from its short runs, so that faults hardly count. A step counts as
much as the sites like it move in it, since calm weather explains a run. Their being all stuck together is tested as a
run of its own.
"""

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.networks.neighbours import Ranking

_SHORT = 5  # the longest runs from which the chance to go on is learnt
_PRIOR_RUNS = 30  # the weight of the network's chance in a site's
_TAILS = (6.0, 20.0)  # of the Lomax distribution of a run's length: without neighbours, and with perfect ones
_SHARE = 0.02  # of alpha that runs may take


def at_limit(values: Array) -> Array:
    """Mark where a series rests on its own floor or ceiling: no rain, calm, saturated air, a detection limit."""
    marks, seen = np.zeros(values.shape, dtype=bool), values[np.isfinite(values)]
    for limit, round_ones in ((seen.min(), (0.0,)), (seen.max(), (1.0, 100.0))) if len(seen) else ():
        there = np.r_[False, seen == limit, False]
        stays = (there[1:-1] & there[2:] & ~there[:-2]).sum()
        if stays >= 3 or limit in round_ones:
            marks |= values == limit
    return marks


def find_stuck(y: Array, resting: Array, ranking: Ranking, alpha: float) -> Array:
    """Mark the runs in y (n, T), their first values included. Those that are `resting` on a limit are left alone."""
    changes = np.array([_changes(values) for values in y])
    free = np.where(resting, np.nan, changes)
    counts = np.array([_run_counts(row[np.isfinite(row)] == 0) for row in free])
    prior = _chance(counts.sum(axis=0))
    sizes = np.nansum(changes, axis=1) / np.maximum(np.isfinite(changes).sum(axis=1), 1)
    stuck = np.zeros(y.shape, dtype=bool)
    for site, near in enumerate(ranking.index):
        checkpoint()
        steps, near = np.flatnonzero(np.isfinite(y[site])), near[near >= 0]
        if len(steps) < 2:
            continue
        repeats = free[site, steps] == 0
        moves = changes[near][:, steps] / np.maximum(sizes[near, None], 1e-300)
        reporting, likeness = np.isfinite(moves).sum(axis=0), np.max(ranking.correlation[site] ** 2, initial=0.0)
        activity = np.where(reporting, np.nansum(np.minimum(moves, 3.0), axis=0) / np.maximum(reporting, 1), 0.5)
        chance = _chance(counts[site], prior)
        tail = np.interp(likeness, (0, 1), _TAILS)
        marks = _too_long(repeats, -np.log(chance) * (1 - likeness + likeness * activity), tail, alpha)
        if (reporting > 0).any():
            together = repeats & (activity == 0)
            counted = _run_counts(together[np.isfinite(free[site, steps])])
            seeds = _too_long(together, np.full(len(steps), -np.log(_chance(counted))), _TAILS[0], alpha)
            runs = np.cumsum(~repeats)
            marks |= np.isin(runs, runs[seeds])
        stuck[site, steps] = marks
    return stuck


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


def _too_long(repeats: Array, surprises: Array, tail: float, alpha: float) -> Array:
    """Mark the runs so long that under a share of alpha of a working sensor's values would be in such runs."""
    runs = np.cumsum(~repeats)
    lengths, totals = np.bincount(runs), np.bincount(runs, surprises * repeats)
    mean_length = 1 / max(1 - np.exp(-surprises.mean()), 1e-3)
    return ((lengths / mean_length * (1 + totals / tail) ** -tail < _SHARE * alpha) & (lengths > 2))[runs]
