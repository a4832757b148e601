"""A first look at a whole network: each site's mean and scale, its neighbours, and a rough guess at its gaps."""

from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.linalg.statistics import ridge
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.networks.neighbours import Ranking, copies, rank_neighbours, without_copies

_NEAR = 8  # neighbours in the composite


class Design(NamedTuple):
    """The covariates of the means. The first is the constant."""

    values: Array  # (T, terms)
    roughness: Array  # (terms,) relative penalties


class Survey(NamedTuple):
    effects: Array  # (n, terms) of the covariates, in units of `scale`
    scale: Array  # (n,) standard deviation about the mean; 0 for a site that is constant or empty
    guess: Array  # (n, T) anomalies in units of `scale`, with rough values in the gaps
    spread: Array  # (n,) the error of those
    ranking: Ranking
    original: Array  # (n,) the first site that has the same record


def composite_weights(ranking: Ranking) -> Array:
    """Signed weights that favour the best neighbours, about as kriging would."""
    weights = np.expm1(2 * np.minimum(ranking.merit, 3.0)) ** 2 * np.sign(ranking.correlation)
    weights = weights / np.arange(1, 1 + weights.shape[-1])
    return weights / np.maximum(np.abs(weights).sum(axis=-1, keepdims=True), 1e-300)


def survey(y: Array, design: Design, count: int, positions: Array | None) -> Survey:
    """y is (n, T). A site's own values may cover a part of the year only, so its neighbours mend its mean."""
    n, seen = len(y), np.isfinite(y)
    effects, scale = np.zeros((n, design.values.shape[1])), np.zeros(n)
    for site in np.flatnonzero(seen.any(axis=1)):
        effects[site], scale[site] = _own_mean(y[site, seen[site]], design.values[seen[site]], design.roughness)
    standard = y / np.where(scale > 0, scale, np.nan)[:, None]
    anomalies = standard - effects @ design.values.T
    ranking = rank_neighbours(anomalies.T, count, positions)
    ranking = without_copies(ranking, original := copies(y, ranking))
    weights = composite_weights(Ranking(*(part[:, :_NEAR] for part in ranking)))
    guess, spread = np.nan_to_num(anomalies), np.ones(n)
    for _ in range(2):
        before = effects.copy(), guess.copy()
        for site in np.flatnonzero(weights.any(axis=1)):
            checkpoint()
            near, rows = ranking.index[site, :_NEAR], seen[site]
            shares = weights[site, :, None] * np.where(seen[near], 1.0, 0.05)
            composite = (shares * before[1][near]).sum(axis=0) / np.abs(shares).sum(axis=0)
            borrowed = weights[site] @ before[0][near]
            borrowed[0] = 0.0
            X = np.column_stack([design.values, composite + design.values @ borrowed])
            penalty = np.r_[design.roughness * (5 + 0.003 * rows.sum()), 0.1]
            *own, slope = fit = ridge(X[rows].T @ X[rows], standard[site, rows] @ X[rows], penalty)
            effects[site], expected = own + slope * borrowed, X @ fit
            spread[site] = np.std((standard[site] - expected)[rows])
            guess[site] = np.where(rows, standard[site], expected) - design.values @ effects[site]
    return Survey(effects, scale, guess, spread, ranking, original)


def _own_mean(values: Array, covariates: Array, roughness: Array) -> tuple[Array, float]:
    if values.min() == values.max():
        return np.zeros(len(roughness)), 0.0
    level = values.mean()
    effects = ridge(covariates.T @ covariates, (values - level) @ covariates, roughness * (1 + 0.001 * len(values)))
    scale = max(np.std(values - level - covariates @ effects), np.std(values) / (1 + len(values) / len(roughness)))
    effects[0] += level
    return effects / scale, float(scale)
