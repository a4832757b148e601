"""Move series between plain arrays, which have them first, and packed ones."""

import math

import numpy as np

from xmarss.core import algebra as la
from xmarss.core.compiler import Array, plain_kernel
from xmarss.core.lanes import WIDTH
from xmarss.core.system import System

Outputs = dict[str, Array]


class Slab:
    """A run of consecutive series of a batch."""

    def __init__(self, batch: tuple[int, ...], start: int, stop: int, width: int) -> None:
        self.batch, self.start, self.stop, self.width = batch, start, stop, width
        self.groups = -(-(stop - start) // width)

    def pack(self, array: Array, core_ndim: int) -> Array:
        """Pack this slab's series from an array that broadcasts to the batch. Spare lanes repeat one."""
        own, core = array.shape[: array.ndim - core_ndim], array.shape[array.ndim - core_ndim :]
        if math.prod(own) == 1:
            out = la.aligned((1, *core, self.width))
            out[...] = array.reshape(*core, 1)
            return out
        size = self.groups * self.width
        if own == self.batch and len(own) == 1 and self.start + size == self.stop:
            rows = array[self.start : self.stop]
        else:
            series = np.minimum(np.arange(self.start, self.start + size), self.stop - 1)
            rows = np.broadcast_to(array, self.batch + core)[np.unravel_index(series, self.batch)]
        out = la.aligned((self.groups, *core, self.width))
        if self.width == 1:
            out[..., 0] = rows
        else:
            _interleave(
                np.ascontiguousarray(rows, dtype=np.float64).reshape(size, -1), out.reshape(self.groups, -1, WIDTH)
            )
        return out

    def pack_system(self, system: System, earlier: System | None = None) -> System:
        """Pack a model. What all series share is taken from an `earlier` slab's."""
        shared = () if earlier is None else system.shared()
        matrices = [
            getattr(earlier, name) if name in shared else self.pack(*item) for name, item in system.matrices().items()
        ]
        return System._make((*matrices, *system[len(matrices) :]))

    def unpack(self, packed: Outputs, outputs: Outputs) -> None:
        """Copy packed results into `outputs`, whose first axis runs over all series of the batch."""
        count = self.stop - self.start
        for name, values in packed.items():
            core = values.shape[1:-1]
            if self.width == 1 == math.prod(self.batch) and values.flags.c_contiguous and values.flags.owndata:
                outputs[name] = values[..., 0]  # a lone series needs no copy
                continue
            if name not in outputs:
                outputs[name] = np.empty((math.prod(self.batch), *core), dtype=values.dtype)
            out = outputs[name][self.start : self.stop]
            if self.width == 1:
                out[...] = values[..., 0]
            elif values.dtype == np.float64:
                _separate(values.reshape(len(values), -1, WIDTH), out.reshape(count, -1))
            else:
                out[...] = np.moveaxis(np.broadcast_to(values, (self.groups, *core, WIDTH)), -1, 1).reshape(-1, *core)[
                    :count
                ]


@plain_kernel((2, "C"), (3, "C"))
def _interleave(rows: Array, out: Array) -> None:
    for group in range(len(out)):
        for k in range(rows.shape[1]):
            for lane in range(WIDTH):
                out[group, k, lane] = rows[np.uintp(group * WIDTH + lane), k]


@plain_kernel((3, "A"), (2, "C"))
def _separate(packed: Array, out: Array) -> None:
    """Fill one cache line of each series at a time."""
    size = packed.shape[1]
    whole = size - size % 8
    for first in range(0, len(out), WIDTH):
        group, lanes = packed[min(first // WIDTH, len(packed) - 1)], min(WIDTH, len(out) - first)
        for start in range(0, whole, 8):
            for lane in range(lanes):
                for k in range(8):
                    out[np.uintp(first + lane), np.uintp(start + k)] = group[np.uintp(start + k), lane]
        for lane in range(lanes):
            for k in range(whole, size):
                out[first + lane, k] = group[k, lane]
