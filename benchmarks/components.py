"""Sums of components: their speed and the height of their optima, beside statsmodels."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import statsmodels.api as sm
import xarray as xr
from scipy.signal import lfilter
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.tools import constrain_stationary_univariate

import xmarss  # noqa: F401
from benchmarks.timing import Row, Sample, race, timed
from xmarss.components import arma, cycle, field, level, season, trend
from xmarss.labels.inputs.positions import distances_of

STEPS, STARTS, PEER_SAMPLE = 200, 12, 50
ORDERS = [(1, 0), (0, 1), (1, 1), (2, 0), (2, 1), (1, 2), (2, 2), (3, 0), (3, 1), (3, 2)]


def batch(rows: Any) -> xr.DataArray:
    return xr.DataArray(np.array(rows), dims=("member", "time"))


def _polynomial(order: int, rng: np.random.Generator) -> np.ndarray:
    """With partial autocorrelations that are uniform within ±0.9."""
    partials = rng.uniform(-0.9, 0.9, order)
    return constrain_stationary_univariate(partials / np.sqrt(1 - partials**2)) if order else partials


def arma_series(p: int, q: int, count: int, seed: int = 0) -> xr.DataArray:
    rng = np.random.default_rng([p, q, seed])
    filters = ((np.r_[1, -_polynomial(q, rng)], np.r_[1, -_polynomial(p, rng)]) for _ in range(count))
    return batch([lfilter(*both, rng.normal(size=STEPS + 500))[500:] for both in filters])


def cycle_series(count: int, seed: int = 0) -> xr.DataArray:
    """Periods from 4 to 40 steps, dampings from 0.7 to 0.98, and a level and noise of any size beside them."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(count):
        root = rng.uniform(0.7, 0.98) * np.exp(2j * np.pi / (4 * 10 ** rng.uniform()))
        wave = lfilter([1], [1, -root], rng.normal(size=(STEPS + 500, 2)) @ [1, 1j])[500:].real
        walk, noise = rng.normal(size=(2, STEPS)) * 10 ** rng.uniform([[-1], [-0.5]], [[0.2], [0.5]])
        rows.append(wave + walk.cumsum() + noise)
    return batch(rows)


