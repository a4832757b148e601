"""Homogenize one network: from its records to their adjustments."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.homogenizing import dates, robust
from xmarss.core.homogenizing.applying import Adjuster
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
_WAVES = 5  # the level and two harmonics, which hold 99% of a break that follows the sun in summer and spares winter
# The fewest blocks that are searched in place of the steps, and the share of its values that a block needs. Rain has
# no logarithm on most days, so it takes blocks sooner; and most of a month's rain can fall in a few missing days.
_AMOUNTS, _OTHERS = (24, 0.8), (60, 0.5)


class Options(NamedTuple):
    calendars: Sequence[Calendar]  # in the data's steps, and then in ever longer units
    adjust: Adjust
    draws: int


def homogenize(y: Array, suspect: Array | bool, stations: Stations, options: Options) -> Outputs:
    """y is (n, T), and so are the marks of the values that are `suspect`."""
    records = np.where(suspect, np.nan, y)
    status = np.array([_first_status(record) for record in records], dtype=np.int8)
    sites = np.flatnonzero(status == Status.SUCCESS)
    status[sites] = Status.TOO_FEW_NEIGHBOURS
    records, stations = records[sites], stations.at(sites)
    stuck, wild = _faults(records)
    records[wild] = np.nan
    low, high = bounds(records)
    form = Form(options.adjust == "ratio" or (options.adjust == "auto" and low == 0), low, high)
    records[(records < low) | (records > high)] = np.nan
    negative = form.ratio & (records < 0).any(axis=1)
    records[negative], status[sites[negative]] = np.nan, Status.IMPOSSIBLE_DATA
    blocks = _blocks(options, form.ratio)
    plain, records[stuck] = blocks.means(records), np.nan
    found = _search(records, plain, blocks, stations, options.adjust, form.ratio) if len(sites) > 1 else None
    out = _untouched(y, form.ratio, options.draws) | {"status": status}
    if found is None:
        return out
    compared, steps = found.references.compared.any(axis=1), options.calendars[0]
    status[sites[compared]] = np.where(found.erratic | found.absurd, Status.ERRATIC, Status.SUCCESS)[compared]
    adjuster = Adjuster(records, blocks, found, _waves(blocks.of_steps, options.adjust), form, options.draws)
    expected = adjuster.expect(Seasons(steps.clock, steps.periods, ~np.isnan(records)))
    for k in np.flatnonzero(compared & ~found.absurd).tolist():
        checkpoint()
        for name, values in adjuster.outputs(k, y[sites[k]], expected[k], stations.known[k]).items():
            out[name][sites[k]] = values
    return out


def _first_status(record: Array) -> Status:
    values = record[~np.isnan(record)]
    if np.isinf(values).any():
        return Status.INFINITE_DATA
    if not len(values):
        return Status.NO_DATA
    if len(values) < LEAST_VALUES:
        return Status.TOO_FEW_NEIGHBOURS
    if values.min() == values.max():
        return Status.CONSTANT_DATA
    return Status.ERRATIC if (values[1:] >= values[:-1]).all() else Status.SUCCESS  # as a running total is


def _faults(records: Array) -> tuple[Array, Array]:
    """Marks of the stuck values, and of the wild ones."""
    return first_look(records)[:2] if len(records) > 1 else (np.zeros(records.shape, dtype=bool),) * 2


def _untouched(y: Array, ratio: bool, draws: int) -> Outputs:
    out = {name: np.full(y.shape, np.nan) for name in ("adjustment_se", "break_size", "break_se", "departure")}
    out |= {"adjustment": np.zeros(y.shape), "is_break": np.zeros(y.shape, dtype=bool)}
    out |= {"adjustment_draw": np.full((*y.shape, draws), np.nan, dtype=np.float32)}
    return out | ({"factor": np.ones(y.shape)} if ratio else {})


def _blocks(options: Options, ratio: bool) -> Blocks:
    """The longest that keep the cycle to be adjusted, if there are enough: but for rain, a year of them."""
    (count, _), (steps, *longer) = _AMOUNTS if ratio else _OTHERS, options.calendars
    for calendar in reversed(longer):
        enough = np.ptp(calendar.clock) + 1 >= max(count, 0 if ratio else calendar.year or 0)
        if enough and (calendar.periods or options.adjust != "seasonal"):
            return Blocks(calendar, rounded=True)
    return Blocks(steps, rounded=False)


def _search(
    records: Array, plain: Array, blocks: Blocks, stations: Stations, adjust: Adjust, ratio: bool
) -> Breaks | None:
    means = records
    if not blocks.are_steps:
        means = blocks.whole_means(records, plain, (_AMOUNTS if ratio else _OTHERS)[1])
        means[first_look(means).faulty] = np.nan
    stations = stations._replace(known=dates.known_blocks(stations.known, blocks))
    values = np.log(np.where(means > 0, means, np.nan) / robust.mean(means)) if ratio else means
    return find_breaks(values, blocks.calendar, _waves(blocks.calendar, adjust), stations, ratio)


def _waves(calendar: Calendar, adjust: Adjust) -> Array:
    """(T, p): a constant, and whole pairs of harmonics of the longest cycle if the adjustment is to follow that."""
    waves = harmonics(calendar.clock, [max(calendar.periods)] if adjust == "seasonal" else [])[:, :_WAVES]
    return waves if waves.shape[1] % 2 else waves[:, :-1]
