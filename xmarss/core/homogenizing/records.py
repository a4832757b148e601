"""Make records comparable: take out the seasons, and find the leaps that would spoil them."""

from collections.abc import Sequence

import numpy as np

from xmarss.core.homogenizing import robust
from xmarss.core.jit.compiler import Array
from xmarss.core.linalg.statistics import ridge
from xmarss.core.networks.seasons import Wave, harmonics, roughness, terms

_LEAST_CYCLES = 1.25, 1.9  # for the first harmonic and the others; in a shorter record they could imitate a break
_LEAP = 20.0  # standard deviations of the changes from step to step


class Seasons:
    """Least squares on the harmonics, for records that keep their gaps."""

    def __init__(self, clock: Array, periods: Sequence[float], seen: Array) -> None:
        kept = [len(term) != 1 or _is_cycle(term[0], len(clock)) for term in terms(periods)]
        self._basis = basis = harmonics(clock, periods)[:, kept]
        self.terms = basis.shape[1]
        penalty = 0.05 * roughness(periods)[kept]  # it matters only where a season was never seen
        self._inverses = np.array([ridge(basis[rows].T @ basis[rows], np.eye(self.terms), penalty) for rows in seen])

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
