"""Rain, and other quantities that rest on a bound or lie on a circle."""

import numpy as np
import pytest
import xarray as xr

import xmarss
from tests.analyses.networks.made import fitted, fitted_rain, rain, weather, with_gaps
from xmarss.core.model.system import Status


def rmse(error):
    return float(np.sqrt(np.mean(np.square(error))))


def regression(truth, gaps):
    """With the true values of all the other sites, cut at 0."""
    out = truth.values.copy()
    for site, hidden in enumerate(gaps.T):
        X = np.c_[np.ones(len(out)), np.delete(truth.values, site, axis=1)]
        out[:, site] = X @ np.linalg.lstsq(X[~hidden], truth.values[~hidden, site])[0]
    return out.clip(0)


def test_matched_rain_keeps_the_total_and_has_dry_days():
    data, network = fitted_rain()
    whole, gaps = data.marss.fill(network), data.isnull().values
    truth, (filled, median, matched, upper) = (
        rain().values[gaps],
        (whole[name].values[gaps] for name in ("filled", "median", "matched", "upper")),
    )
    assert rmse(filled - truth) < 1.08 * rmse(regression(rain(), gaps)[gaps] - truth)
    assert matched.sum() == pytest.approx(filled.sum(), rel=0.01)
    assert np.mean(matched == 0) == pytest.approx(np.mean(truth == 0), abs=0.03)
    assert abs(median - truth).mean() < abs(filled - truth).mean()
    assert 0.012 < np.mean(truth > upper) < 0.04
    assert whole.lower.min() == 0
    for site in range(data.sizes["site"]):
        own = whole.isel(site=site, time=gaps[:, site])
        assert (np.diff(own.matched.values[np.argsort(own.filled.values, kind="stable")]) >= -1e-9).all()
    assert "For totals and means, use `filled`" in network.marss.summary()


def test_filled_rain_adds_up_to_the_true_total():
    """One network's total is off by about 4% by chance."""
    ratios = []
    for seed in range(3):
        truth = rain(seed=seed)
        data = with_gaps(truth, seed, runs=(1,) * 60 + (5,) * 12 + (30,) * 3)
        ratios.append(data.marss.fill().filled.where(data.isnull()).sum() / truth.where(data.isnull()).sum())
    assert np.mean(ratios) == pytest.approx(1, abs=0.05)


def test_matched_temperatures_have_the_variance_of_real_ones():
    truth = weather(4, 3000, seed=3, own=2.5).drop_vars("time")
    data = with_gaps(truth, runs=(100,) * 12)
    whole, gaps = data.marss.fill(), data.isnull().values
    assert whole.filled.values[gaps].var() < 0.8 * truth.values[gaps].var()
    assert whole.matched.values[gaps].var() == pytest.approx(truth.values[gaps].var(), rel=0.15)


