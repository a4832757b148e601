"""Planted breaks are found and sized, and nothing else is."""

import runpy
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss  # noqa: F401
from benchmarks.planted import World, score
from tests.cases import SHARED, needs_shared

SMALL = World(sites=10, steps=360, size=1.5)
WORLDS = {
    "autocorrelation and wander": replace(SMALL, memory=0.4, wander=0.3),
    "heavy tails and codes": replace(SMALL, tails=3, codes=0.005),
    "gaps and staggered records": replace(SMALL, sites=16, gaps=0.2, staggered=True, trend=3),
    "different units": replace(SMALL, units=3, trend=4),
    "a shared step at unequal exposure": replace(SMALL, exposure=0.4, trend=4, event=3),
    "years": replace(SMALL, steps=100, step="YS", breaks=1, trend=2),
    "days of a 360-day calendar": replace(SMALL, steps=1080, step="D", calendar="360_day", memory=0.6),
    "hours": replace(SMALL, steps=700, step="h", memory=0.7, gaps=0.1),
}


@pytest.mark.parametrize("name", WORLDS)
def test_most_breaks_are_found_and_most_of_their_error_goes(name):
    world = WORLDS[name].simulate(0)
    sums = score(world.data.marss.homogenize(), world, max(world.sizes["time"] // 50, 2))
    assert sums["planted"] >= 5
    assert sums["found"] >= 0.7 * sums["planted"]
    assert sums["false"] <= 2
    assert sums["squares"] < 0.1 * sums["raw_squares"]


def test_clean_records_and_their_shared_changes_are_left_alone():
    """A break is reported at four to one, so a rare false one is to be expected: here, of 86 records."""
    adjusted = 0
    for world in WORLDS.values():
        data = replace(world, breaks=0).simulate(1).data
        adjusted += ((data.marss.homogenize().adjusted != data) & data.notnull()).any("time").sum()
    assert adjusted <= 1


def test_breaks_at_several_sites_at_once_are_laid_to_those_sites():
    world = replace(SMALL, breaks=0, together=0.3, size=2).simulate(0)
    xr.testing.assert_equal(world.data.marss.homogenize().is_break, world.true_step != 0)


@pytest.mark.parametrize("size", [40, 1000])
def test_a_break_that_dwarfs_the_weather_is_sized_like_any_other(size):
    data = World(sites=5, steps=200, breaks=0).simulate(0).data.copy()
    data[100:, 1] += size
    result = data.marss.homogenize()
    assert np.argwhere(result.is_break.values).tolist() == [[100, 1]]
    assert result.break_size[100, 1] == pytest.approx(size, abs=0.3)


def test_the_common_trend_is_kept():
    world = replace(SMALL, trend=3).simulate(2)
    error = world.data.marss.homogenize().adjustment + world.true_step.cumsum("time")
    assert abs(np.polyfit(np.linspace(0, 1, SMALL.steps), error.mean("site"), 1)[0]) < 0.1


def test_a_short_offset_is_found_though_neither_of_its_ends_shows_alone():
    data = replace(SMALL, breaks=0).simulate(0).data.copy()
    data[180:192, 3] += 1.2
    assert np.flatnonzero(data.marss.homogenize().is_break[:, 3]) == pytest.approx([180, 192], abs=1)


def test_the_standard_errors_cover_about_as_often_as_they_claim():
    sums = Counter()
    for seed in range(6):
        world = replace(SMALL, size=2.5, memory=0.4).simulate(seed)
        sums.update(score(world.data.marss.homogenize(), world, 7))
    assert sums["found"] > 80
    assert 0.88 < sums["covered"] / sums["found"] < 0.995
    assert 0.88 < sums["inside"] / sums["adjusted"] < 0.995


@pytest.mark.slow
@needs_shared
def test_noaas_networks_are_homogenized_as_well_as_promised():
    tool = runpy.run_path(str(SHARED / "tools/score_networks.py"))
    scores = tool["score_homogenize"](xr.load_dataset(SHARED / "data/networks/noaa_breaks.nc"))
    assert scores["found"] >= 0.76
    assert scores["false_share"] <= 0.06
    assert scores["rmse"] <= 0.064
    assert scores["trend_rmse"] <= 0.052


def test_several_large_steps_do_not_hide_behind_each_other():
    data = replace(SMALL, breaks=0, memory=0.3).simulate(0).data.copy()
    data[:, 3] += np.repeat([0, 3, 1, -2, 2, 0, -3, 0], 45)
    result = data.marss.homogenize()
    assert np.flatnonzero(result.is_break[:, 3]) == pytest.approx(np.arange(45, 360, 45), abs=1)
    assert not result.status.any()


@pytest.mark.slow
def test_draws_hold_the_true_trend_about_as_often_as_they_claim():
    inside = []
    for seed in range(20):
        world = replace(SMALL, sites=15, size=0.6).simulate(seed)
        draws = world.data.marss.homogenize(draws=60).adjustment_draw
        slopes = xr.cov(draws + world.true_step.cumsum("time"), draws.time.dt.year, "time")
        inside += list(abs(slopes.mean("draw")) < 1.96 * slopes.std("draw"))
    assert 0.88 < np.mean(inside) < 0.99


@pytest.fixture
def archives(monkeypatch):
    monkeypatch.syspath_prepend(SHARED / "tools")
    return runpy.run_path(str(SHARED / "tools/score_archives.py"))


def mean_scores(task):
    return pd.DataFrame(map(task, range(1, 5))).mean()


@pytest.mark.slow
@needs_shared
@pytest.mark.filterwarnings("ignore:Too erratic")
@pytest.mark.parametrize(("name", "scatter", "found"), [("raw tmax", 0.54, 0.68), ("raw tmin", 0.44, 0.77)])
def test_raw_records_are_homogenized_better_than_by_climatol(archives, name, scatter, found):
    scores = mean_scores(archives["TASKS"]["breaks"][name])
    assert scores["scatter_left"] <= scatter
    assert scores["found"] >= found
    assert scores["breaks_a_century"] <= 7


@pytest.mark.slow
@needs_shared
@pytest.mark.filterwarnings("ignore:Too erratic")
@pytest.mark.parametrize(("name", "kinds"), [("tmax", ["constant", "summer", "opposite"]), ("rain", ["ratio"])])
def test_little_is_left_of_breaks_planted_in_real_weather(archives, name, kinds):
    scores = mean_scores(archives["TASKS"]["breaks"][name])
    assert (scores[kinds] <= 0.25).all()
    assert 0.9 <= scores["coverage"] <= 0.99
    assert scores["daily_less_monthly_trend"] <= 0.03
