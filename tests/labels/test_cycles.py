import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xmarss.labels.time.cycles import Clock, periods_in_steps
from xmarss.labels.time.grid import time_axis

AXES = {
    "hours of a month": (pd.date_range("2020", periods=744, freq="h"), [24]),
    "hours of a year": (pd.date_range("2020", periods=8000, freq="h", tz="Europe/Paris"), [24, 8765.82]),
    "days": (pd.date_range("2020", periods=800, tz="Europe/Paris"), [365.2425]),
    "360 days": (xr.date_range("2020", periods=800, calendar="360_day", use_cftime=True), [360]),
    "months": (pd.date_range("2020", periods=60, freq="ME"), [12]),
    "seasons": (pd.date_range("2020", periods=60, freq="QS"), [4]),
    "years": (pd.date_range("1950", periods=60, freq="YS"), []),
    "decimal years": (pd.Index(1990 + np.arange(60) / 12), [12]),
    "numbers": (pd.Index(np.arange(60)), []),
}


@pytest.mark.parametrize("name", AXES)
def test_the_day_and_the_year_are_read_off_the_axis(name):
    labels, expected = AXES[name]
    assert periods_in_steps("auto", time_axis(labels, "grid"), len(labels)) == pytest.approx(expected)


@pytest.mark.parametrize("name", AXES)
def test_the_clock_counts_steps_from_an_origin_that_later_times_share(name):
    labels = AXES[name][0]
    clock = Clock.of(time_axis(labels, "grid"))
    ticks = clock.read(labels, len(labels))
    np.testing.assert_allclose(np.diff(ticks), 1, atol=1 / 23)  # summer time moves a day by an hour
    np.testing.assert_allclose(clock.read(labels[40:], len(labels) - 40), ticks[40:])


def test_periods_are_steps_or_durations():
    axis = time_axis(AXES["hours of a month"][0], "grid")
    periods = [12, "7D", np.timedelta64(1, "D"), "1Y", "day"]
    assert periods_in_steps(periods, axis, 744) == pytest.approx([12, 24, 168, 8765.82])
    for bad, reason in (("1h", "two or more"), ("often", "neither"), (np.nan, "two or more")):
        with pytest.raises(ValueError, match=reason):
            periods_in_steps(bad, axis, 744)
    with pytest.raises(ValueError, match="number of steps"):
        periods_in_steps("1D", time_axis(AXES["months"][0], "grid"), 60)
