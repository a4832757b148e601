"""Homogenize one network: from its records to their adjustments."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.homogenizing import robust, search
from xmarss.core.homogenizing.estimate import KEEP, REPORT, Estimate
from xmarss.core.homogenizing.neighbours import LEAST_VALUES, choose_neighbours, long_lag
from xmarss.core.homogenizing.records import Seasons, leaps
from xmarss.core.homogenizing.references import References, comparable
from xmarss.core.homogenizing.uncertainty import inflation
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Status
from xmarss.core.networks.suspects import first_look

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


def homogenize(y: Array, clock: Array, periods: Sequence[float], known: Array, positions: Array | None) -> Outputs:
    """y and the marks of `known` changes are (n, T). `clock` and `periods` are in steps."""
    status = np.array([_first_status(record) for record in y], dtype=np.int8)
    out = {name: np.full(y.shape, np.nan) for name in ("adjustment_se", "break_size", "break_se")}
    out |= {"adjustment": np.zeros(y.shape), "is_break": np.zeros(y.shape, dtype=bool), "status": status}
    sites = np.flatnonzero(status == Status.SUCCESS)
    status[sites] = Status.TOO_FEW_NEIGHBOURS
    if len(sites) < 3:
        return out
    units = np.nanmax(np.abs(y[sites]), axis=1, keepdims=True)  # so that no square overflows
    records = np.where(first_look(y[sites]).faulty, np.nan, y[sites] / units)
    seasons = Seasons(clock, periods, ~np.isnan(records))
    anomalies = records - seasons.of(records - np.cumsum(leaps(records), axis=1))
    spread = np.array([_spread(record[~np.isnan(record)]) for record in anomalies])
    anomalies /= np.where(spread > 0, spread, np.nan)[:, None]
    neighbours, closeness = choose_neighbours(anomalies, None if positions is None else positions[sites])
    vouched = np.array([len(others) > 0 for others in neighbours])
    if not vouched.any():
        return out
    spread = np.where(spread > 0, spread, 1.0) * units[:, 0]
    scale, references = comparable(anomalies, _scales(spread, closeness), neighbours)
    estimate = Estimate(anomalies / scale[:, None], references, seasons, known[sites])
    _search(estimate, neighbours)
    for name, values in _results(estimate, (scale * spread)[:, None]).items():
        out[name][sites[vouched]] = values[vouched]
    status[sites[vouched]] = Status.SUCCESS
    return out


def _first_status(record: Array) -> Status:
    values = record[~np.isnan(record)]
    if np.isinf(values).any():
        return Status.INFINITE_DATA
    if not len(values):
        return Status.NO_DATA
    if len(values) < LEAST_VALUES:
        return Status.TOO_FEW_NEIGHBOURS
    return Status.CONSTANT_DATA if values.min() == values.max() else Status.SUCCESS


def _spread(values: Array) -> float:
    """Of the changes, which breaks hardly touch. It is 0 if only rounding errors are left."""
    spread = float(robust.spread(robust.changes(values, long_lag(len(values))))) if len(values) >= LEAST_VALUES else 0.0
    return spread * (spread > 1e-13)


def _scales(spread: Array, closeness: Array) -> list[Array]:
    """In units of `spread`: that itself, the part of it that is shared, and the same units at every site."""
    same = np.median(spread) / spread
    return [np.ones(len(spread)), np.sqrt(closeness), np.where(np.abs(np.log(same)) < np.log(_SAME_UNITS), same, 1.0)]


def _search(estimate: Estimate, neighbours: Sequence[Array]) -> None:
    for _ in range(_WARM_UP):
        estimate.solve(_FINE)
        estimate.learn_noise(hinted=False)
    _settle(estimate, _FIRST)
    # With the large breaks gone, slower variation can have a say in the weights.
    width = max(12, estimate.values.shape[1] // 8)
    estimate.weigh_again(References(estimate.values - estimate.levels, neighbours, width))
    _settle(estimate, _SECOND)
    estimate.learn_tails()
    for turn in range(_LAST_TURNS):
        estimate.solve(_FINE)
        estimate.take_hints()
        dated = search.datings(estimate.smoother, estimate.r, estimate.prior)
        estimate.revise([item._replace(mode=item.median) for item in dated], REPORT, turn)
        if not _changes(estimate):
            break
    estimate.solve(_FINE, variances=True)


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
        if turn >= 3 and _changes(estimate) <= stage.share * len(dated) and moved < stage.rest:
            break


def _changes(estimate: Estimate) -> int:
    return int(np.sum((estimate.jumps > 0) != (estimate.smoother.jumps > 0)))


def _results(estimate: Estimate, units: Array) -> Outputs:
    jumps, candidates, references = estimate.jumps, estimate.candidates, estimate.references
    segments = np.cumsum(jumps > 0).reshape(jumps.shape) - 1

    def total(values: Array) -> Array:
        return np.bincount(segments.ravel(), values.ravel())[segments]

    weights = references.compared + 1e-9
    levels = total((estimate.levels + estimate.hints) * weights) / total(weights)
    is_break, earlier = (jumps > 0) & (np.arange(jumps.shape[1]) > 0), segments < segments[:, -1:]
    # A break that was missed, at any date in a segment, leaves a sixth of its square about the segment's level.
    missed = total(candidates.chance * (candidates.size**2 + candidates.variance)) / 6
    to_last, to_previous = (factor[segments] for factor in inflation(segments, references))
    variance = total(estimate.smoother.adjustment_variance() * weights) / total(weights)
    variance = (variance + missed + missed[:, -1:]) * to_last
    own = (np.maximum(jumps - jumps**2 * estimate.smoother.N, 0.0) + missed + np.roll(missed, 1, axis=1)) * to_previous
    return {
        "adjustment": (levels[:, -1:] - levels) * units,
        "adjustment_se": np.where(earlier, np.sqrt(variance), 0.0) * units,
        "is_break": is_break,
        "break_size": np.where(is_break, levels - np.roll(levels, 1, axis=1), np.nan) * units,
        "break_se": np.where(is_break, np.sqrt(own), np.nan) * units,
    }
