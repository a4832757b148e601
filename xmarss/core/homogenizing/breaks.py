"""Find and size the breaks of one network, at the steps that it is given in."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from xmarss.core.homogenizing import erratic, robust, search, segments
from xmarss.core.homogenizing.blocks import Calendar
from xmarss.core.homogenizing.draws import drawn_weights
from xmarss.core.homogenizing.estimate import KEEP, REPORT, Estimate, Network
from xmarss.core.homogenizing.neighbours import LEAST_VALUES, choose_neighbours, long_lag
from xmarss.core.homogenizing.records import Seasons, Stations
from xmarss.core.homogenizing.references import References, comparable
from xmarss.core.jit.compiler import Array

_SAME_UNITS = 3.0  # a site whose spread is further than this factor from the median's keeps a scale of its own
_ROUGH, _FINE = 5, 12  # iterations for the sizes
# Wander that is still there a year later, as a share of the faster noise. Simulated networks without any stay below
# this range, and real temperatures have 0.05 to 0.5. Above it, wandering apart is the nature of the quantity.
_LASTING = 0.03, 1.5
_LEAST_YEARS = 8  # the slowest wander lasts an eighth of the record, and under a year it can be a site's own weather
_LEAST_STEPS = 4  # in a year; coarser records do not show what passes within one
_USUAL_YEARS = 15  # between breaks; studies of national networks find 15 to 20
_USUAL_BREAKS = 2  # in a record of any length, as in one of 30 years
_WARM_UP, _GREEDY_TURNS, _LAST_TURNS = 2, 4, 4
_FALSE_SHARE, _SIGNIFICANT = 0.02, 0.025  # of simulated clean records, at most that share gets a break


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
    erratic: Array  # (n,) marks the sites that steps do not mend
    absurd: Array  # (n,) and those whose levels lie further apart than their values, which are best left alone


def find_breaks(values: Array, calendar: Calendar, waves: Array, stations: Stations, logs: bool) -> Breaks | None:
    """None if no site can be compared with others. The noise of `logs` depends on their amounts."""
    units = np.fmax.reduce(np.abs(values), axis=1)  # so that no square overflows
    records = values / units[:, None]
    seasons = Seasons(calendar.clock, calendar.periods, ~np.isnan(records))
    anomalies = seasons.anomalies(records)
    spread = np.array([_spread(record[~np.isnan(record)]) for record in anomalies])
    anomalies /= np.where(spread > 0, spread, np.nan)[:, None]
    neighbours, closeness = choose_neighbours(anomalies, stations.positions, stations.trusted)
    if not any(map(len, neighbours)):
        return None
    spread = np.where(spread > 0, spread * units, 1.0)
    scale, references = comparable(anomalies, _scales(spread, closeness), neighbours, stations.trusted)
    amounts = references.of(values - robust.mean(values)) if logs else None
    year = calendar.year if calendar.year and len(waves) >= _LEAST_YEARS * calendar.year else None
    network = Network(seasons, waves, stations.known, stations.trusted, amounts, year)
    estimate, scale = Estimate(anomalies / scale[:, None], references, network), scale * spread
    drifts = _search(estimate, neighbours)
    dated = list(search.datings(estimate.smoother, estimate.r, estimate.prior))
    is_break, weights = _reported(estimate, dated, year if drifts else None)
    draws, unmended = map(_to_latest, drawn_weights(estimate, dated)), _erratic(estimate, weights)
    reach = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    absurd = ~(np.ptp(weights[:, :, 0], axis=1) * scale <= 2 * reach)
    return Breaks(is_break, _to_latest(weights), draws, estimate.references, scale, unmended, absurd)


def _spread(values: Array) -> float:
    """Of the changes, which breaks hardly touch. It is 0 if only rounding errors are left."""
    spread = float(robust.spread(robust.changes(values, long_lag(len(values))))) if len(values) >= LEAST_VALUES else 0.0
    return spread * (spread > 1e-13)


def _scales(spread: Array, closeness: Array) -> list[Array]:
    """In units of `spread`: that itself, the part of it that is shared, and the same units at every site."""
    same = np.median(spread) / spread
    return [np.ones(len(spread)), np.sqrt(closeness), np.where(np.abs(np.log(same)) < np.log(_SAME_UNITS), same, 1.0)]


def _search(estimate: Estimate, neighbours: Sequence[Array]) -> bool:
    """Return whether the records drift."""
    for _ in range(_WARM_UP):
        estimate.solve(_FINE)
        estimate.learn_noise(hinted=False)
    _settle(estimate, _FIRST)
    # With the large breaks gone, slower variation can have a say in the weights.
    width = max(12, estimate.values.shape[1] // 8)
    estimate.weigh_again(References(estimate.values - estimate.levels, neighbours, width, estimate.network.trusted))
    drifts = False
    if estimate.network.year is not None:
        lasting = estimate.noise.lasting(estimate.network.year)
        drifts = estimate.network.year >= _LEAST_STEPS and _LASTING[0] < lasting < _LASTING[1] and _broken(estimate)
        if (doubtful := drifts | erratic.straying(estimate.contrasts - estimate.levels)).any():
            _start_from_many(estimate, doubtful)
    _settle(estimate, _SECOND)
    estimate.learn_tails()
    for turn in range(_LAST_TURNS):
        estimate.solve(_FINE)
        estimate.take_hints()
        dated = list(search.datings(estimate.smoother, estimate.r, estimate.prior))
        estimate.revise([item._replace(mode=item.median) for item in dated], REPORT, turn)
        if not estimate.changed.any():
            break
    estimate.solve(_FINE)
    return drifts


def _settle(estimate: Estimate, stage: _Stage) -> None:
    for turn in range(stage.turns):
        estimate.solve(_ROUGH)
        dated = list(search.datings(estimate.smoother, estimate.r, estimate.prior))
        moved = estimate.learn_noise(hinted=True)
        estimate.learn_prior(dated, rate=stage.hints or turn > 3)
        if stage.hints:
            estimate.take_hints()
        estimate.revise(dated, KEEP, turn)
        estimate.add_breaks()
        if turn % 3 == 1:
            estimate.add_platforms()
        if turn >= 3 and np.count_nonzero(estimate.changed) <= stage.share * len(dated) and moved < stage.rest:
            break


def _start_from_many(estimate: Estimate, sites: Array) -> None:
    """Noise that is fitted first hides the breaks that it is made of. So take too many, and let the search prune."""
    estimate.calm(sites)
    for turn in range(_GREEDY_TURNS):
        estimate.solve(_ROUGH)
        estimate.revise(list(search.datings(estimate.smoother, estimate.r, estimate.prior)), KEEP, turn)
        estimate.add_breaks()
        estimate.add_platforms()


def _broken(estimate: Estimate) -> bool:
    """Whether more records have a break than chance gives, even while they are free to wander."""
    judged = estimate.references.compared.any(axis=1) & ~estimate.network.trusted
    broken = estimate.taken[:, 1:].any(axis=1).sum()
    return bool(broken and bdtrc(broken - 1, judged.sum(), _FALSE_SHARE) < _SIGNIFICANT)


def _reported(estimate: Estimate, dated: list[search.Dating], year: float | None) -> tuple[Array, Array]:
    """The breaks, and the weights (n, T, p). A segment's take in the expected effect of the breaks not reported.

    In records that drift, the search finds flights of small steps. Given their `year`, only the chief ones are kept.
    """
    smoother, seen, log_odds = estimate.smoother, estimate.references.compared, np.full(estimate.values.shape, np.nan)
    weights = np.cumsum(smoother.jumps * smoother.evidence(estimate.contrasts - estimate.hints), axis=1)
    weights[:, :, 0] += estimate.hints
    for item in dated:
        log_odds[item.site, item.step] = np.inf if estimate.known[item.site, item.step] else item.log_odds
    most = len(dated) if year is None else int(seen.sum() / year / _USUAL_YEARS)
    is_break = segments.fewer(log_odds, weights / np.sqrt(estimate.unit), seen, most)
    level, *seasonal = np.moveaxis(weights, 2, 0)
    level = (segments.means if year is None else segments.with_trend)(level, is_break, seen)
    return is_break, np.stack([level, *(segments.means(wave, is_break, seen) for wave in seasonal)], axis=2)


def _erratic(estimate: Estimate, weights: Array) -> Array:
    left = estimate.contrasts - np.einsum("itj,tj->it", weights, estimate.network.waves)
    breaks, values = (estimate.taken & ~estimate.known).sum(axis=1) - 1, estimate.references.compared.sum(axis=1)
    year = estimate.network.year
    usual = np.maximum(_USUAL_BREAKS, values / (year or np.inf) / _USUAL_YEARS)
    wandering = (breaks > 0) & (year is not None and estimate.noise.lasting(year) > _LASTING[1])
    return (erratic.straying(left) | erratic.restless(breaks, values, usual) | wandering) & ~estimate.network.trusted


def _to_latest(weights: Array) -> Array:
    return weights[:, -1:] - weights
