"""Write a Dataset to one NetCDF file, block by block, whatever Dask's scheduler."""

import contextlib
import errno
import itertools
import math
import os
from collections import deque
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.stores import compression
from xmarss.io.stores.internals import LOCK, write_header

_SLAB_BYTES = 2**23  # written in one call, which Ctrl-C cannot break
_FLUSH_BYTES = 2**26
_CACHE_BYTES = 2**22  # whole chunks are written once each, so the usual 64 MB a variable would only take memory
Region = tuple[slice, ...]


def write(dataset: xr.Dataset, path: Path) -> None:
    dataset = _prepared(dataset)
    with contextlib.closing(_File(path, is_small=dataset.nbytes <= compression.SMALL_FILE)) as file:
        with file.access():
            write_header(dataset, file.handle, file.take)
        for sink in file.sinks:
            if sink.variable.chunks is None:
                sink[tuple(slice(0, size) for size in sink.variable.shape)] = sink.variable.values
        if lazy := [sink for sink in file.sinks if sink.variable.chunks is not None]:
            _write_lazily(lazy)
        with file.access():
            for sink in file.sinks:
                if sink.target is None:
                    sink.create({})


def _prepared(dataset: xr.Dataset) -> xr.Dataset:
    """Read all that will not be streamed, since nothing may be read while the header is written."""
    dataset = dataset.copy()
    for name, variable in dataset.variables.items():
        if not (variable.chunks is not None and variable.size and variable.dtype.kind in "fiubmM"):
            variable.load()
        if name in dataset.dims and variable.size and pd.api.types.infer_dtype(variable.values) == "string":
            variable.encoding["dtype"] = (
                "S1"  # CF has no coordinate variable of strings; xarray reads characters as one
            )
        elif (
            name in dataset.data_vars and not variable.ndim and isinstance(text := variable.values.item(), str) and text
        ):
            variable.encoding["dtype"] = "S1"  # a single string stops Iris from loading the file
        elif name in dataset.dims:
            variable.encoding["_FillValue"] = None  # CF forbids one on a coordinate variable
    return dataset


@contextlib.contextmanager
def _as_full_disk() -> Iterator[None]:
    """The library does not tell why a write failed. The place is known to be writable, so room is what it lacks."""
    try:
        yield
    except (RuntimeError, PermissionError) as error:
        if isinstance(error, RuntimeError) and "HDF" not in str(error):
            raise ValueError(f"NetCDF cannot hold this Dataset ({error}). Rename that, or save to Zarr.") from None
        raise OSError(errno.ENOSPC, "the NetCDF library could not write") from error


class _File:
    """An open file, which refuses the threads that outlast an error or an interrupt."""

    def __init__(self, path: Path, *, is_small: bool) -> None:
        import netCDF4

        self.path, self.is_small, self.is_open, self.unflushed = path, is_small, True, 0
        self.sinks: list[_Sink] = []
        with self.access():
            self.handle: Any = netCDF4.Dataset(path, "w")

    @contextlib.contextmanager
    def access(self) -> Iterator[None]:
        with LOCK, _as_full_disk():
            if not self.is_open:
                raise OSError(f"The writing of {self.path} was stopped.")
            yield

    def take(self, name: Hashable, variable: xr.Variable) -> bool:
        is_field = variable.size and variable.ndim and variable.dtype.kind in "fiu" and name not in variable.dims
        if not is_field and variable.chunks is None:
            return False
        self.sinks.append(sink := _Sink(self, name, variable))
        if not variable.ndim:
            sink.create({})
        elif self.is_small or variable.nbytes <= compression.SMALL_VARIABLE:
            sink.create(compression.usual_filters(variable))
        return True

    def wrote(self, size: int) -> None:
        """Send the bytes on to the disk as they come. Gigabytes at the end would be a wait that nothing breaks."""
        self.unflushed += size
        if self.unflushed > _FLUSH_BYTES and hasattr(os, "posix_fadvise"):
            self.unflushed = 0
            with contextlib.suppress(OSError), self.path.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def close(self) -> None:
        self.is_open = False
        with LOCK, _as_full_disk():
            try:
                self.handle.close()
            except RuntimeError:
                os.truncate(self.path, 0)  # the library keeps it open, and with it the room that it takes
                raise


