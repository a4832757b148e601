"""Forecasts and draws agree with dense Gaussian conditioning."""

import dask
import numpy as np
import pytest
import scipy.stats
import xarray as xr

import xmarss
from tests.cases import CASES, assert_close, random_batch, random_case
from tests.labels.test_dask import refuse
from tests.labels.test_time import GRIDS, MODEL, series
from tests.oracle import Oracle


@pytest.mark.parametrize("case", ["plain", "full R", "all varying", "partly diffuse"])
def test_forecasts_and_their_two_kinds_of_interval(case):
    model, y = random_case(0, steps=10, **CASES[case])
    result = y[:6].marss.forecast(model, 3, alpha=0.1)
    expected = {name: values[6:9] for name, values in Oracle(model, y.where(y.time < 2006)).smooth().items()}
    assert (result.time.values.tolist(), result.horizon.values.tolist()) == ([2006, 2007, 2008], [1, 2, 3])
    assert_close(result.prediction, expected["imputed"])
    assert_close(result.prediction_var, expected["imputed_var"])
    for prefix, mean, variance in (
        ("", "imputed", "imputed_var"),
        ("fitted_", "fitted", "fitted_var"),
        ("state_", "state_mean", "state_var"),
    ):
        assert_close(
            [result[f"{prefix}lower"], result[f"{prefix}upper"]],
            scipy.stats.norm.interval(0.9, expected[mean], np.sqrt(expected[variance])),
        )


@pytest.mark.parametrize("grid", GRIDS)
def test_the_time_axis_is_continued(grid):
    y = series(GRIDS[grid])
    model = MODEL.assign(u=y)
    result = y[:8].marss.forecast(model.assign(u=model.u.expand_dims(state=1)), 4)
    (xr.testing.assert_allclose if y.time.dtype.kind == "f" else xr.testing.assert_equal)(
        result.time.variable, y.time[8:].variable
    )


def test_rows_are_continued_by_their_numbers():
    assert series([0, 1, 2.4]).marss.forecast(MODEL, 2, steps="rows").time.values.tolist() == [3, 4]


def test_future_covariates_are_taken_by_label_and_their_absence_is_an_error():
    model, y = random_case(0, steps=9, covariates=2)
    model = model.assign_coords(covariate=["rain", "sun"])
    past, future = model.isel(time=slice(6)), model.covariates[6:]
    expected = y[:6].marss.forecast(model, 3)
    for covariates in (model.covariates, future[::-1, ::-1], future.values):
        xr.testing.assert_identical(y[:6].marss.forecast(past, 3, covariates=covariates), expected)
    with pytest.raises(ValueError, match=r"time labels 2006, 2007, 2008 .* not in the model.*forecast"):
        y[:6].marss.forecast(past, 3)
    with pytest.raises(ValueError, match=r"time labels 2008 .* not in the covariates"):
        y[:6].marss.forecast(past, 3, covariates=future[:2])
    with pytest.raises(ValueError, match="horizon must be a whole number"):
        y.marss.forecast(model, 0)


@pytest.mark.parametrize("case", ["full R", "all varying", "all singular", "partly diffuse"])
def test_draws_have_the_joint_moments_of_the_smoother(case):
    model, y = random_case(1, steps=5, **CASES[case])
    draws, oracle = y.marss.sample(model, 20_000, seed=0), Oracle(model, y)
    values = np.concatenate([draws.state_draw, draws.site_draw], axis=2).reshape(20_000, -1)
    mean, cov = oracle.conditional(
        np.concatenate([oracle.x[1:], oracle.y], axis=1).reshape(values.shape[1], -1), oracle.T
    )
    sd = np.sqrt(np.diag(cov)) + 1e-6
    assert np.abs((values.mean(axis=0) - mean) / sd).max() < 5 / np.sqrt(20_000)
    assert np.abs((np.cov(values.T) - cov) / np.outer(sd, sd)).max() < 5 * np.sqrt(2 / 20_000)
    assert ((draws.site_draw == y) | y.isnull()).all()


def test_forecasts_and_draws_are_lazy_and_ignore_the_chunks():
    model, y = random_batch(0, 9)
    for call in (lambda data: data.marss.sample(model, 7, seed=3), lambda data: data.marss.forecast(model, 2)):
        with dask.config.set({"scheduler": refuse, "array.chunk-size": "2kB"}):
            lazy = call(y.chunk(member=4, time=3))
        xmarss.save(lazy, "out.nc")
        xr.testing.assert_identical(xmarss.load("out.nc"), call(y))
