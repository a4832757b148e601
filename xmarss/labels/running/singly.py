"""Take a function of one series through the bridge: for work that is too irregular to run side by side."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmarss.core.model.interrupts import checkpoint
from xmarss.labels.running import bridge
from xmarss.labels.running.bridge import Arrays, Input, Output
from xmarss.labels.running.progress import progress
from xmarss.labels.running.threads import one_blas_thread
from xmarss.labels.schema.variables import is_lazy


@dataclass(frozen=True)
class Singly:
    """`function` gets arrays with their core axes only. An output that it leaves out is NaN, or 0 if it cannot be.

    One that is smaller than its dimensions is filled up with `padding`.
    """

    function: Callable[[Arrays], Arrays]
    doing: str  # for the progress bar
    padding: float = np.nan
    working_bytes: int = 0
    most_series: int | None = None

    def apply(
        self, inputs: Mapping[str, Input], outputs: Mapping[str, Any], sizes: Mapping[Hashable, int]
    ) -> dict[str, xr.Variable]:
        """`outputs` are Outputs, or Fields."""
        wanted = {k: item if isinstance(item, Output) else Output(item.dims, item.dtype) for k, item in outputs.items()}
        blanks = {name: (tuple(sizes[dim] for dim in item.core_dims), item.dtype) for name, item in wanted.items()}
        with progress(self.doing, any(is_lazy(item.variable) for item in inputs.values())) as report:
            block = _Loop(self, {name: len(item.core_dims) for name, item in inputs.items()}, blanks, report)
            return bridge.apply(block, inputs, wanted, sizes, self.working_bytes, self.most_series)


@dataclass(frozen=True)
class _Loop:
    task: Singly
    core_ndim: dict[str, int]
    blanks: dict[str, tuple[tuple[int, ...], Any]]
    report: Callable[[float], None] | None

    def __call__(self, arrays: Arrays) -> Arrays:
        cuts = {name: array.ndim - self.core_ndim[name] for name, array in arrays.items()}
        batch = np.broadcast_shapes(*(array.shape[: cuts[name]] for name, array in arrays.items()))
        arrays = {name: np.broadcast_to(array, batch + array.shape[cuts[name] :]) for name, array in arrays.items()}
        out = {name: np.zeros(batch + shape, dtype) for name, (shape, dtype) in self.blanks.items()}
        for done, place in enumerate(np.ndindex(batch), 1):
            checkpoint()
            with np.errstate(all="ignore"), one_blas_thread():
                found = self.task.function({name: array[(*place, ...)] for name, array in arrays.items()})
            for name, values in out.items():
                if values.dtype.kind == "f":
                    values[place] = self.task.padding if name in found else np.nan
                if name in found:
                    values[(*place, *map(slice, np.shape(found[name])))] = found[name]
            if self.report is not None:
                self.report(done / math.prod(batch))
        return out
