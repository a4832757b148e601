"""Guesses at cycles and autoregressions, from the periodogram. Angles are those of one usual step."""

from functools import cached_property

import numpy as np
import scipy.fft

from xmarss.core.jit.compiler import Array
from xmarss.core.parameters.parts.polynomials import stabilized

_MOST_STEPS = 2**15
# For the deliberate candidates of a cycle: what it keeps over a step, and which peak it takes at that resolution.
_CYCLES = ((0.9, 0), (0.995, 0), (0.6, 0), (0.995, 1), (0.9, 1), (0.995, 2), (0.97, 0), (0.995, 3), (0.9, 2))


class Spectrum:
    """Of the `series` (problem, replicate, T, n), in natural units, averaged over each group of `sites` (group, n).

    `times` count usual steps. What the columns of `known` (T, k) can explain is taken out first.
    """

    def __init__(self, series: Array, times: Array, known: Array, sites: Array) -> None:
        self.series, self._times, self._known, self._sites = series, times, known, sites
        self.shape = len(series), len(sites)
        self._steps = int(min(round(times[-1]) + 1, max(_MOST_STEPS, len(times))))
        self._length = 2 * scipy.fft.next_fast_len(max(self._steps, 32), real=True)
        self.angles = np.linspace(0, np.pi, self._length // 2 + 1)

    @cached_property
    def power(self) -> Array:
        """(problem, group, angle). Its mean is the variance."""
        rows = _unexplained(np.ascontiguousarray(self.series.swapaxes(2, 3)), self._known)
        power = np.abs(scipy.fft.rfft(_evened(rows, self._times, self._steps), self._length)) ** 2 / self._steps
        groups = np.stack([power[:, :, sites].mean(axis=(1, 2)) for sites in self._sites], axis=1)
        return np.nan_to_num(groups, posinf=0) + 1e-12

    def arma(self, p: int, q: int) -> tuple[Array, Array]:
        """Both polynomials, by the regression of Hannan and Rissanen (1982) on the shocks of a long autoregression."""
        if q == 0:
            return stabilized(self._autoregression(p)), np.zeros((*self.shape, 0))
        whitening = self._response(self._autoregression(min(max(p + q + 4, self._steps // 16), 24)))
        own, cross, white = (scipy.fft.irfft(self.power * f) for f in (1, whitening, np.abs(whitening) ** 2))
        i, j = np.arange(1, p + 1), np.arange(1, q + 1)
        mixed = cross[..., i[:, None] - j]  # cov(y[t-i], e[t-j])
        gram = np.block([[own[..., i[:, None] - i], mixed], [mixed.swapaxes(-1, -2), white[..., j[:, None] - j]]])
        found = _solved(gram, np.concatenate([own[..., i], cross[..., -j]], axis=-1))
        return stabilized(found[..., :p]), stabilized(-found[..., p:])

    def features(self, ar: Array, ma: Array, sign: int, count: int) -> Array:
        """(..., count): the angles of the highest peaks, or the deepest notches, that this model leaves."""
        left = self.power * np.abs(self._response(ar) / self._response(ma)) ** 2
        return self.angles[_summits(sign * self._smoothed(left, 0.93), count)].clip(0.03, np.pi - 0.03)

    def cycles(self, count: int, band: Array, rank: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """For each candidate: an angle within the `band`, what is kept over a step, and a long-run variance."""
        low, high = band + np.array([1, -1]) * min(0.02, np.ptp(band) / 50)
        inside, relative = (self.angles >= low) & (self.angles <= high), self.power / self._background()
        kept = 1 - 10 ** rng.uniform(-2.5, -0.3, count)
        angle = np.broadcast_to(low + (high - low) * rng.uniform(size=count) ** 2, (*self.shape, count)).copy()
        variance = np.empty(angle.shape)
        for k in range(count):
            if k < len(_CYCLES):
                kept[k], peak = _CYCLES[k]
                heights = np.where(inside, self._smoothed(relative, kept[k]), -np.inf)
                angle[..., k] = self.angles[_summits(heights, peak + rank + 1)[..., -1]].clip(low, high)
            place = np.rint(angle[..., k, None] / self.angles[1]).astype(int)
            height = np.take_along_axis(self._smoothed(self.power, kept[k]), place, axis=-1)[..., 0]
            variance[..., k] = height * max((1 - kept[k]) / (1 + kept[k]), 1.5 / self._steps)
        return angle, kept, variance

    def _background(self) -> Array:
        """The shape of a random walk with noise that has the highest likelihood (Whittle 1953)."""
        shapes = 1 + np.r_[0, 10.0 ** np.arange(-4, 2.1, 0.5)][:, None] / (
            2 - 2 * np.cos(self.angles) + self._steps**-2.0
        )
        misfit = [np.log((self.power / shape).mean(axis=-1)) + np.log(shape).mean() for shape in shapes]
        return shapes[np.argmin(misfit, axis=0)]

    def _smoothed(self, power: Array, kept: float) -> Array:
        """As wide as the peak of a cycle that keeps this much."""
        lags = np.minimum(np.arange(self._length), np.arange(self._length, 0, -1))
        return np.maximum(scipy.fft.rfft(scipy.fft.irfft(power) * kept**lags).real, 1e-12)

    def _autoregression(self, order: int) -> Array:
        covariances, lags = scipy.fft.irfft(self.power), np.arange(1, order + 1)
        return _solved(covariances[..., lags[:, None] - lags], covariances[..., lags])

    def _response(self, c: Array) -> Array:
        return scipy.fft.rfft(np.concatenate([np.ones((*c.shape[:-1], 1)), -c], axis=-1), self._length)


def _solved(gram: Array, right: Array) -> Array:
    ridge = 1e-9 * gram.diagonal(axis1=-2, axis2=-1)[..., None] + 1e-100
    return np.linalg.solve(gram + ridge * np.eye(gram.shape[-1]), right[..., None])[..., 0]


def _unexplained(rows: Array, known: Array) -> Array:
    """The residuals of each row's least squares on the `known` columns."""
    seen = ~np.isnan(rows)
    gram = np.stack([(seen * column)[..., None, :] @ known for column in known.T], axis=-3)[..., 0, :]
    effects = _solved(gram, (np.nan_to_num(rows)[..., None, :] @ known)[..., 0, :])
    return rows - (known @ effects[..., None])[..., 0]


def _evened(rows: Array, times: Array, steps: int) -> Array:
    """Draw straight lines across the gaps, and read them off at whole steps."""
    if steps == len(times) and not np.isnan(rows).any() and (np.diff(times) == 1).all():
        return rows
    out = np.zeros((*rows.shape[:-1], steps))
    for place in np.ndindex(rows.shape[:-1]):
        if (seen := ~np.isnan(rows[place])).any():
            out[place] = np.interp(np.arange(steps), times[seen], rows[place][seen], left=0, right=0)
    return out


def _summits(heights: Array, count: int) -> Array:
    """(..., count): the places of the highest local maxima."""
    padded = np.pad(heights, [(0, 0)] * (heights.ndim - 1) + [(1, 1)], constant_values=-np.inf)
    tops = np.where((heights > padded[..., :-2]) & (heights >= padded[..., 2:]), heights, -np.inf)
    order = np.argsort(-tops, axis=-1, kind="stable")[..., :count]
    return np.where(np.isfinite(np.take_along_axis(tops, order, axis=-1)), order, order[..., :1])
