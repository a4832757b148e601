"""Find and size the breaks of one network, at the steps that it is given in."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from xmarss.core.homogenizing import robust, search
from xmarss.core.homogenizing.blocks import Calendar
from xmarss.core.homogenizing.draws import drawn_weights
from xmarss.core.homogenizing.estimate import KEEP, REPORT, Estimate, Network
from xmarss.core.homogenizing.neighbours import LEAST_VALUES, choose_neighbours, long_lag
from xmarss.core.homogenizing.records import Seasons, Stations, leaps
from xmarss.core.homogenizing.references import References, comparable
from xmarss.core.jit.compiler import Array

_SAME_UNITS = 3.0  # a site whose spread is further than this factor from the median's keeps a scale of its own
_ROUGH, _FINE = 5, 12  # iterations for the sizes
_WARM_UP, _LAST_TURNS = 2, 4


class _Stage(NamedTuple):
    """It is over when few breaks change in a turn and the noise is at rest, or else after `turns`."""

    turns: int
    share: float  # of the breaks
    rest: float  # the change in the logarithms of the noise's parameters
    hints: bool


_FIRST, _SECOND = _Stage(20, 0.1, 0.2, hints=False), _Stage(14, 0.02, 0.1, hints=True)


class Breaks(NamedTuple):
    is_break: Array  # (n, T)
    weights: Array  # (n, T, p) of the waves that bring each step to the latest level
    draws: Iterator[Array]  # of those, without end
    references: References
    scale: Array  # (n,) the unit of each site's weights
    erratic: Array  # (n,)


def find_breaks(values: Array, calendar: Calendar, waves: Array, stations: Stations, logs: bool) -> Breaks | None:
    """None if no site can be compared with others. The noise of `logs` depends on their amounts."""
    units = np.fmax.reduce(np.abs(values), axis=1)  # so that no square overflows
    records = values / units[:, None]
    seasons = Seasons(calendar.clock, calendar.periods, ~np.isnan(records))
    anomalies = records - seasons.of(records - np.cumsum(leaps(records), axis=1))
    spread = np.array([_spread(record[~np.isnan(record)]) for record in anomalies])
    anomalies /= np.where(spread > 0, spread, np.nan)[:, None]
    neighbours, closeness = choose_neighbours(anomalies, stations.positions, stations.trusted)
    if not any(map(len, neighbours)):
        return None
    spread = np.where(spread > 0, spread * units, 1.0)
    scale, references = comparable(anomalies, _scales(spread, closeness), neighbours, stations.trusted)
    amounts = references.of(values - robust.mean(values)) if logs else None
    network = Network(seasons, waves, stations.known, stations.trusted, amounts)
    estimate, scale = Estimate(anomalies / scale[:, None], references, network), scale * spread
    _search(estimate, neighbours, calendar.year)
    is_break = estimate.taken & (np.arange(len(waves)) > 0)
    weights, draws = _to_latest(_weights(estimate)), map(_to_latest, drawn_weights(estimate))
    return Breaks(is_break, weights, draws, estimate.references, scale, _erratic(estimate))


def _spread(values: Array) -> float:
    """Of the changes, which breaks hardly touch. It is 0 if only rounding errors are left."""
    spread = float(robust.spread(robust.changes(values, long_lag(len(values))))) if len(values) >= LEAST_VALUES else 0.0
    return spread * (spread > 1e-13)


def _scales(spread: Array, closeness: Array) -> list[Array]:
    """In units of `spread`: that itself, the part of it that is shared, and the same units at every site."""
    same = np.median(spread) / spread
    return [np.ones(len(spread)), np.sqrt(closeness), np.where(np.abs(np.log(same)) < np.log(_SAME_UNITS), same, 1.0)]


def _search(estimate: Estimate, neighbours: Sequence[Array], year: float | None) -> None:
    for _ in range(_WARM_UP):
        estimate.solve(_FINE)
        estimate.learn_noise(hinted=False)
    _settle(estimate, _FIRST, None)
    # With the large breaks gone, slower variation can have a say in the weights.
    width = max(12, estimate.values.shape[1] // 8)
    estimate.weigh_again(References(estimate.values - estimate.levels, neighbours, width, estimate.network.trusted))
    _settle(estimate, _SECOND, year if _broken(estimate) else None)
    estimate.learn_tails()
    for turn in range(_LAST_TURNS):
        estimate.solve(_FINE)
        estimate.take_hints()
        dated = search.datings(estimate.smoother, estimate.r, estimate.prior)
        estimate.revise([item._replace(mode=item.median) for item in dated], REPORT, turn)
        if not estimate.changed.any():
            break
    estimate.solve(_FINE)


def _settle(estimate: Estimate, stage: _Stage, year: float | None) -> None:
    for turn in range(stage.turns):
        estimate.solve(_ROUGH)
        dated = list(search.datings(estimate.smoother, estimate.r, estimate.prior))
        moved = estimate.learn_noise(hinted=True, year=year)
        estimate.learn_prior(dated, rate=stage.hints or turn > 3)
        if stage.hints:
            estimate.take_hints()
        estimate.revise(dated, KEEP, turn)
        estimate.add_breaks()
        if turn % 3 == 1:
            estimate.add_platforms()
        if turn >= 3 and np.count_nonzero(estimate.changed) <= stage.share * len(dated) and moved < stage.rest:
            break


def _broken(estimate: Estimate) -> bool:
    return estimate.taken[:, 1:].any(axis=1).mean() > 0.2


def _erratic(estimate: Estimate) -> Array:
    return np.zeros(len(estimate.values), dtype=bool)


def _weights(estimate: Estimate) -> Array:
    """(n, T, p). A segment's level takes in the expected effect of the breaks that are not reported."""
    smoother = estimate.smoother
    weights = np.cumsum(smoother.jumps * smoother.evidence(estimate.contrasts - estimate.hints), axis=1)
    weights[:, :, 0] = segment_means(weights[:, :, 0] + estimate.hints, estimate.taken, estimate.references.compared)
    return weights


def segment_means(values: Array, starts: Array, seen: Array) -> Array:
    """(n, T): at each step, the mean of its segment."""
    segments, weights = np.cumsum(starts | (np.arange(starts.shape[1]) == 0)) - 1, seen.ravel() + 1e-9
    return (np.bincount(segments, values.ravel() * weights) / np.bincount(segments, weights))[segments].reshape(seen.shape)


def _to_latest(weights: Array) -> Array:
    return weights[:, -1:] - weights
