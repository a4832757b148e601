"""For every file that is refused, following the message's first advice ends at the right values."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import xmarss
from tests.io.tables.test_shared_files import SHARED
from xmarss.labels.wording.advice import Action, Argument, Remedy, message_of


def first_advice(error):
    """The first argument, and those that go together with it."""
    parts = [part for part in message_of(error).parts if part != ""]
    k = next(k for k, part in enumerate(parts) if isinstance(part, Argument))
    advice = {parts[k].name: parts[k].value}
    while parts[k + 1 : k + 2] == [Action(Remedy.AND, None)]:
        k += 2
        advice[parts[k].name] = parts[k].value
    return advice


def followed(source, **options):
    with pytest.raises(ValueError, match="=") as refusal:
        xmarss.open_observations(source, **options)
    error = refusal.value
    for _ in range(3):
        options |= first_advice(error)
        try:
            return xmarss.open_observations(source, **options)
        except ValueError as again:
            error = again
    raise error


def written(frame):
    frame.to_csv("t.csv", index=False)
    return "t.csv"


def assert_holds(data, times, values):
    """Each value is there once, at its time."""
    found = data.to_series().dropna()
    pairs = zip(found.index.get_level_values("time"), found, strict=True)
    assert sorted(pairs) == sorted(zip(times, values, strict=True))


def table(**levels):
    frame = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    return frame.assign(v=np.random.default_rng(0).permutation(len(frame)) + 0.5)


DAYS = pd.date_range("2021-03-13", periods=9)


@pytest.mark.parametrize(
    ("zone", "day"),
    [("Europe/Paris", "2018-10-27"), ("Europe/London", "2021-10-30"), ("Europe/Helsinki", "2021-10-30"),
     ("America/New_York", "2019-11-02"), ("Australia/Sydney", "2022-04-02")],
)  # fmt: skip
@pytest.mark.parametrize("sites", [{}, {"station": ["a", "b"]}, {"where": ["a", "b", "c"]}])
def test_the_hour_that_comes_twice_is_not_averaged(zone, day, sites):
    frame = table(**sites, time=pd.date_range(day, periods=120, freq="30min", tz=zone))
    data = followed(written(frame.assign(time=frame.time.dt.tz_localize(None))))
    assert_holds(data, frame.time.dt.tz_convert(None), frame.v)


def test_nor_is_it_in_netcdf_or_in_memory():
    times = pd.date_range("2018-10-27", periods=60, freq="h", tz="Europe/Paris")
    data = xr.DataArray(np.arange(60.0), {"time": times.tz_localize(None)}, name="v")
    data.to_netcdf("t.nc")
    assert_holds(followed("t.nc"), times.tz_convert(None), data.values)
    with pytest.raises(ValueError, match="clocks go back") as refusal:
        data.marss.loglik(xmarss.model())
    mended = eval(re.search(r"as in (data.*)\.$", str(refusal.value))[1])
    assert list(mended.indexes["time"]) == list(times)


def test_a_clock_that_keeps_winter_time_is_told_its_own_offset():
    frame = table(time=pd.date_range("2021-03-13", periods=48, freq="h"))
    assert_holds(followed(written(frame), timezone="EST/EDT"), frame.time + pd.Timedelta(hours=5), frame.v)


@settings(max_examples=20, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.permutations(["date", "County", "Gauge No", "probe", "v", "method"]), st.integers(0, 99))
def test_no_sum_is_taken_over_stations(order, seed):
    frame = table(**{"Gauge No": [1104, 1107, 2301], "probe": [1, 3]}, date=DAYS).sample(frac=1, random_state=seed)
    frame = frame.assign(County=np.where(frame["Gauge No"] < 2000, "Ash", "Elm"), method="beta")
    assert_holds(followed(written(frame[order]), variable="v"), frame.date, frame.v)


def test_a_part_of_the_time_is_not_averaged():
    frame = table(date=DAYS, run=[7, 14, 21])
    assert_holds(followed(written(frame)), frame.date + pd.to_timedelta(frame.run, "h"), frame.v)


def test_copies_of_rows_are_not_added_up():
    frame = table(kind=["x", "y"], date=DAYS)
    assert_holds(followed(written(pd.concat([frame, frame[3:6]]))), frame.date, frame.v)


def test_elements_are_not_mixed():
    frame = table(station=["a", "b"], parameter=["N", "P"], date=DAYS)
    frame["unit"] = np.where(frame.parameter == "N", "mg/l", "ug/l")
    assert_holds(followed(written(frame)), *frame[frame.parameter == "N"][["date", "v"]].T.to_numpy())


def test_morning_and_afternoon_are_not_averaged():
    frame = table(time=pd.date_range("2021-03-13", periods=48, freq="h"))
    halves = frame.assign(time=frame.time.dt.strftime("%F %I:%M"))
    with pytest.raises(ValueError, match=r"hours run from 1 to 12[^=]*$"):
        xmarss.open_observations(written(halves))
    assert_holds(xmarss.open_observations(written(halves.assign(m=frame.time.dt.strftime("%p")))), frame.time, frame.v)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("year,rain\n2000,1.5\n2001,T\n2002,Tr\n2003,4\n2004,2\n", [1.5, 0, 0, 4, 2]),
        ("# S = trace\nyear,rain\n2000,1.5\n2001,S\n2002,3\n", [1.5, 0, 3]),
        ("year,a\n2000,1\n2001,n.d.\n2002,3\n", [1, np.nan, 3]),
        ("year,a\n2000,1\n2000,3\n2001,5\n", [2, 5]),
        ("year,kind,count\n2000,x,1\n2000,x,2\n2000,y,4\n2001,y,8\n", [[3, 4], [np.nan, 8]]),
        ("when,a\n1,5\n2,6\n", [5, 6]),
    ],
)
def test_other_refusals_end_at_the_right_values(text, values):
    Path("t.csv").write_text(text)
    np.testing.assert_array_equal(followed("t.csv"), values)


@pytest.mark.skipif(not (SHARED / "cases/agencies").exists(), reason="the shared files are absent")
def test_the_refused_files_of_agencies_lose_no_value():
    folder = SHARED / "cases/agencies"
    refused = [case for case in json.loads((folder / "expected.json").read_text()).values() if "error_mentions" in case]
    assert refused
    for case in refused:
        frame = pd.read_csv(folder / case["files"][0])
        data = followed(folder / case["files"][0], **case["kwargs"])
        assert sorted(data.to_series().dropna()) == sorted(frame[case["kwargs"].get("variable", frame.columns[-1])])


def jittered(times, seconds):
    return times + pd.to_timedelta(np.random.default_rng(0).choice(seconds, len(times)), "s")


def in_float32(times):
    days = ((times - pd.Timestamp("1900")) / pd.Timedelta(days=1)).to_numpy().astype(np.float32)
    return pd.Timestamp("1900") + pd.to_timedelta(days.astype(float), "D")


@pytest.mark.parametrize(
    ("step", "spoil"),
    [
        ("1h", lambda times: jittered(times, [0, 0, -60])),
        ("30min", lambda times: jittered(times, [0, 20, -20])),
        ("1D", lambda times: jittered(times, [0, 600, -600])),
        ("1h", in_float32),
        ("30min", in_float32),
    ],
)
def test_stamps_that_are_a_little_off_go_to_the_nearest_step(step, spoil):
    times = pd.date_range("2020-01-01", periods=200, freq=step)
    data = xr.DataArray(np.arange(200.0), {"time": spoil(times)})
    with pytest.raises(ValueError, match="no even grid") as refusal:
        data.marss.loglik(xmarss.model())
    advised = next(part.detail for part in message_of(refusal.value).parts if isinstance(part, Action))
    xr.testing.assert_equal(data.marss.resample(advised), data.assign_coords(time=times))
    other = data.convert_calendar("all_leap", use_cftime=True).marss.resample(advised)
    np.testing.assert_array_equal(other, data)


@pytest.mark.parametrize(("step", "late"), [("1D", "1439min"), ("1h", "56min")])
def test_stamps_that_are_all_at_the_end_of_a_step_stay_in_it(step, late):
    times = pd.date_range("2020-01-01", periods=40, freq=step)
    data = xr.DataArray(np.arange(40.0), {"time": times + pd.Timedelta(late)})
    xr.testing.assert_equal(data.marss.resample(step), data.assign_coords(time=times))
