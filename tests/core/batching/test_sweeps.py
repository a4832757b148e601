"""The compiled driver gives what the passes give, which other tests hold to dense conditioning: bit for bit."""

import functools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xmarss
from tests.cases import random_model
from tests.oracle import Oracle
from xmarss.core.batching import batch, sweeping
from xmarss.core.fitting import derivatives, swept
from xmarss.core.jit.compiler import Array, kernel
from xmarss.core.jit.lanes import WIDTH
from xmarss.core.jit.transfer import gather, scatter
from xmarss.core.model.system import System

CALLS = {
    "marginal": lambda y, model: y.marss.residuals(model, covariance=False),
    "marginal, same step": lambda y, model: y.marss.residuals(model, covariance=False, pairing="same"),
    "joint": lambda y, model: y.marss.residuals(model),
    "joint, same step": lambda y, model: y.marss.residuals(model, pairing="same"),
    "fill": lambda y, model: y.marss.fill(model),
    "leave one out": lambda y, model: y.marss.cross_validate(model),
}
STRUCTURES = {
    "plain": {},
    "first step": {"tinitx": 1, "Q": "diagonal"},
    "varying": {"varying": True, "covariates": 2},
    "diffuse": {"diffuse": [True, True], "tinitx": 1},
    "half diffuse": {"diffuse": [False, True], "varying": True},
    "singular": {"Q": "singular", "V0": "zero"},
}


def both_ways(call, kept_bytes=2**17):
    """The result by the driver, with stretches of sixteen steps, and by the passes."""
    with pytest.MonkeyPatch.context() as patch:
        slabs = []
        patch.setattr(batch, "sweep_slab", lambda *arguments: slabs.append(sweeping.sweep_slab(*arguments)))
        patch.setattr(batch, "_SWEEP_FROM", (0, 0))
        patch.setattr(batch, "_SWEEP_BYTES", 2**20)
        patch.setattr(sweeping, "_LONGEST", 16)
        patch.setattr(sweeping, "_KEPT_BYTES", kept_bytes)
        driven = call()
        assert slabs
        patch.setattr(batch, "_SWEEP_FROM", (np.inf, np.inf))
        return driven, call()


def ensemble(seed, members, steps, same_gaps=False, n=3, **structure):
    rng = np.random.default_rng(seed)
    model = random_model(rng, steps, n, **structure)
    y = xr.DataArray(rng.normal(size=(members, steps, n)), dims=("member", "time", "site"))
    return model, y.where(rng.random(y.shape[same_gaps:]) > 0.25)


@pytest.mark.parametrize("call", CALLS)
@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 99),
    members=st.integers(17, 70),
    steps=st.sampled_from([2, 15, 16, 17, 33, 70, 101]),
    n=st.integers(1, 4),
    structure=st.sampled_from(list(STRUCTURES)),
    same_gaps=st.booleans(),
    own_models=st.booleans(),
    kept_bytes=st.sampled_from([1, 2**17, 2**24]),
)
@pytest.mark.filterwarnings("ignore:.*no value could be predicted")  # in a series of two steps
def test_the_driver_changes_no_bit(call, seed, members, steps, n, structure, same_gaps, own_models, kept_bytes):
    model, y = ensemble(seed, members, steps, same_gaps, n, **STRUCTURES[structure])
    factors = xr.DataArray(np.geomspace(0.1, 10, members), dims="member")
    model = model.assign(u=model.u * factors, Q=model.Q * factors if own_models else model.Q)
    xr.testing.assert_identical(*both_ways(lambda: CALLS[call](y, model), kept_bytes))


@pytest.mark.parametrize("structure", ["varying", "diffuse"])
def test_the_driver_takes_any_number_of_states(structure):
    options = STRUCTURES[structure] | ({"diffuse": [True] * 5} if structure == "diffuse" else {})
    model, y = ensemble(0, 20, 50, m=5, **options)
    xr.testing.assert_identical(*both_ways(lambda: CALLS["marginal"](y, model)))


def test_the_driver_agrees_with_dense_conditioning():
    model, y = ensemble(0, 20, 40, varying=True)
    found = both_ways(lambda: y.marss.residuals(model), kept_bytes=1)[0].isel(member=-1)
    assert found.loglik.item() == pytest.approx(Oracle(model, y.values[-1]).loglik(), rel=1e-10)


