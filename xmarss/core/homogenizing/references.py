"""Weigh each site's neighbours into a reference for it.

The weights are positive and add up to one at every step, so that whatever the sites share cancels exactly. With
C the covariance of the neighbours' differences from the site, they minimize w' C w, the variance of the contrast.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.optimize import nnls

from xmarss.core.homogenizing import robust
from xmarss.core.homogenizing.neighbours import WITNESSES, long_lag, votes
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint

_RIDGES = np.array([0.03, 0.1, 0.3, 1.0, 3.0, 10.0])  # in units of the typical variance of a difference
_STANDBY = 0.02  # the weight that is spread over all neighbours, for the steps at which the best are missing
_CLEARLY = 0.02  # a later guess at the scales must beat an earlier by this, and by a standard error
_TRIED = 24  # sites are enough to choose one ridge of the six
_BLOCKS = 8  # of time; the odd ones test the weights from the even ones, and the reverse


class References:
    """For `values` in comparable units. Variation slower than `width` steps has no say in the weights.

    `trusted` marks the sites that have no breaks.
    """

    def __init__(self, values: Array, neighbours: Sequence[Array], width: int, trusted: Array) -> None:
        self.seen = ~np.isnan(values)
        sites = [site for site, others in enumerate(neighbours) if len(others)]
        moments = {site: _moments(values[neighbours[site]] - values[site], width) for site in sites}
        tried = sites[:: max(1, len(sites) // _TRIED)]
        ridge = _RIDGES[np.argmin(sum(_test_errors(*moments[site]) for site in tried))] / 2
        weights = sparse.lil_array((len(values), len(values)))
        self.variance = np.ones(values.shape)  # of the contrast, up to a factor; it rises as neighbours go missing
        self.turnover = np.zeros(values.shape)  # the variance of the reference's jump, as neighbours come and go
        self.flicker = np.zeros(values.shape)  # and that of its error while some are briefly absent
        self.witnessed = np.zeros(values.shape, dtype=bool)  # where a break could be laid to this site
        brief = 2 * long_lag(values.shape[1]) + 1
        serving = minimum_filter1d(maximum_filter1d(self.seen, brief), brief)
        for site, (products, counts) in moments.items():
            others, C = neighbours[site], _covariance(products.sum(axis=0), counts.sum(axis=0))
            weights[[site], others] = shares = _anchored(C, ridge, trusted[others])
            present, lasting = _shared_out(shares, self.seen[others]), _shared_out(shares, serving[others])
            self.variance[site] = _quadratic(C, present)
            self.turnover[site] = _quadratic(C, np.diff(lasting, axis=1, prepend=lasting[:, :1]))
            self.flicker[site] = _quadratic(C, present - lasting)
            self.witnessed[site] = votes(trusted[others]) @ _within(self.seen[others]) >= WITNESSES
        self.weights = weights.tocsr()
        total = self.weights @ self.seen.astype(float)
        self.compared = self.seen & (total > 0)
        self._scale = np.where(self.compared, 1 / np.where(total > 0, total, 1.0), np.nan)

    def contrasts(self, values: Array) -> Array:
        return values - self.of(values)

    def of(self, values: Array) -> Array:
        """Each site's reference, or NaN where the site or all its neighbours are missing."""
        return self.weights @ np.where(self.seen, values, 0.0) * self._scale

    def shares(self, site: int, step: int | slice) -> tuple[Array, Array]:
        """A site's neighbours, and their weights at a step or over steps."""
        row = slice(*self.weights.indptr[site : site + 2])
        others = self.weights.indices[row]
        return others, (self.weights.data[row] * self.seen[others, step].T).T * self._scale[site, step]


def _shared_out(shares: Array, present: Array) -> Array:
    """(k, T): the weights of those that are present, or of all if none is."""
    weights = shares[:, None] * (present | ~present.any(axis=0))
    return weights / weights.sum(axis=0)


def _quadratic(C: Array, weights: Array) -> Array:
    return np.einsum("jt,jt->t", C @ weights, weights)


def _within(seen: Array) -> Array:
    """Marks the steps that have values both before and from then on."""
    return (np.cumsum(seen, axis=1) - seen > 0) & (np.cumsum(seen[:, ::-1], axis=1)[:, ::-1] > 0)


