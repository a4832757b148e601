"""What covariates do to a site besides acting at once and in proportion: with a delay, along a curve, or by season.

Each such form of each covariate is a group of terms in a ridge regression. A group enters only if it predicts hidden
stretches of the site's own record clearly better, so a plain linear effect stays one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.linalg.recursions import decayed
from xmarss.core.linalg.statistics import ridge
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.networks.survey import Design

_LAGS, _SPANS = (1, 2, 3, 4, 5, 6), tuple(2**k for k in range(1, 12))
DELAYS = (*(f"lag {lag}" for lag in _LAGS), *(f"mean of {span}" for span in _SPANS))
BENDS = ("none", "low", "middle", "high")
_QUANTILES = (0.2, 0.5, 0.8)  # of a covariate's values above its least, at which its effect may bend
_ROUGHEST = (64.0, 8.0)  # harmonics that a slope, and a bend, may follow
_FOLDS, _RUNS = 8, 40
_PENALTIES = np.geomspace(1e-4, 3, 6)  # for each value
_LEAST_GAIN = 0.003  # of the squared error


class Response(NamedTuple):
    """Of one site, to k covariates."""

    bends: Array  # (k, bend) the covariate's mean, and the values at which its effect bends
    bend_effects: Array  # (k, bend, term) of the covariate less its mean, and of its excess over a bend, by harmonic
    delay_effects: Array  # (k, delay) of its earlier values and its running means, less its mean

    def of(self, covariates: Array, harmonics: Array) -> Array:
        """(T,) for covariates (T, k)."""
        out = np.zeros(len(covariates))
        for x, bends, bent, delayed in zip(covariates.T, *self, strict=True):
            if bent.any():
                out += (_bent(x, bends) * (harmonics @ bent.T)).sum(axis=1)
            if delayed.any():
                out += _delayed(x - bends[0]) @ delayed
        return out


class Drivers(NamedTuple):
    covariates: Array  # (T, k), or (n, T, k) if each site has its own
    harmonics: Design

    def fit(self, y: Array) -> tuple[Response, Array]:
        """For each site of y (n, T). The linear effect of shared covariates is left to the sites' means."""
        each = np.broadcast_to(self.covariates, (len(y), *self.covariates.shape[-2:]))
        fits = [fit_response(*pair, self.harmonics, self.covariates.ndim == 3) for pair in zip(y, each, strict=True)]
        responses, values = zip(*fits, strict=True)
        return Response(*map(np.array, zip(*responses, strict=True))), np.array(values)


def _bent(x: Array, bends: Array) -> Array:
    return np.maximum(x[:, None] - bends, np.r_[-np.inf, np.zeros(len(bends) - 1)])


def _delayed(x: Array) -> Array:
    """Before its record, a covariate is taken to be at its mean."""
    lags = (np.r_[np.zeros(lag), x][: len(x)] for lag in _LAGS)
    return np.column_stack([*lags, *(decayed(x / span, 1 - 1 / span) for span in _SPANS)])


class _Group(NamedTuple):
    covariate: int
    places: Array  # among its bend effects, flattened, and then its delay effects
    columns: Array  # (rows, places)
    roughness: Array


def _groups(number: int, x: Array, bends: Array, design: Design, rows: Array) -> Iterator[_Group]:
    """The linear effect comes first."""
    bent, terms = _bent(x[rows], bends), len(design.roughness)
    slope, bend = (np.flatnonzero(design.roughness <= most)[1:] for most in _ROUGHEST)
    for which, waves in (([0], [0]), ([0], slope), ([1, 2, 3], [0]), ([1, 2, 3], bend)):
        first, second = (part.ravel() for part in np.meshgrid(which, waves))
        columns = bent[:, first] * design.values[rows][:, second]
        yield _Group(number, first * terms + second, columns, np.maximum(design.roughness[second], 1))
    delayed, spans = _delayed(x - bends[0])[rows], len(_LAGS) + np.flatnonzero(np.array(_SPANS) <= len(x) / 10)
    for delays in (np.arange(len(_LAGS)), spans[:3], spans[3:]):
        yield _Group(number, len(BENDS) * terms + delays, delayed[:, delays], np.ones(len(delays)))


