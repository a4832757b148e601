"""Draw the counts that a scheme missed, and sum them over the sites.

An `effort` is relative to the site's usual one, and 0 where it was not counted. Totals are for the usual effort: a
count that had more is scaled down, and to one that had less, an estimate of the rest is added.
"""

import numpy as np

from xmarss.core.batching.batch import batch_shape
from xmarss.core.batching.packing import Outputs
from xmarss.core.inference import sampling
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.model.system import Status
from xmarss.core.monitoring import ratios
from xmarss.core.monitoring.noise import Amounts, Counts
from xmarss.core.monitoring.scheme import Scheme
from xmarss.core.monitoring.totals import Totals
from xmarss.core.observing.gaussian import Observed

DRAWS = 2000  # they put a median within 3% of a standard deviation, and a 95% limit within 6%
_VALUES_A_PIECE = 1_000_000  # drawn at once, which bounds the memory


def faults(y: Array, effort: Array) -> Status:
    """What keeps the default model from these counts."""
    seen = ~np.isnan(y)
    found = {
        Status.NO_DATA: not seen.any(),
        Status.INFINITE_DATA: np.isinf(y).any(),
        Status.OUTSIDE_FAMILY: ((y < 0) | (seen & ~((effort > 0) & (effort < np.inf)))).any(),
        Status.CONSTANT_DATA: not (y > 0).any(),
    }
    return next((status for status, holds in found.items() if holds), Status.SUCCESS)


def by_default(y: Array, effort: Array, seed: int) -> Totals | None:
    """For one scheme (T, n), or None if its fit did not converge."""
    counted = ~np.isnan(y).all(axis=0)
    y, effort, least = y.T[counted], effort.T[counted], y[y > 0].min()
    whole = bool((y % 1 == 0)[~np.isnan(y)].all())
    sizes = np.maximum(np.nansum(y, axis=1), least / 2) / effort.sum(axis=1)
    if (scheme := _best_scheme(y, effort, sizes, whole)) is None:
        return None
    observed, events = np.nansum(y / np.maximum(effort, 1), axis=0), np.nansum(y if whole else y > 0, axis=0)
    drawn = _from_scheme(scheme, effort, np.random.default_rng(seed))
    missed, expected = ratios.blended(drawn, observed, ratios.missed_by_ratios(y, effort, least), events, least)
    return Totals(observed[:, None] + (np.round(missed) if whole else missed), expected)


def _best_scheme(y: Array, effort: Array, sizes: Array, whole: bool) -> Scheme | None:
    """Whole numbers may count as amounts too, if they scatter so widely that their being whole does not matter.

    Tweedie's density at a count is then as good as its probability, and the two likelihoods can be compared.
    """
    schemes = [Scheme(y, effort, Counts(sizes))] if whole else []
    if not (whole and schemes[0].converged) or schemes[0].scatter > 1:
        schemes.append(Scheme(y, effort, Amounts(sizes)))
    return max((scheme for scheme in schemes if scheme.converged), key=lambda scheme: scheme.height, default=None)


def _from_scheme(scheme: Scheme, effort: Array, rng: np.random.Generator) -> Totals:
    """The sums of what was missed, and of the means."""
    missed, expected = np.zeros((2, effort.shape[1], DRAWS))
    for rows, signal in scheme.panel.draws(DRAWS, rng):
        sites, steps = np.nonzero(effort[rows] < 1)
        rest = np.repeat(1 - effort[rows][sites, steps], DRAWS)
        family = scheme.noise.family(scheme.of_noise, np.repeat(rows.start + sites, DRAWS), rest, rest)
        drawn = np.zeros(signal.shape)
        drawn[sites, steps] = family.draw(rng, signal[sites, steps].ravel()).reshape(-1, DRAWS)
        missed += drawn.sum(axis=0)
        expected += scheme.noise.unit * np.exp(signal).sum(axis=0)
    return Totals(missed, expected)


def from_model(observed: Observed, effort: Array, seed: int) -> tuple[Totals, Outputs]:
    """For a block of schemes, with the status of each. A gap's exposure in the model must be the site's usual one."""
    linear, y = observed.linearize(), observed.y
    system, seen = linear.system, ~np.isnan(y)
    batch, included = batch_shape(system, (linear.y, 2)), seen.any(axis=-2, keepdims=True)
    stride = max(1, _VALUES_A_PIECE // int(np.prod(batch + y.shape[-2:])))
    counted, expected = np.empty((2, DRAWS, *batch, y.shape[-2]))
    for start in range(0, DRAWS, stride):
        checkpoint()
        rows = slice(start, start + stride)
        series = np.arange(DRAWS)[rows].reshape(-1, *[1] * len(batch))
        out = linear.verdict(sampling.sample(system, linear.y, series, seed))
        signal = (system.Z @ out["state_draw"][..., None])[..., 0] + system.a[..., 0, :]
        predictive = observed.predictive(signal, 0 * signal)
        means = predictive.without_noise(0 * signal).moments()[0] / np.where(seen, effort, 1.0)
        drawn = predictive.draws(np.where(seen, np.nan, out["site_draw"]), series, (seed, 2))
        values = np.where(seen, y / np.maximum(effort, 1) + means * np.maximum(1 - effort, 0), drawn)
        counted[rows], expected[rows] = (np.where(included, part, 0.0).sum(axis=-1) for part in (values, means))
    verdict: Outputs = {name: np.array(out[name][0]) for name in ("status", "place") if name in out}
    return Totals(np.moveaxis(counted, 0, -1), np.moveaxis(expected, 0, -1)), verdict
