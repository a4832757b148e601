"""Stand-ins for many sites give the likelihood of dense conditioning, and the filter's scores and fits."""

import functools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xmarss
from tests.cases import assert_close, random_case
from tests.oracle import Oracle
from xmarss.core.batching.batch import analyse
from xmarss.core.fitting import derivatives, many_sites
from xmarss.core.model.system import System

WANTED = dict.fromkeys(("B", "u", "Q", "Z", "a", "R", "x0", "V0"), False)


def as_system(model):
    B, Q, Z, u, a, R, x0, V0 = (model[name].values[None] for name in ("B", "Q", "Z", "u", "a", "R", "x0", "V0"))
    diffuse = model.diffuse.values if "diffuse" in model else np.zeros(len(B[0]), dtype=bool)
    return System(B, u[None], Q, Z, a[None], R, x0[None], V0, int(model.tinitx), diffuse, True)


@settings(max_examples=20)
@given(seed=st.integers(0, 999), tinitx=st.integers(0, 1), diffuse=st.sampled_from([None, [True, False]]))
def test_the_scores_are_those_of_the_filter(seed, tinitx, diffuse):
    model, y = random_case(seed, steps=6, n=33, tinitx=tinitx, diffuse=diffuse)
    y[:, 0], y[2, 2:] = np.nan, np.nan  # a site without data, and a step with fewer sites than states
    found = many_sites.scores(WANTED, as_system(model), 1, many_sites.Data(y.values))
    assert not found["doubtful"].any()
    assert_close(found["loglik"], [Oracle(model, y.values).loglik()])
    expected = analyse(functools.partial(derivatives.scores, WANTED, False), as_system(model), y.values[None])
    for name in WANTED:
        assert_close(found[name], expected[name], name=name)


@pytest.mark.parametrize("fault", ["a sharp site", "a far offset"])
def test_sums_that_would_lose_digits_are_marked(fault):
    model, y = random_case(0, steps=6, n=33)
    if fault == "a sharp site":
        model.R[3] = 1e-9
    else:
        model.a[3] += 1e6
    assert many_sites.scores(WANTED, as_system(model), 1, many_sites.Data(y.values))["doubtful"].all()


def both_ways(call):
    with pytest.MonkeyPatch.context() as patch:
        calls, scores = [], many_sites.scores
        patch.setattr(many_sites, "scores", lambda *arguments: calls.append(1) or scores(*arguments))
        patch.setattr(many_sites, "_MANY_VALUES", 0)
        collapsed = call()
        assert calls
        patch.setattr(many_sites, "_MANY_VALUES", np.inf)
        return collapsed, call()


def factor_data(noise=1.0, draws=None):
    rng = np.random.default_rng(0)
    model = xmarss.model(Z=rng.normal(size=(32, 2)), R=np.r_[noise, rng.uniform(1, 3, 31)], B=0.8, V0=5)
    y = xmarss.simulate(model, 60, seed=0, draws=draws).observations
    return y.where(rng.random(y.shape) >= 0.1)


@pytest.mark.parametrize("noise", [1.0, 1e-8])
def test_a_fit_is_that_of_the_filter(noise):
    y = factor_data(noise)
    found, expected = both_ways(lambda: y.marss.fit(**xmarss.templates.dfa(y, trends=2), starts=1))
    assert found.converged
    assert found.loglik.item() == pytest.approx(expected.loglik.item(), abs=1e-6)
    assert_close(found.R, expected.R, 1e-4)
    assert_close(abs(found.Z), abs(expected.Z), 1e-4)


@pytest.mark.parametrize("pool", [None, "draw"])
def test_each_series_of_a_batch_meets_its_own_data(pool):
    y = factor_data(draws=3)
    spec = {"Z": np.ones((32, 1)), "R": "diagonal and unequal", "u": "zero", "a": "zero", "diffuse": True}
    found, expected = both_ways(lambda: y.marss.fit(**spec, pool=pool, starts=1))
    xr.testing.assert_allclose(found.loglik, expected.loglik, rtol=0, atol=1e-6)


def test_a_rotation_that_the_data_cannot_fix_is_still_reported():
    y = factor_data()
    spec = xmarss.templates.dfa(y, trends=2) | {"Z": "unconstrained"}
    with pytest.warns(UserWarning, match="identif"):
        found, expected = both_ways(lambda: y.marss.fit(**spec, starts=1))
    assert not found.identified.all()
    xr.testing.assert_equal(found.identified, expected.identified)
