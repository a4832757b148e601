"""Regress a site on its neighbours: a step before, at the same step, and a step later.

The penalty grows down the ranking. Its size, and the number of neighbours, are chosen by hiding runs of the site's
own values. The residuals that come back are those of the hidden runs, so they carry the error of the coefficients.
"""

import itertools
from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.linalg.statistics import ridge
from xmarss.core.networks.survey import Design

_FOLDS, _RUNS = 5, 30
_STRENGTHS = np.geomspace(0.5, 5000, 7)  # of the penalty: the precision of the best neighbour's slope
_LAG_PENALTIES = (1.0, 8.0)  # on the steps before and after, relative to the same step
_SEASON_PENALTY, _COMPOSITE_PENALTY = 10.0, 0.01
_CHANGES = 0.3  # the share of the criterion that goes to changes from step to step, which decide short gaps
_TAILS = 4.0  # degrees of freedom of the t distribution that weighs the steps
_ALIKE = 0.005  # penalties whose squared errors are this close are averaged, and the fewest such neighbours taken


class Predictors(NamedTuple):
    anomalies: Array  # (T, k) of the neighbours, without gaps
    effects: Array  # (k, terms) that give their means
    weights: Array  # (k,) of a composite of the first few, towards which the slopes are drawn
    design: Design


class Regression(NamedTuple):
    effects: Array  # (terms,) that give the site's mean
    slopes: Array  # (3, neighbours kept) on their anomalies before, now and later
    residuals: Array  # (T,) NaN where the site is missing
    shrinkage: tuple[float, float]  # the best penalty at the same step, and at the steps beside it

    def expected(self, predictors: Predictors) -> Array:
        """(T,) the site, given its neighbours alone."""
        x, steps = predictors.anomalies[:, : self.slopes.shape[1]], np.arange(len(self.residuals))
        parts = ((x @ slopes).take(steps + shift, mode="clip") for shift, slopes in enumerate(self.slopes, -1))
        return predictors.design.values @ self.effects + sum(parts)


def regress_site(
    y: Array, predictors: Predictors, sizes: Array, choose: bool = True, resting: bool = False
) -> Regression:
    """`sizes` are numbers of neighbours, ascending: those to `choose` from, or else the last is taken.

    If many values are `resting` on a bound, the large errors are all that tells of the slopes, and count in full.
    """
    rows = np.flatnonzero(np.isfinite(y))
    weights = predictors.weights[: sizes[0]]
    table = _table(y, predictors, weights, rows)
    centre = np.r_[0.0, table[:, 1:].mean(axis=0)]
    table -= centre
    folds = np.arange(len(rows)) * min(_RUNS, len(rows)) // len(rows) % _FOLDS
    grams, variance = _grams(table, folds, _penalty(predictors, 1.0), resting)
    terms = len(predictors.design.roughness)
    options = list(itertools.product(_STRENGTHS, _LAG_PENALTIES))
    penalties = [strength * variance * _penalty(predictors, lags) for strength, lags in options]
    fits, errors = _try_penalties(grams, penalties, terms + 3 * (1 + sizes))
    size = int(np.argmax(errors.min(axis=0) <= errors.min() * (1 + _ALIKE))) if choose else -1
    shares = np.exp(-(errors[:, size] / errors[:, size].min() - 1) / _ALIKE)
    *by_fold, whole = np.tensordot(shares / shares.sum(), fits[..., size], 1)

    residuals = np.full(len(y), np.nan)
    residuals[rows] = table[:, -1] - (table[:, :-1] @ np.transpose(by_fold))[np.arange(len(rows)), folds]
    slopes = whole[terms + 3 :].reshape(-1, 3)[: sizes[size]].copy()
    slopes[: len(weights)] += np.outer(weights, whole[terms : terms + 3])
    level, before, later = slopes.T
    effects = whole[:terms] + level @ predictors.effects[: len(level)]
    effects[0] += centre[-1] - centre[:-1] @ whole
    strength, lags = options[shares.argmax()]
    return Regression(
        effects, np.array([before, level - before - later, later]), residuals, (strength, strength * lags)
    )


def _table(y: Array, predictors: Predictors, weights: Array, rows: Array) -> Array:
    """The covariates; three columns for the composite, and for each neighbour; and y.

    The three are its value, and the changes of its anomaly towards the step before and the step later.
    """
    x, covariates = predictors.anomalies, predictors.design.values[rows]
    terms, now = covariates.shape[1], x[rows]
    table = np.empty((len(rows), terms + 3 * (1 + x.shape[1]) + 1))
    table[:, :terms], table[:, -1] = covariates, y[rows]
    before, later = (x.take(rows + shift, axis=0, mode="clip") - now for shift in (-1, 1))
    for column, values in enumerate((now + covariates @ predictors.effects.T, before, later), terms):
        table[:, column], table[:, column + 3 : -1 : 3] = values[:, : len(weights)] @ weights, values
    return table


def _penalty(predictors: Predictors, lags: float) -> Array:
    ranks = np.r_[_COMPOSITE_PENALTY, 1 : len(predictors.weights) + 1]
    return np.r_[_SEASON_PENALTY * predictors.design.roughness, np.outer(ranks, [1, lags, lags]).ravel()]


def _grams(table: Array, folds: Array, penalty: Array, resting: bool) -> tuple[Array, float]:
    """Each fold's sums of products, in which a step counts less if a first fit misses it; and that fit's variance."""
    gram = table.T @ table
    first = ridge(gram[:-1, :-1], gram[:-1, -1], penalty * max(gram[-1, -1] / len(table), 1e-10))
    errors = table[:, -1] - table[:, :-1] @ first
    variance = max(float(np.mean(errors**2)), 1e-10)
    changes = np.diff(table, axis=0, prepend=table[:1]), np.diff(errors, prepend=errors[0])
    grams = np.zeros((_FOLDS, *gram.shape))
    if resting:
        return np.array([table[folds == fold].T @ table[folds == fold] for fold in range(_FOLDS)]), variance
    for (values, misses), share in (((table, errors), 1 - _CHANGES), (changes, _CHANGES)):
        weights = share * variance * (_TAILS + 1) / (_TAILS * max(np.mean(misses**2), 1e-10) + misses**2)
        for fold in range(_FOLDS):
            weighted = values[folds == fold]
            weighted *= np.sqrt(weights[folds == fold, None])
            grams[fold] += weighted.T @ weighted
    return grams, variance


def _try_penalties(grams: Array, penalties: list[Array], ends: Array) -> tuple[Array, Array]:
    """Coefficients (penalty, fold left out or none, column, size), and the folds' squared error (penalty, size)."""
    whole = grams.sum(axis=0)
    training = [*(whole - grams), whole]
    fits = np.array(
        [[ridge(gram[:-1, :-1], gram[:-1, -1], penalty, ends) for gram in training] for penalty in penalties]
    )
    misses = np.concatenate([fits[:, :-1], -np.ones((len(fits), _FOLDS, 1, len(ends)))], axis=2)
    return fits, np.maximum((misses * (grams @ misses)).sum(axis=(1, 2)), 1e-12 * whole[-1, -1] + 1e-300)
