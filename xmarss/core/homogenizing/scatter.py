"""Learn from the errors where the noise is larger than usual: in some seasons, in rough spells, and at outliers."""

import numpy as np
from scipy.special import ndtr

from xmarss.core.homogenizing import robust
from xmarss.core.homogenizing.records import Seasons
from xmarss.core.jit.compiler import Array

_SPELLS = (200, 25)  # steps
_CALMEST = 0.3
_CUTS = np.arange(2.5, 5.1, 0.25)


def roughness(squares: Array, seasons: Seasons) -> Array:
    """A factor on the variance, from squared errors. Each pattern counts as far as it stands out from chance."""
    squares = squares / np.maximum(robust.mean(squares), 1e-12)
    factor, count = np.ones(squares.shape), np.maximum(np.sum(~np.isnan(squares), axis=1, keepdims=True), 1)
    for width in (None, *_SPELLS):
        excess = squares / factor - 1
        pattern = seasons.of(excess) if width is None else robust.running_sum(excess, width) / width
        chance = robust.mean(excess**2) * (seasons.terms / count if width is None else 1 / width)
        found = robust.mean(pattern**2 + 0 * excess)
        trust = np.clip(1 - (chance + chance.mean()) / (found + found.mean() + 1e-12), 0, 1)
        factor *= np.maximum(1 + trust * pattern, _CALMEST)
    return factor


def outlier_variance(errors: Array, variance: Array) -> Array:
    """What to add to the variance of leave-one-out errors, to bring the outliers back to the edge of the bulk.

    That edge is where the tail holds three times what a normal one would, so normal errors lose nothing.
    """
    z = np.abs(errors) / np.sqrt(variance)
    z = z[~np.isnan(z)]
    cut = next((cut for cut in _CUTS if np.sum(z > cut) > 3 * max(1, 2 * ndtr(-cut) * len(z))), _CUTS[-1])
    return np.nan_to_num(np.maximum((errors / cut) ** 2 - variance, 0.0))
