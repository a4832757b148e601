"""Run an analysis over a batch of series, a cache-sized slab at a time."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from xmarss.core import algebra as la
from xmarss.core.compiler import Array
from xmarss.core.lanes import WIDTH
from xmarss.core.passes import Covariances, Means
from xmarss.core.system import Status, System

Outputs = dict[str, Array]
LANES_FROM = 6  # fewer series than this run one by one
_SLAB_BYTES = 2 * 2**20
_GROUP_BYTES = 128 * 2**20


class Slab:
    """A run of consecutive series of a batch, and the way to and from packed arrays."""

    def __init__(self, batch: tuple[int, ...], start: int, stop: int, width: int) -> None:
        self.batch, self.start, self.stop, self.width = batch, start, stop, width
        self.groups = -(-(stop - start) // width)

    def pack(self, array: Array, core_ndim: int) -> Array:
        """Pack this slab's series from an array that broadcasts to the batch. Spare lanes repeat one."""
        own, core = array.shape[: array.ndim - core_ndim], array.shape[array.ndim - core_ndim :]
        size = self.groups * self.width
        if math.prod(own) == 1:
            rows = array.reshape(1, 1, *core)
        elif own == self.batch and len(own) == 1 and self.start + size == self.stop:
            rows = array[self.start : self.stop].reshape(self.groups, self.width, *core)
        else:
            series = np.minimum(np.arange(self.start, self.start + size), self.stop - 1)
            index = np.unravel_index(series, self.batch)
            rows = np.broadcast_to(array, self.batch + core)[index].reshape(self.groups, self.width, *core)
        out = la.empty((np.empty((len(rows), 0, self.width)),), *core)
        out[...] = rows.transpose(0, *range(2, rows.ndim), 1)
        return out

    def pack_system(self, system: System) -> System:
        return system._replace(**{name: self.pack(*matrix) for name, matrix in system.matrices().items()})  # type: ignore[arg-type]

    def unpack(self, packed: Outputs, outputs: Outputs) -> None:
        """Copy packed results into `outputs`, whose first axis runs over all series of the batch."""
        whole, rest = divmod(self.stop - self.start, self.width)
        middle = self.start + whole * self.width
        for name, values in packed.items():
            rows = values.transpose(0, -1, *range(1, values.ndim - 1))
            if name not in outputs:
                outputs[name] = np.empty((math.prod(self.batch), *rows.shape[2:]), dtype=values.dtype)
            out = outputs[name]
            if whole:
                out[self.start : middle].reshape(whole, *rows.shape[1:])[...] = rows[:whole]
            if rest:
                out[middle : self.stop] = rows[-1, :rest]


def slabs(batch: tuple[int, ...], series_bytes: int) -> Iterator[Slab]:
    """Cut a batch into slabs, given the working memory that one series needs."""
    count = math.prod(batch)
    width = WIDTH if count >= LANES_FROM and WIDTH * series_bytes <= _GROUP_BYTES else 1
    size = width * max(1, _SLAB_BYTES // (width * series_bytes))
    if count > size:
        # Freeing a large block makes glibc keep the pages of smaller ones, so that each slab
        # reuses the memory of the last instead of faulting in new pages.
        np.empty(31 * 2**20, dtype=np.uint8)
    for start in range(0, count, size):
        yield Slab(batch, start, min(start + size, count), width)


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
) -> Outputs:
    """Call `analysis(means, *extras)` on each slab, and gather its outputs, `status` and `place`.

    y and the extras are (..., T, n). The outputs of a series that failed are left as they fell.
    """
    batch = batch_shape(system, (y, 2), *((extra, 2) for extra in extras))
    size = series_bytes(*y.shape[-2:], system.B.shape[-1], blocks or not system.diagonal_R)
    shared = _shares_covariances(system, y)
    outputs: Outputs = {}
    cov = None
    with np.errstate(all="ignore"):
        for slab in slabs(batch, size):
            packed, values = slab.pack_system(system), slab.pack(y, 2)
            if cov is None or not shared:
                cov = Covariances(packed, values[:1] if shared else values, causal)
            means = Means(cov, packed, values)
            results = analysis(means, *(slab.pack(extra, 2) for extra in extras))
            results["status"], results["place"] = means.faults()
            slab.unpack(results, outputs)
    return {name: values.reshape(batch + values.shape[1:]) for name, values in outputs.items()}


def _shares_covariances(system: System, y: Array) -> bool:
    """Whether all series have the same gaps, and models that differ in their means at most."""
    for name, (array, core) in system.matrices().items():
        if name not in ("u", "a", "x0") and math.prod(array.shape[: array.ndim - core]) > 1:
            return False
    if math.prod(y.shape[:-2]) == 1:
        return True
    first, last = (np.isnan(y[(index,) * (y.ndim - 2)]) for index in (0, -1))
    return bool((first == last).all() and (np.isnan(y) == first).all())


def blank_failures(outputs: Outputs) -> None:
    """Set every result of a series that failed to NaN."""
    failed = outputs["status"] != Status.SUCCESS
    if failed.any():
        for values in outputs.values():
            if values.dtype.kind == "f":
                values[failed] = np.nan
