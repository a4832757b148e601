"""How series are packed, and how many there are, changes no result."""

import gc
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.cases import random_model
from xmarss.core.batching import batch
from xmarss.core.batching.packing import Slab
from xmarss.core.jit.lanes import WIDTH

FORMS = {
    "plain": lambda values: values,
    "series last": np.asfortranarray,
    "single precision": lambda values: values.astype(np.float32),
    "reversed": lambda values: values[::-1, ::-1],
    "read-only": lambda values: np.broadcast_to(values, values.shape),
    "big-endian": lambda values: values.astype(">f8"),
    "one for all steps": lambda values: np.broadcast_to(values[:, :1], values.shape),
}
PARTS = {
    "whole": lambda values: values,
    "later steps": lambda values: values[:, 1:],
    "block": lambda values: values[:, :, :2, 1:],
    "transposed": lambda values: values.swapaxes(2, 3),
    "column": lambda values: values[:, :, :, 0],
    "entry": lambda values: values[:, :, 0, 1],
    "one number": lambda values: values[:, 0, 0, 0],
    "marks": lambda values: values % 3 == 0,
}


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    shape=st.tuples(st.integers(2, 50), st.integers(2, 40), st.integers(1, 4), st.integers(2, 3)),
    form=st.sampled_from(list(FORMS)),
    part=st.sampled_from(list(PARTS)),
)
def test_packing_puts_each_series_in_a_lane_and_unpacking_brings_it_back(shape, form, part):
    values = FORMS[form](np.arange(np.prod(shape), dtype=float).reshape(shape))
    outputs = {}
    for start in range(0, len(values), 2 * WIDTH):
        slab = Slab(shape[:1], start, min(start + 2 * WIDTH, len(values)), WIDTH)
        packed = slab.pack(values, 3)
        by_series = np.moveaxis(packed, -1, 1).reshape(-1, *shape[1:])
        np.testing.assert_array_equal(by_series[: slab.stop - start], values[start : slab.stop])
        slab.unpack({"part": PARTS[part](packed)}, outputs)
    np.testing.assert_array_equal(outputs["part"], PARTS[part](values))


def long_batch(members, steps, same_gaps=False, **structure):
    rng = np.random.default_rng(0)
    model = random_model(rng, steps, **structure)
    y = xr.DataArray(rng.normal(size=(members, steps, 3)), dims=("member", "time", "site"))
    return model, y.where(rng.random(y.shape[same_gaps:]) > 0.2)


@pytest.mark.parametrize("same_gaps", [False, True])
@pytest.mark.parametrize("structure", [{}, {"diffuse": [True, True], "R": "full"}])
@pytest.mark.parametrize("method", ["smooth", "residuals", "cross_validate"])
def test_long_series_in_several_slabs_get_their_own_answers_bit_for_bit(method, structure, same_gaps, monkeypatch):
    model, y = long_batch(83, 37, same_gaps, **structure)
    alone = {member: getattr(y[member].marss, method)(model) for member in (0, 17, 47, 79, 82)}
    for room in (1, 2**21, 2**24):
        monkeypatch.setattr(batch, "_SLAB_BYTES", room)
        together = getattr(y.marss, method)(model)
        for member, expected in alone.items():
            xr.testing.assert_equal(together.isel(member=member), expected)


@pytest.mark.parametrize("order", [("time", "lat", "lon", "site"), ("lat", "time", "lon", "site"), ("lon", "lat", ...)])
def test_the_order_of_a_grid_in_memory_changes_nothing(order, monkeypatch):
    model, y = long_batch(48, 20)
    expected = y.marss.residuals(model).model_standardized.values.reshape(6, 8, 20, 3)
    grid = xr.DataArray(y.values.reshape(6, 8, 20, 3), dims=("lat", "lon", "time", "site")).transpose(*order)
    monkeypatch.setattr(batch, "_SLAB_BYTES", 1)
    for data in (grid, grid.copy(data=np.ascontiguousarray(grid))):
        found = data.marss.residuals(model).model_standardized.transpose("lat", "lon", ...)
        np.testing.assert_array_equal(found, expected)


def test_a_large_result_is_an_ordinary_array_of_its_own():
    model, y = long_batch(4000, 100, same_gaps=True)
    result = y.marss.residuals(model, covariance=False)
    xr.testing.assert_equal(result.isel(member=-1), y[-1].marss.residuals(model, covariance=False))
    result.model_residual_var[0] = -1
    assert (result.model_residual_var[1:] > 0).all()


@pytest.mark.parametrize("driven", [False, True])
@pytest.mark.parametrize("covariance", [False, True])
def test_working_memory_is_freed_slab_by_slab_without_the_garbage_collector(covariance, driven, monkeypatch):
    model, y = long_batch(640, 200)
    monkeypatch.setattr(batch, "_SWEEP_FROM", (0 if driven else np.inf, 0))
    monkeypatch.setattr(batch, "_SWEEP_BYTES", 1)
    y.marss.residuals(model, covariance=covariance)  # compiling would count as its memory
    monkeypatch.setattr(batch, "_SLAB_BYTES", 1)
    gc.disable()
    tracemalloc.start()
    try:
        result = y.marss.residuals(model, covariance=covariance)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert peak < 1.5 * result.nbytes


@pytest.mark.parametrize("R", ["diagonal", "full"])
@pytest.mark.parametrize("gaps", [False, True])
def test_an_infinite_value_is_flagged_in_its_own_series_alone(R, gaps):
    model, y = long_batch(40, 20, R=R)
    y = y if gaps else y.fillna(0)
    y[3, 5, 1], y[20, -1, :] = -np.inf, np.inf
    result = y.marss.residuals(model, covariance=False)
    meanings = np.array(result.status.flag_meanings.split())[result.status]
    assert list(meanings) == ["infinite_data" if member in (3, 20) else "success" for member in range(40)]


@pytest.mark.parametrize(("rows", "width"), [(3, 1), (10, WIDTH), (100, WIDTH)])
def test_a_fit_of_long_series_keeps_its_lanes_if_it_can_fill_them(rows, width):
    size = batch.series_bytes(100_000, 1, 1, blocks=False)
    assert {slab.width for slab in batch.slabs((rows,), size, lanes=True, roomy=True)} == {width}
