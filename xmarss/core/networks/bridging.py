"""Bridge the gaps of covariates, from their cycles, their values around a gap, and each other."""

from collections.abc import Sequence

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.networks import seasons
from xmarss.core.networks.autoregression import complete
from xmarss.core.networks.survey import Design, survey

_NEAR = 7


def bridge(values: Array, clock: Array, periods: Sequence[float]) -> Array:
    """(n, T) with expected values in the gaps, inside each series' range. An empty series stays so."""
    out, gaps = values.astype(np.float64), np.isnan(values)
    if not gaps.any():
        return out
    design = Design(seasons.harmonics(clock, periods), seasons.roughness(periods))
    y = np.where(np.isfinite(out), out, np.nan)
    found = survey(y, design, min(_NEAR, len(y) - 1), None)
    for row in np.flatnonzero(gaps.any(axis=1) & np.isfinite(y).any(axis=1)):
        members = np.r_[row, found.ranking.index[row][found.ranking.index[row] >= 0]]
        anomalies = complete(found.guess[members].T.copy(), found.spread[members], np.isnan(y[members].T, order="C"))
        expected = found.scale[row] * (anomalies.mean[:, 0] + design.values @ found.effects[row])
        out[row, gaps[row]] = np.clip(expected[gaps[row]], np.nanmin(y[row]), np.nanmax(y[row]))
    return out
