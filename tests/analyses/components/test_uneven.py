"""Continuous time and fields, against Gaussian processes that are written out in full."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import minimize
from scipy.special import expit, gamma, kv

import xmarss
from tests.analyses.components.made import (
    arma_series,
    decay_kernel,
    dense,
    estimates,
    series,
    slope_kernel,
    uneven_times,
    walk_kernel,
    with_gaps,
)
from xmarss.components import arma, cycle, factors, field, intervention, level, season, trend

RNG = np.random.default_rng(0)
T = uneven_times(40, RNG)
Y = with_gaps(RNG.normal(size=(40, 4)).cumsum(axis=0), RNG, 0.3)
LAT, LON = np.array([60.0, 61.0, 60.5, 59.0]), np.array([179.0, -179.5, 178.0, -178.0])
FILES = Path(__file__).parents[4] / "shared/data/files"
SINCE, ONES = T - T[0], np.ones((40, 1))
ANGLE = 2 * np.pi * SINCE / 7.3
PROCESSES = {
    "level": (level(variance=0.7), 0.7 * walk_kernel(T), ONES),
    "trend": (
        trend(level_variance=0.7, slope_variance=0.05),
        0.7 * walk_kernel(T) + 0.05 * slope_kernel(T),
        np.c_[ONES, SINCE],
    ),
    "season": (
        season(7.3, 1, variance=0.2),
        0.2 * walk_kernel(T) * np.cos(ANGLE[:, None] - ANGLE),
        np.c_[np.cos(ANGLE), np.sin(ANGLE)],
    ),
    "cycle": (cycle(7.3, damping=0.8, variance=0.6), decay_kernel(T, 0.8, 0.6) * np.cos(ANGLE[:, None] - ANGLE), None),
    "autoregression": (arma(1, ar=0.6, variance=2.0), decay_kernel(T, 0.6, 2.0), None),
}


def great_circles(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    points = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return 6371.0 * np.arctan2(np.linalg.norm(np.cross(points[:, None], points), axis=-1), points @ points.T)


def matern(distances, smoothness):
    scaled = np.sqrt(2 * smoothness) * np.where(distances > 0, distances, 1.0)
    return np.where(
        distances > 0, 2 ** (1 - smoothness) / gamma(smoothness) * scaled**smoothness * kv(smoothness, scaled), 1.0
    )


def assert_same(data, fit, expected):
    smoothed = data.marss.smooth(fit)
    assert fit.loglik.item() == pytest.approx(expected[0], abs=1e-8)
    np.testing.assert_allclose(smoothed.imputed.values.ravel(), expected[1], atol=1e-8)
    np.testing.assert_allclose(smoothed.imputed_var.values.ravel(), expected[2], atol=1e-8)


@pytest.mark.parametrize("name", PROCESSES)
def test_a_component_on_uneven_times_is_its_gaussian_process(name):
    parts, kernel, design = PROCESSES[name]
    data = series(Y[:, 0], T)
    assert_same(
        data, data.marss.fit(parts, R=0.5, a="zero", steps="continuous"), dense(data, kernel + 0.5 * np.eye(40), design)
    )


def test_factors_at_sites_with_times_of_their_own_are_their_gaussian_process():
    data, loadings = series(Y, T), np.array([1.0, -0.5, 2.0, 0.3])
    fit = data.marss.fit(
        factors(loadings=dict(zip("abcd", loadings, strict=True))), R=0.5, a="zero", steps="continuous"
    )
    start = 6 * np.median(np.diff(T))
    assert_same(
        data, fit, dense(data, np.kron(start + walk_kernel(T), np.outer(loadings, loadings)) + 0.5 * np.eye(160))
    )


@pytest.mark.parametrize(
    ("kernel", "smoothness", "steps"),
    [("exponential", 0.5, "grid"), ("matern", 1.5, "continuous"), ("matern52", 2.5, "continuous")],
)
def test_a_field_across_the_date_line_krigs_a_site_without_data(kernel, smoothness, steps):
    times = np.arange(40.0) if steps == "grid" else T
    data = series(Y * [1, 1, np.nan, 1], times, lat=LAT, lon=LON)
    fit = data.marss.fit(field(kernel, range=150, persistence=0.7, variance=2.0), R=0.5, a=1.0, steps=steps)
    covariance = np.kron(decay_kernel(times, 0.7, 2.0), matern(great_circles(LAT, LON) / 150, smoothness))
    assert_same(data, fit, dense(data, covariance + 0.5 * np.eye(160), mean=1.0))


def test_a_static_field_is_the_same_at_all_times():
    data = series(Y[:, :2], x=[0.0, 3.0], y=[0.0, 4.0])
    fit = data.marss.fit(field(static=True, range=10, variance=2.0), R=0.5, a="zero")
    assert_same(
        data, fit, dense(data, np.kron(np.ones((40, 40)), 2 * np.exp(-0.5 * (1 - np.eye(2)))) + 0.5 * np.eye(80))
    )


@pytest.fixture(scope="module")
def weather():
    covariance = np.kron(decay_kernel(T, 0.7, 2.0), np.exp(-great_circles(LAT, LON) / 250)) + 0.5 * np.eye(160)
    values = 5 + np.linalg.cholesky(covariance) @ np.random.default_rng(1).normal(size=160)
    data = series(with_gaps(values.reshape(40, 4), np.random.default_rng(2)), T, lat=LAT, lon=LON)
    return data, data.marss.fit(field(), steps="continuous")


def test_a_field_on_uneven_times_has_the_optimum_of_its_gaussian_process(weather):
    data, fit = weather

    def cost(x):
        covariance = np.kron(
            decay_kernel(T, expit(x[1]), np.exp(x[0])), np.exp(-great_circles(LAT, LON) / np.exp(x[2]))
        )
        return -dense(data, covariance + np.exp(x[4]) * np.eye(160), mean=x[3])[0]

    best = minimize(cost, [0.7, 0.8, 5.5, 5, -0.7])
    assert list(estimates(fit)) == ["field.range", "field.persistence", "field.variance", "a", "R"]
    assert fit.loglik.item() == pytest.approx(-best.fun, abs=1e-5)
    np.testing.assert_allclose(
        fit.estimate,
        [np.exp(best.x[2]), expit(best.x[1]), np.exp(best.x[0]), best.x[3], np.exp(best.x[4])],
        rtol=1e-3,
        atol=1e-5,
    )


def test_a_fitted_field_predicts_new_sites_at_new_times(weather):
    data, fit = weather
    lat, lon, later = np.r_[LAT[:3], 60.2], np.r_[LON[:3], 179.9], T[-1] + np.array([0.01, 0.5, 7.0])
    moved = series(data.values * [1, 1, 1, np.nan], T, lat=lat, lon=lon).assign_coords(site=["a", "b", "c", "new"])
    reach, kept, variance, mean, noise = fit.estimate.values
    covariance = np.kron(decay_kernel(np.r_[T, later], kept, variance), np.exp(-great_circles(lat, lon) / reach))
    _, means, variances = dense(np.r_[moved, np.full((3, 4), np.nan)], covariance + noise * np.eye(172), mean=mean)
    forecast = moved.marss.forecast(fit, later)
    assert forecast.time.values.tolist() == later.tolist()
    assert forecast.lat.values.tolist() == lat.tolist()
    np.testing.assert_allclose(forecast.prediction.values.ravel(), means[160:], atol=1e-8)
    np.testing.assert_allclose(forecast.prediction_var.values.ravel(), variances[160:], atol=1e-8)


@pytest.mark.parametrize(
    "parts", [level(), arma(1), level() + cycle(), level() + season(6, 1) + intervention(30, "ramp"), trend()], ids=repr
)
@pytest.mark.filterwarnings("ignore:The fit puts .* on the boundary")
def test_even_times_give_the_answer_of_the_grid(parts):
    rng = np.random.default_rng(7)
    data = series(rng.normal(size=80).cumsum() + arma_series([0.9, -0.8], [], 80, rng) + rng.normal(size=80))
    grid, continuous = (data.marss.fit(parts, steps=steps) for steps in ("grid", "continuous"))
    assert continuous.loglik.item() == pytest.approx(grid.loglik.item(), abs=1e-6)
    xr.testing.assert_allclose(data.marss.forecast(continuous, 3).upper, data.marss.forecast(grid, 3).upper, rtol=1e-4)
    if "trend.slope_variance" in estimates(grid):  # the level gathers the slope's wandering within a step
        continuous.estimate[0] -= continuous.estimate[1].item() / 6
    np.testing.assert_allclose(continuous.estimate, grid.estimate, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("scale", [1 / 12, 3600.0])
def test_the_unit_of_time_changes_only_the_rates(scale):
    values = np.linalg.cholesky(decay_kernel(T, 0.6, 1.0)) @ np.random.default_rng(3).normal(size=40)
    plain, scaled = (series(values, times).marss.fit(arma(1), steps="continuous") for times in (T, T * scale))
    assert scaled.loglik.item() == pytest.approx(plain.loglik.item(), abs=1e-6)
    assert estimates(scaled)["arma.ar1"] ** scale == pytest.approx(estimates(plain)["arma.ar1"], rel=1e-4)


@pytest.mark.parametrize("calendar", ["standard", "360_day", "summer time"])
def test_dates_count_in_days(calendar):
    days, year = np.cumsum(np.random.default_rng(4).integers(5, 40, 40)), 360 if calendar == "360_day" else 365.2425
    if calendar == "summer time":
        times = (pd.Timestamp("2001-01-01", tz="UTC") + pd.to_timedelta(days, "D")).tz_convert("Europe/Paris")
    else:
        times = xr.date_range("2001-01-01", periods=days[-1] + 1, calendar=calendar)[days]
    dated = series(Y[:, 0], times).marss.fit(level() + season("1Y", 1, variance=0), steps="continuous")
    counted = series(Y[:, 0], days).marss.fit(level() + season(year, 1, variance=0), steps="continuous")
    assert dated.time_unit == "day"
    np.testing.assert_allclose(dated.estimate, counted.estimate, rtol=1e-6, atol=1e-12)
    ahead = series(Y[:, 0], times).marss.forecast(dated, [times[-1] + pd.Timedelta("100D").to_pytimedelta()])
    np.testing.assert_allclose(
        ahead.upper, series(Y[:, 0], days).marss.forecast(counted, [days[-1] + 100]).upper, rtol=1e-6
    )


def test_close_dates_take_a_shorter_unit_unless_a_rate_is_given():
    data = series(Y[:, 0], pd.Timestamp("2020") + pd.to_timedelta(T, "min"))
    free, given = (data.marss.fit(parts, steps="continuous") for parts in (level(), level(variance=1.0)))
    assert (free.time_unit, given.time_unit) == ("minute", "day")
    assert "Rates are per minute" in free.marss.summary()
    np.testing.assert_allclose(
        free.estimate, series(Y[:, 0], T).marss.fit(level(), steps="continuous").estimate, rtol=1e-5, atol=1e-12
    )


@pytest.mark.slow
@pytest.mark.skipif(not FILES.exists(), reason="needs the files in ../shared")
def test_real_irregular_files_need_no_resampling():
    well = xmarss.open_observations(FILES / "metran_dino_well.csv", variable="Stand (cm t.o.v. NAP)")
    fit = well.marss.fit(arma(1) + season("1Y", 1, variance=0), steps="continuous")
    assert fit.converged
    assert (fit.sizes["time"], fit.n_observations) == (well.sizes["time"], well.count())
    levels = xmarss.open_observations(FILES / "fews_waterlevel_orthogonal.nc").rename(site="station").compute()
    pooled = levels.marss.fit(level(), pool="station", steps="continuous")
    assert pooled.converged
    assert levels.marss.smooth(pooled).fitted.notnull().all()


DATA = series(Y, T, lat=LAT, lon=LON)
ONE = series(Y[:, 0], T)
REFUSED = {
    "out of order: .* follows": lambda: ONE.isel(time=[0, 2, 1, 3]).marss.fit(level(), steps="continuous"),
    "time has .* twice": lambda: ONE.isel(time=[0, 1, 1, 3]).marss.fit(level(), steps="continuous"),
    "has no labels": lambda: ONE.drop_vars("time").marss.fit(level(), steps="continuous"),
    "needs a sum of components": lambda: ONE.marss.fit(steps="continuous"),
    "counts whole steps": lambda: ONE.marss.smooth(xmarss.model(), steps="continuous"),
    "goes only with a sum": lambda: DATA.marss.fit_network(steps="continuous"),
    "takes uneven times as they are": lambda: ONE.marss.fit(level()),
    "its lags count steps": lambda: ONE.marss.fit(arma(1, 1), steps="continuous"),
    "a sign that flips": lambda: ONE.marss.fit(arma(1, ar=-0.5), steps="continuous"),
    "Give it harmonics": lambda: ONE.marss.fit(season(12), steps="continuous"),
    "shorter than two of the shortest": lambda: ONE.marss.fit(cycle(0.01), steps="continuous"),
    "a pulse must be at one of the times": lambda: ONE.marss.fit(intervention(5.0, "pulse"), steps="continuous"),
    "Divide them by a longer unit": lambda: series(Y[:, 0], T * 1e9).marss.fit(arma(1), steps="continuous"),
    "needs the positions": lambda: DATA.drop_vars("lon").marss.fit(field(), steps="continuous"),
    "sites 'b' lack their lat and lon": lambda: series(Y, lat=LAT * [1, np.nan, 1, 1], lon=LON).marss.fit(field()),
    "'a' and 'd' have the same lat and lon": lambda: series(Y, lat=[1, 2, 3, 1], lon=[0, 0, 0, 360]).marss.fit(field()),
    "whether they are swapped": lambda: series(Y, lat=LON, lon=LAT).marss.fit(field()),
    "no dimension 'site'": lambda: series(Y[:, 0]).marss.fit(field()),
    r"'c' has no data.*'a\[c\]'": lambda: series(Y * [1, 1, np.nan, 1], lat=LAT, lon=LON).marss.fit(
        field(), a="unequal"
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_times_and_positions_are_named(message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]()


def test_a_fit_in_continuous_time_refuses_what_it_cannot_mean(weather):
    data, fit = weather
    with pytest.raises(ValueError, match="is not after the data"):
        data.marss.forecast(fit, [T[3]])
    with pytest.raises(ValueError, match="horizon must be a number of steps, or times"):
        data.marss.forecast(fit, ["2020-01-01"])
    with pytest.raises(ValueError, match="fitted in continuous time"):
        data.marss.smooth(fit, steps="rows")
    with pytest.raises(ValueError, match="times that are numbers"):
        data.assign_coords(time=pd.date_range("2020", periods=40)).marss.smooth(fit)
    with pytest.raises(ValueError, match="new to the model, whose sites differ in a"):
        data.marss.smooth(data.isel(site=[0, 1]).marss.fit(field(), a="unequal", steps="continuous"))


def test_a_unit_of_time_that_is_too_long_is_pointed_out():
    values = np.linalg.cholesky(decay_kernel(T, 0.6, 1.0)) @ np.random.default_rng(3).normal(size=40)
    with pytest.warns(UserWarning, match="'arma.ar1' is held at the least.*shorter unit"):
        series(values, T / 3000).marss.fit(arma(1), steps="continuous")
