"""Between the dates of breaks in blocks, such as months, and those in the data's own steps."""

from collections.abc import Callable

import numpy as np

from xmarss.core.homogenizing import robust
from xmarss.core.homogenizing.blocks import Blocks
from xmarss.core.jit.compiler import Array


def known_blocks(known: Array, blocks: Blocks) -> Array:
    """A change in the later half of a block shows in the mean of the next."""
    sites, steps = np.nonzero(known)
    own = blocks.of_step[steps]
    marks = np.zeros((len(known), len(blocks.starts) + 1), dtype=bool)
    marks[sites, own + (2 * (steps - blocks.starts[own]) > blocks.lengths[own])] = True
    return marks[:, :-1]


def refined(blocks: Blocks, is_break: Array, known: Array, departures: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Date one site's breaks within the blocks on either side. Return the block that owns each step, and the dates.

    A step takes the adjustment of its owner, and `departures` tells how far the record is then from its neighbours.
    """
    owners, dates = blocks.of_step.copy(), list[int]()
    if blocks.are_steps or not is_break.any():
        return owners, np.flatnonzero(is_break)
    left = departures(owners)
    spread = robust.spread(left / (unit := robust.mean(np.abs(left)))) * unit
    # Errors hang together, so a step tells less than an independent value. The blocks' means show how much.
    memory = max(1.0, np.median(blocks.lengths) * robust.spread(blocks.means(left / spread)) ** 2)
    for after in np.flatnonzero(is_break).tolist():
        before = after - 1
        seen = np.flatnonzero(~np.isnan(left) & (blocks.of_step <= before))
        start = max(blocks.starts[blocks.of_step[seen[-1]]] if len(seen) else 0, dates[-1] if dates else 0)
        span = slice(start, blocks.starts[after] + blocks.lengths[after])
        old, new = np.minimum(owners, before), np.maximum(owners, after)
        gains = np.diff([(departures(side)[span] / spread) ** 2 for side in (old, new)], axis=0)[0] / (2 * memory)
        date = start + _date(gains, known[span], blocks.starts[after] - start)
        owners[start:date], owners[date : span.stop] = old[start:date], new[date : span.stop]
        dates.append(date)
    return owners, np.array(dates)


def _date(gains: Array, known: Array, default: int) -> int:
    """The posterior median, from each step's log likelihood at the old level less that at the new; or a known date."""
    seen = np.flatnonzero(~np.isnan(gains))
    places = seen[1:]
    if not len(places):
        return max(default, 1)
    logs = np.cumsum(gains[seen])[:-1]
    if (told := np.diff(np.cumsum(known)[seen]) > 0).any():
        logs = np.where(told, logs, -np.inf)
    mass = np.cumsum(np.exp(logs - logs.max()) * np.diff(seen))  # the first value after a gap has all its chance
    return int(places[np.searchsorted(mass, mass[-1] / 2)])
