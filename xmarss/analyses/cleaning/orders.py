"""Keep the variables in order: no minimum above its maximum, and no dew point above the temperature."""

import graphlib
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmarss.analyses.cleaning.quantities import described, units_of
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing, warn

Pair = tuple[str, str]  # the first is never above the second
# Anomalies or indices that are named as a minimum and a maximum cross half of the time, and real records almost never.
_MOST_CROSSED = 0.25


class Estimate(NamedTuple):
    """A value whose limits are equal is exact. All three are changed in place."""

    value: Any
    lower: Any
    upper: Any


def pairs_of(orders: Any, variables: Mapping[str, xr.DataArray]) -> list[Pair]:
    """Those that were stated, those that the names tell, and all that follow from them; the lowest first."""
    if orders is False:
        return []
    stated = _stated(orders, variables)
    told = [pair for pair in itertools.permutations(variables, 2) if _is_told(pair, variables)]
    pairs = stated + [
        pair for pair in told if pair not in stated and pair[::-1] not in stated and _holds(pair, variables)
    ]
    below = {name: {low for low, high in pairs if high == name} for name in variables}
    try:
        names = list(graphlib.TopologicalSorter({name: sorted(lows) for name, lows in below.items()}).static_order())
    except graphlib.CycleError as error:
        raise ValueError(f"The orders go round in a circle: {' <= '.join(error.args[1])}. Drop one.") from None
    for name in names:
        below[name] = below[name].union(*(below[low] for low in below[name]))
    return [(low, high) for low, high in itertools.combinations(names, 2) if low in below[high]]


def _stated(orders: Any, variables: Mapping[str, xr.DataArray]) -> list[Pair]:
    chains = [] if orders is None or orders is True else orders
    if isinstance(chains, str) or any(isinstance(chain, str) or len(chain) < 2 for chain in chains):
        raise ValueError(
            f"An order names two or more variables, the lowest first, as in [('wind', 'gust')], but got {orders!r}."
        )
    pairs = [(str(low), str(high)) for chain in chains for low, high in itertools.pairwise(chain)]
    if unknown := [name for pair in pairs for name in pair if name not in variables]:
        raise ValueError(f"An order names {unknown[0]!r}, but the variables are {listing(variables, 20)}.")
    for pair in pairs:
        if obstacle := _obstacle(pair, variables):
            raise ValueError(f"{pair[0]} and {pair[1]} cannot be put in order: {obstacle}.")
    return pairs


def _is_told(pair: Pair, variables: Mapping[str, xr.DataArray]) -> bool:
    (low, low_rank), (high, high_rank) = (described(name, variables[name]) for name in pair)
    if low == high:
        return low_rank < high_rank
    return low == high | {"dew"} and low_rank <= high_rank  # the day's mean dew point may well exceed its minimum


def _obstacle(pair: Pair, variables: Mapping[str, xr.DataArray]) -> str:
    low, high = (variables[name] for name in pair)
    if low.dims != high.dims:
        return f"their dimensions are {low.dims} and {high.dims}"
    if units_of(low) and units_of(high) and units_of(low) != units_of(high):
        return f"their units are {low.attrs['units']} and {high.attrs['units']}. Convert one"
    return ""


def _holds(pair: Pair, variables: Mapping[str, xr.DataArray]) -> bool:
    """At the median site, so that one station with swapped columns does not undo an order."""
    low, high = (variables[name].variable for name in pair)
    if not (obstacle := _obstacle(pair, variables)):
        crossed, both = ((marks.sum("time").values) for marks in (low > high, (low + high).notnull()))
        if both.any() and np.median(crossed[both > 0] / both[both > 0]) > _MOST_CROSSED:
            obstacle = "the data often have it the other way. To insist, state it in " + argument("orders")
    if obstacle:
        warn(f"{pair[0]} is not kept below {pair[1]}: " + obstacle + ".")
    return not obstacle


def reconcile(estimates: Mapping[str, Estimate], pairs: list[Pair]) -> None:
    """Values that cross meet at their mean, weighted by their precision. Exact ones stay where they are."""
    doubt = {name: np.nan_to_num(item.upper - item.lower) ** 2 for name, item in estimates.items()}
    for low, high in pairs:
        below, above = estimates[low].value, estimates[high].value
        at = (below > above) & (doubt[low] + doubt[high] > 0)
        share = doubt[low][at] / (doubt[low][at] + doubt[high][at])
        below[at] = above[at] = np.where(share == 1, above[at], below[at] + share * (above[at] - below[at]))
    # Among three or more, one meeting may undo another. So values go below the exact ones, and then up in turn.
    for low, high in pairs:
        below, above = estimates[low].value, estimates[high].value
        np.copyto(below, above, where=(below > above) & (doubt[low] > 0) & (doubt[high] == 0))
    for low, high in pairs:
        below, above = estimates[low].value, estimates[high].value
        np.copyto(above, below, where=(below > above) & (doubt[high] > 0))
    for low, high in pairs:
        np.fmax(estimates[high].lower, estimates[low].lower, out=estimates[high].lower)
    for low, high in pairs[::-1]:
        np.fmin(estimates[low].upper, estimates[high].upper, out=estimates[low].upper)
    for name, (value, lower, upper) in estimates.items():
        lower[...] = np.where(doubt[name] > 0, np.minimum(lower, value), value)
        upper[...] = np.where(doubt[name] > 0, np.maximum(upper, value), value)
