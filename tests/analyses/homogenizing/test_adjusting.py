"""Days, seasons, ratios, draws, trusted sites, and what comes with the values."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xmarss
from benchmarks.planted import World
from tests.conventions import assert_follows_cf
from xmarss.cli.app import main
from xmarss.core.model.system import Status

DAYS = World(sites=6, steps=4383, step="D", breaks=0).simulate(0).data.drop_vars("unit")
MONTHS = World(sites=6, steps=180, breaks=0).simulate(0).data.drop_vars("unit")
SUMMER = -np.cos(2 * np.pi * (DAYS.time.dt.dayofyear - 15) / 365.25)


def before(date, sites="s01", data=DAYS):
    return (data.time < np.datetime64(date)) & data.site.isin(sites)


def dates(result):
    return result.marss.events()[["site", "start"]].astype(str).values.tolist()


@pytest.fixture(scope="module")
def rain():
    """With a dry season, in which whole months have none."""
    rng = np.random.default_rng(0)
    wet = rng.gamma(0.7, 8, (len(DAYS), 1)) * (rng.uniform(size=len(DAYS)) < 0.2 + 0.2 * SUMMER.values)[:, None]
    return DAYS.copy(data=(wet * rng.lognormal(0, 0.25, DAYS.shape)).round(1)).assign_attrs(units="mm")


@pytest.mark.parametrize("size", [2, 40])
def test_a_break_within_a_month_is_one_break_on_its_day(size):
    result = (DAYS + size * before("1906-05-17")).marss.homogenize()
    assert dates(result) == [["s01", "1906-05-17"]]
    np.testing.assert_allclose(result.adjusted, DAYS, atol=0.05)


def test_a_known_day_is_kept_though_the_data_cannot_tell_it():
    result = (DAYS + 0.15 * before("1906-05-23")).marss.homogenize(known=[("s01", "1906-05-23")])
    assert dates(result) == [["s01", "1906-05-23"]]


def test_days_and_their_monthly_means_get_the_same_adjustment():
    data = DAYS + 0.3 * before("1906-05-01") - 0.2 * before("1909-11-01", "s04")
    daily, monthly = (item.marss.homogenize().adjustment for item in (data, data.resample(time="MS").mean()))
    assert daily[0].values == pytest.approx([0, -0.3, 0, 0, 0.2, 0], abs=0.05)
    np.testing.assert_allclose(daily[0], monthly[0], atol=1e-9)


def test_a_site_that_stops_reporting_its_cold_days_has_no_break():
    anomaly = (mean := DAYS.mean("site")) - mean.rolling(time=31, center=True, min_periods=1).mean()
    assert not DAYS.where(~before("1907-01-01") | (anomaly > -0.5)).marss.homogenize().is_break.any()


@pytest.mark.parametrize("size", [np.maximum(2 * SUMMER, 0), 1.4 * SUMMER], ids=["in summer", "opposite"])
def test_a_seasonal_break_is_mended_in_every_season(size):
    result = (DAYS + size * before("1906-07-01")).marss.homogenize(adjust="seasonal")
    assert result.is_break.sum("time").values.tolist() == [0, 1, 0, 0, 0, 0]
    assert abs((result.adjusted - DAYS).groupby("time.month").mean()).max() < 0.1
    assert abs(result.adjustment[:1500].diff("time")).max() < 0.05


def test_a_break_that_shows_no_season_gets_none():
    adjustment = (MONTHS + 2 * before("1908-01-01", data=MONTHS)).marss.homogenize(adjust="seasonal").adjustment
    assert np.ptp(adjustment.values[:84, 1]) < 1e-12
    assert adjustment[0, 1] == pytest.approx(-2, abs=0.2)


@pytest.mark.parametrize("step", ["D", "MS"])
def test_rain_gets_a_ratio_that_keeps_dry_days_dry_and_codes_as_they_are(rain, step):
    data = (rain * 1.5 ** before("1906-07-01")).resample(time=step).sum().assign_attrs(rain.attrs)
    data[5:8, 1] = [np.nan, -99, np.nan]
    result = data.marss.homogenize(draws=5)
    assert result.factor[0].values == pytest.approx([1, 1 / 1.5, 1, 1, 1, 1], rel=0.05)
    assert result.factor.notnull().all()
    xr.testing.assert_equal(result.adjusted, data + result.adjustment)
    xr.testing.assert_allclose(result.adjusted, data.where(data < 0, data * result.factor))
    assert (np.sign(data + result.adjustment_draw) == np.sign(data)).where(data.notnull(), True).all()
    assert result.marss.events()["size"].tolist() == pytest.approx([-0.5 * float(data[:, 0].mean())], rel=0.2)
    xmarss.save(result, "rain.nc")
    assert_follows_cf("rain.nc")


def test_lazy_rain_is_adjusted_alike_and_has_a_factor_when_a_ratio_is_named(rain):
    data = rain * 1.5 ** before("1906-07-01")
    result = data.marss.homogenize()
    xr.testing.assert_identical(data.chunk().marss.homogenize().compute(), result.drop_vars("factor"))
    xr.testing.assert_identical(data.chunk().marss.homogenize(adjust="ratio").compute(), result)


def test_no_value_is_taken_past_a_bound_that_the_network_rests_on():
    humidity = (80 + 4 * (DAYS - DAYS.rolling(time=61, center=True).mean()) - 6 * before("1906-07-01")).clip(max=90)
    result = humidity.marss.homogenize()
    assert result.adjustment.max() > 4
    assert result.adjusted.max() == 90


@settings(max_examples=3, deadline=None)
@given(st.floats(-6, 6), st.floats(-1e3, 1e3), st.sampled_from(["auto", "seasonal"]))
def test_the_answer_is_the_same_under_any_scale_and_offset(power, offset, adjust):
    data, scale = MONTHS + 2 * before("1908-01-01", data=MONTHS), 10.0**power
    assert_scaled(*(item.marss.homogenize(adjust=adjust) for item in (data, (data + offset) * scale)), scale)


@pytest.mark.parametrize("peak", [0.99, 99.0, 1e7])
def test_a_ratio_is_the_same_under_any_scale(rain, peak):
    data = (rain * 1.5 ** before("1906-07-01")).resample(time="MS").sum()
    scale = peak / float(data.max())
    assert_scaled(data.marss.homogenize(), (data * scale).marss.homogenize(), scale)


def assert_scaled(result, scaled, scale):
    assert result.is_break.any()
    xr.testing.assert_equal(scaled[["is_break", "status"]], result[["is_break", "status"]])
    names = ["adjustment", "adjustment_se", "break_size", "break_se", "departure"]
    xr.testing.assert_allclose(scaled[names] / scale, result[names], rtol=1e-4, atol=1e-5)


def test_draws_differ_in_whether_and_when_and_give_the_standard_error():
    data = MONTHS + 0.6 * before("1908-01-01", data=MONTHS)
    result = data.marss.homogenize(draws=40)
    draws = result.adjustment_draw
    assert (draws.dims, draws.dtype) == (("draw", "time", "site"), np.float32)
    assert len(set(draws.sel(site="s01").diff("time").argmax("time").values)) > 3
    assert (draws[:, 0].std("draw") > 0).all()
    np.testing.assert_allclose(
        np.sqrt(((draws - result.adjustment) ** 2).mean("draw")), result.adjustment_se, atol=1e-6
    )
    xr.testing.assert_identical(result.drop_dims("draw"), data.marss.homogenize())


def test_a_trusted_site_is_left_alone_and_anchors_the_rest():
    data = MONTHS + 1.5 * before("1908-01-01", MONTHS.site[1:], MONTHS)
    assert data.marss.homogenize().adjustment[0, 0] > 1
    result = data.marss.homogenize(trusted="s00", draws=3)
    assert result.adjustment[0].values == pytest.approx([0, *[-1.5] * 5], abs=0.25)
    assert not result[["adjustment", "adjustment_se", "adjustment_draw"]].sel(site="s00").to_dataarray().any()
    xr.testing.assert_identical(
        data[:, ::-1].marss.homogenize(trusted=data.site == "s00", draws=3).sortby("site"), result
    )


def test_a_station_that_steps_cannot_mend_is_named():
    data = World(sites=10, steps=360, breaks=0).simulate(0).data.copy()
    rng = np.random.default_rng(0)
    data[:, 2] += np.repeat(rng.normal(0, 2, 60), 6)
    data[:, 3] += rng.normal(0, 1.5, 360)  # only noisy
    with pytest.warns(UserWarning, match="Too erratic to mend: 's02'. "):
        assert data.marss.homogenize().status.values.tolist() == [0, 0, Status.ERRATIC, *[0] * 7]


def test_running_totals_are_left_alone(rain):
    with pytest.warns(UserWarning, match="diff"):
        result = rain.cumsum("time").marss.homogenize()
    assert (result.status == Status.ERRATIC).all()
    assert not result.adjustment.any()


def test_suspect_values_are_adjusted_but_not_learnt_from():
    suspect = before("1904-01-01", "s02", MONTHS)
    data = MONTHS + 2 * before("1908-01-01", "s02", MONTHS) + 3 * suspect
    result = data.assign_coords(suspect=suspect).marss.homogenize()
    np.testing.assert_array_equal(result.adjustment, data.where(~suspect).marss.homogenize().adjustment)
    assert dates(result) == [["s02", "1908-01-01"]]
    assert result.adjusted.notnull().all()


@pytest.mark.parametrize("name", ["exposure", "trials"])
def test_more_effort_is_no_break_and_what_comes_with_the_values_stays(name):
    effort = 100.0 * (1 + before("1906-01-01", "s03", MONTHS))
    data = effort * (0.2 + MONTHS / 100 + 0.02 * before("1910-01-01", "s03", MONTHS))
    data = data.assign_coords({name: effort, "censored": data > 1e3})
    data["time"] = data.get_index("time").tz_localize("Etc/GMT-10")
    result = data.marss.homogenize()
    assert np.argwhere(result.is_break.values).tolist() == [[108, 3]]
    assert result.adjustment[[0, 100], 3].values == pytest.approx([-4, -2], rel=0.15)
    for coordinate in (name, "censored", "time"):
        xr.testing.assert_equal(result.adjusted[coordinate], data[coordinate])
    assert str(result.get_index("time").tz) == "Etc/GMT-10"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjust": "monthly"}, "none of 'auto', 'constant'"),
        ({"adjust": "seasonal", "periods": None}, "twice through a cycle.* periods=12"),
        ({"adjust": "seasonal", "periods": 120}, "theirs has 120 steps, and they have 180"),
        ({"adjust": "ratio"}, "negative at 's00'"),
        ({"draws": -1}, "draws"),
        ({"trusted": ["s00", "s99"]}, "site 's99', but the data have 's00'"),
        ({"trusted": [True] * 6}, "must name sites"),
        ({"trusted": "s01", "known": {"s01": "1906"}}, "never adjusted, but the known changes name 's01'"),
    ],
)
def test_an_option_that_does_not_suit_the_data_is_an_error(options, message):
    with pytest.raises(ValueError, match=message):
        (MONTHS - 10).marss.homogenize(**options)


def test_the_command_takes_the_kind_of_adjustment_and_trusted_sites():
    data = np.exp(MONTHS / 10) * 2.0 ** before("1908-01-01", MONTHS.site[2:], MONTHS)
    data.to_pandas().to_csv("in.csv")
    main(["homogenize", "in.csv", "-o", "out.csv", "--adjust", "ratio", "--trusted", "s00", "--trusted", "s01"])
    assert pd.read_csv("out.csv").factor[:6].tolist() == pytest.approx([1, 1, 0.5, 0.5, 0.5, 0.5], rel=0.03)
