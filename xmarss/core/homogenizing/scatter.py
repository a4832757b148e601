"""Learn from the errors where the noise is larger than usual: in some seasons, in rough spells, and at outliers."""

import numpy as np
from scipy.special import ndtr

from xmarss.core.homogenizing import robust
from xmarss.core.homogenizing.records import Seasons
from xmarss.core.jit.compiler import Array

_SPELLS = (200, 25)  # steps
_CALMEST = 0.3
_CLASSES = 8  # of amounts, which are enough for a smooth curve
_CUTS = np.arange(2.5, 5.1, 0.25)


def roughness(squares: Array, seasons: Seasons, amounts: Array | None) -> Array:
    """A factor on the variance, from squared errors. Each pattern counts as far as it stands out from chance."""
    squares = squares / np.maximum(robust.mean(squares), 1e-12)
    factor = np.ones(squares.shape) if amounts is None else _by_amount(squares, amounts)
    count = np.maximum(np.sum(~np.isnan(squares), axis=1, keepdims=True), 1)
    for width in (None, *_SPELLS):
        excess = squares / factor - 1
        pattern = seasons.of(excess) if width is None else robust.running_sum(excess, width) / width
        chance = robust.mean(excess**2) * (seasons.terms / count if width is None else 1 / width)
        found = robust.mean(pattern**2 + 0 * excess)
        trust = np.clip(1 - (chance + chance.mean()) / (found + found.mean() + 1e-12), 0, 1)
        factor *= np.maximum(1 + trust * pattern, _CALMEST)
    return factor


def _by_amount(squares: Array, amounts: Array) -> Array:
    """The network's mean square at each amount. In a dry month, one shower can treble a gauge's total."""
    seen = ~np.isnan(squares + amounts)
    classes = np.array_split(np.argsort(amounts[seen]), _CLASSES)
    middles, means = ([values[rows].mean() for rows in classes] for values in (amounts[seen], squares[seen]))
    return np.exp(np.interp(np.nan_to_num(amounts), middles, np.log(np.maximum(means, 1e-3))))


def outlier_variance(errors: Array, variance: Array) -> Array:
    """What to add to the variance of leave-one-out errors, to bring the outliers back to the edge of the bulk.

    That edge is where the tail holds three times what a normal one would, so normal errors lose nothing.
    """
    z = np.abs(errors) / np.sqrt(variance)
    z = z[~np.isnan(z)]
    cut = next((cut for cut in _CUTS if np.sum(z > cut) > 3 * max(1, 2 * ndtr(-cut) * len(z))), _CUTS[-1])
    return np.nan_to_num(np.maximum((errors / cut) ** 2 - variance, 0.0))
