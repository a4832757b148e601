"""Whether many short chains have converged. Draws are (problem, step, chain, quantity).

A chain is too short for its own autocorrelation, but hundreds of them show how much a chain's mean varies. As in
Vehtari et al. (2021), the draws are replaced by the normal scores of their ranks, so that heavy tails do no harm.
"""

import numpy as np
from scipy.special import ndtri

from xmarss.core.jit.compiler import Array


def normal_scores(draws: Array) -> Array:
    """(problem, quantity, step, chain)."""
    flat = np.ascontiguousarray(np.moveaxis(draws, 3, 1)).reshape(len(draws), draws.shape[3], -1)
    scores, count = np.empty(flat.shape), flat.shape[2]
    np.put_along_axis(scores, np.argsort(flat, axis=2), ndtri((np.arange(count) + 0.5) / count), axis=2)
    return scores.reshape(*flat.shape[:2], *draws.shape[1:3])


def efficiency(scores: Array) -> Array:
    """(problem, quantity): the effective draws for each draw, in the bulk or in the tails, whichever is less.

    It is the variance within a chain over what the chains' means imply: 1 for independent draws, and 0 for chains
    that stand still.
    """
    steps, found = scores.shape[2], []
    for values in (scores, np.abs(scores)):
        between = values.mean(axis=2).var(axis=2)
        found.append((values.var(axis=(2, 3)) - between) / (steps - 1) / between)
    return np.clip(np.nan_to_num(np.minimum(*found)), 0, 1)


def drift(scores: Array) -> Array:
    """(problem, quantity): how far the chains' centre or spread moved between the halves, in standard errors."""
    half, found = scores.shape[2] // 2, []
    for values in (scores, np.abs(scores)):
        change = values[:, :, -half:].mean(axis=2) - values[:, :, :half].mean(axis=2)
        found.append(np.abs(change.mean(axis=2)) / change.std(axis=2) * np.sqrt(change.shape[2]))
    return np.maximum(*found)
