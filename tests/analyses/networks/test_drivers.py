"""Covariates with gaps, by site, with a delay, and with the season."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import xmarss
from xmarss.components import level, regression

DAYS = pd.date_range("2001", periods=1500)
HIDDEN = slice(600, 800)
SEASON = np.cos(2 * np.pi * np.arange(1500) / 365.25)
RESPONSES = {
    "at once": lambda x: 2 * x,
    "three steps later": lambda x: 2 * np.roll(x, 3),
    "slowly": lambda x: lfilter([0.4], [1, -0.97], x),
    "up to a limit": lambda x: 3 * np.tanh(x),
    "by season": lambda x: 2 * x * SEASON,
}


def series(values, name=None):
    return xr.DataArray(values, {"time": DAYS}, name=name)


def error(filled, truth):
    return float(np.sqrt(((filled - truth).isel(time=HIDDEN) ** 2).mean()))


@pytest.mark.parametrize("how", RESPONSES)
def test_a_lone_site_is_filled_as_well_as_its_noise_allows(how):
    x, noise = np.random.default_rng(1).normal(size=(2, 1500))
    truth = series(10 + RESPONSES[how](x) + 0.3 * noise)
    data = truth.copy()
    data[HIDDEN] = np.nan
    network = data.marss.fit_network(covariates=series(x))
    whole = data.marss.fill(network)
    assert error(whole.filled, truth) < 0.37
    assert 0.9 < ((whole.lower <= truth) & (truth <= whole.upper))[HIDDEN].mean() < 0.995
    if how == "at once":
        assert network.D.item() == pytest.approx(2, abs=0.03)
        assert not network.delay_effects.any()
        assert not network.bend_effects.any()


def test_each_site_follows_its_own_covariate_in_any_order_lazily_and_when_loaded():
    random, coords = np.random.default_rng(2), {"time": DAYS, "site": ["c", "a", "b"]}
    x = xr.DataArray(random.normal(size=(1500, 3)), coords)
    shared = series(random.normal(size=1500))
    truth = x * [1, 2, 3] + x.shift(time=2, fill_value=0) + shared + 0.1 * random.normal(size=(1500, 3))
    data = truth.copy()
    data[HIDDEN, 1] = np.nan
    network = data.marss.fit_network(covariates=x.isel(site=[2, 0, 1]))
    np.testing.assert_allclose(network.D.isel(neighbour=0).squeeze(), [1, 2, 3], atol=0.1)
    whole = data.marss.fill(network)
    assert error(whole.filled[:, 1], truth[:, 1]) < 0.2
    xmarss.save(network, "network.nc")
    xr.testing.assert_allclose(data.marss.fill(xmarss.load("network.nc")), whole)
    xr.testing.assert_allclose(data.chunk().marss.fill(covariates=x.chunk()).filled, whole.filled)
    with pytest.raises(ValueError, match="a covariate of its own"):
        data.marss.fit_network(neighbours="all", covariates=x)


@pytest.mark.filterwarnings("ignore:Inserted 15 absent")
@pytest.mark.parametrize("method", ["network", "matrices", "components"])
@pytest.mark.parametrize("as_rows", [False, True], ids=["NaN", "no rows"])
def test_gaps_in_a_covariate_are_bridged_and_counted(method, as_rows):
    random = np.random.default_rng(3)
    x = series(lfilter([0.1], [1, -0.99], random.normal(size=1500)) + 3 * SEASON, "heat")
    truth = 2 * x + 0.05 * random.normal(size=1500)
    kept = series(np.arange(1500) % 100 != 50)
    data, gappy = (item[kept] if as_rows else item.where(kept) for item in (truth, x))
    with pytest.warns(UserWarning, match="lack 15 values"):
        model = {
            "network": lambda: data.marss.fit_network(covariates=gappy),
            "matrices": lambda: data.marss.fit(D="unconstrained", covariates=gappy),
            "components": lambda: data.marss.fit(level() + regression(gappy)),
        }[method]()
    assert float(abs(data.marss.fill(model).filled - truth).max()) < 0.6


def test_a_covariate_that_is_all_gap_is_refused():
    data = series(np.random.default_rng(0).normal(size=1500))
    with pytest.raises(ValueError, match="leave out one that is all gap"):
        data.marss.fill(covariates=data * np.nan)