class _Sink:
    """Where a variable's blocks go. A large one is created when its first values show whether to compress it."""

    def __init__(self, file: _File, name: Hashable, variable: xr.Variable) -> None:
        self.file, self.name, self.variable = file, name, variable
        self.chunks = compression.chunk_shape(variable)
        self.target: Any = None

    def create(self, filters: dict[str, Any]) -> None:
        attrs = dict(self.variable.attrs)
        layout = {"chunksizes": self.chunks, "chunk_cache": _CACHE_BYTES} if self.chunks else {}
        self.target = self.file.handle.createVariable(
            self.name,
            self.variable.dtype,
            self.variable.dims,
            fill_value=attrs.pop("_FillValue", None),
            **layout,
            **filters,
        )
        self.target.setncatts(attrs)
        self.target.set_auto_maskandscale(False)

    def __setitem__(self, region: Region, values: Any) -> None:
        values = np.asarray(values)
        for slab in _slabs(values, self.chunks) if values.size else ():
            part = np.array(values[slab], copy=None, order="C")
            if self.target is None and self._is_fill(part):
                continue  # as where a grid begins with a masked region, which says nothing of the rest
            place = tuple(
                slice(at.start + cut.start, at.start + cut.stop) for at, cut in zip(region, slab, strict=True)
            )
            with self.file.access():
                if self.target is None:
                    self.create(compression.measured_filters(values))
                self.target[place or ...] = part
            self.file.wrote(part.nbytes)

    def _is_fill(self, values: np.ndarray) -> bool:
        """Whether these would be read back even if they were never written."""
        return (
            values.dtype.kind == "f"
            and np.isnan(self.variable.attrs.get("_FillValue", 0))
            and bool(np.isnan(values).all())
        )

    def __dask_tokenize__(self) -> tuple[str, Hashable]:
        return str(self.file.path), self.name


def _slabs(block: np.ndarray, chunks: tuple[int, ...]) -> Iterator[Region]:
    """Cut a block into a few megabytes of whole chunks at a time."""
    shape = list(chunks)
    for axis in reversed(range(block.ndim)):
        times = max(1, _SLAB_BYTES // (block.itemsize * math.prod(shape)))
        shape[axis] = min(block.shape[axis], times * shape[axis])
    cuts = (
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(block.shape, shape, strict=True)
    )
    return itertools.product(*cuts)


def _write_lazily(sinks: list[_Sink]) -> None:
    import dask.array
    import dask.multiprocessing

    scheduler = dask.base.get_scheduler()
    if hasattr(client := getattr(scheduler, "__self__", None), "scheduler_info"):
        _write_from_cluster(client, sinks)
        return
    # Dask's plain process pool cannot share an open file, so threads stand in for it.
    with dask.config.set({"scheduler": "threads"} if scheduler is dask.multiprocessing.get else {}):
        dask.array.store([sink.variable.data for sink in sinks], sinks, lock=False)  # type: ignore[arg-type]


def _write_from_cluster(client: Any, sinks: list[_Sink]) -> None:
    """Only this process touches the file, so a worker that dies can neither damage it nor hold its lock.

    Workers need no access to it either. A few blocks are under way at a time, which bounds the memory.
    """
    blocks: dict[Any, list[tuple[Any, _Sink, Region]]] = {}
    for sink in sinks:
        source = sink.variable.data
        edges = [np.cumsum([0, *sizes]) for sizes in source.chunks]
        for index in np.ndindex(source.numblocks):
            region = tuple(slice(edge[k], edge[k + 1]) for edge, k in zip(edges, index, strict=True))
            key = tuple(k for k, count in zip(index, source.numblocks, strict=True) if count > 1)
            blocks.setdefault(key, []).append((source.blocks[index] if index else source, sink, region))
    submitted = (
        (parts, client.compute([part[0] for part in parts], optimize_graph=False)) for parts in blocks.values()
    )
    window = deque(itertools.islice(submitted, 2 * max(1, sum(client.nthreads().values()))))
    while window:
        parts, futures = window.popleft()
        for (_, sink, region), values in zip(parts, client.gather(futures), strict=True):
            sink[region] = values
        window.extend(itertools.islice(submitted, 1))
