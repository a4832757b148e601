"""Choose the sites that a record can be compared with."""

import numpy as np

from xmarss.core.homogenizing import robust
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.networks.neighbours import rank_neighbours

LEAST_VALUES = 10
WITNESSES = 2  # with one neighbour, a break could be that of either
_CANDIDATES = 48
_ENOUGH = 24  # further neighbours are taken only for the steps that these leave thinly covered
_THIN = 4
_LEAST_CORRELATION = 0.2
_SIGNIFICANT = 3.5  # standard errors of a correlation
_COPY = 1e-3  # changes that agree to this share of their spread are the same


def long_lag(steps: int) -> int:
    """Far enough for the weather to change, and near enough that few pairs of values straddle a break."""
    return max(1, steps // 200)


def votes(trusted: Array) -> Array:
    """As how many witnesses each site counts. A break beside a trusted one cannot be that one's."""
    return np.where(trusted, WITNESSES, 1)


def choose_neighbours(anomalies: Array, positions: Array | None, trusted: Array) -> tuple[list[Array], Array]:
    """Each site's neighbours from the best down, and its correlation with the best few.

    A site with too few gets none. Copies of a record cannot vouch for it, and count as one for the others.
    """
    n = len(anomalies)
    ranked = rank_neighbours(anomalies.T, min(_CANDIDATES, max(n - 1, 1)), positions).index
    seen, weight = ~np.isnan(anomalies), votes(trusted)
    pairs: dict[tuple[int, int], tuple[float, bool]] = {}
    for site, row in enumerate(ranked.tolist()):
        checkpoint()
        for other in row:
            if other >= 0 and (site, other) not in pairs:
                pairs[site, other] = pairs[other, site] = _compare(anomalies[[site, other]])
    chosen, closeness = [], np.zeros(n)
    for site, row in enumerate(ranked.tolist()):
        taken: list[int] = []
        cover = np.where(seen[site], 0, _THIN)
        for other in row:
            if other < 0 or not pairs[site, other][0]:
                continue
            if len(taken) >= _ENOUGH and cover[seen[other]].min() >= _THIN and not trusted[other]:
                continue
            if not any(pairs.get((other, earlier), (0, False))[1] for earlier in (site, *taken)):
                taken.append(other)
                cover += seen[other] * weight[other]
        if ((cover >= WITNESSES + _THIN * ~seen[site]).sum()) < LEAST_VALUES:
            taken = []
        chosen.append(np.array(taken, dtype=int))
        closeness[site] = np.mean([pairs[site, other][0] for other in taken[:_THIN]] or 1.0)
    return chosen, closeness


def _compare(pair: Array) -> tuple[float, bool]:
    """The correlation of two records' changes, or 0 if chance could explain it; and whether one is a copy."""
    pair = pair[:, ~np.isnan(pair).any(axis=0)]
    count, best, copy = pair.shape[1], 0.0, False
    if count < LEAST_VALUES:
        return best, copy
    for lag in sorted({1, long_lag(count)}):
        changes = robust.clipped(robust.changes(pair, lag))
        spreads = np.sqrt(np.mean(changes**2, axis=1, keepdims=True))
        if not spreads.all():
            continue
        first, second = changes / spreads
        correlation = float(np.mean(first * second))
        if correlation > max(_LEAST_CORRELATION, np.tanh(_SIGNIFICANT * np.sqrt(1.5 * lag / count))):
            best = max(best, correlation)
        copy |= correlation > 1 - _COPY**2
    return best, copy
