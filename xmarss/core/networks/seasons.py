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


def as_numbers(periods: Sequence[float]) -> tuple[Array, Array]:
    """(terms, 2) frequencies and phases, in cycles. A term is the product of two √2 cos, of which a spare one is 1."""
    products = terms(periods)
    frequency, phase = np.zeros((len(products), 2)), np.full((len(products), 2), 0.125)
    for row, term in enumerate(products):
        for column, wave in enumerate(term):
            frequency[row, column], phase[row, column] = wave.harmonic / wave.period, -0.25 * wave.sine
    return frequency, phase


def evaluate(clock: Array, frequency: Array, phase: Array) -> Array:
    """(T, terms), each of mean square 1. `clock` counts steps from a fixed origin, so that other times fit on."""
    waves = np.cos(2 * np.pi * ((clock[:, None, None] * frequency + phase) % 1))
    return np.where(frequency == 0, 1.0, np.sqrt(2) * waves).prod(axis=2)


def harmonics(clock: Array, periods: Sequence[float]) -> Array:
    return evaluate(clock, *as_numbers(periods))


def roughness(periods: Sequence[float]) -> Array:
    """How much smaller than a first harmonic each term is expected to be, as a ratio of variances."""
    return np.array(
        [bool(term) * np.prod([wave.harmonic**3 for wave in term]) * 8.0 ** (len(term) - 1) for term in terms(periods)]
    )
