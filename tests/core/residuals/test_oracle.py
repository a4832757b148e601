"""Every result agrees with dense Gaussian conditioning, to 1e-8."""

import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.cases import CASES, assert_close, assert_matches, random_batch, random_case
from tests.oracle import Oracle
from xmarss.core.batching.batch import analyse
from xmarss.core.inference import moments
from xmarss.core.linalg.algebra import tr
from xmarss.core.residuals import collapsed
from xmarss.labels.inputs.observations import observations
from xmarss.labels.outputs.results import Field
from xmarss.models.analysis import Analysis
from xmarss.models.posing import pose

KINDS = ("smoothation", "innovation", "contemporaneous")
# One step of this case has a covariance of condition number 4e9. Rounding that matrix to float64
# already moves a value standardized by it by more than 1e-8, so that one variable has its own test.
NEARLY_SINGULAR = ("all singular", 0, "contemporaneous")
every_case = pytest.mark.parametrize(("case", "seed"), list(itertools.product(CASES, range(2))))


STANDARDIZED = ["model_standardized", "state_standardized"]
JOINT = [*STANDARDIZED, "model_residual_cov", "state_residual_cov", "cross_cov"]


def hold_out(y, seed):
    return y.copy(data=np.random.default_rng(seed + 100).random(y.shape) < 0.25)


@every_case
def test_filter_smoother_and_likelihood(case, seed):
    model, y = random_case(seed, **CASES[case])
    oracle = Oracle(model, y)
    assert_close(y.marss.loglik(model), oracle.loglik())
    assert_matches(y.marss.filter(model), oracle.filter())
    assert_matches(y.marss.smooth(model), oracle.smooth())


@every_case
@pytest.mark.parametrize("kind", KINDS)
def test_residuals_of_observed_missing_and_held_out_values(case, seed, kind):
    model, y = random_case(seed, **CASES[case])
    holdout = hold_out(y, seed) if seed % 2 else None
    oracle = Oracle(model, y, holdout)
    for pairing in ("next", "same"):
        expected = oracle.residuals(kind, pairing)
        for algorithm, covariance in itertools.product(("harvey", "holmes"), (True, False)):
            options = {"kind": kind, "pairing": pairing, "algorithm": algorithm, "covariance": covariance}
            result = y.marss.residuals(model, holdout=holdout, **options)
            without = [] if covariance else JOINT
            if covariance and (case, seed, kind) == NEARLY_SINGULAR:
                result, without = result.drop_vars("state_standardized"), ["state_standardized"]
            assert_matches(result, expected, without=without)


def test_a_nearly_singular_covariance_costs_no_more_digits_than_its_condition_number():
    case, seed, kind = NEARLY_SINGULAR
    model, y = random_case(seed, **CASES[case])
    expected = Oracle(model, y).residuals(kind)
    result = y.marss.residuals(model, kind=kind).state_standardized
    for t, covariance in enumerate(expected["state_residual_cov"][:-1]):
        condition = np.linalg.cond(covariance) if not np.isnan(expected["state_standardized"][t]).any() else 1
        assert_close(result[t], expected["state_standardized"][t], max(1e-8, np.finfo(float).eps * condition))


@every_case
@pytest.mark.parametrize("standardize", ["block", "symmetric"])
def test_other_ways_to_standardize(case, seed, standardize):
    model, y = random_case(seed, **CASES[case])
    holdout = hold_out(y, seed)
    oracle = Oracle(model, y, holdout)
    for kind in KINDS:
        result = y.marss.residuals(model, kind=kind, standardize=standardize, holdout=holdout)
        assert_matches(result, oracle.residuals(kind, standardize=standardize))


@pytest.mark.parametrize("case", [case for case in CASES if "diffuse" not in case])
@pytest.mark.parametrize("kind", KINDS)
def test_normalized_residuals(case, kind):
    model, y = random_case(3, **CASES[case])
    for holdout, pairing in ((None, "same"), (hold_out(y, 3), "next")):
        expected = Oracle(model, y, holdout).residuals(kind, pairing, normalize=True)
        for covariance in (True, False):
            options = {"kind": kind, "pairing": pairing, "covariance": covariance}
            result = y.marss.residuals(model, normalize=True, holdout=holdout, **options)
            assert_matches(result, expected, without=[] if covariance else JOINT)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("same_gaps", [False, True])
def test_a_batch_gives_each_series_its_own_answer_bit_for_bit(case, same_gaps):
    model, y = random_batch(5, 19, **CASES[case] | ({"gaps": 0.0} if same_gaps else {}))
    if same_gaps:
        y = y.where(~hold_out(y.isel(member=0, drop=True), 5))
    calls = [("filter", {}), ("smooth", {}), ("residuals", {"algorithm": "holmes", "normalize": True})]
    for method, options in calls + [("residuals", {"kind": kind}) for kind in KINDS]:
        together = getattr(y.marss, method)(model, **options)
        for member in (0, 18):
            xr.testing.assert_equal(
                together.sel(member=member), getattr(y.sel(member=member).marss, method)(model, **options)
            )


