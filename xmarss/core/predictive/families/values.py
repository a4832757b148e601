"""Values over steps and sites, each with its family. These arrays may be plain or packed."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.model.system import Blueprint, System
from xmarss.core.predictive.families.direct import Gaussian, StudentT
from xmarss.core.predictive.families.interface import Family
from xmarss.core.predictive.families.linked import Binomial, Gamma, NegativeBinomial, Poisson
from xmarss.core.predictive.families.tweedie import Tweedie

FAMILIES: tuple[type[Family], ...] = (Gaussian, Poisson, NegativeBinomial, Binomial, Gamma, StudentT, Tweedie)
CODES = {family.name: code for code, family in enumerate(FAMILIES)}
GAUSSIAN, STUDENT, TWEEDIE = CODES[Gaussian.name], CODES[StudentT.name], CODES[Tweedie.name]
CARRIED = ("family", "extent", "dispersion", "variance_power")  # in a blueprint, each as (..., time or 1, site)
_PIECE = 2048  # values at a time, since a predictive distribution takes hundreds of nodes for each

Places = Array | slice


class Values(NamedTuple):
    """Each field broadcasts to (..., T, n). After `family`, they are those of a `Family`."""

    family: Array
    y: Array
    extent: Array
    dispersion: Array
    noise: Array
    variance_power: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(part.shape for part in self))

    @property
    def inexact(self) -> Array:
        """Mark the values that need a pseudo-value."""
        return (self.y == self.y) & ((self.family != GAUSSIAN) | (self.extent != 0))

    def having(self, quality: str) -> Array:
        """Mark the values whose family has this quality, such as `linked`."""
        return np.array([getattr(family, quality) for family in FAMILIES])[self.family.astype(np.intp)]

    def rows(self, marks: Array) -> "Values":
        """The series that are marked in the batch, along one axis."""
        return Values._make(np.broadcast_to(part, marks.shape + part.shape[-2:])[marks] for part in self)

    def groups(self, marks: Array) -> Iterator[tuple[Places, Family]]:
        """The marked values of each family, and their flat places. `marks` has the whole shape."""
        for code in np.unique(self.family):
            own = marks & (self.family == code)
            if own.any():
                places = slice(None) if own.all() else np.flatnonzero(own)
                yield places, FAMILIES[int(code)](*(flat(part, marks.shape)[places] for part in self[1:]))

    def each(self, function: Callable[..., Any], *arrays: Array, where: Array | bool = True) -> list[Array]:
        """The arrays that `function(family, *arrays)` gives; NaN where that is not asked, or an input is NaN."""
        shape = np.broadcast_shapes(self.shape, np.shape(where), *(array.shape for array in arrays))
        marks, inputs = np.broadcast_to(where, shape).copy(), [flat(array, shape) for array in arrays]
        for array in arrays:
            marks &= array == array
        nothing = np.zeros(0)
        outputs = [np.full(marks.size, np.nan) for _ in function(Gaussian(*[nothing] * 5), *[nothing] * len(arrays))]
        for places, family in self.groups(marks):
            numbers = np.arange(marks.size)[places]
            for start in range(0, len(numbers), _PIECE):
                checkpoint()
                piece = slice(start, start + _PIECE)
                found = function(family[piece], *(array[numbers[piece]] for array in inputs))
                for out, part in zip(outputs, found, strict=True):
                    out[numbers[piece]] = part
        return [out.reshape(shape) for out in outputs]


def flat(array: Array, shape: tuple[int, ...]) -> Array:
    return (array if array.shape == shape else np.broadcast_to(array, shape)).reshape(-1)


def values_of(model: Blueprint, system: System, y: Array) -> Values:
    family, extent, dispersion, power = (model.arrays[name] for name in CARRIED)
    return Values(family, y.astype(np.float64, copy=False), extent, dispersion, noise_of(system), power)


def noise_of(system: System) -> Array:
    return system.R if system.diagonal_R else system.R.diagonal(axis1=-2, axis2=-1)


def of_signal(system: System, family: Array) -> System:
    """The Gaussian model of θ. Student's t takes over the noise of its sites."""
    if not (heavy := family == STUDENT).any():
        return system
    return system._replace(
        R=np.where(heavy if system.diagonal_R else heavy[..., None] | heavy[..., None, :], 0, system.R)
    )


def with_variances(system: System, variances: Array) -> System:
    """Add these (..., T, n) to the diagonal of R."""
    extra = variances if system.diagonal_R else variances[..., None] * np.eye(variances.shape[-1])
    return system._replace(R=system.R + extra)


def latest(values: Array, known: Array) -> Array:
    """(..., T, n): the last `known` value at each step, or else the first; NaN if there is none."""
    values, steps = np.where(known, values, np.nan), np.arange(known.shape[-2])[:, None]
    places = np.maximum.accumulate(np.where(known, steps, known.argmax(axis=-2)[..., None, :] * (steps == 0)), axis=-2)
    return np.take_along_axis(values, places, axis=-2)