@pytest.mark.parametrize("call", ["marginal", "joint", "fill"])
def test_series_that_need_care_get_it_among_the_others(call):
    model, y = ensemble(0, 40, 40, diffuse=[True, True])
    y[3], y[5, 7, 1], y[8, 1:], y[8, 0, 1:] = np.nan, np.inf, np.nan, np.nan
    members = xr.DataArray(np.arange(40), dims="member")
    model = model.assign(R=model.R * (members != 11), B=model.B * (1 + 1e30 * (members == 20)))
    y[20, 2:] = np.nan
    driven, expected = both_ways(lambda: CALLS[call](y, model))
    xr.testing.assert_identical(driven, expected)
    meanings = np.array(driven.status.flag_meanings.split())[driven.status[[5, 11, 20, 21]]]
    assert list(meanings) == ["infinite_data", "impossible_data", "overflow", "success"]


def test_a_start_that_is_forgotten_or_never_forgotten_changes_nothing():
    model = xmarss.model(Z=np.eye(2), V0=1e9)
    model = model.assign(Q=model.Q * xr.DataArray(np.geomspace(1e-8, 1e3, 40), dims="member"))
    y = xmarss.simulate(model, 700, seed=0).observations
    xr.testing.assert_identical(*both_ways(lambda: CALLS["joint"](y, model)))


@pytest.mark.parametrize("form", [np.asfortranarray, lambda values: values.astype(">f4"), lambda values: values[::-1]])
def test_the_driver_takes_data_as_they_lie_in_memory(form):
    model, y = ensemble(0, 48, 21)
    grid = xr.DataArray(form(y.values.reshape(6, 8, 21, 3)), dims=("lat", "lon", "time", "site"))
    xr.testing.assert_identical(*both_ways(lambda: CALLS["marginal"](grid, model)))


def test_one_series_goes_through_many_models():
    model, y = ensemble(0, 1, 21)
    model = model.assign(Q=model.Q * xr.DataArray(np.geomspace(0.1, 10, 33), dims="candidate"))
    xr.testing.assert_identical(*both_ways(lambda: CALLS["marginal"](y[0], model)))


@pytest.mark.parametrize("by_step", [False, True])
@pytest.mark.parametrize("diffuse", [[False, False], [True, False]])
@pytest.mark.parametrize("tinitx", [0, 1])
def test_the_driver_gives_the_same_scores(by_step, diffuse, tinitx):
    model, y = ensemble(0, 37, 45, varying=True)
    B, Q, Z, u, a, R = (model[name].values for name in "BQZuaR")
    start = model.x0.values[None, None], model.V0.values[None]
    system = System(B, u[:, None], Q, Z, a[:, None], R, *start, tinitx, np.array(diffuse), True)
    wanted = dict.fromkeys("uaQRB", by_step) | {"x0": False, "V0": False}
    analysis, form = functools.partial(derivatives.scores, wanted, False), swept.scores(wanted, False)
    driven, expected = both_ways(lambda: batch.analyse(analysis, system, y.values, swept=form))
    assert driven.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_array_equal(driven[name], values, err_msg=name)


def test_the_driver_gives_the_same_fits():
    y = xmarss.simulate(xmarss.model(u=[0.1, -0.2], Z=np.eye(2)), 40, draws=20, seed=0).observations
    xr.testing.assert_identical(*both_ways(lambda: y.marss.fit(Q="diagonal and equal", a="zero", diffuse=True)))


@kernel
def _there_and_back(lanes: Array, source: Array, first: int, target: Array) -> None:
    gather(source, first, lanes, first)
    scatter(lanes, target, first)


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(series=st.integers(1, 40), first=st.integers(0, 9), steps=st.integers(1, 70), size=st.integers(1, 9))
def test_a_run_of_steps_goes_to_lanes_and_back_and_nothing_else_is_touched(series, first, steps, size):
    source = np.arange(series * (first + steps + 2) * size, dtype=float).reshape(series, -1)
    lanes, memory = np.empty((-(-series // WIDTH), steps, size, WIDTH)), np.full((series + 2, source.shape[1]), -1.0)
    _there_and_back(lanes, source, first, memory[1:-1])
    run, expected = slice(first * size, (first + steps) * size), np.full(memory.shape, -1.0)
    expected[1:-1, run] = source[:, run]
    np.testing.assert_array_equal(memory, expected)
    np.testing.assert_array_equal(np.moveaxis(lanes, -1, 1).reshape(-1, steps * size)[:series], source[:, run])
