"""What is asked of a family. Its arrays are flat, with one entry for each value."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from xmarss.core.jit.compiler import Array

COVERED = 6.0  # standard deviations within which lies all of a distribution that matters


class Tilt(Protocol):
    """The tilted distribution of θ. Its pseudo-value is mean + slope / precision."""

    mean: Array
    slope: Array  # the derivative of `log_mass` in the cavity's mean
    precision: Array

    @property
    def log_mass(self) -> Array:
        """The log probability, or density, of the value given all the others."""


class Tails(NamedTuple):
    """Log probabilities under a predictive distribution."""

    below: Array  # of less than the value
    rest: Array  # of the value or more
    atom: Array  # of the value itself: -inf where it has only a density


@dataclass(frozen=True)
class Family(ABC):
    """Values of one family. Methods take a normal distribution of θ, by its `mean` and `variance`."""

    y: Array
    extent: Array  # the exposure, the trials, or the side of the censoring
    dispersion: Array
    noise: Array  # the diagonal of R
    variance_power: Array  # Tweedie's

    name: ClassVar[str]
    coordinate: ClassVar[str | None] = None  # that of the data which gives the extent
    dispersed: ClassVar[bool] = False
    discrete: ClassVar[bool] = False
    mass_at_zero: ClassVar[bool] = False  # zero has a probability, and the other values a density
    linked: ClassVar[bool] = True  # θ is a logarithm or log-odds, and not on the scale of the data

    def __getitem__(self, places: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[places] for field in fields(self)))

    def at(self, y: Array) -> Self:
        return replace(self, y=y)

    def faults(self) -> Iterator[tuple[Array, str]]:
        """Marks on the values that cannot be, each with its reason: a template of `y` and `extent`."""
        yield from ()

    def working(self) -> tuple[Array, Array]:
        """A rough θ from each value alone, and its variance, apart from the dispersion's part."""
        return self.y, np.zeros_like(self.y)

    @property
    def one_sided(self) -> Array:
        """Mark the values that bound θ from one side only."""
        return np.zeros(len(self.y), dtype=bool)

    def breadth(self, variance: Array) -> Array:
        """The square of the distance over which θ can matter."""
        return 1.0 + variance

    @abstractmethod
    def tilt(self, mean: Array, variance: Array, guess: Array | None = None) -> Tilt: ...

    def scores(self, tilt: Any) -> dict[str, Array]:
        """The derivatives of the log mass in `dispersion`, and in `variance_power` or `R` if the family has them."""
        return {}

    @abstractmethod
    def tails(self, mean: Array, variance: Array) -> Tails: ...

    @abstractmethod
    def fitted(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and the variance of E[y | θ]."""

    @abstractmethod
    def scatter(self, fitted: Array, fitted_var: Array) -> Array:
        """The mean of var(y | θ)."""

    @abstractmethod
    def ladder(self, mean: Array, variance: Array, rung: Array) -> Array:
        """Values that rise with `rung`, and from -1 to 1 span the predictive distribution in even steps of it."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, signal: Array) -> Array: ...

    def expected(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and the variance of E[y | x], from those of θ without its noise."""
        return mean, variance

    def expected_here(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The same given y itself, from the cavity; NaN where the normal posterior of θ serves as well."""
        return np.full(len(mean), np.nan), np.full(len(mean), np.nan)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The predictive mean and variance of y."""
        fitted, fitted_var = self.fitted(mean, variance)
        return fitted, fitted_var + self.scatter(fitted, fitted_var)
