"""Folds predicted in windows equal those predicted from the whole series, at a cost linear in its length."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xmarss
from tests.analyses.crossval.test_cross_validation import assert_predicts
from tests.cases import CASES, assert_close, random_batch, random_case
from xmarss.core.crossval import windows
from xmarss.core.kalman import passes


def masks(result, buffer):
    """What each fold hides, and what it holds."""
    for k in np.unique(result.fold):
        held = result.fold.values == k
        padded = np.pad(held, ((buffer, buffer), (0, 0)))
        yield np.any([padded[shift : shift + len(held)] for shift in range(2 * buffer + 1)], axis=0), held


@pytest.fixture
def work(monkeypatch):
    """The steps that each run of the filter takes, over all its series."""
    counts, original = [], passes.filter_covariances

    def counted(y, *arguments):
        gains = original(y, *arguments)
        counts.append(gains.F_inv[:, :, 0].size)
        return gains

    monkeypatch.setattr(passes, "filter_covariances", counted)
    return counts


def assert_as_by_whole_passes(y, model, **options):
    result = y.marss.cross_validate(model, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(windows, "_FEWEST", np.inf)
        expected = y.marss.cross_validate(model, **options)
    assert_close(result.z, expected.z)
    assert_close(np.log(result.prediction_var), np.log(expected.prediction_var))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("folds", ["point", "time"])
def test_buffered_folds_equal_deleting_their_values(case, folds):
    model, y = random_case(5, **CASES[case] | {"steps": 13})
    result = y.marss.cross_validate(model, folds=folds, buffer=1)
    assert_predicts(result, model, y, masks(result, 1))


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(sorted(CASES)), st.integers(0, 2))
def test_labelled_runs_of_any_lengths_equal_deleting_their_values(seed, case, buffer):
    model, y = random_case(seed, **CASES[case] | {"steps": 28})
    runs = y.time.copy(data=np.cumsum(np.random.default_rng(seed).random(28) < 0.6))
    result = y.marss.cross_validate(model, folds=runs, buffer=buffer)
    assert_predicts(result, model, y, masks(result.assign(fold=result.fold.broadcast_like(y)), buffer))


def test_members_may_have_their_own_models_gaps_and_folds(monkeypatch):
    monkeypatch.setattr(windows, "_PIECE_BYTES", 50_000)
    model, y = random_batch(6, 7, steps=24, varying=True, diffuse=[True, False])
    y[3, :9] = np.nan
    assert_as_by_whole_passes(y, model.assign(Q=model.Q * (1 + y.member)), folds=(y.time + y.member % 2) // 2, buffer=1)


def walks(steps, sites=1):
    rng = np.random.default_rng(0)
    values = 0.3 * rng.normal(size=(steps, sites)).cumsum(axis=0) + rng.normal(size=(steps, sites))
    return xr.DataArray(values, {"time": np.arange(steps), "site": np.arange(sites)})


def regression(*columns):
    Z = xr.DataArray(np.stack(columns, axis=-1)[:, None], dims=("time", "site", "state"))
    return xmarss.model(site=[0], Z=Z, Q=0.0, diffuse=True)


def hard_case(name, steps):
    y, t = walks(steps, 1 + (name == "a site that begins late")), np.arange(float(steps))
    if name == "a site that begins late":
        y[: steps // 2, 1] = np.nan
    if name == "a season that is never seen":
        y[::3] = np.nan
    seasons = {"B": np.array([[1.0, 0, 0], [0, -1, -1], [0, 1, 0]]), "Z": [[1, 1, 0]], "Q": [0.1, 0, 0]}
    trend = {"B": np.array([[1.0, 1], [0, 1]]), "Z": [[1, 0]], "Q": [0, 1e-4]}
    matrices = {
        "a level": {"Q": 0.1},
        "a site that begins late": {"Q": 0.1},
        "a season that is never seen": seasons,
        "a smooth trend": trend,
        "a trend seen without noise": trend | {"R": 0.0},
    }
    if name in matrices:
        return y, xmarss.model(site=y.site, diffuse=True, **matrices[name])
    covariate = {"a distant covariate": 1e6 + t, "a late covariate": 1.0 * (t > steps / 2)}[name]
    return y, regression(np.ones(steps), covariate)


LINEAR = ["a level", "a site that begins late", "a season that is never seen", "a smooth trend", "a late covariate"]


@pytest.mark.parametrize("name", [*LINEAR, "a trend seen without noise", "a distant covariate"])
def test_hard_starts_lose_no_digits(name):
    assert_as_by_whole_passes(*hard_case(name, 90), buffer=3)


@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.parametrize("by_label", [False, True])
def test_the_work_grows_as_the_steps_do(name, by_label, work):
    totals = []
    for steps in (300, 1200):
        y, model = hard_case(name, steps)
        y.marss.cross_validate(model, **({"folds": y.time // 10} if by_label else {"buffer": 2}))
        totals.append(sum(work))
        work.clear()
    assert 3 * totals[0] < totals[1] < 5 * totals[0]
