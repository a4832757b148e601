"""Least squares gives the slope. Its error comes from the means of what that leaves over years, or over other blocks.

Those are taken as a first-order autoregression. With a few dozen of them its coefficient is poorly known, so the
variance is averaged over its restricted likelihood, and loses degrees of freedom as it varies with it.
"""

import numpy as np

from xmarss.core.jit.compiler import Array

LEAST_STEPS = 5
_COEFFICIENTS = np.linspace(-0.6, 0.96, 40)
_PRIOR = np.log(1 - _COEFFICIENTS**2)  # a Beta(2, 2) over the stationary ones
# The weight of the variance's own spread in its degrees of freedom. Satterthwaite's 1/2 counts it twice, as the slope
# takes up the same slow swings that hide the persistence. This one holds a test at 5% within 4% to 7% in simulations.
_DOUBT = 0.15
_LEAST_YEARS, _MOST_BLOCKS = 10, 400
_BLOCKS = 40  # in a record of under ten years: enough to show their persistence, and long enough to hide the days'


class Slopes:
    """For records at the `times` (T,), with a mean that is linear in the `cycles` (T, terms). A `year` is in steps."""

    def __init__(self, times: Array, cycles: Array, year: float | None) -> None:
        self._X = np.column_stack([(times - times.mean()) / times.std(), cycles])
        self._inverse, self._unit = np.linalg.pinv(self._X), times.std()
        steps = len(times)
        count = min(steps, _BLOCKS if year is not None and year > 1.5 else _MOST_BLOCKS)
        if year is not None and year > 1.5 and steps >= _LEAST_YEARS * year:
            count = min(round(steps / year), _MOST_BLOCKS)
        self._starts = np.rint(np.arange(count) * steps / count).astype(int)
        self._lengths = np.diff(self._starts, append=steps)
        weights, lags = np.add.reduceat(self._inverse[0], self._starts), np.arange(count)
        overlaps = np.correlate(weights, weights, "full")[count - 1 :] * np.where(lags > 0, 2, 1)
        self._gain = _COEFFICIENTS[:, None] ** lags @ overlaps / (1 - _COEFFICIENTS**2)
        line = np.column_stack([np.ones(count), self._means(self._X[:, 0])])
        # Under each coefficient: an orthonormal basis of the whitened line, and the likelihood's determinants.
        self._bases, roots = np.linalg.qr(_whitened(line.T[:, None]).transpose(1, 2, 0))
        self._penalty = np.log(1 - _COEFFICIENTS**2) / 2 - np.log(np.abs(roots[:, 0, 0] * roots[:, 1, 1]))

    def _means(self, values: Array) -> Array:
        return np.add.reduceat(values, self._starts, axis=-1) / self._lengths

    def of(self, y: Array) -> Array:
        """(..., 3) from y (..., T): the slope, its variance, and the reciprocal of that one's degrees of freedom."""
        y = y - y[..., :1]
        effects, free = y @ self._inverse.T, len(self._starts) - 2
        left = _whitened((self._means(y) - effects @ self._means(self._X.T))[..., None, :])
        squares = (left**2).sum(axis=-1) - (np.einsum("...ck,ckj->...cj", left, self._bases) ** 2).sum(axis=-1)
        logs = np.log(np.maximum(squares, 1e-300) / free)
        shares = self._penalty - free / 2 * logs + _PRIOR
        shares = np.exp(shares - shares.max(axis=-1, keepdims=True))
        shares /= shares.sum(axis=-1, keepdims=True)
        logs += np.log(self._gain)
        centre = (shares * logs).sum(axis=-1)
        doubt = 1 / free + _DOUBT * (shares * (logs - centre[..., None]) ** 2).sum(axis=-1)
        return np.stack([effects[..., 0] / self._unit, np.exp(centre) / self._unit**2, doubt], axis=-1)


def _whitened(values: Array) -> Array:
    """(..., coefficients, blocks) from (..., 1, blocks)."""
    c = _COEFFICIENTS[:, None]
    return np.concatenate([np.sqrt(1 - c**2) * values[..., :1], values[..., 1:] - c * values[..., :-1]], axis=-1)
