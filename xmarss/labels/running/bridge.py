"""The one `apply_ufunc` call, through which every analysis reaches the core."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xmarss.core.jit.waiting import detached
from xmarss.core.model.interrupts import checkpoint
from xmarss.labels.running import memory
from xmarss.labels.running.stopping import watch_dask
from xmarss.labels.schema.variables import is_lazy
from xmarss.labels.wording.advice import message_of

Arrays = dict[str, NDArray[Any]]
_LONG_STEP = 2e9  # bytes times the side of a matrix, from which one kernel or product can take a tenth of a second


class Input(NamedTuple):
    variable: xr.Variable
    core_dims: tuple[str, ...]


class Output(NamedTuple):
    core_dims: tuple[str, ...]
    dtype: Any = np.float64


def batch_sizes(inputs: Mapping[str, Input]) -> dict[Hashable, int]:
    return {dim: size for variable, core in inputs.values() for dim, size in variable.sizes.items() if dim not in core}


def apply(
    function: Callable[[Arrays], Arrays],
    inputs: Mapping[str, Input],
    outputs: Mapping[str, Output],
    sizes: Mapping[Hashable, int],
    working_bytes: int = 0,
    most_series: int | None = None,
) -> dict[str, xr.Variable]:
    """Call `function` once for each block of series: lazily if any input is chunked.

    It gets arrays whose core axes come last and whose batch axes broadcast, and returns whole blocks.
    `working_bytes` is the memory that it needs for one series. `most_series` caps a lazy block.
    """
    batch = batch_sizes(inputs)
    output_bytes = sum(
        np.dtype(dtype).itemsize * math.prod(sizes[dim] for dim in dims) for dims, dtype in outputs.values()
    )
    variables = [variable for variable, _ in inputs.values()]
    if any(map(is_lazy, variables)):
        input_bytes = sum(
            8 * math.prod(sizes[dim] for dim in core) for variable, core in inputs.values() if variable.ndim > len(core)
        )
        _check_block(output_bytes, working_bytes)
        watch_dask()
        chunks = _plan_chunks(variables, batch, output_bytes + input_bytes, most_series)
        variables = [variable.chunk({dim: chunks.get(dim, -1) for dim in variable.dims}) for variable in variables]
    else:
        memory.check(output_bytes * math.prod(batch.values()), working_bytes, batch)
    known = {dim for _, core in inputs.values() for dim in core}
    results = xr.apply_ufunc(
        _Call(function, tuple(inputs), tuple(outputs), batch, _has_long_steps(sizes, working_bytes)).run,
        *variables,
        input_core_dims=[core for _, core in inputs.values()],
        output_core_dims=[dims for dims, _ in outputs.values()],
        output_dtypes=[dtype for _, dtype in outputs.values()],
        dask="parallelized",
        dask_gufunc_kwargs={
            "output_sizes": {dim: sizes[dim] for dims, _ in outputs.values() for dim in dims if dim not in known}
        },
        keep_attrs=False,
    )
    return dict(zip(outputs, results if len(outputs) > 1 else [results], strict=True))


@dataclass(frozen=True)
class _Call:
    """One block's call, from the bridge's arrays in order to its outputs in order."""

    function: Callable[[Arrays], Arrays]
    names: tuple[str, ...]
    wanted: tuple[str, ...]
    batch: dict[Hashable, int]
    long_steps: bool

    def run(self, *arrays: Any) -> Any:
        checkpoint()
        inputs = {name: np.asarray(array) for name, array in zip(self.names, arrays, strict=True)}
        try:
            results = detached(lambda: self.function(inputs)) if self.long_steps else self.function(inputs)
        except MemoryError as error:
            if any(not isinstance(part, str) for part in message_of(error).parts):
                raise  # it has its advice
            raise memory.refusal(
                f"This call needs more memory than is available. {error}".rstrip(". ") + ".", self.batch
            ) from None
        return tuple(results[name] for name in self.wanted) if len(self.wanted) > 1 else results[self.wanted[0]]


def _has_long_steps(sizes: Mapping[Hashable, int], working_bytes: int) -> bool:
    """Whether Ctrl-C could go unheard for long, within a single call of compiled code."""
    side = max(sizes.get(dim, 1) for dim in ("site", "state", "parameter"))
    return (working_bytes + 8 * side**2) * side > _LONG_STEP


def _plan_chunks(
    variables: Sequence[xr.Variable], batch: Mapping[Hashable, int], series_bytes: int, most_series: int | None
) -> dict[Hashable, Any]:
    """Keep the inputs' chunks along the batch, and split those whose output would be too large."""
    import dask
    from dask.utils import parse_bytes

    # Half of Dask's chunk size, since a block is copied once more on its way to a file.
    room = max(1, parse_bytes(dask.config.get("array.chunk-size")) // (2 * series_bytes))
    room = min(room, most_series or room)
    chunks = {}
    for dim in reversed(list(batch)):
        given = [variable.chunksizes[dim] for variable in variables if dim in variable.chunksizes]
        pieces = []
        for length in max(given, key=len, default=(batch[dim],)):
            size = -(-length // -(-length // room))  # equal pieces, but for a shorter last one
            pieces += [min(size, length - start) for start in range(0, length, size)]
        chunks[dim] = tuple(pieces)
        room = max(1, room // max(pieces))
    return chunks


def _check_block(result_bytes: int, working_bytes: int) -> None:
    """No block is smaller than one series. A cluster's workers may have more memory than is here."""
    import dask

    if dask.config.get("scheduler", None) not in ("dask.distributed", "distributed"):
        memory.check(result_bytes, working_bytes, {})
