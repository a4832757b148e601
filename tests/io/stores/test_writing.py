"""Saving compresses what is worth it, and is safe from threads, full disks and interrupts."""

import signal
import stat
import subprocess
import sys
from pathlib import Path

import dask
import netCDF4
import numpy as np
import pytest
import xarray as xr

import xmarss
from tests.io.test_resilience import wait_for
from xmarss.io.stores import compression, streaming, zarr

EACH_FORMAT = pytest.mark.parametrize("name", ["out.nc", "out.zarr"])


def run(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=200, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.parametrize("chunks", [None, {"member": 7}, {"member": (3, 16, 1), "time": 1100}])
def test_a_large_file_compresses_only_what_repeats(chunks, monkeypatch):
    monkeypatch.setattr(compression, "SMALL_FILE", 2**20)
    monkeypatch.setattr(compression, "_CHUNK_BYTES", 2**14)
    monkeypatch.setattr(streaming, "_SLAB_BYTES", 2**16)
    noise = xr.DataArray(np.random.default_rng(0).normal(size=(20, 3001, 5)), dims=("member", "time", "site"))
    dataset = xr.Dataset({"noise": noise, "steady": 0 * noise + noise[0, 0], "mask": noise > -2, "small": noise[:, 0]})
    xmarss.save(dataset.chunk(chunks) if chunks else dataset, "out.nc")
    with netCDF4.Dataset("out.nc") as file:
        assert {name for name in dataset if file[name].filters()["zlib"]} == {"steady", "mask", "small"}
        np.testing.assert_array_equal(file["noise"][:], noise)
    loaded = xmarss.load("out.nc")
    xr.testing.assert_equal(loaded, dataset)
    assert list(loaded) == list(dataset)


def test_a_masked_start_does_not_decide_for_the_rest(monkeypatch):
    monkeypatch.setattr(compression, "SMALL_FILE", 0)
    noise = xr.DataArray(np.random.default_rng(0).normal(size=(4, 20_000)), {"lat": range(4)}, ("lat", "time"))
    dataset = xr.Dataset({"north": noise.where(noise.lat > 1), "nowhere": noise * np.nan})
    with dask.config.set(scheduler="sync"):
        xmarss.save(dataset.chunk(lat=1), "out.nc")
        xmarss.save(dataset.isel(lat=slice(None, None, -1)).chunk(lat=1), "reversed.nc")
    for name in ("out.nc", "reversed.nc"):
        with netCDF4.Dataset(name) as file:
            assert not file["north"].filters()["zlib"]
        xr.testing.assert_equal(xmarss.load(name).sortby("lat"), dataset)


def test_large_values_in_memory_go_to_zarr_in_blocks(monkeypatch):
    monkeypatch.setattr(zarr, "_LARGE_BYTES", 100)
    monkeypatch.setattr(zarr, "_BLOCK_BYTES", "400B")
    values = xr.DataArray(np.arange(391.0).reshape(17, 23), name="v", attrs={"units": "m"})
    xmarss.save(values, "out.zarr")
    loaded = xmarss.load("out.zarr", chunks={})["v"]
    assert loaded.data.npartitions > 4
    xr.testing.assert_identical(loaded, values)


def test_each_block_is_computed_once(monkeypatch):
    monkeypatch.setattr(compression, "SMALL_FILE", 0)
    calls = []
    lazy = xr.DataArray(np.ones(10**5)).chunk(25_000)
    lazy = lazy.copy(data=lazy.data.map_blocks(lambda block: calls.append(1) or block, meta=np.empty(0)))
    xmarss.save(xr.Dataset({"a": lazy, "b": 2 * lazy}), "out.nc")
    assert len(calls) == 4


@EACH_FORMAT
@pytest.mark.parametrize("mode", [0o700, 0o750])
def test_what_is_replaced_keeps_its_mode(name, mode):
    xmarss.save(xmarss.model(), name)
    Path(name).chmod(mode)
    xmarss.save(xmarss.model(), name)
    assert stat.S_IMODE(Path(name).stat().st_mode) == mode


def test_threads_may_save_load_and_open_at_once():
    run("""
import concurrent.futures, numpy as np, xarray as xr, xmarss
y = xr.DataArray(np.arange(40.0).reshape(20, 2), {"time": range(20), "site": ["a", "b"]}, name="v")
y = y.assign_coords(kind=("site", ["p", "q"]))
y.to_netcdf("theirs.nc")
theirs = xr.open_dataarray("theirs.nc", cache=False)
xmarss.save(y, "same.nc")

def work(k):
    name = f"{k}.zarr" if k % 10 == 9 else f"{k}.nc"
    xmarss.save([y, theirs, theirs.chunk(time=5)][k % 3], name)
    for found in (xmarss.load(name).v, xmarss.load("same.nc").v, xmarss.open_observations(name), theirs):
        assert (found.values == y.values).all()

list(concurrent.futures.ThreadPoolExecutor(4).map(work, range(40)))
""")


def test_a_full_disk_is_named_and_the_old_file_stays():
    said = run("""
import resource, numpy as np, xarray as xr, xmarss
y = xr.DataArray(np.random.default_rng(0).normal(size=99999), dims="time")
for name in ("out.nc", "out.zarr"):
    xmarss.save(y[:3], name)
    for room, data in [(20000, y), (20000, y.chunk(20000)), (20, y), (0, y)]:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, -1))
        try:
            xmarss.save(data, name)
        except OSError as error:
            print(error)
        resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
        assert xmarss.load(name).sizes["time"] == 3
""").splitlines()
    assert len(said) == 8
    for line, name in zip(said, ["out.nc"] * 4 + ["out.zarr"] * 4, strict=True):
        assert name in line
        assert "The disk or the quota may be full" in line
    assert sorted(path.name for path in Path().iterdir()) == ["out.nc", "out.zarr"]


IN_MEMORY, LAZY = "np.broadcast_to(0.5, (2**17, 2**17))", "da.zeros((2**17, 2**17), chunks=2**11)"


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("out.nc", IN_MEMORY),
        ("out.nc", LAZY),
        ("out.zarr", LAZY),
        pytest.param("out.zarr", IN_MEMORY, marks=pytest.mark.slow),  # it is cut into blocks, and then is lazy too
    ],
)
def test_an_interrupt_ends_a_save_that_would_take_minutes_and_leaves_nothing(name, source):
    script = f"""
import signal, dask.array as da, numpy as np, xarray as xr, xmarss
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    xmarss.save(xr.DataArray({source}), {name!r})
except KeyboardInterrupt:
    print("interrupted")
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            wait_for(lambda: sum(path.stat().st_size for path in Path().glob(".out*/new/**/[0-9]*")) > 1e5 or grown())
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == (b"interrupted\n", b"")
        finally:
            process.kill()
    assert not list(Path().iterdir())


def grown():
    return any(path.stat().st_size > 1e5 for path in Path().glob(".out*/new"))