def _moments(differences: Array, width: int) -> tuple[Array, Array]:
    """(2, k, k): sums of products, and their counts, over the even and the odd blocks of time."""
    checkpoint()
    fast = robust.clipped(differences - robust.running_mean(differences, width))
    fast = fast[:, ~np.isnan(fast).all(axis=0)]
    odd = np.arange(fast.shape[1]) * _BLOCKS // fast.shape[1] % 2 == 1
    values, seen = np.nan_to_num(fast), 1.0 * ~np.isnan(fast)
    products, counts = (np.array([x[:, half] @ x[:, half].T for half in (~odd, odd)]) for x in (values, seen))
    return products, counts


def _covariance(products: Array, counts: Array) -> Array:
    """Pairs that seldom report together are drawn to a correlation of 1/2, which is that of equal, separate noise."""
    own, number = np.diag(products), np.diag(counts)
    typical = max(np.median(own[number > 0] / number[number > 0]), 1e-12)
    sd = np.sqrt((own + typical) / (number + 1))
    scales = np.outer(sd, sd)
    correlation = (products / scales + 0.5 * 3) / (counts + 3)
    np.fill_diagonal(correlation, 1.0)
    roots, vectors = np.linalg.eigh(correlation)
    return (vectors * np.maximum(roots, 0.01)) @ vectors.T * scales


def _anchored(C: Array, ridge: float, trusted: Array) -> Array:
    """The weights. The others may all be wrong together, so trusted neighbours that are as near get half or more."""
    shares, anchors = _weights(C, ridge), np.zeros(len(C))
    if not trusted.any():
        return shares
    anchors[trusted] = _weights(C[trusted][:, trusted], ridge)
    return shares + (anchors - shares) / (1 + anchors @ C @ anchors / np.median(np.diag(C)))


def _weights(C: Array, ridge: float) -> Array:
    variances = np.diag(C) / np.diag(C).min()
    L = np.linalg.cholesky(C / np.diag(C).min() + ridge * np.diag(variances))
    best = nnls(L.T, np.linalg.solve(L, np.ones(len(C))), maxiter=50 * len(C))[0]
    return (1 - _STANDBY) * best / best.sum() + _STANDBY * variances**-2 / np.sum(variances**-2)


def _test_errors(products: Array, counts: Array) -> Array:
    """For each ridge, the log variance of the contrast on the steps that did not give the weights."""
    first, second = map(_covariance, products, counts)
    trials = [(_weights(first, ridge), _weights(second, ridge)) for ridge in _RIDGES]
    return np.log([one @ second @ one + other @ first @ other for one, other in trials])


def comparable(
    anomalies: Array, scales: Sequence[Array], neighbours: Sequence[Array], trusted: Array
) -> tuple[Array, References]:
    """Of several guesses at the sites' scales, the one under which the slow changes that they share cancel best.

    A coast has calmer weather than its hinterland, yet the same warming; a large river has more of both than a small.
    """
    steps, compared = anomalies.shape[1], np.array([len(others) > 0 for others in neighbours])
    best = None
    for scale in scales:
        references = References(anomalies / scale[:, None], neighbours, max(12, steps // 40), trusted)
        contrasts = references.contrasts(anomalies / scale[:, None]) * scale[:, None]
        left = _slow_variation(contrasts[compared])
        if best is None or _clearly_positive(best[0] - left):
            best = left, scale, references
    assert best is not None
    return best[1:]


def _clearly_positive(gains: Array) -> bool:
    return bool(gains.mean() > _CLEARLY + gains.std() / np.sqrt(len(gains)))


def _slow_variation(contrasts: Array) -> Array:
    """Each site's mean log size of the changes from one window to the next. A break counts little in a logarithm."""
    sizes = []
    for width in (contrasts.shape[1] // parts | 1 for parts in (64, 16, 4)):
        squares = robust.changes(robust.running_mean(contrasts, width), width) ** 2
        floor = robust.mean(robust.changes(contrasts, 1) ** 2) / width + 1e-300  # what white noise would give
        sizes.append(robust.mean(np.log(floor + squares))[:, 0])
    return np.mean(sizes, axis=0)
