"""The commands on a network give what Python gives, from one fit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss
from tests.analyses.networks.made import fitted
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
    assert all(words in printed for words in ("hidden values", "interpolation", "intervals cover", "--table long"))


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


def test_the_flags_shape_the_network(run, data):
    flags = "--neighbours 2 --periods 12 --periods 1D --transform none"
    assert run(f"fit in.nc -m network {flags} -o out.nc --plot out.png")[0] == 0
    xr.testing.assert_equal(
        xmarss.load("out.nc"), data.marss.fit_network(neighbours=2, periods=[12, 24], transform=None)
    )
    assert_follows_cf("out.nc")
    assert run("fit in.nc -m out.nc -o out.csv")[0] == 0
    assert pd.read_csv("out.csv").groupby("site").neighbour_site.nunique().eq(3).all()


def test_a_network_that_is_too_large_for_memory_is_still_fitted_once(run, data, fits, monkeypatch):
    monkeypatch.setattr("xmarss.cli.running._SMALL", 0)
    assert (run("fill in.nc -o out.zarr")[0], len(fits)) == (0, 1)
    assert_close(xmarss.load("out.zarr").filled.values, data.marss.fill(fitted()[1]).filled.values)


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
        ("fill in.nc --level 95", "--level must lie between 0 and 1"),
    ],
)
def test_a_flag_that_cannot_be_followed_is_an_error(run, data, line, words):
    code, printed = run(f"{line} -o out.nc")
    assert (code, words in printed, Path("out.nc").exists()) == (1, True, False)
