"""Functions of the complete data, the values of periods, and trends."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from scipy import signal, stats

import xmarss
from tests.analyses.networks.made import fitted, fitted_rain, rain, weather, with_gaps
from xmarss.core.model.system import Status

DAYS = pd.date_range("2001-01-01", "2001-03-31")
LEVEL = xmarss.model(B=0.8, Q=1.0, R=0.3, V0="stationary")


def daily():
    values = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=len(DAYS)))
    return xr.DataArray(values, {"time": DAYS}, name="t", attrs={"units": "K"}).where(
        (DAYS.month != 2) | (DAYS.day > 20)
    )


def test_a_total_under_a_gaussian_model_agrees_with_dense_conditioning():
    y, lags = daily(), abs(np.arange(90)[:, None] - np.arange(90))
    C, gaps = 0.8**lags / (1 - 0.64) + 0.3 * np.eye(90), y.isnull().values
    gain = C[gaps][:, ~gaps] @ np.linalg.inv(C[~gaps][:, ~gaps])
    mean = y.sel(time="2001-02").sum().item() + (gain @ y.values[~gaps]).sum()
    sd = np.sqrt((C[gaps][:, gaps] - gain @ C[~gaps][:, gaps]).sum())
    months = y.marss.aggregate("MS", "sum", LEVEL, draws=4000)
    found = [months[name][1] for name in ("estimate", "se", "lower", "upper")]
    np.testing.assert_allclose(found, [mean, sd, mean - 1.96 * sd, mean + 1.96 * sd], atol=0.13 * sd)
    assert months.se[1] == pytest.approx(sd, rel=0.04)
    for month in (0, 2):  # complete, and so exact
        assert (months.se[month], months.lower[month]) == (0, months.upper[month])
        assert months.estimate[month] == pytest.approx(float(y[DAYS.month == month + 1].sum()), rel=1e-14)
    np.testing.assert_allclose(months.observed_share, [1, 8 / 28, 1])


@pytest.mark.parametrize("kind", ["temperature", "rain"])
def test_the_limits_of_sums_over_gaps_hold_the_truth(kind):
    truth = rain(8, 3000, seed=1) if kind == "rain" else weather(8, 3000, seed=1, own=1.0)
    truth = truth.assign_coords(time=np.arange(3000))
    hidden = np.repeat(np.random.default_rng(0).random((100, 8)) < 0.3, 30, axis=0)
    data = truth.where(~hidden)
    network = data.marss.fit_network()
    for statistic in (lambda y: y.coarsen(time=30).sum(), lambda y: y.coarsen(time=30).sum().mean("site")):
        result, true = data.marss.estimate(statistic, network, level=0.8, draws=100), statistic(truth)
        assert 0.7 < ((result.lower <= true) & (true <= result.upper)).values[result.se > 0].mean() < 0.9


def test_sites_that_are_out_together_are_drawn_together():
    data, network = fitted()
    outage = data[:200].where((data.time < data.time[100]) | (data.time > data.time[160]))
    draws = outage.marss.sample(network, 500, seed=0).site_draw[:, 130]
    exact = outage.marss.sample(fitted(neighbours="all")[1], 500, seed=0).site_draw[:, 130]
    np.testing.assert_allclose(np.corrcoef(draws.T), np.corrcoef(exact.T), atol=0.15)


@pytest.mark.parametrize(
    "awkward",
    [
        lambda y: y.mean(),  # it drops `draw`
        lambda y: y.mean("time") + y.mean() - y.mean("time").mean(),
        lambda y: float(np.mean(y.values.reshape(90))),  # it fails on several draws
        lambda y: (
            y.mean("time")
            if "draw" not in y.dims
            else y.mean("time").sortby(y.mean("time")).drop_vars("draw", errors="ignore")
        ),
    ],
)
def test_a_function_that_cannot_keep_the_draws_apart_gets_them_one_at_a_time(awkward):
    expected = daily().marss.estimate(lambda y: y.mean("time"), LEVEL, draws=20)
    xr.testing.assert_allclose(daily().marss.estimate(awkward, LEVEL, draws=20), expected)


@pytest.mark.parametrize(
    ("statistic", "reason"),
    [
        (lambda y: y.sel(site="none"), "The statistic failed on complete data"),
        (lambda y: y.to_dataset(), "one DataArray or a number"),
        (lambda y: y.idxmax("time"), "must return numbers"),
        (lambda y: y.where(y > 0, drop=True), "one shape for every draw"),
    ],
)
def test_a_function_that_cannot_be_used_gets_a_clear_error(statistic, reason):
    with pytest.raises(ValueError, match=reason):
        daily().marss.estimate(statistic, LEVEL, draws=20)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("index", ["frost_days", "max_n_day_precipitation_amount", "growing_degree_days"])
def test_the_indices_of_xclim_work_unchanged(index):
    function = getattr(pytest.importorskip("xclim.indices"), index)
    if "precipitation" in index:
        data = fitted_rain()[0][:730].assign_attrs(units="mm/d")
    else:
        data = with_gaps(weather(4, 730, freq="D")).assign_attrs(units="degC")
    whole = data.marss.fill().matched.assign_attrs(units=data.units)
    result, expected = data.marss.estimate(function, draws=50), function(whole)
    assert result.estimate.attrs["units"] == result.upper.attrs["units"] == expected.attrs["units"]
    assert ((result.lower <= expected + 1e-9) & (expected <= result.upper + 1e-9)).mean() > 0.8


def test_the_result_is_lazy_and_the_same_whatever_the_chunks():
    batch = xr.concat([daily(), -daily(), 2 * daily()], pd.Index(list("abc"), name="member"))
    calls = [
        lambda y: y.marss.aggregate("MS", "max", LEVEL, draws=60),
        lambda y: y.marss.trend(LEVEL, per="1Y", draws=10),
    ]
    for call in (*calls, lambda y: y.marss.estimate(lambda y: y.std("member"), LEVEL, draws=10)):
        for chunks in ({"member": 1}, {"member": 2, "time": 30}):
            lazy = call(batch.chunk(chunks))
            assert lazy.se.chunks is not None
            xr.testing.assert_allclose(lazy.compute(), call(batch))


@pytest.mark.parametrize(
    ("step", "calendar", "share"),
    [("MS", "standard", 21 / 31), ("ME", "standard", 21 / 31), ("MS", "360_day", 20 / 30)],
)
def test_a_period_that_is_only_partly_inside_the_record_is_named(step, calendar, share):
    times = xr.date_range("2001-01-11", "2001-04-30", calendar=calendar)
    y = xr.DataArray(np.ones(len(times)), {"time": times}, attrs={"units": "mm"})
    with pytest.warns(UserWarning, match="covers only a part of the periods 2001-01"):
        months = y.marss.aggregate(step, "sum")
    np.testing.assert_allclose([months.recorded_share, months.observed_share], [[share, 1, 1, 1]] * 2)
    assert months.estimate[1] == (30 if calendar == "360_day" else 28)
    assert [str(end)[:10] for end in months.time_bounds[1].values] == ["2001-02-01", "2001-03-01"]
    assert months.estimate.attrs["cell_methods"] == "time: sum"
    xmarss.save(months, "months.nc")
    xr.testing.assert_equal(xmarss.load("months.nc"), months)


def test_a_site_that_cannot_be_filled_has_no_total():
    data = with_gaps(weather(4, 96)).where(lambda y: y.site != "s1")
    with pytest.warns(UserWarning, match="96 values could not be filled"):
        days = data.marss.aggregate("1D", "sum", draws=10)
    assert days.estimate.isnull().all("time").values.tolist() == [False, True, False, False]
    assert days.status[1] == Status.NO_DATA


def test_draws_of_counts_are_counts_and_carry_the_parameters():
    counts = xr.DataArray(np.r_[np.random.default_rng(0).poisson(20, 6), [np.nan] * 30], dims="time")
    fit = counts.marss.fit(family="poisson", Q="zero", u="zero")
    errors = counts.marss.uncertainty(fit)
    known, unsure = (
        counts.marss.estimate(lambda y: y.sum("time"), fit, draws=1000, uncertainty=each) for each in (None, errors)
    )
    rate = counts.mean().item()
    assert known.se == pytest.approx(np.sqrt(30 * rate), rel=0.08)
    assert unsure.se == pytest.approx(np.sqrt(30 * rate + 30**2 * rate / 6), rel=0.08)
    assert not (counts.marss.sample(fit, 5, uncertainty=errors).site_draw % 1).any()


def yearly(count, slope=0.0):
    noise = signal.lfilter([1], [1, -0.4], np.random.default_rng(1).normal(size=(count, 90)))[:, 50:]
    return xr.DataArray(noise + slope * np.arange(40), {"time": np.arange(1981, 2021)}, ("record", "time"))


def test_a_trend_is_significant_as_often_as_it_should_be():
    assert 0.03 < (yearly(2000).marss.trend().p_value < 0.05).mean() < 0.08
    X, lags = np.c_[np.ones(40), np.arange(40)], abs(np.arange(40)[:, None] - np.arange(40))
    se = np.sqrt(np.linalg.inv(X.T @ np.linalg.solve(0.4**lags / 0.84, X))[1, 1])
    known = stats.norm.cdf(3.3 - 1.96)  # the power of generalized least squares that knows the noise
    assert (yearly(2000, 3.3 * se).marss.trend().p_value < 0.05).mean() > known - 0.1


def test_the_slope_is_that_of_least_squares_beside_the_seasons():
    result = yearly(1, 0.1).marss.trend(per=1)
    assert result.slope.item() == pytest.approx(np.polyfit(np.arange(40), yearly(1, 0.1)[0], 1)[0])
    days = pd.date_range("2000-04-01", "2004-09-30")
    years = np.asarray((days - days[0]).days) / 365.2425
    y = xr.DataArray(0.03 * years + 10 * np.cos(2 * np.pi * years), {"time": days}, attrs={"units": "K"})
    result = y.marss.trend()
    assert (result.slope.item(), result.slope.attrs["units"]) == (pytest.approx(0.3), "K/(10 year)")


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda y: y[:3].marss.trend(), "5 steps or more"),
        (lambda y: y.marss.trend(per=10), "must be a duration"),
        (lambda y: y.marss.aggregate("1h"), "shorter than that of the data"),
        (lambda y: y.marss.aggregate("MS", "median"), "choose one of"),
        (lambda y: y.marss.aggregate("MS", draws=1), "2 or more"),
        (lambda y: y.assign_attrs(units="degree").rename("wind").marss.trend(), "Directions have no"),
    ],
)
def test_bad_arguments_are_named(call, reason):
    with pytest.raises(ValueError, match=reason):
        call(daily())


def test_a_day_that_is_stamped_at_its_end_counts_for_its_own_month():
    ends = pd.date_range("2001-01-02", "2001-03-01")
    days = xr.Dataset(
        {"rain": ("time", np.arange(59.0)), "bounds": (("time", "end"), np.c_[ends.shift(-1), ends])},
        {"time": ("time", ends, {"bounds": "bounds"})},
    )
    months = days.marss.aggregate("MS", "sum", LEVEL, variable="rain")
    assert months.estimate.values.tolist() == [sum(range(31)), sum(range(31, 59))]


def test_directions_are_resampled_on_the_circle():
    wind = xr.DataArray([350.0, 10, 80, 100], {"time": [0, 1, 2, 3]}, attrs={"standard_name": "wind_from_direction"})
    np.testing.assert_allclose(wind.marss.resample(2), [0, 90], atol=1e-9)


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("ratio", [False, True])
def test_the_doubt_about_a_break_widens_a_total_by_the_spread_of_its_adjustments(ratio, chunked):
    data = rain(6, 4000) if ratio else weather(6, 4000, freq="D")
    data[:2000, 2] = data[:2000, 2] * 1.5 if ratio else data[:2000, 2] + 2
    even = (data.chunk() if chunked else data).marss.homogenize(draws=50).compute()
    model = xmarss.model(site=data.site.values)
    total = even.adjusted.marss.estimate(lambda y: y.sum("time"), model, draws=100, uncertainty=even)
    expected = np.sqrt(((even.adjustment_draw - even.adjustment).sum("time") ** 2).mean("draw"))
    np.testing.assert_allclose(total.estimate, even.adjusted.sum("time"), rtol=1e-9)
    assert expected[2] > 0
    np.testing.assert_allclose(total.se, expected, rtol=0.02, atol=1e-3)
    driest = even.adjusted.marss.estimate(lambda y: y.min("time"), model, draws=50, uncertainty=even)
    assert (driest.se == 0).all() == ratio


def test_a_cluster_gives_the_same_figures():
    data, network = fitted()[0][:384], fitted()[1]
    lazy = data.chunk(site=2).marss.aggregate("1D", "max", network, draws=40)
    options = {"n_workers": 1, "processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster):
        result = lazy.compute()
    xr.testing.assert_allclose(result, data.marss.aggregate("1D", "max", network, draws=40))


def test_values_that_were_filled_are_not_passed_off_as_exact():
    data, network = fitted()
    for whole in (data.marss.fill(network).filled, data.marss.clean(homogenize=False).temp):
        with pytest.warns(UserWarning, match="seem to have been filled"):
            whole.marss.estimate(lambda y: y.max(), network, draws=2)
