"""How far a site's fit goes wrong away from the record that it was fitted on.

Its mean and its slopes are uncertain, and stations wander apart over the years. Hidden runs show little of either,
since the record goes on around them. So sites are fitted on a stretch of it alone, and compared elsewhere with
their fit on all of it.
"""

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.networks.regression import regress_site
from xmarss.core.networks.sites import LEAST_VALUES, Network, predictors_of
from xmarss.core.networks.survey import survey

_SITES, _NEAR = 16, 7  # that are tried, and their neighbours
_LONGEST = 2 / 3  # of a record that a trial keeps
_PRIOR_VALUES = 30  # from which a site's own variance counts as much as the network's
_SHORT = 100  # values from which a fit's errors show their own size
_BLOCKS, _WAVES = 12, 9  # stretches of the longest cycle that count as independent, and terms that it is fitted by
_SPAN = 2000  # steps; a short stretch is tried within so many


def share_of_wander(back: Array, onward: Array | float, count: Array | float) -> Array:
    """From 0 to 1, at these distances from a record of `count` values. At first it grows as a random walk does."""
    reach = 1 / (1 / back + 1 / onward)
    return reach / (reach + count)


def wander(network: Network) -> Array:
    """(n,) the variance of each site's error, on the model's scale, far from its record."""
    counts, live = np.isfinite(network.y).sum(axis=1), network.survey.scale > 0
    variances = np.array([np.nanvar(values) if varies else 0.0 for values, varies in zip(network.y, live, strict=True)])
    full = np.flatnonzero(live & (counts >= max(LEAST_VALUES, 0.7 * np.quantile(counts, 0.75))))
    if not len(full):
        return variances / np.maximum(counts, 1)
    usual, trust = np.median(variances[full]), counts / (counts + _PRIOR_VALUES * (counts < 0.5 * counts.max()))
    units = np.maximum(variances, 1e-2 * usual * (trust < 1)) ** trust * usual ** (1 - trust)
    # Only the lengths that some site has are tried: the longest possible, and then each a quarter of the last.
    longest = _LONGEST * np.median(counts[full])
    rungs = np.clip(np.rint(np.log(longest / np.maximum(counts, 2)) / np.log(4)), 0, None)
    shares = {rung: _try(network, full, max(2, int(longest / 4**rung))) for rung in np.unique(rungs[live])}
    unaided = [_unaided(network, site) if live[site] else 0.0 for site in range(len(live))]
    return units * np.array([shares.get(rung, 0.0) for rung in rungs]) * live + unaided


def _unaided(network: Network, site: int) -> float:
    """The seasons of a short record hold its weather, which neighbours cancel only where they have values too.

    That weather is missing from the model's variance, and is an error elsewhere, so it counts twice. It is added as
    far as the site's gaps lie beyond both its own record and its neighbours'.
    """
    near = network.survey.ranking.index[site]
    seen = np.isfinite(network.y[np.r_[site, near[near >= 0]]])
    rows, size = np.flatnonzero(seen[0]), int(max(network.periods, default=0) / _BLOCKS)
    steps = np.flatnonzero(~seen.any(axis=0))
    away = np.maximum(rows[0] - steps, steps - rows[-1])
    if not size or not (away > 0).any() or (count := len(rows) // size) <= _WAVES + 1:
        return 0.0
    blocks = network.survey.guess[site, rows[: count * size]].reshape(count, size).mean(axis=1)
    weather = network.survey.scale[site] ** 2 * np.sum(blocks**2) / (count - _WAVES) * _WAVES / count
    shares = share_of_wander(away[away > 0], np.inf, len(rows))
    return float(2 * weather * len(shares) / (~seen[0]).sum() / max(shares.mean(), 0.25))


def _try(network: Network, sites: Array, length: int) -> float:
    """The error of a fit on `length` values, as a share of the variance."""
    excess, weight = [], []
    for number, site in enumerate(
        sites[np.arange(min(_SITES, 2 * len(sites))) * len(sites) // min(_SITES, 2 * len(sites))]
    ):
        checkpoint()
        steps = np.flatnonzero(np.isfinite(network.y[site]))[:: -1 if number % 2 else 1]
        steps = steps[int(number * 0.618 % 1 * max(0, len(steps) - max(_SPAN, 3 * length))) :][: max(_SPAN, 3 * length)]
        kept, rest = steps[: min(length, len(steps) - 1)], steps[min(length, len(steps) - 1) :]
        (whole, error), (part, own) = (_expected(network, site, rows) for rows in (steps, kept))
        # What differs from step to step is in the model's variance already, unless the stretch is too short to show it.
        lasting = [
            block.mean()
            for block in np.array_split((part - whole)[rest], min(len(rest), 1 + 10 * len(rest) // len(kept)))
        ]
        # The whole fit leans towards the stretch, which hides some of the error. The departures hold a part of that.
        misses = np.mean(np.square(lasting)) * np.sqrt(len(steps) / len(rest)) + max(0.0, error - own) / (
            1 + len(kept) / _SHORT
        )
        excess.append(misses / np.var(network.y[site, steps]) if np.ptp(network.y[site, steps]) else 0.0)
        weight.append(share_of_wander(np.abs(rest - kept[-1]), np.inf, len(kept)).mean())
    return float(np.sum(excess) / np.sum(weight))


def _expected(network: Network, site: int, rows: Array) -> tuple[Array, float]:
    """What its neighbours expect of a site that has only these values, and the variance of that fit's errors."""
    near = network.survey.ranking.index[site, :_NEAR]
    members = np.r_[site, near[near >= 0]]
    y = (network.y[members].T - network.response(members)).T.copy()
    y[0, ~np.isin(np.arange(y.shape[1]), rows)] = np.nan
    found = survey(y, network.design, len(y) - 1, None)
    if (scale := found.scale[0]) == 0:
        return np.full(y.shape[1], y[0, rows[0]]), 0.0
    near, predictors, _ = predictors_of(network._replace(y=y, survey=found), 0, exact=False)
    fit = regress_site(y[0] / scale, predictors, np.array([len(near)]))
    return scale * fit.expected(predictors), scale**2 * float(np.nanmean(fit.residuals**2))
