"""Small simulated networks, and a neighbourhood as a plain model."""

import functools

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.signal import lfilter

import xmarss


def weather(n=6, steps=400, seed=0, freq="h", own=0.3):
    """Stations on a line: weather that is shared by distance, a daily cycle, and a wander of their own."""
    rng = np.random.default_rng(seed)
    place = np.linspace(0, 1, n)
    root = np.linalg.cholesky(np.exp(-((place[:, None] - place) ** 2)) + 1e-3 * np.eye(n))
    shared = lfilter([1], [1, -0.95], rng.normal(size=(steps, n)) @ root.T, axis=0)
    wander = lfilter([0.6], [1, -0.8], rng.normal(size=(steps, n)), axis=0)
    cycle = 3 * np.sin(2 * np.pi * np.arange(steps) / 24)[:, None] * (1 + place)
    coords = {"time": pd.date_range("2020", periods=steps, freq=freq), "site": [f"s{k}" for k in range(n)]}
    return xr.DataArray(shared + own * wander + cycle + 2 * place, coords, name="temp", attrs={"units": "degC"})


def with_gaps(data, seed=0, runs=(1, 1, 1, 1, 5, 12)):
    rng, values = np.random.default_rng(seed), data.values.copy()
    for site in range(values.shape[1]):
        for length in runs:
            start = rng.integers(len(values) - length)
            values[start : start + length, site] = np.nan
    return data.copy(data=values)


@functools.cache
def fitted(**options):
    data = with_gaps(weather())
    return data, data.marss.fit_network(**options)


def as_plain(network, site, data):
    """A site's neighbourhood as an ordinary model, with its data. The cycles are worked out here, from the clock."""
    own = network.sel(site=site, drop=True)
    own = own.isel(neighbour=slice(int(own.n_neighbours) + 1))
    hours = (data.time - np.datetime64("1970")) / np.timedelta64(1, "h")
    terms = (np.sqrt(2) * np.cos(2 * np.pi * (own.frequency * hours + own.phase))).prod("wave")
    labels = own.neighbour_site.values
    matrices = {name: own[name].values for name in ("B", "Q", "V0", "Z")}
    means = xr.dot(terms, own.harmonic_effects).transpose("time", "neighbour").values
    a = xr.DataArray(means, {"time": data.time, "site": labels})
    model = xmarss.model(site=labels, state=own.state.values, R=np.diag(own.R.values), a=a, **matrices)
    return model, data.sel(site=labels)


def uncalibrated(network):
    """With the model's own normal errors, as dense conditioning has them."""
    normal = network.normal_score + 0 * network.error_quantiles
    return network.assign(spread_effects=0 * network.spread_effects, error_quantiles=normal, wander=0 * network.wander)


def rain(n=8, steps=1500, seed=0, wet=0.35, local=0.3):
    """Gauges on a line, in mm: wet where a shared field is high, with amounts of a gamma distribution."""
    rng, place = np.random.default_rng(seed), np.linspace(0, 1, n)
    root = np.linalg.cholesky(np.exp(-abs(place[:, None] - place) / 4))
    field = lfilter([np.sqrt(1 - 0.16)], [1, -0.4], rng.normal(size=(steps, n)) @ root.T, axis=0)
    ranks = stats.norm.cdf((field + local * rng.normal(size=(steps, n))) / np.hypot(1, local))
    amounts = stats.gamma(0.7, scale=10).ppf(np.clip((ranks - 1 + wet) / wet, 0, 1)) * (1 + place / 2)
    coords = {"time": pd.date_range("2001", periods=steps), "site": [f"g{k}" for k in range(n)]}
    return xr.DataArray(amounts.round(1), coords, name="rain", attrs={"units": "mm"})


@functools.cache
def fitted_rain():
    data = with_gaps(rain(), runs=(1,) * 30 + (10,) * 6 + (60, 60))
    return data, data.marss.fit_network()
