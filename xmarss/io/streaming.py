"""Write a lazy result to one NetCDF file, whatever Dask's scheduler."""

import itertools
from collections import deque
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr


def write_netcdf(dataset: xr.Dataset, path: Path, encoding: Mapping[Hashable, Any]) -> None:
    if not any(variable.chunks for variable in dataset.variables.values()):
        dataset.to_netcdf(path, engine="netcdf4", encoding=encoding)
        return
    import netCDF4

    # Whole chunks are written once each, so the cache, 64 MB for every variable, would only take memory.
    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(2**22)
    try:
        _write_lazily(dataset, path, encoding)
    finally:
        netCDF4.set_chunk_cache(*usual)


def _write_lazily(dataset: xr.Dataset, path: Path, encoding: Mapping[Hashable, Any]) -> None:
    import dask.multiprocessing

    scheduler = dask.base.get_scheduler()
    if hasattr(client := getattr(scheduler, "__self__", None), "scheduler_info"):
        _write_from_cluster(client, dataset, path, encoding)
    else:
        # Dask's plain process pool cannot share an open file, so threads stand in for it.
        with dask.config.set({"scheduler": "threads"} if scheduler is dask.multiprocessing.get else {}):
            dataset.to_netcdf(path, engine="netcdf4", encoding=encoding)


class _Collector:
    """Writes what is in memory, and keeps the lazy variables for later."""

    def __init__(self) -> None:
        self.pending: list[tuple[Any, Any]] = []

    def add(self, source: Any, target: Any, region: Any = None) -> None:
        if hasattr(source, "dask"):
            self.pending.append((source, target))
        else:
            target[...] = source


def _write_from_cluster(client: Any, dataset: xr.Dataset, path: Path, encoding: Mapping[Hashable, Any]) -> None:
    """Only this process touches the file, so a worker that dies can neither damage it nor hold its lock.

    Workers need no access to it either. A few blocks are under way at a time, which bounds the memory.
    """
    store, collector = xr.backends.NetCDF4DataStore.open(path, mode="w", lock=xr.backends.locks.HDF5_LOCK), _Collector()
    try:
        dataset.dump_to_store(store, writer=collector, encoding=encoding)
        blocks: dict[Any, list[tuple[Any, Any, Any]]] = {}
        for source, target in collector.pending:
            edges = [np.cumsum([0, *sizes]) for sizes in source.chunks]
            for index in np.ndindex(source.numblocks):
                region = tuple(slice(edge[k], edge[k + 1]) for edge, k in zip(edges, index, strict=True))
                key = tuple(k for k, count in zip(index, source.numblocks, strict=True) if count > 1)
                blocks.setdefault(key, []).append((source.blocks[index] if index else source, target, region))
        submitted = (
            (parts, client.compute([part[0] for part in parts], optimize_graph=False)) for parts in blocks.values()
        )
        window = deque(itertools.islice(submitted, 2 * max(1, sum(client.nthreads().values()))))
        while window:
            parts, futures = window.popleft()
            for (_, target, region), values in zip(parts, client.gather(futures), strict=True):
                target[region or ...] = values
            window.extend(itertools.islice(submitted, 1))
    finally:
        store.close()
