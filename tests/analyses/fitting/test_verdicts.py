"""What a fit says of itself does not depend on units, offsets or the seed."""

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.random import default_rng as rng
from scipy.signal import lfilter

import xmarss
from tests.cases import assert_close

ARMA = {"R": "zero", "u": "zero", "a": "zero", "x0": "zero", "V0": "stationary"}
NOISE = rng(2).normal(size=60)


def series(values):
    return xr.DataArray(np.asarray(values), dims=("member", "time")[-np.ndim(values) :])


def walk(seed, steps=60):
    random = rng(seed)
    return random.normal(size=steps).cumsum() + random.normal(size=steps)


def adrift(fit):
    return set(fit.parameter.values[~fit.identified.values])


def test_walks_seen_as_their_sum_are_not_identified_for_any_seed():
    y = series([walk(seed, 200) for seed in range(12)] + [rng(seed).normal(size=200) for seed in range(4)])
    with pytest.warns(UserWarning, match="In 16 of 16 series: The model cannot be identified"):
        fit = y.marss.fit(Z=[[1, 1, 1, 1]], u="zero", a="zero", x0="zero")
    se = y.marss.uncertainty(fit).se
    assert (fit.identified == (fit.parameter == "R")).all()
    assert (se.notnull() == (fit.parameter == "R")).all()
    np.testing.assert_allclose(se[:, 0], y.marss.uncertainty(y.marss.fit(u="zero", x0="zero")).se[:, 0], rtol=1e-3)


@pytest.mark.filterwarnings("ignore:The model cannot be identified")
@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ({"a": "unequal"}, {"a", "x0"}),
        ({"a": "unequal", "diffuse": True}, {"a"}),
        ({"Z": [["z"]], "a": "zero"}, {"z", "Q", "x0", "u"}),
        ({"B": "zero", "x0": "zero"}, {"R", "Q"}),
        ({"Z": [[1, 1]], "u": "zero", "diffuse": True, "state": ["a", "b"]}, {"Q[a]", "Q[b]"}),
        ({"Z": [[1, 0]], "u": "zero", "x0": ["x", 0], "state": ["a", "b"]}, {"Q[b]"}),
        ({"D": [["k", "c"]], "covariates": np.column_stack([NOISE + 273.15, NOISE])}, {"k", "c", "x0"}),
        ({"D": [["k", "c"]], "covariates": np.column_stack([NOISE + 1e5, 3 * (NOISE + 1e5)])}, {"k", "c"}),
        ({"D": [["trend"]], "covariates": 1990 + np.arange(60.0)}, {"trend", "u", "x0"}),
        ({"B": "unconstrained"}, set()),
    ],
)
@settings(max_examples=5, derandomize=True, deadline=None, phases=[Phase.generate])
@given(seed=st.integers(0, 999), unit=st.sampled_from([1e-9, 1, 1e9]), offset=st.sampled_from([0, 300, 1e6]))
def test_the_ridges_of_a_model_are_the_same_in_any_data(spec, expected, seed, unit, offset):
    assert adrift(series(unit * (walk(seed) + offset)).marss.fit(**spec)) == expected


@pytest.mark.parametrize("offset", [2000, 45000, 1e7, 1.7e9])
def test_a_covariate_far_from_zero_has_its_least_squares_errors(offset):
    y = series(2 + 0.05 * np.arange(60) + rng(0).normal(size=60))
    fit = y.marss.fit(Q="zero", u="zero", D="unconstrained", covariates=offset + np.arange(60.0))
    peer, shift = sm.OLS(y.values, sm.add_constant(np.arange(60.0))).fit(), np.array([[1, -offset], [0, 1]])
    assert fit.identified.all()
    np.testing.assert_allclose(fit.estimate[1:], shift @ peer.params, rtol=1e-6)
    expected = np.sqrt(np.diag(shift @ peer.cov_params() @ shift.T) * 58 / 60)
    np.testing.assert_allclose(y.marss.uncertainty(fit).se[1:], expected, rtol=1e-5)


@pytest.mark.parametrize("spec", [{}, {"diffuse": True}, {"pool": "member"}], ids=str)
def test_the_offset_of_a_covariate_changes_only_the_start(spec):
    y, kept = series([walk(0), walk(1)]) + 0.5 * NOISE, {"parameter": ["R", "Q", "D"]}
    near, far = (y.marss.fit(u="zero", D="unconstrained", covariates=NOISE + shift, **spec) for shift in (0, 1e8))
    assert far.identified.all()
    np.testing.assert_allclose(far.estimate.sel(kept), near.estimate.sel(kept), rtol=1e-3)
    np.testing.assert_allclose(*(y.marss.uncertainty(fit).se.sel(kept) for fit in (far, near)), rtol=1e-3)


