"""Codes for missing data are told from real values, limits are kept, and what is ambiguous is refused."""

import warnings

import numpy as np
import pandas as pd
import pytest

import xmarss
from tests.io.tables.test_tables import read

NOISE = np.random.default_rng(0).uniform(size=60)
SHIFTS = "date,shift,n\n" + "".join(f"2020-01-0{1 + k // 2},{1 + k % 2},{k * k}\n" for k in range(8))
WALK = np.random.default_rng(1).normal(size=60).cumsum()


def with_code(values, code, places=(5, 20, 21, 33, 50)):
    values = np.array(values, float)
    values[list(places)] = code
    return values


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (with_code(15 * NOISE, 99), "99"),
        (with_code(15 * NOISE, -9.9), "-9.9"),
        (with_code(30 * NOISE - 10, -99.9, [7]), "-99.9"),
        (with_code((360 * NOISE).round(), 999), "999"),
        (with_code(15 * NOISE, -7999), "-7999"),
        (with_code(15 * NOISE, 1e20), "1e+20"),
        (with_code(1012 + WALK / 3, 999), "999"),
        (with_code((500 + 3000 * NOISE).round(), 999), "999"),
        (np.linspace(1004.9, 999, 60).round(1), None),
        (with_code((70 + 28 * NOISE).round(), 99), None),
        (with_code((70 + 29 * NOISE).round(1), 99.9), None),
        (with_code((-8 + 20 * NOISE).round(), -9), None),
        (with_code((60 * NOISE**3).round(), 99, [7]), None),
    ],
)
def test_only_a_value_that_stands_apart_is_taken_for_a_code(values, code):
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        data = xmarss.open_observations(pd.DataFrame({"year": range(1950, 2010), "v": values}))
    assert [str(warning.message).split()[2] for warning in caught] == [code] * (code is not None)
    np.testing.assert_array_equal(data, values)


def test_a_code_that_the_file_declares_can_be_kept():
    text = "# Fehlwert: -777\nJahr;Wert\n2000;1\n2001;-777\n2002;3\n"
    np.testing.assert_array_equal(read(text), [1, np.nan, 3])
    np.testing.assert_array_equal(read(text, missing=[]), [1, -777, 3])


def test_whatever_pandas_calls_missing_is_missing():
    frame = pd.DataFrame(
        {
            "date": pd.to_datetime(["2020-01-01", "2020-01-02", None, "2020-01-03"]),
            "mixed": pd.Series([1.5, pd.NA, None, pd.NaT], dtype=object),
            "whole": pd.array([None, 4, None, 2], "Int64"),
            "text": pd.array(["7", None, None, "9.5"], "string"),
            "kinds": pd.Categorical([None, 3, None, 1]),
        }
    )
    nan = np.nan
    np.testing.assert_array_equal(
        xmarss.open_observations(frame), [[1.5, nan, 7, nan], [nan, 4, nan, 3], [nan, 2, 9.5, 1]]
    )


@pytest.mark.parametrize(
    "text",
    [
        "year;v\n2000;< 0,5\n2001;2\n2002;≥10\n",
        "year,sign,result,by\n2000,<,0.5,AB\n2001,,2,AB\n2002,>,10,CD\n",
        "year,v,v_remark\n2000,0.5,<\n2001,2,=\n2002,10,>\n",
    ],
)
def test_a_limit_may_be_in_the_cell_or_beside_it(text):
    data = read(text)
    assert (data.values.tolist(), data.censored.values.tolist()) == ([0.5, 2, 10], [-1, 0, 1])


@pytest.mark.parametrize(
    ("how", "value", "sign"), [("mean", 2, -1), ("sum", 4, -1), ("max", 3, 0), ("min", 1, -1), ("last", 3, 0)]
)
@pytest.mark.parametrize("site", ["", "a,"])
def test_combined_values_are_limits_if_a_limit_counts_in_them(how, value, sign, site):
    text = f"{site and 'site,'}year,v\n{site}2001,5\n{site}2000,<1\n{site}2000,3\n"
    data = read(text, duplicates=how, site="site" if site else None).squeeze()
    assert (data.values.tolist(), data.censored.values.tolist()) == ([value, 5], [sign, 0])


