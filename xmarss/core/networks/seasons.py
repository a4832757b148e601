"""The cycles in the mean: a constant, harmonics of each period, and how the shortest varies with the longest."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array

_HARMONICS = 4
_MODULATED = 2  # harmonics of the shortest cycle that follow the longest


class Wave(NamedTuple):
    period: float  # in steps
    harmonic: int
    sine: bool

    def __str__(self) -> str:
        return f"{'sin' if self.sine else 'cos'}({self.harmonic}/{self.period:.6g})"

    def at(self, clock: Array) -> Array:
        angle = 2 * np.pi * self.harmonic * (clock % self.period) / self.period
        return np.sqrt(2) * (np.sin(angle) if self.sine else np.cos(angle))


def terms(periods: Sequence[float]) -> list[tuple[Wave, ...]]:
    """Each term is a product of waves. The first is that of none: the constant."""
    cycles = [_waves(period) for period in sorted(periods)]
    products: list[tuple[Wave, ...]] = [(), *((wave,) for waves in cycles for wave in waves)]
    if len(cycles) > 1:
        products += itertools.product(cycles[0][: 2 * _MODULATED], cycles[-1][:2])
    return products


def _waves(period: float) -> list[Wave]:
    """The harmonics that the steps can resolve. At two steps a cycle, one wave is all that there is."""
    waves = (Wave(period, harmonic, sine) for harmonic in range(1, _HARMONICS + 1) for sine in (False, True))
    return [wave for wave in waves if 2 * wave.harmonic + 1e-9 * (2 * wave.sine - 1) < period]


def names(periods: Sequence[float]) -> list[str]:
    return [" ".join(map(str, term)) or "constant" for term in terms(periods)]


def harmonics(clock: Array, periods: Sequence[float]) -> Array:
    """(T, terms), each of mean square 1. `clock` counts steps from a fixed origin, so that other times fit on."""
    columns = [np.prod([np.ones(len(clock)), *(wave.at(clock) for wave in term)], axis=0) for term in terms(periods)]
    return np.stack(columns, axis=1)


def roughness(periods: Sequence[float]) -> Array:
    """How much smaller than a first harmonic each term is expected to be, as a ratio of variances."""
    return np.array(
        [bool(term) * np.prod([wave.harmonic**3 for wave in term]) * 8.0 ** (len(term) - 1) for term in terms(periods)]
    )
