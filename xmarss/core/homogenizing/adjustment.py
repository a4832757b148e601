"""Homogenize one network: from its records to their adjustments."""

import itertools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.homogenizing import dates, robust, segments
from xmarss.core.homogenizing.blocks import Blocks, Calendar
from xmarss.core.homogenizing.breaks import Breaks, find_breaks
from xmarss.core.homogenizing.neighbours import LEAST_VALUES
from xmarss.core.homogenizing.records import Form, Seasons, Stations, bounds
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.model.system import Status
from xmarss.core.networks.seasons import harmonics
from xmarss.core.networks.suspects import first_look

Adjust = Literal["auto", "constant", "seasonal", "ratio"]
_ERROR_DRAWS = 40  # a standard error from these is good to a ninth, which costs its intervals under 1% of coverage
_WAVES = 5  # the level and two harmonics, which hold 99% of a break that follows the sun in summer and spares winter
# The fewest blocks that are searched in place of the steps, and the share of its values that a block needs. Rain has
# no logarithm on most days, so it takes blocks sooner; and most of a month's rain can fall in a few missing days.
_AMOUNTS, _OTHERS = (24, 0.8), (60, 0.5)


class Options(NamedTuple):
    calendars: Sequence[Calendar]  # in the data's steps, and then in ever longer units
    adjust: Adjust
    draws: int


class _Errors(NamedTuple):
    """Of the weights, in blocks."""

    products: Array  # (n, blocks, p, p) the mean products of the draws' differences from the estimate
    of_jumps: Array  # (n, blocks) the standard error of the change from each segment's level to the next
    draws: Array  # (draws, n, blocks, p)


def homogenize(y: Array, suspect: Array, stations: Stations, options: Options) -> Outputs:
    """y is (n, T), and so are the marks of the values that are `suspect`."""
    records = np.where(suspect, np.nan, y)
    status = np.array([_first_status(record) for record in records], dtype=np.int8)
    sites = np.flatnonzero(status == Status.SUCCESS)
    status[sites] = Status.TOO_FEW_NEIGHBOURS
    records, stations = _sound(records[sites]), stations.at(sites)
    low, high = bounds(records)
    form = Form(options.adjust == "ratio" or (options.adjust == "auto" and low == 0), low, high)
    records[(records < low) | (records > high)] = np.nan
    negative = form.ratio & (records < 0).any(axis=1)
    records[negative], status[sites[negative]] = np.nan, Status.IMPOSSIBLE_DATA
    blocks, found = _search(records, stations, options, form.ratio)
    out = _untouched(y, form.ratio, options.draws) | {"status": status}
    if found is None:
        return out
    waves, errors = _waves(blocks.of_steps, options.adjust), _errors(found, options.draws)

    def adjusted(k: int, owners: Array) -> Array:
        """A record, if each step had the adjustment of the block that owns it."""
        shift = found.scale[k] * np.einsum("tj,tj->t", found.weights[k, owners], waves)
        return records[k] + form.adjustment(records[k], shift)

    expected = _expected(np.array([adjusted(k, blocks.of_step) for k in range(len(sites))]), found, options, form)
    for k in np.flatnonzero(found.references.compared.any(axis=1)).tolist():
        checkpoint()
        site, scale = sites[k], found.scale[k]
        owners, steps = dates.refined(
            blocks,
            found.is_break[k],
            stations.known[k],
            lambda owners, k=k: adjusted(k, owners) - expected[k],  # type: ignore[misc]
        )
        shift = scale * np.einsum("tj,tj->t", found.weights[k, owners], waves)
        se = scale * np.sqrt(np.einsum("tj,tjk,tk->t", waves, errors.products[k, owners], waves))
        out["adjustment"][site] = form.adjustment(y[site], shift)
        out["adjustment_se"][site] = se * form.slope(y[site], shift)
        out["departure"][site] = y[site] + out["adjustment"][site] - expected[k]
        out["is_break"][site, steps] = True
        out["break_size"][site, steps] = shift_of = scale * -np.diff(found.weights[k, owners, 0])[steps - 1]
        out["break_se"][site, steps] = scale * errors.of_jumps[k, owners[steps]]
        if form.ratio:  # a break's size is in the data's units: what it does to the mean of the adjusted record
            mean = robust.mean(adjusted(k, owners)) * np.exp(-shift[steps])
            out["factor"][site] = np.exp(shift)
            out["break_size"][site, steps] = -mean * np.expm1(-shift_of)
            out["break_se"][site, steps] *= mean * np.exp(-shift_of / 2)
        if options.draws:
            drawn = scale * np.einsum("dtj,tj->dt", errors.draws[:, k, owners], waves)
            out["adjustment_draw"][site] = form.adjustment(y[site], drawn).T
        status[site] = Status.ERRATIC if found.erratic[k] else Status.SUCCESS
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


