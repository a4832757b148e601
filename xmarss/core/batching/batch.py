"""Run an analysis over a batch of series, a cache-sized slab at a time."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing

import numpy as np

from xmarss.core.batching.packing import Outputs, Slab
from xmarss.core.batching.sweeping import Swept, room_bytes, sweep_slab
from xmarss.core.jit.compiler import Array
from xmarss.core.jit.lanes import WIDTH
from xmarss.core.kalman.passes import Covariances, Means
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.model.system import Status, System

LANES_FROM = 6  # fewer series than this run one by one
_SLAB_BYTES = 32 * 2**20  # less leaves the interpreter too large a share, and more outgrows the cache
_GROUP_BYTES = 128 * 2**20  # the most that a group of lanes may take
_ROOMY = 2, 4  # times those two, for a fit: it gives the interpreter more to do, and passes over a series often
_SWEEP_FROM = 2 * WIDTH, 16 * 2**20  # series, and their bytes: less is not worth compiling the driver for
_SWEEP_BYTES = 256 * 2**20  # what a slab of the driver would take otherwise. It bounds the wait after Ctrl-C


def slabs(batch: tuple[int, ...], series_bytes: int, lanes: bool = False, roomy: bool = False) -> Iterator[Slab]:
    """Cut a batch into slabs. `lanes` asks for lanes even with few series, and `roomy` for larger slabs."""
    count, (longer, wider) = math.prod(batch), _ROOMY if roomy else (1, 1)
    fits = WIDTH * series_bytes <= _GROUP_BYTES * (wider if 2 * count >= WIDTH else 1)  # not for idle lanes
    width = WIDTH if fits and (lanes or count >= LANES_FROM) else 1
    size = width * max(1, longer * _SLAB_BYTES // (width * series_bytes))
    for start in range(0, count, size):
        checkpoint()
        yield Slab(batch, start, min(start + size, count), width)


def _one_by_one(batch: tuple[int, ...]) -> Iterator[Slab]:
    for number in range(math.prod(batch)):
        checkpoint()
        yield Slab(batch, number, number + 1, width=1)


def series_bytes(steps: int, n: int, m: int, blocks: bool) -> int:
    """Roughly the working memory of one series; `blocks` if site-by-site arrays are formed."""
    return 8 * (steps + 1) * (n * (m + 10) + m * (4 * m + 8) + (6 * (n + m) ** 2 if blocks else 0))


def batch_shape(system: System, *arrays: tuple[Array, int]) -> tuple[int, ...]:
    everything = (*system.matrices().values(), *arrays)
    return np.broadcast_shapes(*(array.shape[: array.ndim - core] for array, core in everything))


def analyse(
    analysis: Callable[..., Outputs],
    system: System,
    y: Array,
    *extras: Array,
    causal: bool = False,
    blocks: bool = False,
    lanes: bool = False,
    roomy: bool = False,
    short_cut: Callable[[System, Array], Outputs | None] | None = None,
    swept: Swept | None = None,
) -> Outputs:
    """Call `analysis(means, *extras)` on each slab, and gather its outputs, `status` and `place`.

    y and the extras are (..., T, n); the first extra is y with its held-out values.
    The outputs of a series that failed are left as they fell. `roomy` asks for larger slabs. With a
    `short_cut`, the series go one by one, and only those for which it returns None take the usual way.
    `swept` is the same analysis in the form that the compiled driver runs, which a large batch takes,
    and any that asks for `lanes`.
    """
    batch = batch_shape(system, (y, 2), *((extra, 2) for extra in extras))
    size = (
        series_bytes(y.shape[-2], y.shape[-1], system.B.shape[-1], blocks or not system.diagonal_R)
        * system.x0.shape[-2]
    )
    shared = short_cut is None and _shares_covariances(system, y)
    if swept is not None and _can_sweep(system, y.shape[-2]) and (lanes or worth_sweeping(math.prod(batch), size)):
        found = _sweep(swept, system, y, batch, size, shared and math.prod(batch) > WIDTH)
        if (doubtful := found.pop("doubtful")).any():
            rest = np.broadcast_to(y, batch + y.shape[-2:])[doubtful]
            for name, values in analyse(analysis, system.rows(doubtful), rest, blocks=blocks, lanes=True).items():
                found[name][doubtful] = values
        return found
    cuts = slabs(batch, size, lanes, roomy) if short_cut is None else _one_by_one(batch)
    outputs: Outputs = {}
    packed = common = None

    def run(slab: Slab, packed: System) -> Outputs:
        nonlocal common
        values, more = slab.pack(y, 2), [slab.pack(extra, 2) for extra in extras]
        if short_cut is not None and (results := short_cut(packed, values)) is not None:
            return results
        if shared:
            cov = common = common or Covariances(packed, values[:1], causal)
            return _with_status(analysis, Means(cov, packed, values), more)
        with closing(Covariances(packed, values, causal)) as cov:
            return _with_status(analysis, Means(cov, packed, values), more)

    with np.errstate(all="ignore"):
        for slab in cuts:
            packed = slab.pack_system(system, packed)
            slab.unpack(run(slab, packed), outputs)
    if common is not None:
        common.close()
    return {name: values.reshape(batch + values.shape[1:]) for name, values in outputs.items()}


def worth_sweeping(count: int, series_bytes: int) -> bool:
    return count >= _SWEEP_FROM[0] and count * series_bytes >= _SWEEP_FROM[1]


def _can_sweep(system: System, steps: int) -> bool:
    return system.diagonal_R and room_bytes(steps, system.B.shape[-1]) <= _GROUP_BYTES


def _sweep(analysis: Swept, system: System, y: Array, batch: tuple[int, ...], size: int, shared: bool) -> Outputs:
    count, packed = math.prod(batch), None
    outputs: Outputs = {
        "status": np.full(count, Status.SUCCESS, np.int8),
        "place": np.zeros(count, np.int64),
        "redundant": np.zeros(count),
    }
    length = WIDTH * max(1, _SWEEP_BYTES // (WIDTH * size))
    with np.errstate(all="ignore"):
        for start in range(0, count, length):
            checkpoint()
            slab = Slab(batch, start, min(start + length, count), WIDTH)
            packed = slab.pack_system(system, packed)
            rows = np.require(slab.rows(y, 2, slab.stop - start), np.float64, ("C", "A"))
            sweep_slab(analysis, slab, packed, rows, shared, outputs)
    return {name: values.reshape(batch + values.shape[1:]) for name, values in outputs.items()}


def _with_status(analysis: Callable[..., Outputs], means: Means, extras: list[Array]) -> Outputs:
    return analysis(means, *extras) | means.faults(extras[0] if extras else means.y)


def _shares_covariances(system: System, y: Array) -> bool:
    """Whether all series have the same gaps, and models that differ in their means at most."""
    if not {"B", "Q", "Z", "R", "V0"} <= system.shared():
        return False
    if math.prod(y.shape[:-2]) == 1:
        return True
    first, last = (np.isnan(y[(index,) * (y.ndim - 2)]) for index in (0, -1))
    if (first != last).any():
        return False
    return bool((np.isnan(y) == first).all() if first.any() else not np.isnan(y.max()))
