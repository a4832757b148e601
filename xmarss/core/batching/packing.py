"""Move series between plain arrays, which have them first, and packed ones."""

import itertools
import math

import numpy as np

from xmarss.core.jit.compiler import Array, strided_kernel
from xmarss.core.jit.lanes import WIDTH, transpose
from xmarss.core.jit.memory import aligned, for_result, keep_freed_pages
from xmarss.core.linalg import algebra as la
from xmarss.core.model.system import System

Outputs = dict[str, Array]


class Slab:
    """A run of consecutive series of a batch."""

    def __init__(self, batch: tuple[int, ...], start: int, stop: int, width: int) -> None:
        self.batch, self.start, self.stop, self.width = batch, start, stop, width
        self.groups = -(-(stop - start) // width)
        keep_freed_pages()

    def pack(self, array: Array, core_ndim: int) -> Array:
        """Pack this slab's series from an array that broadcasts to the batch. Spare lanes repeat one."""
        own, core = array.shape[: array.ndim - core_ndim], array.shape[array.ndim - core_ndim :]
        if math.prod(own) == 1:
            out = aligned((1, *core, self.width))
            out[...] = array.reshape(*core, 1)
            return out
        rows = self.rows(array, core_ndim, self.groups * self.width)
        out = aligned((self.groups, *core, self.width))
        _pack(rows.reshape(self.groups, self.width, -1), out.reshape(self.groups, -1, self.width))
        return out

    def rows(self, array: Array, core_ndim: int, size: int) -> Array:
        """This slab's series along one axis, with the last one repeated up to `size`."""
        own, core = array.shape[: array.ndim - core_ndim], array.shape[array.ndim - core_ndim :]
        if own == self.batch and self.start + size == self.stop and _evenly_spaced(array, len(own)):
            return array.reshape(math.prod(own), *core)[self.start : self.stop]
        series = np.minimum(np.arange(self.start, self.start + size), self.stop - 1)
        return np.broadcast_to(array, self.batch + core)[np.unravel_index(series, self.batch)]

    def pack_system(self, system: System, earlier: System | None = None) -> System:
        """Pack a model. What all series share is taken from an `earlier` slab's."""
        shared = () if earlier is None else system.shared()
        matrices = [
            getattr(earlier, name) if name in shared else self.pack(*item) for name, item in system.matrices().items()
        ]
        return System._make((*matrices, *system[len(matrices) :]))

    def unpack(self, packed: Outputs, outputs: Outputs) -> None:
        """Copy packed results into `outputs`, whose first axis runs over all series of the batch."""
        for name, values in packed.items():
            core = values.shape[1:-1]
            if self.width == 1 == math.prod(self.batch) and values.flags.c_contiguous and values.flags.owndata:
                outputs[name] = values[..., 0]  # a lone series needs no copy
                continue
            if name not in outputs:
                outputs[name] = for_result((math.prod(self.batch), *core), values.dtype)
            out = outputs[name][self.start : self.stop]
            if self.width == 1:
                out[...] = values[..., 0]
            elif len(values) < self.groups:  # all series share it
                out[...] = np.ascontiguousarray(values[0, ..., 0])
            else:
                _unpack(values, out)


def _evenly_spaced(array: Array, axes: int) -> bool:
    """Whether the first axes can be viewed as one, as a grid's can whether time comes first or last."""
    long = [(size, stride) for size, stride in zip(array.shape[:axes], array.strides, strict=False) if size > 1]
    return all(outer == size * stride for (_, outer), (size, stride) in itertools.pairwise(long))


def _pack(rows: Array, out: Array) -> None:
    """From (group, lane, entry) to (group, entry, lane)."""
    in_tiles = rows.shape[1] == WIDTH and rows.dtype == np.float64 and rows.strides[2] == 8 and rows.flags.aligned
    whole = rows.shape[2] // WIDTH * WIDTH if in_tiles else 0
    if whole:
        _transpose_tiles(_tiles(rows[:, :, :whole]), out[:, :whole].reshape(len(out), -1, WIDTH, WIDTH))
    out[:, whole:] = rows[:, :, whole:].swapaxes(1, 2)


def _unpack(values: Array, out: Array) -> None:
    """From (group, time, ..., lane) to (series, time, ...). NumPy copies the edges, which fill no tile."""
    groups = len(out) // WIDTH
    full, steps = out[: groups * WIDTH].reshape(groups, WIDTH, *out.shape[1:]), 0
    if groups and values.dtype == np.float64 and 3 <= values.ndim <= 5 and values.strides[-1] == 8:
        steps = values.shape[1] // WIDTH * WIDTH
    if steps:
        matrices = values[(slice(groups), slice(steps), *[None] * (5 - values.ndim))]
        rows = full.reshape(groups, WIDTH, -1)[:, :, : math.prod(matrices.shape[1:4])]
        _separate(matrices, la.workspace(values, WIDTH), _tiles(rows))
    lanes_first = values.transpose(0, -1, *range(1, values.ndim - 1))
    edge = (slice(groups), slice(None), slice(steps, None))[: values.ndim]
    full[edge] = lanes_first[edge]
    if groups < len(values):
        out[groups * WIDTH :] = lanes_first[-1, : len(out) % WIDTH]


def _tiles(rows: Array) -> Array:
    """View (group, series, entry) as a packed array (tile, series), whose lanes are runs of entries."""
    return rows.reshape(len(rows), WIDTH, -1, WIDTH).swapaxes(1, 2)


@strided_kernel
def _transpose_tiles(tiles: Array, out: Array) -> None:
    for k in range(len(out)):
        transpose(tiles[k], out[k])


@strided_kernel
def _separate(values: Array, tile: Array, out: Array) -> None:
    count = 0
    for t in range(values.shape[0]):
        for i in range(values.shape[1]):
            for j in range(values.shape[2]):
                tile[count % WIDTH] = values[t, i, j]
                count += 1
                if count % WIDTH == 0:
                    transpose(tile, out[count // WIDTH - 1])
