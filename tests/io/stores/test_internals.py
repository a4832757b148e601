"""What xmarss/io/stores/internals.py assumes of xarray. If one fails, xarray has changed: adapt that module."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import xarray as xr

from xmarss.io.stores.internals import LOCK, map_lazily, write_header


def test_our_lock_holds_back_the_threads_that_read_through_xarray():
    xr.Dataset({"v": 1}).to_netcdf("in.nc")
    with xr.backends.NetCDF4DataStore.open("in.nc") as store, ThreadPoolExecutor(1) as other:
        with LOCK:
            with LOCK:
                pass
            assert store.lock.locked(), "xarray guards NetCDF with another lock than the one that we take"
            assert not other.submit(LOCK.acquire, blocking=False).result()
        assert not store.lock.locked()
    assert pickle.loads(pickle.dumps(LOCK)) is LOCK


def test_variables_are_offered_encoded_and_those_taken_are_not_written():
    offered = {}

    def take(name, variable):
        offered[name] = variable
        return name == "taken"

    with netCDF4.Dataset("out.nc", "w") as file:
        write_header(xr.Dataset({"taken": ("x", [True, False]), "left": ("x", [1, 2])}), file, take)
        assert list(file.variables) == ["left"], "xarray's stores do not write through set_variables"
        assert (file["left"][:].tolist(), offered["taken"].dtype) == ([1, 2], np.int8)


def test_a_lazy_map_sees_only_what_is_read():
    seen = []
    source = xr.Variable("x", np.arange(5.0))
    mapped = xr.Variable("x", map_lazily(source, lambda values: seen.append(values.size) or -values, source.dtype))
    assert (mapped[[3, 1]].values.tolist(), seen) == ([-3, -1], [2]), "xarray's lazy indexing has changed"