def seasonal_series(count: int, harmonics: int | None = None, seed: int = 0) -> xr.DataArray:
    """Each of the four standard deviations varies tenfold among the series."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(4, count, STEPS)) * 10 ** rng.uniform(-0.5, 0.5, (4, count, 1))
    shocks[2, :, :11] *= 20
    pattern = lfilter([1], np.ones(12), 0.1 * shocks[2])
    if harmonics is not None:
        walks = 0.03 * rng.normal(size=(harmonics, count, STEPS, 2)).cumsum(axis=2) + rng.normal(
            size=(harmonics, count, 1, 2)
        )
        turns = np.exp(2j * np.pi * np.outer(np.arange(1, harmonics + 1), np.arange(STEPS)) / 12)[:, None]
        pattern = (walks @ [1, 1j] * turns).real.sum(axis=0) * 10 ** rng.uniform(-0.5, 0.5, (count, 1))
    return batch((0.02 * shocks[0].cumsum(axis=1) + 0.4 * shocks[1]).cumsum(axis=1) + pattern + shocks[3])


def cycle_peer(values: np.ndarray) -> Any:
    """With our start: a diffuse level, and a stationary cycle."""
    peer = sm.tsa.UnobservedComponents(
        values, "llevel", cycle=True, stochastic_cycle=True, damped_cycle=True, use_exact_diffuse=True
    )
    peer.ssm.initialization = start = Initialization(3)
    start.set((0, 1), "diffuse")
    start.set((1, 3), "stationary")
    return peer


def arma_starts(p: int, q: int, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.r_[_polynomial(p, rng), -_polynomial(q, rng), values.var() * rng.uniform(0.2, 1)]


def cycle_starts(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    variances = np.diff(values).var() * 10 ** rng.uniform(-2, 0, 3)
    return np.r_[variances, 2 * np.pi / (2.5 * 30 ** rng.uniform()), rng.uniform(0.5, 0.98)]


def best_of_peer(peer: Any, start: Callable[[np.ndarray, np.random.Generator], np.ndarray]) -> float:
    """From its own start, and from random ones."""
    rng, best = np.random.default_rng(0), -np.inf
    for first in [None, *(start(peer.endog[:, 0], rng) for _ in range(STARTS - 1))]:
        try:
            found = peer.fit(first, disp=False, return_params=True, maxiter=200)
        except (np.linalg.LinAlgError, ValueError):
            continue
        # Where its Lyapunov solver fails, statsmodels skips the values that get no positive variance.
        if (peer.filter(found, cov_type="none").forecasts_error_cov > 0).all():
            best = np.fmax(best, peer.loglike(found))
    return best


def best_arma(p: int, q: int, values: np.ndarray) -> float:
    return best_of_peer(sm.tsa.SARIMAX(values, order=(p, 0, q)), lambda *given: arma_starts(p, q, *given))


def _optima(name: str, cases: list[tuple[xr.DataArray, dict, Callable[[np.ndarray], float]]]) -> Row:
    ours, logliks = timed(lambda: np.concatenate([y.marss.fit(**model).loglik for y, model, _ in cases]))
    theirs, best = timed(lambda: np.array([peer(values) for y, _, peer in cases for values in y.values]))
    counts = f"{(logliks > best - 0.01).sum()} not lower by 0.01, {(logliks > best + 0.01).sum()} higher"
    return Row(f"{len(best)} {name} ({counts})", f"best of {STARTS} statsmodels starts", ours, theirs, "98 of 100")


def _speed(name: str, y: xr.DataArray, model: dict, peer: Callable[[np.ndarray], Any]) -> Iterator[Row]:
    """statsmodels is timed on a sample, with its default start and no standard errors."""
    sample = y.values[:PEER_SAMPLE]
    loop = Sample(lambda: [peer(row).fit(disp=False, return_params=True) for row in sample], len(y) / PEER_SAMPLE)
    ours, theirs, few = race(lambda: y.marss.fit(**model), loop, lambda: y[::10].marss.fit(**model), rounds=3)
    yield Row(f"{len(y):,} fits of {name}, {STEPS} steps", "statsmodels", ours, theirs, "20")
    yield Row("A tenth of them", "all of them", few, ours, "about 10")


def field_data(sites: int = 40, steps: int = 700) -> xr.DataArray:
    rng = np.random.default_rng(0)
    places = {"lat": ("site", rng.uniform(45, 50, sites)), "lon": ("site", rng.uniform(0, 7, sites))}
    y = xr.DataArray(np.zeros((steps, sites)), places, ("time", "site"))
    shocks = rng.normal(size=y.shape) @ np.linalg.cholesky(np.exp(-distances_of(y) / 200)).T
    y += 10 + lfilter([1], [1, -0.8], shocks, axis=0) + 0.5 * rng.normal(size=y.shape)
    return y.where(rng.random(y.shape) >= 0.1)


def speeds() -> Iterator[Row]:
    model = {"components": arma(2, 1), "a": "zero"}
    yield from _speed("ARMA(2, 1)", arma_series(2, 1, 1000), model, lambda y: sm.tsa.SARIMAX(y, order=(2, 0, 1)))
    waves = {"freq_seasonal": [{"period": 12, "harmonics": 2}]}
    for harmonics, options in ((None, {"seasonal": 12}), (2, waves)):
        y, parts = seasonal_series(1000, harmonics), trend() + season(12, harmonics)
        peer = functools.partial(sm.tsa.UnobservedComponents, level="lltrend", **options)
        yield from _speed(f"`{parts}`", y, {"components": parts}, peer)
        if harmonics is None:
            gappy = y.where(np.random.default_rng(0).random(y.shape) >= 0.1)
            yield from _speed(f"`{parts}` with 10% gaps", gappy, {"components": parts}, peer)
    y, long = field_data(), field_data(steps=7000)
    times = race(lambda: y.marss.fit(field()), lambda: long.marss.fit(field()), rounds=3)
    yield Row("A field on 40 sites and 700 steps", "ten times the steps", *times, "30 s, and about 10")


def rows() -> Iterator[Row]:
    with warnings.catch_warnings(action="ignore"):
        yield from speeds()
        for name, orders in (("ARMAs up to (3, 2)", ORDERS), ("ARMAs (3, 2)", [(3, 2)])):
            cases = [
                (
                    arma_series(p, q, 100 // len(orders), seed=len(orders)),
                    {"components": arma(p, q), "a": "zero"},
                    lambda values, p=p, q=q: best_arma(p, q, values),
                )
                for p, q in orders
            ]
            yield _optima(name, cases)
        case = cycle_series(100), {"components": level() + cycle()}, lambda y: best_of_peer(cycle_peer(y), cycle_starts)
        yield _optima("levels with a cycle", [case])
