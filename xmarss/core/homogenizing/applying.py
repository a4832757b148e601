"""Apply the breaks that were found in blocks to each step of the records, with their errors."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.homogenizing import dates, robust, segments
from xmarss.core.homogenizing.blocks import Blocks
from xmarss.core.homogenizing.breaks import Breaks
from xmarss.core.homogenizing.records import Form, Seasons
from xmarss.core.jit.compiler import Array

_ERROR_DRAWS = 40  # a standard error from these is good to a ninth, which costs its intervals under 1% of coverage


class _Errors(NamedTuple):
    """Of the weights."""

    products: Array  # (n, blocks, p, p) the mean products of the draws' differences from the estimate
    of_jumps: Array  # (n, blocks) the standard error of the change from each segment's level to the next
    draws: Array  # (draws, n, blocks, p)


class Adjuster:
    """For `records` (n, T) without faults, and `waves` (T, p). A step has the weights of the block that *owns* it."""

    def __init__(self, records: Array, blocks: Blocks, found: Breaks, waves: Array, form: Form, draws: int) -> None:
        self._records, self._blocks, self._found, self._waves, self._form = records, blocks, found, waves, form
        self._errors = _errors(found, draws)

    def expect(self, seasons: Seasons) -> Array:
        """(n, T): each adjusted record's seasons, plus the anomaly of its neighbours."""
        anomalies = np.array([self._adjusted(site, self._blocks.of_step) for site in range(len(self._records))])
        scale = robust.mean(anomalies) if self._form.ratio else self._found.scale[:, None]
        anomalies /= scale
        anomalies -= (cycles := seasons.of(anomalies))
        weights = self._found.references.weights
        total = weights @ (1.0 * ~np.isnan(anomalies))
        return (cycles + weights @ np.nan_to_num(anomalies, copy=False) / np.where(total > 0, total, np.nan)) * scale

    def outputs(self, site: int, y: Array, expected: Array, known: Array) -> Outputs:
        """For a site's values as they were given."""
        found, form, errors, waves = self._found, self._form, self._errors, self._waves
        scale, adjusted = found.scale[site], functools.partial(self._adjusted, site)
        owners, steps = dates.refined(self._blocks, found.is_break[site], known, lambda side: adjusted(side) - expected)
        shift, is_break = self._shift(site, owners), np.isin(np.arange(len(y)), steps)
        size = np.where(is_break, -scale * np.diff(found.weights[site, owners, 0], prepend=0.0), np.nan)
        size_se = np.where(is_break, scale * errors.of_jumps[site, owners], np.nan)
        if form.ratio:  # in the data's units: what the break does to the site's mean
            after = robust.mean(adjusted(owners)) * np.exp(-shift)
            size, size_se = -after * np.expm1(-size), after * np.exp(-size / 2) * size_se
        se = scale * np.sqrt(np.einsum("tj,tjk,tk->t", waves, errors.products[site, owners], waves))
        drawn = scale * np.einsum("dtj,tj->dt", errors.draws[:, site, owners], waves)
        adjustment = form.adjustment(y, shift)
        return {
            "adjustment": adjustment,
            "adjustment_se": se * form.slope(y, shift),
            "adjustment_draw": form.adjustment(y, drawn).T,
            "departure": y + adjustment - expected,
            "is_break": is_break,
            "break_size": size,
            "break_se": size_se,
        } | ({"factor": np.exp(shift)} if form.ratio else {})

    def _shift(self, site: int, owners: Array) -> Array:
        return self._found.scale[site] * np.einsum("tj,tj->t", self._found.weights[site, owners], self._waves)

    def _adjusted(self, site: int, owners: Array) -> Array:
        return self._records[site] + self._form.adjustment(self._records[site], self._shift(site, owners))


def _errors(found: Breaks, count: int) -> _Errors:
    """Standard errors come from the first draws, so they do not depend on how many are asked for."""
    shape = found.weights.shape
    products, squares = np.zeros((*shape, shape[2])), np.zeros(shape[:2])
    draws = np.empty((count, *shape), dtype=np.float32)
    for number, weights in enumerate(itertools.islice(found.draws, max(count, _ERROR_DRAWS))):
        draws[number : number + 1] = weights
        if number < _ERROR_DRAWS:
            error = weights - found.weights
            products += error[..., None] * error[..., None, :]
            levels = segments.means(error[:, :, 0], found.is_break, found.references.compared)
            squares += np.diff(levels, prepend=levels[:, :1]) ** 2
    return _Errors(products / _ERROR_DRAWS, np.sqrt(squares / _ERROR_DRAWS), draws)
