"""Tell which records steps cannot mend."""

import numpy as np
from scipy.special import ndtri, pdtrc

from xmarss.core.homogenizing import robust
from xmarss.core.jit.compiler import Array

# A site strays if its slow variation is far above the median site's: by this factor, and by so many of the sites' own
# standard deviations in the logarithm. Mended real temperatures reach 2.1 times, where that limit is about 2.5.
_FURTHER, _DEVIATIONS = 1.8, 3.0
_SLOWER = 1.5  # and if slow variation has this many times the usual share of all
_LEAST_VALUES = 60  # with fewer, sound sites pass those limits by chance
_SHORTEST = 30  # values in a mean segment; a network with shorter ones sets no standard
_RARE = 1e-4  # the chance of so many breaks, so that one sound site in ten networks of a thousand is named


def straying(errors: Array) -> Array:
    """(n,) marks the sites that stay far from their neighbours for long. One that is only noisy does not."""
    compared = ~np.isnan(errors).all(axis=1)
    errors = robust.clipped(errors - robust.mean(errors))
    slow = np.sqrt(robust.mean(robust.running_mean(errors, max(3, errors.shape[1] // 30)) ** 2 + 0 * errors)[:, 0])
    share = slow / np.maximum(robust.spread(robust.changes(errors, 1)), 1e-12)
    excess = np.log(np.maximum(slow, 1e-12) / max(np.median(slow[compared]), 1e-12))
    limit = max(np.log(_FURTHER), _DEVIATIONS * np.median(np.abs(excess[compared])) / ndtri(0.75))
    enough = np.sum(~np.isnan(errors), axis=1) >= _LEAST_VALUES
    return enough & (excess > limit) & (share > _SLOWER * np.median(share[compared]))


def restless(breaks: Array, values: Array, usual: Array) -> Array:
    """(n,) marks the sites with far more `breaks` than the network has in as many `values`, or than is `usual`."""
    expected = np.maximum(values * min(breaks.sum() / values.sum(), 1 / _SHORTEST), usual)
    return (breaks > expected) & (pdtrc(np.maximum(breaks - 1, 0), expected) < _RARE)
