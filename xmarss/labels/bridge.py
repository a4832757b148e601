"""The one `apply_ufunc` call, through which every analysis reaches the core."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import xarray as xr
from numpy.typing import NDArray

from xmarss.labels.schema import is_lazy

Arrays = dict[str, NDArray[Any]]
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 64 * 2**20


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
        chunks = _plan_chunks(variables, batch, output_bytes + input_bytes, most_series)
        variables = [variable.chunk({dim: chunks.get(dim, -1) for dim in variable.dims}) for variable in variables]
    else:
        _check_memory(output_bytes * math.prod(batch.values()), working_bytes, batch)
    known = {dim for _, core in inputs.values() for dim in core}
    results = xr.apply_ufunc(
        functools.partial(_call, function, tuple(inputs), tuple(outputs)),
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


def _call(function: Callable[[Arrays], Arrays], names: Sequence[str], wanted: Sequence[str], *arrays: Any) -> Any:
    results = function({name: np.asarray(array) for name, array in zip(names, arrays, strict=True)})
    return tuple(results[name] for name in wanted) if len(wanted) > 1 else results[wanted[0]]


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


def available_memory() -> int:
    """Bytes that this process can still have, within its container's limit if there is one."""
    available = psutil.virtual_memory().available
    for path in map(Path, _CGROUP_LIMITS):
        if path.exists() and (limit := path.read_text().strip()).isdigit():
            available = min(available, int(limit))
    return int(available)


def _check_block(result_bytes: int, working_bytes: int) -> None:
    """No block is smaller than one series. A cluster's workers may have more memory than is here."""
    import dask

    if dask.config.get("scheduler", None) not in ("dask.distributed", "distributed"):
        _check_memory(result_bytes, working_bytes, {})


def _check_memory(result_bytes: int, working_bytes: int, batch: Mapping[Hashable, int]) -> None:
    needed = result_bytes + working_bytes
    if needed > _ALWAYS_FITS and needed > (available := available_memory()):
        dim = max(batch, key=batch.__getitem__, default="member")
        raise MemoryError(
            f"This call needs {needed / 1e9:,.1f} GB of memory ({result_bytes / 1e9:,.1f} GB for its result), and "
            f"{available / 1e9:,.1f} GB is available. With many series, chunk the data, as in data.chunk({dim}=100), "
            "and stream the result to a file with xmarss.save. With many sites, use a diagonal R and "
            "residuals(covariance=False), which leaves out the site-by-site blocks."
        )