@pytest.mark.parametrize(("factor", "offset"), [(1 / 25.4, 0), (1 / 86_400, 0), (1, 5)])
def test_rain_is_the_same_in_any_units(factor, offset):
    data = with_gaps(rain(4, 400), runs=(1, 5, 30)).drop_attrs()
    expected, moved = data.marss.fill(), (data * factor + offset).marss.fill()
    for name in ("filled", "upper", "matched"):
        np.testing.assert_allclose((moved[name] - offset) / factor, expected[name], rtol=1e-3, atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*network does not suit")  # its trials hold a handful of wet days
def test_a_dry_country_with_a_short_record_is_filled_no_worse_than_by_a_regression():
    ours, theirs = [], []
    for seed in range(3):
        truth = rain(12, 120, seed, wet=0.06)
        data = with_gaps(truth, seed, runs=(1,) * 8 + (10,))
        gaps = data.isnull().values
        ours.append((data.marss.fill().filled - truth).values[gaps])
        theirs.append((regression(truth, gaps) - truth.values)[gaps])
    assert rmse(np.concatenate(ours)) < rmse(np.concatenate(theirs))


def test_a_shared_storm_is_filled_within_reach_of_the_neighbours():
    r = np.random.default_rng(0)
    wet = r.gamma(0.7, 8, (1000, 1)) * (r.random((1000, 1)) < 0.3)
    truth = xr.DataArray((wet * r.lognormal(0, 0.2, (1000, 6))).round(1), dims=("time", "site"))
    data = truth.where(r.random(truth.shape) > 0.1)
    for transform in ("auto", None):
        whole = data.marss.fill(data.marss.fit_network(transform=transform))
        assert abs(whole.filled - wet).where(data.isnull()).max() < 12
        assert whole.upper.max() < 2 * truth.max()


def test_flow_over_five_orders_of_magnitude_gets_the_logarithm():
    truth = np.exp(weather(steps=900).drop_attrs() / 2.2)
    data = with_gaps(truth, runs=(1,) * 20 + (20,) * 3)
    network = data.marss.fit_network()
    assert (network.power.isel(neighbour=0) == 0).all()
    assert abs(np.log(data.marss.fill(network).filled / truth)).max() < 1


def test_bounds_can_be_given_or_turned_off():
    data = with_gaps(rain(4, 400), runs=(5, 30))
    assert data.marss.fill(data.marss.fit_network(bounds=None, transform=None)).lower.min() < 0
    whole = (
        with_gaps(weather(4))
        .clip(-9, 9)
        .marss.fill(with_gaps(weather(4)).clip(-9, 9).marss.fit_network(bounds=(-9, 9)))
    )
    assert (whole.lower.min(), whole.upper.max()) == (-9, 9)
    for options, reason in (
        ({"bounds": (3, 1)}, "a lower and a higher"),
        ({"circular": True}, "such as 360"),
        ({"circular": 360, "bounds": (0, 1)}, "Directions have no"),
    ):
        with pytest.raises(ValueError, match=reason):
            data.marss.fit_network(**options)


def test_values_under_a_detection_limit_are_taken_to_lie_below_it():
    truth = np.exp(weather(steps=1200, own=0.8).drop_attrs() / 5)
    limit = float(truth.quantile(0.35))
    data = with_gaps(truth.clip(limit), runs=(1,) * 40 + (20,) * 4)
    low = data.isnull().values & (truth < limit).values
    marked = data.assign_coords(censored=-(data == limit).astype(int)).marss.fill()
    assert np.mean(marked["median"].values[low] < limit) > 0.8
    assert marked.lower.min() >= 0
    assert (data.marss.fill().lower >= limit).all()


@pytest.mark.parametrize("sites", [slice(None), 0], ids=["network", "alone"])
def test_directions_about_north_are_filled_as_those_about_south(sites):
    south = (180 + 7 * weather(steps=700, own=1.0)).assign_attrs(units="degree").rename("wind")
    south = with_gaps(south, runs=(1,) * 20 + (12,) * 3).isel(site=sites)
    north = ((south + 180) % 360).assign_attrs(units="degree")
    straight, turned = south.marss.fill(south.marss.fit_network(circular=None)), north.marss.fill()
    for name in ("filled", "lower", "upper"):
        assert ((turned[name] >= 0) & (turned[name] <= 360)).all()
        np.testing.assert_allclose((turned[name] + 180) % 360, straight[name], atol=0.5)
    days = north.marss.aggregate("4h").estimate
    np.testing.assert_allclose((days + 180) % 360, straight.filled.resample(time="4h").mean(), atol=3)


def test_directions_are_screened_on_the_circle():
    north = ((7 * weather(steps=700, own=1.0)) % 360).assign_attrs(units="degrees").rename("wind")
    north[300, 2] = (north[300, 2] + 120) % 360
    flags = north.marss.screen()
    assert flags.flag[300, 2] == 1
    assert (flags.flag > 0).mean() < 0.005
    assert ((flags.expected >= 0) & (flags.expected <= 360)).all()


def test_the_faults_of_gauges_are_found_and_mended():
    truth = rain(10, 2000, seed=4, local=0.15)
    data, wettest = (
        truth.copy(),
        [
            int(truth[start : start + 300, site].rolling(time=4).min().argmax("time")) + start
            for site, start in ((5, 900), (7, 1300))
        ],
    )
    data[200:260, 1] = 0
    data[600:660, 3] = truth[599:659, 3].values
    days = slice(wettest[0] - 3, wettest[0] + 1)
    data[days, 5] = [0, 0, 0, truth[days, 5].sum()]
    data[wettest[1], 7] *= 10
    result = data.marss.screen()
    for site, code in {1: 5, 3: 7, 5: 6, 7: 1}.items():
        wrong, flagged = abs(data - truth)[:, site], result.flag[:, site] == code
        assert wrong[flagged].sum() > 0.85 * wrong.sum()
        assert abs(result.expected - truth)[flagged, site].sum() < 0.4 * wrong[flagged].sum()
    summed = result.isel(site=5, time=(result.flag[:, 5] == 6).values)
    assert summed.expected.sum() == pytest.approx(summed.observation.sum())
    assert (result.flag[:, ::2] > 0).mean() < 0.003
    events = result.marss.events()
    assert [events[events["site"] == site]["kind"].tolist() for site in data.site.values[[1, 3]]] == [
        ["zeros"],
        ["shifted"],
    ]


def test_what_the_source_doubts_is_flagged_and_feeds_nothing():
    data, network = fitted()
    doubted = (data.time == data.time[100]) & (data.site == "s0")
    spoilt = (data + 3 * doubted).assign_coords(suspect=doubted)
    assert spoilt.marss.screen(network).flag[100, 0] == 8
    gappy = spoilt.where((data.time != data.time[100]) | (data.site != "s1"))
    without = gappy.drop_vars("suspect").where(~doubted)
    assert gappy.marss.fill(network).filled[100, 1] == pytest.approx(without.marss.fill(network).filled[100, 1])
    np.testing.assert_allclose(spoilt.marss.fit_network().Z, data.where(~doubted).marss.fit_network().Z)


def test_a_network_of_rain_is_lazy_and_works_when_loaded():
    data, network = fitted_rain()
    xmarss.save(network, "rain.nc")
    with xmarss.load("rain.nc", chunks={}) as loaded:
        lazy, draws = data[:200].chunk().marss.fill(loaded), data[:200].chunk().marss.sample(loaded, 3, seed=1)
        assert lazy.matched.chunks
        assert draws.site_draw.chunks
        xr.testing.assert_allclose(lazy.compute(), data[:200].marss.fill(network))
        xr.testing.assert_allclose(draws.compute(), data[:200, ::-1].marss.sample(network, 3, seed=1))
    assert (network.status == Status.SUCCESS).all()


def test_a_gauge_that_hardly_ever_tips_is_no_lever_on_its_neighbours():
    data = xmarss.tutorial.load("vlinder")["rain"].isel(site=slice(10)).marss.resample("3h", "sum")
    data.loc["2022-09-07":"2022-09-09", "vlinder02"] = np.nan
    network = data.marss.fit_network()
    assert network.hidden_rmse < network.interpolation_rmse