@pytest.mark.parametrize("case", ["all varying", "singular R", "plain"])
def test_conditional_moments_of_missing_data(case):
    model, y = random_case(1, **CASES[case])

    def missing(means):
        cov = means.cov
        V, lagged = cov.smoothed[:, 1:], cov.lagged
        states = {"S": V, "S_before": lagged, "S_after": tr(np.roll(lagged, -1, axis=1))}
        return {"U": moments.missing_covariance(cov, V)} | {
            name: moments.missing_with_state(cov, C) for name, C in states.items()
        }

    fields = {
        name: Field(("time", "site", "site2" if name == "U" else "state"), name)
        for name in ("U", "S", "S_before", "S_after")
    }
    result = pose(observations(y, None, "grid"), model).solve(
        Analysis(fields, lambda observed, _: analyse(missing, observed.system, observed.y))
    )
    oracle = Oracle(model, y)
    joint = np.array(
        [oracle.conditional(np.vstack([oracle.y[t], *oracle.x[t : t + 3]]), oracle.T)[1] for t in range(oracle.T - 1)]
    )
    blocks = np.split(joint[:, : oracle.n], oracle.n + oracle.m * np.arange(3), axis=2)
    for name, expected in zip(("U", "S_before", "S", "S_after"), blocks, strict=True):
        assert_close(result[name][:-1], expected, name=name)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 10_000),
    sizes=st.fixed_dictionaries({"steps": st.integers(1, 8), "n": st.integers(1, 4), "m": st.integers(1, 3)}),
    forms=st.fixed_dictionaries(
        {
            "Q": st.sampled_from(["diagonal", "full", "zeros", "singular"]),
            "R": st.sampled_from(["diagonal", "full"]),
            "V0": st.sampled_from(["zero", "full", "singular"]),
            "tinitx": st.integers(0, 1),
            "varying": st.booleans(),
            "gaps": st.floats(0, 1),
        }
    ),
    kind=st.sampled_from(KINDS),
    pairing=st.sampled_from(["next", "same"]),
)
def test_any_structure_has_the_oracles_residuals_and_covariances(seed, sizes, forms, kind, pairing):
    model, y = random_case(seed, **sizes, **forms)
    result = y.marss.residuals(model, kind=kind, pairing=pairing).drop_vars(STANDARDIZED)
    assert_matches(result, Oracle(model, y).residuals(kind, pairing), without=STANDARDIZED)


@pytest.mark.parametrize("case", ["plain", "fixed first state", "no process noise", "diffuse", "singular Q"])
@pytest.mark.parametrize("fault", [None, "one site holds a state", "nearly exact site"])
def test_many_independent_sites_take_a_short_cut_only_where_it_loses_nothing(case, fault, monkeypatch):
    model, y = random_case(0, steps=5, **CASES[case] | {"n": 40, "covariates": 1})
    model["Z"] = 4 * model.Z
    y[1, 1:] = np.nan
    if fault == "one site holds a state":
        model.Z[1:, 0], model.R[0] = 0, 1e-7
    elif fault:
        model.R[3] = 1e-7
    outcomes, original = [], collapsed.residuals
    monkeypatch.setattr(
        collapsed, "residuals", lambda *arguments: outcomes.append(original(*arguments)) or outcomes[-1]
    )
    for pairing in ("next", "same"):
        result = y.marss.residuals(model, covariance=False, pairing=pairing)
        expected = y.marss.residuals(model, pairing=pairing) if fault else Oracle(model, y).residuals(pairing=pairing)
        assert_matches(result, expected, without=JOINT)
    assert (outcomes[0] is None) == bool(fault)


@pytest.mark.parametrize("m", [12, 16, 17, 35])
@pytest.mark.parametrize(
    "structure",
    [
        {"n": 14, "R": "full"},
        {"n": 40, "varying": True, "tinitx": 1},
        {"n": 5, "R": "zeros", "Q": "zeros", "V0": "zeros"},
        {"n": 3, "R": "zero", "Q": "singular"},
        {"n": 6, "diffuse": 3},
    ],
    ids=str,
)
def test_many_states_agree_too(m, structure):
    diffuse = {"diffuse": np.arange(m) < structure["diffuse"]} if "diffuse" in structure else {}
    model, y = random_case(0, steps=4, m=m, **structure | diffuse)
    holdout = hold_out(y, 0)
    oracle = Oracle(model, y)
    assert_matches(y.marss.smooth(model), oracle.smooth())
    assert_matches(y.marss.residuals(model), oracle.residuals())
    for kind in KINDS:
        result = y.marss.residuals(model, kind=kind, pairing="same", holdout=holdout, covariance=False)
        assert_matches(result, Oracle(model, y, holdout).residuals(kind, "same"), without=JOINT)
