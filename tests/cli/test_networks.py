"""The commands on a network give what Python gives, from one fit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss
from tests.analyses.networks.made import fitted, fitted_rain
from tests.cases import assert_close
from tests.conventions import assert_follows_cf
from xmarss.analyses.networks import stages


@pytest.fixture
def data():
    data, network = fitted()
    data.to_netcdf("in.nc")
    xmarss.save(network, "network.nc")
    return data


@pytest.fixture
def fits(monkeypatch):
    """Gains an item each time that a network is surveyed."""
    calls, survey = [], stages.survey
    monkeypatch.setattr(stages, "survey", lambda *arguments: calls.append(1) or survey(*arguments))
    return calls


def test_fill_hands_back_the_table_whole_and_says_how_good_it_is(run, data, fits):
    table = data.round(2).to_pandas()
    table.to_csv("in.csv")
    code, printed = run("fill in.csv -o out.csv --plot out.png")
    assert (code, len(fits)) == (0, 1)
    whole = pd.read_csv("out.csv", index_col="time", parse_dates=True)
    assert (list(whole), list(whole.index)) == (list(table), list(table.index))
    assert np.array_equal(whole.where(table.notna().values), table, equal_nan=True)
    assert_close(whole.values, xmarss.open_observations("in.csv").marss.fill().filled.values)
    assert f"Filled {table.isna().sum().sum()} of 2,400 values" in printed
    assert all(words in printed for words in ("were hidden", "interpolation", "intervals held", "--table long"))


def test_the_long_table_has_the_intervals_at_the_level_asked_for(run, data):
    assert run("fill in.nc -m network.nc -o out.csv --table long --level 0.5")[0] == 0
    table, expected = pd.read_csv("out.csv"), data.marss.fill(fitted()[1], level=0.5)
    assert np.array_equal(table["observed"], data.notnull().values.ravel())
    for name in ("filled", "lower", "upper"):
        assert_close(table[name].values, expected[name].values.ravel())


def test_single_precision_gains_no_digits_and_a_batch_gets_a_column(run, data):
    xr.concat([data, data + 1], pd.Index(["a", "b"], name="member")).round(1).astype("f4").to_netcdf("two.nc")
    assert run("fill two.nc -m network.nc -o out.csv")[0] == 0
    table = pd.read_csv("out.csv")
    assert list(table) == ["member", "time", *data.site.values]
    second = table[table.member == "b"].iloc[:, 2:].where(data.notnull().values)
    assert np.array_equal(second, (data + 1).round(1), equal_nan=True)


@pytest.mark.parametrize(
    ("line", "method", "options"),
    [
        ("fill", "fill", {}),
        ("screen --alpha 0.2", "screen", {"alpha": 0.2}),
        ("smooth", "smooth", {}),
        ("residuals", "residuals", {}),
        ("detect", "detect", {}),
        ("diagnose", "diagnose", {}),
        ("cv", "cross_validate", {}),
        ("forecast --horizon 4", "forecast", {"horizon": 4}),
    ],
)
def test_each_command_takes_a_network_and_keeps_it(run, data, line, method, options):
    short = data[:40]
    short.to_netcdf("short.nc")
    code, printed = run(f"{line} short.nc -m network.nc -o out.nc --plot out.png")
    assert (code, "--refit" in printed, "--model" in printed) == (0, False, False)
    expected = getattr(short.marss, method)(fitted()[1], **options)
    saved = xmarss.load("out.nc")
    for name, values in expected.items():
        assert np.array_equal(saved[name], values, equal_nan=True)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert run("fill in.nc -m out.nc -o again.nc")[0] == 0
    assert_close(xmarss.load("again.nc").upper.values, data.marss.fill(fitted()[1]).upper.values)


@pytest.fixture
def faulty(data):
    """With a spike at s1, and s3 stuck."""
    values = data.interpolate_na("time")
    values[100, 1], values[200:230, 3] = values[100, 1] + 25, values[200, 3]
    values.to_netcdf("faulty.nc")
    return values


def test_screen_lists_what_it_finds(run, faulty):
    code, printed = run("screen faulty.nc -m network.nc -o values.csv")
    rows = {tuple(line.split()[:4]) for line in printed.splitlines()}
    assert code == 0
    assert {("spike", "s1", "2020-01-05", "04:00:00"), ("kind", "site", "start", "end")} <= rows
    table = pd.read_csv("values.csv")
    assert table["kind"].values.reshape(faulty.shape)[[100, 215], [1, 3]].tolist() == ["spike", "stuck"]
    assert f"Flagged {(table.flag > 0).sum()} of" in printed
    assert run("screen faulty.nc -m network.nc -o findings.csv --table events")[0] == 0
    assert pd.read_csv("findings.csv").n_values.sum() == (table.flag > 0).sum()


@pytest.mark.parametrize("in_memory", [10**6, 0])
def test_one_fit_takes_a_file_through_screening_and_filling(run, data, faulty, fits, monkeypatch, in_memory):
    monkeypatch.setattr("xmarss.cli.running._SMALL", in_memory)
    assert (run("fill faulty.nc --screen -o out.zarr")[0], len(fits)) == (0, 1)
    result = xmarss.load("out.zarr")
    assert np.array_equal(result.observation, faulty, equal_nan=True)
    assert np.array_equal(result.observed, (result.flag == 0) & faulty.notnull())
    assert result.filled.units == "degC"
    assert abs(result.filled[100, 1] - (faulty[100, 1] - 25)) < 2
    assert abs(result.filled - data)[201:230, 3].max() < 0.5 * abs(faulty - data)[201:230, 3].max()


def test_large_blocks_are_streamed_and_stay_out_of_a_table(run, data, monkeypatch):
    monkeypatch.setattr("xmarss.cli.networks._MOST_BYTES", 0)
    monkeypatch.setattr("xmarss.cli.output.MAX_ROWS", 50 * data.size)  # fewer than the states' covariances have
    assert run("smooth in.nc -m network.nc -o out.csv")[0] == 0
    assert_close(pd.read_csv("out.csv").imputed.values, data.marss.smooth(fitted()[1]).imputed.values.ravel())


def test_the_flags_shape_the_network(run, data):
    flags = "--neighbours 2 --periods 12 --periods 1D --transform none"
    assert run(f"fit in.nc -m network {flags} -o out.nc --plot out.png")[0] == 0
    xr.testing.assert_equal(
        xmarss.load("out.nc"), data.marss.fit_network(neighbours=2, periods=[12, 24], transform=None)
    )
    assert_follows_cf("out.nc")
    assert run("fit in.nc -m out.nc -o out.csv")[0] == 0
    assert pd.read_csv("out.csv").groupby("site").neighbour_site.nunique().eq(3).all()


def test_the_released_default_stays_and_mentions_networks(run, data):
    data[:30].to_netcdf("short.nc")
    code, printed = run("fit short.nc -o out.nc")
    assert (code, "local_level" in printed, "--model network" in printed) == (0, True, True)
    code, printed = run("fill short.nc -m out.nc -o out.csv")
    assert (code, "the model's own" in printed, "--model network" in printed) == (0, True, False)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fill in.nc -m network.nc --neighbours 2", "--neighbours shapes a network"),
        ("smooth in.nc --transform log", "pass --model network"),
        ("fill in.nc --transform log", "--transform 0.5"),
        ("fill in.nc --alpha 0.1", "Pass --screen"),
        ("fill in.nc --level 95", "--level must lie between 0 and 1"),
    ],
)
def test_a_flag_that_cannot_be_followed_is_an_error(run, data, line, words):
    code, printed = run(f"{line} -o out.nc")
    assert (code, words in printed, Path("out.nc").exists()) == (1, True, False)


@pytest.mark.filterwarnings("ignore:The record covers only a part")
def test_aggregate_and_trend_give_what_python_gives(run, data):
    network = xmarss.load("network.nc")
    code, printed = run("aggregate in.nc -o days.nc --model network.nc --step 1D --how max --draws 40 --plot days.png")
    days = data.marss.aggregate("1D", "max", network, draws=40)
    assert code == 0
    assert f"{int((days.se == 0).sum())} are exact" in printed
    assert_close(xmarss.load("days.nc").upper, days.upper)
    assert_follows_cf("days.nc")
    assert run("trend in.nc -o trends.csv --model network.nc --per 1D --draws 40 --plot trends.png")[0] == 0
    slopes = data.marss.trend(network, per="1D", draws=40).slope
    np.testing.assert_allclose(pd.read_csv("trends.csv")["slope"], slopes, rtol=1e-5)


@pytest.mark.parametrize(("choice", "name"), [("mean", "filled"), ("median", "median"), ("matched", "matched")])
def test_fill_writes_the_estimate_that_is_asked_for(run, choice, name):
    rain, network = fitted_rain()
    rain.to_netcdf("in.nc")
    xmarss.save(network, "network.nc")
    assert run(f"fill in.nc -o out.csv --model network.nc --estimate {choice}")[0] == 0
    np.testing.assert_allclose(pd.read_csv("out.csv", index_col="time"), rain.marss.fill(network)[name], atol=1e-2)


def test_figures_of_a_cleaned_file_allow_for_what_was_filled(run, data):
    result = data[:384].marss.clean(homogenize=False)
    xmarss.save(result, "clean.nc")
    assert run("aggregate clean.nc -v temp -o days.nc --model network.nc --step 1D --draws 20")[0] == 0
    complete = (result.temp_origin < 2).resample(time="1D").all()
    assert not complete.all()
    np.testing.assert_array_equal(xmarss.load("days.nc").se == 0, complete)
