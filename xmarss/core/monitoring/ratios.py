"""Meet the ratio estimate halfway: an effect of each site times one of each step, as in TRIM's model 3.

The scheme's model learns the course of the years from all sites much alike, and follows each site's own. It is the
better one where it holds. The ratio estimate weighs the sites by their size, as the total does, and so stays right
where large sites go another way than small ones. The likelihood, which sums over sites, cannot tell which holds for the
total, so the two get equal weights, as is usual for forecasts (Bates and Granger 1969).
"""

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.monitoring.totals import Totals

_TOLERANCE, _MOST_ROUNDS = 1e-6, 1000


def missed_by_ratios(y: Array, effort: Array, least: float) -> Array:
    """The sum over the sites of what was missed of counts y (n, T), by iterative proportional fitting.

    Each step is given half the `least` count, both seen and expected, which keeps its effect finite among zeros.
    """
    by_site, by_step, steps = np.nansum(y, axis=1), np.nansum(y, axis=0), np.ones(y.shape[1])
    for _ in range(_MOST_ROUNDS):
        sites = by_site / (effort @ steps)
        before, steps = steps, (by_step + least / 2) / (sites @ effort + least / 2)
        steps /= steps.mean()
        if np.abs(steps / before - 1).max() < _TOLERANCE:
            break
    return by_site / (effort @ steps) @ np.maximum(1 - effort, 0) * steps


def blended(missed: Totals, observed: Array, by_ratios: Array, events: Array, least: float) -> Totals:
    """Move each draw of what was `missed` (T, draw) toward the ratio estimate, by a share between 0 and 1.

    The shares are spread evenly, so that the limits widen where the two disagree. The ratio estimate of a step rests
    on its `events`, and has a relative variance of at least 1 over those. If that is above the model's, it
    counts for less.
    """
    draws, middle = missed.counted.shape[1], np.median(missed.counted, axis=1)
    trust = np.minimum(events * np.log(missed.counted + least / 2).var(axis=1), 1.0)
    shares = trust[:, None] * (np.arange(draws) + 0.5) / draws
    factors = ((by_ratios + least / 2) / (middle + least / 2))[:, None] ** shares
    part = (middle / np.maximum(middle + observed, least))[:, None]  # of the total that was missed
    return Totals(missed.counted * factors, missed.expected * (1 + part * (factors - 1)))
