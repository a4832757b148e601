"""What is decided for a network as a whole: its bounds, its transform, and its survey."""

from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.model.system import Status
from xmarss.core.networks.bounds import find_bounds
from xmarss.core.networks.drivers import Drivers, Response
from xmarss.core.networks.regression import regress_site
from xmarss.core.networks.sites import LEAST_VALUES, OFTEN, Network, predictors_of
from xmarss.core.networks.survey import Design, survey
from xmarss.core.networks.suspects import first_look
from xmarss.core.predictive.scales import Scale, mean_direction, unwrapped

_POWERS = (1.0, 0.7, 0.5, 0.3, 0.0)
_SKEWED = 0.8  # the median skewness from which a power is tried. The weather's own temperatures stay under it
_EVEN_AMOUNTS = 1.3  # the skewness of what lies above a floor: 1 for half of a normal, and 1.5 for half of a logistic
_WORTH = 0.02  # what a power must gain on the log-likelihood of each value, which is 2% of the error
_SAMPLE, _NEAR = 16, 7  # sites that try the powers, and their neighbours


class Request(NamedTuple):
    periods: tuple[float, ...]
    neighbours: int  # the most for a site
    choose: bool  # whether a site may keep fewer
    power: float | None  # None to choose it
    bounds: tuple[float, float] | None  # None to find them
    limits: tuple[float, float] | None  # those of the data's units
    circle: float  # its length, or 0
    trials: bool = True  # whether to calibrate even if no value rests on a bound


class Prepared(NamedTuple):
    network: Network
    status: Array  # (n,)
    set_aside: Array  # (n,) how many wild, stuck or suspect values the fit leaves out
    responses: Response | None  # (n, ...)


def prepare(
    y: Array,
    censored: Array,
    suspect: Array,
    design: Design,
    positions: Array | None,
    request: Request,
    drivers: Drivers | None = None,
) -> Prepared:
    """y and its marks are (n, T). A site with an infinite value, on the model's scale, is left out whole."""
    infinite = np.isinf(Scale(1.0 if request.power is None else request.power).forward(y)).any(axis=1)
    out, (low, high) = np.reshape(infinite, (-1, 1)), request.bounds or (-np.inf, np.inf)
    suspect = suspect & np.isfinite(y) | (y < low) | (y > high)
    aside = first_look(np.where(suspect, np.nan, y)).faulty & (censored == 0) & (y != low) & (y != high)
    aside &= (np.isfinite(y) & ~aside & ~suspect).any(axis=1, keepdims=True)  # a constant site stays one
    aside = (aside | suspect) & ~out
    kept = np.where(aside | out, np.nan, y)
    scales = _scales(kept, censored, design, request)
    z = scales.at(np.s_[:, None]).forward(kept)
    if request.circle:
        z = unwrapped(z.T, request.circle, float(np.nan_to_num(mean_direction(z, request.circle)))).T.copy()
    responses, driven = (None, None) if drivers is None else drivers.fit(z)
    found = survey(z if driven is None else z - driven, design, request.neighbours, positions)
    failures = [infinite, np.isnan(kept).all(axis=1), found.scale == 0]
    status = np.select(failures, [Status.INFINITE_DATA, Status.NO_DATA, Status.CONSTANT_DATA]).astype(np.int8)
    sides = np.where(censored != 0, censored * np.isfinite(kept), scales.at(np.s_[:, None]).sides(kept)).astype(np.int8)
    return Prepared(
        Network(z, design, request.periods, found, request.choose, scales, sides, driven),
        status,
        aside.sum(axis=1),
        responses,
    )


def _scales(y: Array, censored: Array, design: Design, request: Request) -> Scale:
    ones = np.ones(len(y))
    if request.circle:
        return Scale._make(part * ones for part in Scale(circle=request.circle))
    floor, ceiling, resolution = find_bounds(np.where(censored != 0, np.nan, y), request.bounds, request.limits)
    origin = np.where((resolution > 0) & (np.fmin.reduce(y, axis=1) <= floor), floor, 0.0)
    origin = np.where(np.isin(floor, origin[origin != 0]), floor, 0.0) * (request.power is None)
    has_limit = np.asarray((censored < 0).any(axis=1))
    power = (
        _choose_powers(y - origin[:, None], has_limit, design, request)
        if request.power is None
        else request.power * ones
    )
    if request.bounds is None:  # a power is that of an amount, which cannot be negative
        floor = np.where((power != 1) & ~(y < origin[:, None]).any(axis=1), np.maximum(floor, origin), floor)
    return Scale(power, origin * (power != 1), floor, ceiling, resolution, 0 * ones)


def _skewness(values: Array) -> float:
    return float(np.mean((values - values.mean()) ** 3) / max(values.var() ** 1.5, 1e-300))


def _choose_powers(y: Array, has_limit: Array, design: Design, request: Request) -> Array:
    """One power for all the sites that are hardly ever negative, if they are skewed and it predicts them better."""
    counts = np.isfinite(y).sum(axis=1)
    positive = (y < 0).sum(axis=1) <= 0.05 * counts
    # Far from zero, every power is nearly a straight line. A limit of detection hides how near the values come.
    near_zero = has_limit | (np.fmin.reduce(y, axis=1) < 0.4 * np.nansum(y, axis=1) / np.maximum(counts, 1))
    varied = np.flatnonzero(
        positive & (counts >= LEAST_VALUES) & (np.fmax.reduce(y, axis=1) > np.fmin.reduce(y, axis=1))
    )
    sample = varied[np.unique(np.arange(_SAMPLE) * len(varied) // _SAMPLE)] if len(varied) else varied
    if 2 * near_zero[sample].sum() <= len(sample):
        return np.ones(len(y))
    if (y[sample] == 0).sum() > OFTEN / 2 * counts[sample].sum():
        # Then the power is the largest under which the amounts look like the top of a symmetric signal.
        amounts = np.concatenate([values[values > 0] / values[values > 0].mean() for values in y[sample]])
        return np.where(positive, next((p for p in _POWERS[:-2] if _skewness(amounts**p) < _EVEN_AMOUNTS), 0.3), 1.0)
    if np.median([_skewness(y[site, np.isfinite(y[site])]) for site in sample]) <= _SKEWED:
        return np.ones(len(y))
    near = survey(y, design, min(_NEAR, request.neighbours), None).ranking.index[sample]
    used, powers = np.union1d(sample, near[near >= 0]), _POWERS[: -1 if (y[positive] <= 0).any() else None]
    losses = []
    for power in powers:
        z = Scale(np.where(positive[used, None], power, 1.0)).forward(y[used])
        network = Network(z, design, request.periods, survey(z, design, near.shape[1], None), True, Scale(), z)
        losses.append(np.mean([_loss(network, int(np.searchsorted(used, site)), y[site], power) for site in sample]))
    worth = _WORTH + 2 / np.sqrt(counts[sample].sum())  # less is within chance
    return np.where(positive, powers[int(np.argmin(losses + worth * (np.array(powers) != 1)))], 1.0)


def _loss(network: Network, site: int, y: Array, power: float) -> float:
    """Minus the log-likelihood of a value (Box and Cox 1964), with Laplace errors so that no flood decides it."""
    checkpoint()
    unit, (near, predictors, _) = network.survey.scale[site], predictors_of(network, site, exact=False)
    residuals = unit * regress_site(network.y[site] / unit, predictors, np.array([len(near)])).residuals
    return float(np.log(np.mean(np.abs(residuals[y > 0])) + 1e-300) - np.mean(Scale(power).log_slope(y[y > 0])))
