"""Make records comparable: set aside what is plainly faulty, and take out the seasons."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from xmarss.core.homogenizing import robust
from xmarss.core.jit.compiler import Array
from xmarss.core.networks.seasons import Wave, harmonics, roughness, terms

_LEAST_CYCLES = 1.25, 1.9  # for the first harmonic and the others; in a shorter record they could imitate a break
_CHANCE = 1e-4  # of a run of equal values anywhere in a record, below which the sensor was stuck
_LEAST_RUN = 6
_LEAP = 20.0  # standard deviations of the changes from step to step
_GROSS = 8.0  # standard deviations from the running median


class Seasons:
    """Least squares on the harmonics, for records that keep their gaps."""

    def __init__(self, clock: Array, periods: Sequence[float], seen: Array) -> None:
        kept = [len(term) != 1 or _is_cycle(term[0], len(clock)) for term in terms(periods)]
        self._basis = basis = harmonics(clock, periods)[:, kept]
        self.terms = basis.shape[1]
        ridge = np.diag(0.05 * roughness(periods)[kept] + 1e-12)  # it matters only where a season was never seen
        self._inverses = np.array([np.linalg.inv(basis[rows].T @ basis[rows] + ridge) for rows in seen])

    def of(self, values: Array) -> Array:
        """The mean and the cycles of each record, at every step."""
        weights = np.einsum("ijk,ik->ij", self._inverses, np.nan_to_num(values) @ self._basis)
        return weights @ self._basis.T


def _is_cycle(wave: Wave, steps: int) -> bool:
    return _LEAST_CYCLES[wave.harmonic > 1] * wave.period <= steps


def leaps(records: Array) -> Array:
    """The changes that dwarf all others, as from a new datum, and 0 elsewhere."""
    changes = np.diff(records, prepend=np.nan)
    limit = _LEAP * robust.spread(np.where(changes != 0, changes, np.nan))[:, None]
    return np.where(np.abs(changes) > limit, changes, 0.0)


def without_faults(record: Array) -> Array:
    """One record, less the runs of a stuck sensor and the values far from those around them."""
    steps = np.flatnonzero(~np.isnan(record))
    if len(steps) < _LEAST_RUN:
        return record
    steps = steps[~_stuck(record[steps])]
    steps = steps[~_spikes(record[steps])]
    kept = np.full(len(record), np.nan)
    kept[steps] = record[steps]
    return kept


def _stuck(values: Array) -> Array:
    """Runs that are too long for the rate at which values repeat. A value that often does, as no rain, is spared."""
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(values))
    _, kind = np.unique(values[starts], return_inverse=True)
    others, repeating = np.bincount(kind)[kind] - 1, np.bincount(kind, lengths > 1)[kind] - (lengths > 1)
    usual = np.mean(lengths > 1)
    rate = np.maximum((repeating + 10 * usual) / (others + 10), usual)
    return np.repeat((lengths >= _LEAST_RUN) & (len(starts) * rate ** (lengths - 1) < _CHANCE), lengths)


def _spikes(values: Array) -> Array:
    """Marks values, none missing, that are far from their running median, which follows a break."""
    errors = values - median_filter(values, 9, mode="mirror")
    return np.abs(errors) > _GROSS * robust.spread(errors[errors != 0])