@pytest.mark.parametrize("offset", [1e4, 1e7])
def test_the_offset_of_the_data_leaves_a_free_B_alone(offset):
    y, kept = (
        series(lfilter([1], [1, -0.7], rng(3).normal(size=100)) + rng(4).normal(size=100)),
        {"parameter": ["R", "B", "Q"]},
    )
    near, far = (data.marss.fit(B="unconstrained") for data in (y, y + offset))
    np.testing.assert_allclose(far.estimate.sel(kept), near.estimate.sel(kept), rtol=1e-4)
    np.testing.assert_allclose(
        (y + offset).marss.uncertainty(far).se.sel(kept), y.marss.uncertainty(near).se.sel(kept), rtol=1e-3
    )


def test_a_moving_average_with_a_unit_root_is_identified():
    y = series(np.diff(rng(1).normal(size=101)))
    fit = y.marss.fit(**ARMA, B=[[0, 0], [1, 0]], Z=[[1, "t"]], Q=["s", 0])
    assert fit.estimate.sel(parameter="t") == pytest.approx(-1, abs=1e-4)
    assert fit.identified.all()


def test_so_is_one_among_other_roots():
    y = series(lfilter([1, -0.5, 0.3], [1, -0.6, 0.2, -0.1], rng(110).normal(size=200)))
    fit = y.marss.fit(**ARMA, B=[["p1", "p2", "p3"], [1, 0, 0], [0, 1, 0]], Z=[[1, "t1", "t2"]], Q=["s", 0, 0])
    assert np.abs(np.abs(np.roots(fit.Z.values)) - 1).min() < 1e-4
    assert fit.identified.all()


def test_an_optimum_whose_roots_nearly_cancel_is_found():
    y = series(lfilter([1, -0.5, 0.3], [1, -0.6, 0.2, -0.1], rng(11).normal(size=200)))
    fit = y.marss.fit(**ARMA, B=[["p1", "p2", "p3"], [1, 0, 0], [0, 1, 0]], Z=[[1, "t1", "t2"]], Q=["s", 0, 0])
    peer = sm.tsa.SARIMAX(y.values, order=(3, 0, 2))
    assert_close(fit.loglik, peer.loglike(fit.estimate.sel(parameter=["p1", "p2", "p3", "t1", "t2", "s"]).values))
    assert fit.loglik == pytest.approx(-264.310, abs=1e-3)  # the best of 12 starts of SARIMAX


@pytest.mark.filterwarnings("ignore:The (fit did not|model cannot|likelihood is)")
@pytest.mark.parametrize(
    ("spec", "names"),
    [
        ({"Z": [["z"]], "Q": 1.0}, ["z"]),
        ({"Z": [["1-2*z"]], "Q": 1.0}, ["z"]),
        ({"B": [["b"]]}, ["b"]),
        ({"Z": [[1, 0]], "B": [[1, "gain"], [0, 1]], "Q": ["q", 0], "tinitx": 1}, ["gain"]),
    ],
)
def test_a_parameter_that_can_hide_a_diffuse_state_is_named(spec, names):
    nile = xmarss.tutorial.load("nile").flow
    with pytest.warns(UserWarning, match=r"diffuse likelihood is unbounded.*marginal=True"):
        fit = nile.marss.fit(a="zero", u="zero", diffuse=True, **spec)
    assert fit.parameter.values[fit.unbounded.values].tolist() == names
    assert "diffuse likelihood is unbounded" in fit.marss.summary()


@pytest.mark.parametrize(
    "spec",
    [
        {"Z": [[1], ["z"]], "diffuse": True},
        {"B": "diagonal and equal", "tinitx": 1, "diffuse": True},
        {"B": [[1, 0], [0, "b"]], "diffuse": [0]},
    ],
)
def test_a_diffuse_state_that_stays_in_sight_is_no_cause_for_alarm(spec):
    y = xr.DataArray(np.column_stack([walk(0), 2 * walk(0) + NOISE]), dims=("time", "site"))
    assert not y.marss.fit(u="zero", **spec).unbounded.any()


def test_many_short_series_with_starts_of_their_own_are_warned_of():
    random = rng(0)
    y = series(random.normal(0, 0.5, (100, 10)).cumsum(1) + random.normal(0, 0.5, (100, 10)))
    with pytest.warns(UserWarning, match=r"100 starts.*diffuse=True"):
        assert "biases" in y.marss.fit(u="zero", pool="member").marss.summary()
    assert y.marss.fit(u="zero", pool="member", diffuse=True).Q.item() == pytest.approx(0.2652, abs=1e-4)
    with pytest.warns(UserWarning, match=r"12 starts.*diffuse=True"):
        y[:12, :5].rename(member="site").marss.fit(u="zero", Q="diagonal and equal", starts=1)
