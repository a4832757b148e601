"""All the sites in one vector autoregression, whose order and shrinkage are chosen on hidden runs."""

import itertools

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.stationary import lyapunov
from xmarss.core.networks.autoregression import complete, lagged, regress, stable
from xmarss.core.networks.neighbourhood import NUGGET, Neighbourhood, nearest_covariance
from xmarss.core.networks.sites import LEAST_VALUES, Network, site_of
from xmarss.core.networks.survey import composite_weights
from xmarss.core.networks.trials import WINDOW, Hidden, hide_runs, try_model

ORDER = 2  # the states are the sites' anomalies, now and a step before
_STRENGTHS = (1.0, 10.0, 100.0)


def fit_joint(network: Network) -> tuple[Neighbourhood, Array, float, list[Hidden]]:
    """The model, each site's `usual` values, the shrinkage, and the trials. A site that never varies has no states."""
    survey, (n, steps) = network.survey, network.y.shape
    live, random = np.flatnonzero(survey.scale > 0), np.random.default_rng(0)
    y, guess, spread = network.y.T, survey.guess[live].T.copy(), survey.spread[live]
    window = slice(max(0, steps // 2 - WINDOW), steps // 2 + WINDOW)
    hidden = np.zeros(y.shape, dtype=bool)
    for site in live[np.isfinite(y[:, live]).sum(axis=0) >= LEAST_VALUES]:
        hidden[window, site] = (hide_runs(len(y[window]), 0.1 if y.size > 20_000 else 0.2, random) > 0) & np.isfinite(
            y[window, site]
        )
    shown, left_out = np.where(hidden | (survey.scale == 0), np.nan, y), hidden[:, live]
    others = np.where(hidden.T, 0.0, survey.guess)
    rough = [
        weights @ others[near]
        for weights, near in zip(composite_weights(survey.ranking), survey.ranking.index, strict=True)
    ]
    start = np.where(left_out, np.array(rough)[live].T, guess)
    options = list(itertools.product((1, ORDER), _STRENGTHS))
    fits = [complete(start, spread, np.isnan(shown[:, live]), *option) for option in options]
    best = int(np.argmin([np.sum((fit.mean - guess)[left_out] ** 2) for fit in fits]))

    usual = np.ones((n, 3))
    usual[live] = np.c_[
        np.nanmean(y[:, live], axis=0), np.nanstd(y[:, live], axis=0), survey.scale[live] * (spread + 1e-6)
    ]
    trial = _assemble(network, live, fits[best].draw, *options[best])
    sites = {site: site_of(network.scales.at(site), *usual[site]) for site in live.tolist()}
    system, left = trial.system(network.design.values[window]), (hidden | (survey.scale == 0))[window]
    outage = np.repeat(random.random(len(left) // 4 + 1) < 0.01, 4)[: len(left)]
    trials = try_model(network, system, np.arange(n), window, left | outage[:, None], sites, outage)
    draw = complete(np.where(left_out, guess, fits[best].mean), spread, np.isnan(y[:, live]), *options[best]).draw
    return _assemble(network, live, draw, *options[best]), usual, options[best][1], trials


def _assemble(network: Network, live: Array, draw: Array, order: int, strength: float) -> Neighbourhood:
    survey, n, k = network.survey, len(network.y), len(live)
    B, Q, V0 = np.zeros((3, ORDER * n, ORDER * n))
    R, states = np.zeros(n), np.concatenate([live + lag * n for lag in range(order)])
    if k:
        companion = np.eye(order * k, k=-k)
        companion[:k], Q[np.ix_(live, live)] = regress(draw[order:], lagged(draw, order), strength)
        used = np.ix_(states, states)
        B[used] = stable(companion, len(draw))
        V0[used] = nearest_covariance(lyapunov(B[used], Q[used]))
        R[live] = NUGGET * np.diag(Q)[live] * survey.scale[live] ** 2
    effects = survey.effects * survey.scale[:, None]
    effects[survey.scale == 0, 0] = np.nan_to_num(np.fmax.reduce(network.y[survey.scale == 0], axis=1))
    return Neighbourhood(B, Q, np.eye(n, ORDER * n) * survey.scale[:, None], R, effects, V0)
