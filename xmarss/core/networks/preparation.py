"""What is decided for a network as a whole: its transform, its limits, and its survey."""

from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.model.system import Status
from xmarss.core.networks.limits import limits
from xmarss.core.networks.regression import regress_site
from xmarss.core.networks.sites import Network, predictors_of
from xmarss.core.networks.survey import Design, survey
from xmarss.core.networks.suspects import first_look
from xmarss.core.networks.trials import LEAST_VALUES
from xmarss.core.predictive.scaled import Scale, transformed

_POWERS = (1.0, 0.7, 0.5, 0.3)
_SKEWED = 0.5  # the median skewness from which a power is tried
_WORTH = 0.02  # what a power must gain on each site's loss, which is half a percent of its error
_SAMPLE, _NEAR = 16, 7  # sites that try the powers, and their neighbours
LIKE_SITES = 3  # the best neighbours, which have a say in a site's limits


class Request(NamedTuple):
    periods: tuple[float, ...]
    neighbours: int  # the most for a site
    choose: bool  # whether a site may keep fewer
    power: float | None  # None to choose it
    percent: bool | None  # whether the data's units are percent; None if they have none
    trials: bool = True  # whether to calibrate the intervals


class Prepared(NamedTuple):
    network: Network
    scales: Array  # (n, 3) the fields of each site's Scale
    status: Array  # (n,)
    set_aside: Array  # (n,) how many wild or stuck values the fit leaves out


def prepare(y: Array, design: Design, positions: Array | None, request: Request) -> Prepared:
    """y is (n, T). A site with an infinite value, on the model's scale, is left out whole."""
    infinite = np.isinf(transformed(y, 1.0 if request.power is None else request.power)).any(axis=1)
    suspects, out = first_look(y), np.reshape(infinite, (-1, 1))
    aside = suspects.faulty & ~out
    aside &= (np.isfinite(y) & ~aside).any(axis=1, keepdims=True)  # a constant site stays one
    kept = np.where(aside | out, np.nan, y)
    powers = _choose_powers(kept, design, request) if request.power is None else np.full(len(y), request.power)
    z = transformed(kept, powers[:, None])
    found = survey(z, design, request.neighbours, positions)
    bounds = []
    for site, near in enumerate(found.ranking.index[:, :LIKE_SITES]):
        checkpoint()
        bounds.append(np.concatenate(limits(kept[[site]], kept[near[near >= 0]], request.percent)))
    failures = [infinite, np.isnan(y).all(axis=1), found.scale == 0]
    status = np.select(failures, [Status.INFINITE_DATA, Status.NO_DATA, Status.CONSTANT_DATA]).astype(np.int8)
    network = Network(z, design, request.periods, found, request.choose)
    return Prepared(network, np.column_stack([powers, bounds]), status, aside.sum(axis=1))


def _skewness(values: Array) -> float:
    return float(np.mean((values - values.mean()) ** 3) / values.var() ** 1.5)


def _choose_powers(y: Array, design: Design, request: Request) -> Array:
    """One power for all the sites that are hardly ever negative, if they are skewed and it predicts them better."""
    counts = np.isfinite(y).sum(axis=1)
    positive = (y < 0).sum(axis=1) <= 0.05 * counts
    # Far from zero, every power is nearly a straight line.
    near_zero = np.fmin.reduce(y, axis=1) < 0.4 * np.nansum(y, axis=1) / np.maximum(counts, 1)
    varied = np.flatnonzero(
        positive & (counts >= LEAST_VALUES) & (np.fmax.reduce(y, axis=1) > np.fmin.reduce(y, axis=1))
    )
    sample = varied[np.unique(np.arange(_SAMPLE) * len(varied) // _SAMPLE)] if len(varied) else varied
    if (
        2 * near_zero[sample].sum() <= len(sample)
        or not np.median([_skewness(y[site, np.isfinite(y[site])]) for site in sample]) > _SKEWED
    ):
        return np.ones(len(y))
    near = survey(y, design, min(_NEAR, request.neighbours), None).ranking.index[sample]
    used = np.union1d(sample, near[near >= 0])
    losses = []
    for power in _POWERS:
        z = transformed(y[used], np.where(positive[used, None], power, 1.0))
        network = Network(z, design, request.periods, survey(z, design, near.shape[1], None), True)
        losses.append(sum(_loss(network, int(site), Scale(power)) for site in np.searchsorted(used, sample)))
    return np.where(positive, _POWERS[int(np.argmin(losses + _WORTH * len(sample) * (np.array(_POWERS) != 1)))], 1.0)


def _loss(network: Network, site: int, scale: Scale) -> float:
    """The logs of the squared and the absolute error on the data's scale, deep in a gap and in one of a single step."""
    checkpoint()
    unit, (near, predictors, _) = network.survey.scale[site], predictors_of(network, site, exact=False)
    residuals = unit * regress_site(network.y[site] / unit, predictors, np.array([len(near)])).residuals
    z, residuals = (values[np.isfinite(residuals)] for values in (network.y[site], residuals))
    beside = np.r_[0, residuals[:-1]] + np.r_[residuals[1:], 0]
    loss = 0.0
    for misses in (residuals, residuals - beside * (beside @ residuals) / max(beside @ beside, 1e-300)):
        nodes = np.quantile(misses, (np.arange(16) + 0.5) / 16)
        errors = scale.moments(z - misses, np.ones(1), (nodes, np.ones(16)))[0] - scale.back(z)
        loss += np.log(np.sqrt(np.mean(errors**2)) * np.mean(np.abs(errors)) + 1e-300)
    return loss