def _sound(records: Array) -> Array:
    return np.where(first_look(records).faulty, np.nan, records) if len(records) > 1 else records


def _untouched(y: Array, ratio: bool, draws: int) -> Outputs:
    out = {name: np.full(y.shape, np.nan) for name in ("adjustment_se", "break_size", "break_se", "departure")}
    out |= {"adjustment": np.zeros(y.shape), "is_break": np.zeros(y.shape, dtype=bool)}
    out |= {"factor": np.ones(y.shape)} if ratio else {}
    return out | ({"adjustment_draw": np.full((*y.shape, draws), np.nan, dtype=np.float32)} if draws else {})


def _search(records: Array, stations: Stations, options: Options, ratio: bool) -> tuple[Blocks, Breaks | None]:
    """On the longest blocks that keep the cycle to be adjusted, if there are enough, and but for rain a year of them."""
    (count, share), (steps, *longer) = _AMOUNTS if ratio else _OTHERS, options.calendars
    blocks = Blocks(steps, rounded=False)
    for calendar in longer:
        enough = np.ptp(calendar.clock) + 1 >= max(count, 0 if ratio else calendar.year or 0)
        if enough and (calendar.periods or options.adjust != "seasonal"):
            blocks = Blocks(calendar, rounded=True)
    if len(records) < 2:
        return blocks, None
    means = records if blocks.are_steps else _sound(blocks.whole_means(records, share))
    stations = stations._replace(known=dates.known_blocks(stations.known, blocks))
    values = np.log(np.where(means > 0, means, np.nan)) if ratio else means
    return blocks, find_breaks(values, blocks.calendar, _waves(blocks.calendar, options.adjust), stations, ratio)


def _waves(calendar: Calendar, adjust: Adjust) -> Array:
    """(T, p): a constant, and whole pairs of harmonics of the longest cycle if the adjustment is to follow that."""
    waves = harmonics(calendar.clock, [max(calendar.periods)] if adjust == "seasonal" else [])[:, :_WAVES]
    return waves if waves.shape[1] % 2 else waves[:, :-1]


def _errors(found: Breaks, count: int) -> _Errors:
    """Standard errors come from the first draws, so they do not depend on how many are asked for."""
    shape = found.weights.shape
    products, squares = np.zeros((*shape, shape[2])), np.zeros(shape[:2])
    draws = np.empty((count, *shape), dtype=np.float32)
    for number, weights in enumerate(itertools.islice(found.draws, max(count, _ERROR_DRAWS))):
        draws[number : number + 1] = weights
        if number < _ERROR_DRAWS:
            error = weights - found.weights
            products += error[..., None] * error[..., None, :]
            levels = segments.means(error[:, :, 0], found.is_break, found.references.compared)
            squares += np.diff(levels, prepend=levels[:, :1]) ** 2
    return _Errors(products / _ERROR_DRAWS, np.sqrt(squares / _ERROR_DRAWS), draws)


def _expected(adjusted: Array, found: Breaks, options: Options, form: Form) -> Array:
    """(n, T): each record's seasons, plus the anomaly of its neighbours."""
    steps, weights = options.calendars[0], found.references.weights
    seen = ~np.isnan(adjusted)
    scale = robust.mean(adjusted) if form.ratio else found.scale[:, None]
    anomalies = adjusted / scale
    anomalies -= (seasons := Seasons(steps.clock, steps.periods, seen).of(anomalies))
    total = weights @ seen.astype(float)
    return (seasons + weights @ np.nan_to_num(anomalies, copy=False) / np.where(total > 0, total, np.nan)) * scale
