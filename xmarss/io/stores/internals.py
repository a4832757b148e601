"""All that the files need of xarray beyond its public interface. tests/io/stores/test_internals.py watches it."""

import threading
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK
from xarray.core import indexing


class _LibraryLock:
    """xarray's lock on the NetCDF library, made reentrant.

    The library is not thread-safe, and xarray takes its lock for values but not for names and attributes. So we hold it
    around whole steps, within which xarray takes it again. It must be xarray's own, or a thread that reads the user's
    Dataset would not wait for it. Never read such a Dataset while holding it.
    """

    def __init__(self) -> None:
        self._turn, self._depth = threading.RLock(), 0

    def acquire(self, blocking: bool = True) -> bool:
        if not self._turn.acquire(blocking):
            return False
        held = False
        try:
            held = self._depth > 0 or NETCDF4_PYTHON_LOCK.acquire(blocking)
            self._depth += held
        finally:
            if not held:
                self._turn.release()
        return held

    def release(self) -> None:
        self._depth -= 1
        if not self._depth:
            NETCDF4_PYTHON_LOCK.release()
        self._turn.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *error: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "LOCK"  # each process has its own


LOCK: Any = _LibraryLock()


def write_header(dataset: xr.Dataset, file: Any, take: Callable[[Hashable, xr.Variable], bool]) -> None:
    """Write a Dataset to an open NetCDF file, but for the variables that `take` takes. It is offered them encoded."""

    class Store(xr.backends.NetCDF4DataStore):
        def set_variables(self, variables: Mapping[Hashable, xr.Variable], *rest: Any, **named: Any) -> None:  # type: ignore[override]
            for name, variable in variables.items():
                if not take(name, variable):
                    super().set_variables({name: variable}, *rest, **named)

    with LOCK:
        dataset.dump_to_store(Store(xr.backends.DummyFileManager(file), mode="w", lock=LOCK))


class _Mapped(xr.backends.BackendArray):
    def __init__(self, variable: xr.Variable, function: Callable[[Any], Any], dtype: Any) -> None:
        self.variable, self.function, self.shape, self.dtype = variable, function, variable.shape, dtype

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        return self.function(self.variable[key].values)


def map_lazily(variable: xr.Variable, function: Callable[[Any], Any], dtype: Any) -> Any:
    """Data for a Variable, which applies `function` to values as they are read from a file. It needs no Dask."""
    return indexing.LazilyIndexedArray(_Mapped(variable, function, dtype))
