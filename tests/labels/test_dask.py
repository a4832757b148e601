"""Chunked input gives lazy output with the same numbers."""

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import xmarss
from tests.cases import random_batch
from xmarss.core.residuals import assembly


def refuse(*args, **kwargs):
    raise AssertionError("something was computed")


@pytest.fixture(scope="module")
def batch():
    model, y = random_batch(0, 14, R="full", varying=True, covariates=1)
    return model.assign(Q=model.Q * (1 + y.member)), y


@pytest.mark.parametrize("chunks", [{"member": 4}, {"time": 2}, {"site": 1, "member": 9}])
@pytest.mark.parametrize("chunked", ["data", "model", "both"])
@pytest.mark.parametrize("method", ["loglik", "filter", "smooth", "residuals"])
def test_nothing_is_computed_until_asked(batch, chunks, chunked, method):
    model, y = batch
    with dask.config.set(scheduler=refuse):
        lazy_model = model if chunked == "data" else model.chunk(chunks if chunked == "model" else {"member": 5})
        lazy = getattr((y if chunked == "model" else y.chunk(chunks)).marss, method)(lazy_model)
    assert all(variable.chunks is not None for variable in ([lazy] if method == "loglik" else lazy.values()))
    xr.testing.assert_identical(lazy.compute(), getattr(y.marss, method)(model))


@pytest.mark.parametrize("finish", [lambda result: result.compute(), lambda result: xmarss.save(result, "out.nc")])
def test_the_core_runs_once_a_block(batch, monkeypatch, finish):
    model, y = batch
    calls, original = [], assembly.residuals
    monkeypatch.setattr(assembly, "residuals", lambda *arguments: calls.append(1) or original(*arguments))
    result = y.chunk(member=5).marss.residuals(model, holdout=(y > 1).chunk(time=3))
    assert not calls
    finish(result)
    assert len(calls) == 3


def test_blocks_are_sized_by_the_output():
    y = xr.DataArray(dask.array.zeros((50, 40, 200, 30), chunks=(50, 40, 10, 30)), dims=("lat", "lon", "time", "site"))
    with dask.config.set({"array.chunk-size": "32MiB"}):
        result = y.marss.residuals(xmarss.model(site=30, state=1))
    block = sum(variable.data.blocks[0, 0].nbytes for variable in result.values())
    assert 2**23 < block <= 2**25


def test_a_lazy_single_series_raises_when_computed():
    result = xr.DataArray([1, np.inf], dims="time").chunk().marss.residuals(xmarss.model())
    with pytest.raises(ValueError, match="infinite at time=1"):
        result.compute()


def check_compute_and_save(batch):
    model, y = batch
    lazy, expected = y.chunk(member=4).marss.residuals(model), y.marss.residuals(model)
    xr.testing.assert_identical(lazy.compute(), expected)
    xmarss.save(lazy, "out.nc")
    xr.testing.assert_identical(xmarss.load("out.nc"), expected)


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_local_schedulers_give_the_same_numbers(batch, scheduler):
    with dask.config.set(scheduler=scheduler, num_workers=2):
        check_compute_and_save(batch)


def test_a_cluster_gives_the_same_numbers(batch):
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster),
    ):
        check_compute_and_save(batch)