def test_limits_survive_joining_and_saving():
    read("year,v\n2000,<1\n2001,3\n2002,4\n", "a.csv")
    read("year,v\n2001,7\n2002,8\n2003,9\n", "b.csv")
    xmarss.save(xmarss.open_observations("*.csv"), "both.nc")
    assert xmarss.open_observations("both.nc").censored.values.tolist() == [[-1, 0], [0, 0], [0, 0], [0, 0]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("year,v\n2000,<1\n2000,>9\n", {"duplicates": "mean"}, "below one limit and above another"),
        ("year,v\n2000,<LOD\n2001,2\n2002,3\n", {}, "'<LOD' in column 'v', line 2"),
        (SHIFTS, {}, r"site='shift'.*time=\['date', 'shift'\]"),
        ("year,value,unit\n2000,1,mg/l\n2001,900,µg/l\n", {}, "'unit' mixes 'mg/l', 'µg/l'"),
        ("year,parameter,value\n2000,N,1\n2001,P,2\n2002,N,3\n", {}, "'parameter' mixes.*variable='N'"),
        ("year,a\n2000,1\n2001,2\n\nyear,b\n2002,3\n2003,4\n", {}, "under line 1.*under line 5.*header=5"),
        ("date,a\n2O20-01-01,1\n2020-01-02,2\n2020-01-03,3\n2020-01-04,3\n", {}, "line 2, is not a valid date"),
        ("date,a\n2020-01-01,1\n2020-01-02,2\n2020-01-03,3\n2020-01-O4,3\n", {}, "line 5, is not a valid date"),
        ("year,doy,a\n2019,365,1\n2019,366,2\n", {}, "'366' in column 'doy', line 3, makes no valid date"),
        ("year,Oct,Nov,Dec,Jan\n2000,1,2,3,4\n", {}, "run over New Year"),
        ("time,tz,v\n2020-01-01 10:00,EST,1\n2020-01-01 12:00,IST,2\n", {}, "'IST'.*no known zone"),
        ("time,v\n2020-03-29 02:30,1\n", {"timezone": "Europe/Oslo"}, "does not exist in Europe/Oslo"),
        ("time,v\n2020-03-29 02:30,1\n", {"timezone": "Oslo"}, "no zone 'Oslo'"),
    ],
)  # fmt: skip
def test_what_has_no_safe_reading_is_refused(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_a_column_of_days_comes_before_the_numbers_of_the_rows():
    data = xmarss.open_observations(pd.DataFrame({"day": [7, 7, 8, 8], "site": list("abab"), "v": [1.5, 2, 3, 4]}))
    assert (data.time.values.tolist(), data.values.tolist()) == ([7, 8], [[1.5, 2], [3, 4]])


def test_each_guess_can_be_overruled():
    two = "year,a\n2000,1\n2001,2\n\nyear,b\n2002,3\n2003,4\n"
    assert (read(two, header=1).values.tolist(), read(two, header=5).values.tolist()) == ([1, 2], [3, 4])
    assert read("Title,one\n2000,1\n2001,2\n2002,4\n", header=0).name == "column2"
    assert read("year,Jan,Feb,Mar,Apr\n2000,1,2,3,4\n", time="year").dims == ("time", "site")
    assert read("year,Jan,Feb,Mar,Apr,Sum\n2000,1,2,3,4,10\n", variable="Sum").values.tolist() == [10]
    assert read("year,a,a_flag\n2000,1.5,0\n2001,2.5,9\n", variable="a_flag").values.tolist() == [0, 9]
    assert read("p,q,r,v\n2000,3,4,1.5\n", time=["p", "q", "r"]).time[0] == np.datetime64("2000-03-04")
    assert read("date,shift,n\n2020-01-01,6,5\n", time=["date", "shift"]).time[0] == np.datetime64("2020-01-01T06")
