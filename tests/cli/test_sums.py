"""Sums of components in `--model` and in a TOML spec."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss
from xmarss.components import arma, intervention, level, regression


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    rain = rng.normal(size=50)
    values = {site: rng.normal(size=50).cumsum() + rng.normal(size=50) + 2 * rain for site in ("east", "west")}
    frame = pd.DataFrame(values | {"rain": rain}, pd.date_range("2020-01-01", periods=50, name="time"))
    frame.to_csv("in.csv")
    frame.iloc[np.sort(rng.choice(50, 30, replace=False))].rename(
        lambda time: time + pd.Timedelta(minutes=time.day)
    ).to_csv("uneven.csv")
    return xmarss.open_observations("in.csv")


@pytest.mark.parametrize(
    "model", ["\"level + regression(rain, shared=true) + intervention('2020-02-01')\"", "spec.toml"]
)
def test_a_sum_gives_what_python_gives(run, table, model):
    Path("spec.toml").write_text(
        """components = ["level", "regression(rain, shared=true) + intervention('2020-02-01')"]"""
    )
    assert run(f"smooth in.csv -o out.nc --model {model}")[0] == 0
    y, rain = table.drop_sel(site="rain"), table.sel(site="rain", drop=True).rename("rain")
    fit = y.marss.fit(level() + regression(rain, shared=True) + intervention("2020-02-01"))
    xr.testing.assert_allclose(
        xmarss.load("out.nc")[["estimate", "fitted"]], y.marss.smooth(fit)[["fitted"]].assign(estimate=fit.estimate)
    )


def test_uneven_times_are_fitted_and_their_saved_fit_runs_on_others(run, table):
    assert "--steps continuous" in run("fit uneven.csv -v east -o fit.nc")[1]
    code, printed = run("fit uneven.csv -v east -o fit.nc --model 'arma(1)' --steps continuous --plot fit.png")
    assert (code, "Rates are per day" in printed) == (0, True)
    fit = xmarss.open_observations("uneven.csv", variable="east").marss.fit(arma(1), steps="continuous")
    assert run("forecast in.csv -v east -o ahead.nc --model fit.nc")[0] == 0
    assert run("smooth in.csv -v east -o again.nc --model ahead.nc")[0] == 0
    east = xmarss.open_observations("in.csv", variable="east")
    np.testing.assert_allclose(xmarss.load("ahead.nc").upper, east.marss.forecast(fit, 10).upper)
    np.testing.assert_allclose(xmarss.load("again.nc").state_mean, east.marss.smooth(fit).state_mean)
    assert "Fitting level()" in run("detect uneven.csv -v east -o found.nc --steps continuous")[1]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("level + open(made, w)", "Unknown component"),
        ("level + level", "cannot be told apart"),
        ("regression(snow)", "snow"),
        pytest.param("level + " * 60 + "season(1)", "shorter than two steps", id="longer than a file's name"),
    ],
)
def test_a_bad_sum_fails_in_one_line(run, table, model, message):
    code, printed = run(f"fit in.csv -o out.nc -q --model '{model}'")
    assert (code != 0, message in printed, len(printed.strip().splitlines())) == (True, True, 1)
    assert not Path("out.nc").exists()
