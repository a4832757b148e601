"""Make records comparable: take out the seasons, and find the leaps that would spoil them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xmarss.core.homogenizing import robust
from xmarss.core.jit.compiler import Array
from xmarss.core.linalg.statistics import ridge
from xmarss.core.networks.seasons import Wave, harmonics, roughness, terms

_LEAST_CYCLES = 1.25, 1.9  # for the first harmonic and the others; in a shorter record they could imitate a break
_LEAP = 20.0  # standard deviations of the changes from step to step


class Stations(NamedTuple):
    """What is known of the sites, besides their values."""

    known: Array  # (n, T) marks the changes in their histories
    trusted: Array  # (n,) marks those that have no breaks
    positions: Array | None  # (n, axes)

    def at(self, sites: Array) -> "Stations":
        return Stations(
            self.known[sites], self.trusted[sites], None if self.positions is None else self.positions[sites]
        )


class Form(NamedTuple):
    """How a shift changes a value: it is added, or is the logarithm of a `ratio`.

    A value that rests on a bound stays there, as does a code beyond it, and no other is taken past it.
    """

    ratio: bool
    low: float
    high: float

    def adjustment(self, y: Array, shift: Array) -> Array:
        change = y * np.expm1(shift) if self.ratio else shift
        return np.where(self._fixed(y), 0.0, np.fmin(np.fmax(change, self.low - y), self.high - y) + 0 * change)

    def slope(self, y: Array, shift: Array) -> Array:
        """Of the adjustment, by the shift."""
        return np.where(self._fixed(y), 0.0, y * np.exp(shift) if self.ratio else 1.0)

    def _fixed(self, y: Array) -> Array:
        return (y <= self.low) | (y >= self.high) | (self.ratio & (y < 0))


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

    def anomalies(self, records: Array) -> Array:
        """Less the cycles, which a leap would spoil. One that they hide shows once they are roughly gone."""
        rough = records - self.of(records - np.cumsum(leaps(records), axis=1))
        return records - self.of(records - np.cumsum(leaps(rough, _LEAP / 2), axis=1))  # a month's mean may halve it


def _is_cycle(wave: Wave, steps: int) -> bool:
    return _LEAST_CYCLES[wave.harmonic > 1] * wave.period <= steps


def bounds(records: Array) -> tuple[float, float]:
    """The floor and the ceiling that the network rests on, as rain does on zero, or infinity where it has none."""
    return _floor(records), -_floor(-records)


def _floor(records: Array) -> float:
    """A tail thins out, and records seldom end in just the same value. At a floor they do, and values pile up.

    A few may lie below it, as codes do.
    """
    lowest, sites = np.unique(np.fmin.reduce(records, axis=1), return_counts=True)
    if sites.max(initial=0) < max(min(len(records), 3), len(records) / 3, 1):
        return -np.inf
    floor = lowest[sites.argmax()]
    following = np.min(records, where=records > floor, initial=np.inf)
    return (
        float(floor) if np.sum(records == floor) > 2 * np.sum((records < floor) | (records == following)) else -np.inf
    )


def leaps(records: Array, least: float = _LEAP) -> Array:
    """The changes that dwarf all others, as from a new datum, and 0 elsewhere."""
    changes = np.diff(records, prepend=np.nan)
    limit = least * robust.spread(np.where(changes != 0, changes, np.nan))[:, None]
    return np.where(np.abs(changes) > limit, changes, 0.0)