def fit_response(y: Array, covariates: Array, harmonics: Design, linear: bool) -> tuple[Response, Array]:
    """The response, and (T,) its values, which at each of y's are fitted without that stretch.

    The `linear` effect is part of it only on request: else the site's mean is left to take that up.
    """
    k, terms, rows = covariates.shape[1], len(harmonics.roughness), np.flatnonzero(np.isfinite(y))
    bends = np.array([[x.mean(), *np.quantile(x[x > x.min()] if np.ptp(x) else x, _QUANTILES)] for x in covariates.T])
    effects, correction = np.zeros((k, len(BENDS) * terms + len(DELAYS))), np.zeros(len(y))
    groups = [
        group
        for number, x in enumerate(covariates.T)
        for group in _groups(number, x, bends[number], harmonics, rows)
        if len(rows) >= _FOLDS and np.ptp(y[rows]) and np.ptp(x[rows]) and group.places.size
    ]
    if groups:
        table = np.column_stack([harmonics.values[rows], *(group.columns for group in groups), y[rows]])
        table[:, 1:] -= table[:, 1:].mean(axis=0)
        sizes = table[:, terms:-1].std(axis=0)
        table[:, terms:-1] /= (sizes := np.where(sizes > 1e-12 * np.abs(table[:, terms:-1]).max(axis=0), sizes, np.inf))
        runs = np.arange(len(rows)) * _RUNS // len(rows)
        fits = _choose(table, runs, groups, harmonics.roughness)
        whole = np.split(fits[-1, terms:] / sizes, np.cumsum([group.places.size for group in groups])[:-1])
        for group, values in zip(groups, whole, strict=True):
            effects[group.covariate, group.places] = values
        effects[:, 0] *= linear
        if effects.any():
            correction[rows] = np.einsum("ij,ij->i", table[:, :-1], (fits[:-1] - fits[-1])[runs % _FOLDS])
    response = Response(bends, effects[:, : -len(DELAYS)].reshape(k, len(BENDS), terms), effects[:, -len(DELAYS) :])
    return response, response.of(covariates, harmonics.values) + correction


def _choose(table: Array, runs: Array, groups: list[_Group], roughness: Array) -> Array:
    """Coefficients (fold left out or none, column), by a search over the groups' penalties, the best gain first."""
    grams = np.array([table[runs % _FOLDS == fold].T @ table[runs % _FOLDS == fold] for fold in range(_FOLDS)])
    owner = np.repeat(np.arange(-1, len(groups)), [len(roughness), *(group.places.size for group in groups)])
    relative = np.concatenate([roughness, *(group.roughness for group in groups)]) * len(table)
    training = np.concatenate([grams.sum(axis=0) - grams, grams.sum(axis=0, keepdims=True)])

    def tried(penalties: Array) -> tuple[Array, Array]:
        """The folds' squared errors, and the coefficients. The last penalty is that of the harmonics."""
        used = np.flatnonzero(np.isfinite(penalty := penalties[owner] * relative))
        fits, both = np.zeros((_FOLDS + 1, len(owner))), np.r_[used, -1]
        fits[:, used] = [ridge(gram[used][:, used], gram[used, -1], penalty[used]) for gram in training]
        misses = np.c_[fits[:-1, used], -np.ones(_FOLDS)]
        return np.einsum("fi,fij,fj->f", misses, grams[:, both][:, :, both], misses), fits

    plain = np.array([group.places[0] == 0 for group in groups] + [True])
    penalties = np.where(plain, _PENALTIES[0], np.inf)
    errors, fits = tried(penalties)
    waiting, least = list(range(len(penalties))), 1e-9 * grams[:, -1, -1].sum()
    while waiting:
        checkpoint()
        options = []
        for number in waiting:
            trials = [np.where(np.arange(len(penalties)) == number, value, penalties) for value in _PENALTIES]
            found, trial = min(((tried(trial), trial) for trial in trials), key=lambda item: item[0][0].sum())
            if _is_better(found[0], errors, least):
                options.append((-found[0].sum(), number, trial, found))
        if not options:
            break
        _, best, penalties, (errors, fits) = max(options, key=lambda option: option[0])
        waiting = [number for number in range(len(penalties)) if number != best]
    for number in np.flatnonzero(np.isfinite(penalties) & ~plain).tolist():  # a later group may have made it needless
        found = tried(trial := np.where(np.arange(len(penalties)) == number, np.inf, penalties))
        if not _is_better(errors, found[0], least):
            penalties, (errors, fits) = trial, found
    return fits


def _is_better(errors: Array, others: Array, least: float) -> bool:
    """By more than the standard error of the folds' gains."""
    gains = others - errors
    return bool(gains.sum() > max(_LEAST_GAIN * others.sum(), least, np.sqrt(_FOLDS) * gains.std()))
