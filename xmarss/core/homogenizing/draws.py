"""Draw whether, when and how large each break is.

Each break that was found is kept by its chance, at a date and of a kind from its posterior, and each segment may get
one more. Given those, the sizes are Gaussian. A draw of them is a draw from their prior, plus the estimate from the
records less that and less a draw of the noise (Matheron's rule). All sites are sized together, as they were for the
estimate, so a site's draws hold the errors of its neighbours' adjustments too. The slowest part of the noise cannot be
told from a drift of the station, so a draw of it is added: no record is known to be right.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from xmarss.core.homogenizing import search
from xmarss.core.homogenizing.estimate import Estimate
from xmarss.core.jit.compiler import Array

# What the sites' errors share is the last thing that the solver finds, so it must go further than in the search.
_ITERATIONS, _TOLERANCE = 8, 3e-3
_LEAST_SHARE = 1 / 3  # of a contrast's variance that is its own site's; it is 2/3 for three sites that are alike


def drawn_weights(estimate: Estimate, dated: list[search.Dating]) -> Iterator[Array]:
    """(n, T, p) weights of the waves, again and again. They are the same in every call."""
    rng, references = np.random.default_rng(0), estimate.references
    own_share = _own_share(estimate)
    while True:
        smoother = estimate.smoother_for(jumps := _drawn_jumps(estimate, dated, rng))
        sizes = np.sqrt(jumps) * rng.standard_normal(jumps.shape)
        sizes[:, 0] = 0.0  # the starts have no bearing on the adjustments
        effect = smoother.effect(sizes)
        noise, drift = smoother.draw_noise(rng)
        values = estimate.values - effect - own_share * noise
        levels = estimate.sized(smoother, values, estimate.levels + estimate.hints - effect, _ITERATIONS, _TOLERANCE)
        contrasts = values - references.of(values - levels)
        weights = np.cumsum(sizes + jumps * smoother.evidence(contrasts), axis=1)
        weights[:, :, 0] += (own_share * drift + smoother.drift(contrasts)) * ~estimate.network.trusted[:, None]
        yield weights


def _own_share(estimate: Estimate) -> Array:
    """(n, 1) of the standard deviation of a contrast, which also holds the noise of the site's neighbours."""
    noise, references = estimate.noise, estimate.references
    own = total = (noise.white[:, 0] + noise.variances.sum(axis=1)) * np.median(references.variance, axis=1)
    for _ in range(10):  # which is ample, as the squared weights add up to well under one
        own = np.maximum(total - references.weights.power(2) @ own, _LEAST_SHARE * total)
    return np.sqrt(own / total)[:, None]


def _drawn_jumps(estimate: Estimate, dated: list[search.Dating], rng: np.random.Generator) -> Array:
    jumps, prior = np.zeros(estimate.jumps.shape), estimate.prior
    jumps[:, 0] = estimate.jumps[:, 0]
    for site, step, kind in estimate.candidates.draw(rng):
        jumps[site, step] = prior.of_kind(kind, estimate.candidates.size[site, step])
    for item, (whether, which) in zip(dated, rng.uniform(size=(len(dated), 2)), strict=True):
        if whether < expit(item.log_odds):
            place = np.searchsorted(np.cumsum(item.chances)[:-1], which)
            kind, date = divmod(int(place), item.chances.shape[1])
            sizes = estimate.jumps[item.site, item.step] * estimate.r[item.site, item.step]
            jumps[item.site, item.first + date] = prior.of_kind(kind, sizes)
    return jumps
