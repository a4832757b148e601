"""One model step is one step of the time grid."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss
from tests.cases import assert_close
from tests.oracle import Oracle

MODEL = xmarss.model(B=0.8, V0=1)
GRIDS = {
    "years": np.arange(1990, 2002),
    "every five": np.arange(0, 60, 5),
    "tenths": np.arange(12) / 10,
    "float32 months": (1990 + np.arange(12) / 12).astype(np.float32),
    "hours": pd.date_range("2013-01-01", periods=12, freq="h"),
    "days in seconds": pd.date_range("1500-01-01", periods=12, freq="D", unit="s"),
    "hours across summer time": pd.date_range("2013-03-10", periods=12, freq="h", tz="America/New_York"),
    "days across summer time": pd.date_range("2013-03-07", periods=12, freq="D", tz="America/New_York"),
    "weeks": pd.date_range("2013-01-01", periods=12, freq="7D"),
    "thirty days": pd.date_range("2013-01-01", periods=12, freq="30D"),
    "month starts": pd.date_range("2012-01-01", periods=12, freq="MS"),
    "month ends": pd.date_range("2012-01-31", periods=12, freq="ME"),
    "quarters": pd.date_range("2012-01-01", periods=12, freq="QS"),
    "year ends": pd.date_range("1990-12-31", periods=12, freq="YE"),
    "durations": pd.timedelta_range(0, periods=12, freq="6h"),
    "360-day days": xr.date_range("2000-02-25", periods=12, calendar="360_day", use_cftime=True),
    "noleap month ends": xr.date_range("2000-01-31", periods=12, freq="ME", calendar="noleap", use_cftime=True),
}


def series(times):
    return xr.DataArray(np.random.default_rng(0).normal(size=len(times)), coords={"time": times})


@pytest.mark.parametrize("grid", GRIDS)
def test_absent_steps_are_inserted_as_missing_whatever_the_order(grid):
    y = series(GRIDS[grid])
    y[[1, 4, 5]] = np.nan
    with pytest.warns(UserWarning, match="Inserted 3 absent time steps") as caught:
        result = y.dropna("time")[::-1].marss.residuals(MODEL, holdout=y.dropna("time") > 1)
    assert caught[0].filename == __file__
    expected = y.marss.residuals(MODEL, holdout=y > 1)
    (xr.testing.assert_allclose if y.time.dtype.kind == "f" else xr.testing.assert_identical)(result, expected)
    assert_close(y.marss.smooth(MODEL).fitted, Oracle(MODEL, y).smooth()["fitted"][:, 0])


def test_mid_month_stamps_are_even_steps():
    starts = pd.date_range("2011-01-01", periods=25, freq="MS")
    y = series(starts[:-1] + (starts[1:] - starts[:-1]) / 2)
    assert y.marss.loglik(MODEL) == y.drop_vars("time").marss.loglik(MODEL)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([1, 2, 2, 3], r"duplicates, the first being 2\..*resample"),
        ([0, 1, 2.4, 3.4], r"no even grid: 2\.4 follows 1\.0 by 1\.4 steps.*resample"),
        (pd.to_datetime(["2000-01-03", "2000-02-20", "2000-03-09"]), "no even grid: 2000-02-20 follows 2000-01-03"),
        (pd.date_range("2000", periods=40, freq="h").insert(3, pd.Timestamp("2000-01-01 02:01")), "02:01:00 follows"),
        ([0, 1, 2, 10**9], "would turn 4 rows into 1,000,000,001 steps"),
        (["a", "b", "c"], "must hold numbers, datetime64 or cftime"),
    ],
)
def test_times_on_no_grid_are_an_error_and_rows_are_a_way_out(times, message):
    y = series(times)
    with pytest.raises(ValueError, match=f"{message}.*steps='rows'"):
        y.marss.loglik(MODEL)
    assert y.marss.residuals(MODEL, steps="rows").loglik == y.drop_vars("time").marss.loglik(MODEL)


def test_a_missing_time_is_an_error():
    with pytest.raises(ValueError, match="time is nan in row 1"):
        series([0, np.nan, 2]).marss.loglik(MODEL)


def test_an_unlabelled_time_varying_matrix_follows_the_rows():
    y, offsets = series([3, 1, 2]), np.array([10.0, 20.0, 30.0])
    assert y.marss.loglik(xmarss.model(a=offsets[:, None])) == (y - offsets).marss.loglik(xmarss.model())


@pytest.mark.filterwarnings("ignore:Inserted")
@pytest.mark.parametrize("rows", [slice(None), [0, -3, -2, -1]])
@pytest.mark.parametrize(("step", "steps"), [("MS", "grid"), ("20D", "grid"), ("20D", "continuous")])
def test_centuries_of_nanoseconds_are_read_like_microseconds(step, steps, rows):
    times = pd.date_range("1700", "2020", freq=step, unit="us")[rows]
    y = xr.DataArray(np.sin(np.arange(len(times))), {"time": times})
    model = y.marss.fit(xmarss.components.level(), steps=steps) if steps == "continuous" else xmarss.model()
    found = y.assign_coords(time=times.as_unit("ns")).marss.forecast(model, 2)
    expected = y.marss.forecast(model, 2)
    assert list(found.indexes["time"]) == list(pd.date_range(times[-1], periods=3, freq=step)[1:])
    xr.testing.assert_equal(found.drop_vars("time"), expected.drop_vars("time"))


def test_times_to_forecast_may_be_finer_than_the_data():
    y = xr.DataArray(np.sin(np.arange(9)), {"time": pd.date_range("2020", periods=9, freq="s", unit="s")})
    later = pd.DatetimeIndex(["2020-01-01 00:00:08.5"])
    found = y.marss.forecast(y.marss.fit(xmarss.components.level(), steps="continuous"), later)
    assert (found.time.dtype.kind, list(found.indexes["time"])) == ("M", list(later))


@pytest.mark.parametrize("unit", ["ns", "us", "s"])
def test_an_interval_of_centuries_has_its_length(unit):
    times = pd.DatetimeIndex(["1700-01-01", "2020-01-01", "2020-01-02", "2020-01-03", "2020-01-04"]).as_unit(unit)
    y = xr.DataArray([0.0, 300, 301, 303, 304], {"time": times})
    fit = y.marss.fit(xmarss.components.level(), steps="continuous", R="zero")
    assert (fit.Q[1] / fit.Q[2]).item() == pytest.approx(116_877)
    assert y.marss.resample("24h").sizes["time"] == 116_881
