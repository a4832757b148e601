"""Made-up archives whose truth is known."""

import functools

import numpy as np
import xarray as xr
from scipy.signal import lfilter


def weather(steps=150, sites=5, step="D", seed=0, start="2001-01-01"):
    rng, time = np.random.default_rng(seed), xr.date_range(start, periods=steps, freq=step)
    season = -8 * np.cos(2 * np.pi * time.day_of_year.to_numpy() / 365.25)[:, None]
    mean = 10 + season + lfilter([1], [1, -0.6], rng.normal(0, 2, (steps, 1)), axis=0) + rng.normal(0, 1, sites)
    values = {
        name: (("time", "site"), (mean + offset + rng.normal(0, 0.3, mean.shape)).round(2), {"units": "degC"})
        for name, offset in (("tmin", -4), ("tmax", 4))
    }
    places = {"lat": ("site", rng.uniform(50, 51, sites)), "lon": ("site", rng.uniform(-1, 1, sites))}
    return xr.Dataset(values, {"time": time, "site": [f"{k:03}" for k in range(sites)], **places})


def rain(steps=1100, sites=5, seed=0):
    rng = np.random.default_rng(seed)
    amounts = (6 * np.maximum(rng.normal(size=(steps, 1)) + rng.normal(0, 0.15, (steps, sites)) - 0.2, 0) ** 1.5).round(
        1
    )
    return weather(steps, sites).tmax.copy(data=amounts).rename("pr").assign_attrs(units="mm")


def months():
    """Thirty years, and the same with a spike, a gap, and a move in 1990 that warmed the summers of 001."""
    truth = weather(360, 6, "MS", start="1971-01-01").tmax
    truth += 0.003 * np.arange(360)[:, None]
    raw, summer = truth.copy(), -np.cos(2 * np.pi * truth.time.dt.dayofyear.values / 365.25)
    raw[:228, 1] -= (2 + 1.2 * summer)[:228]
    raw[100, 2] += 12
    raw[50:60, 3] = np.nan
    return truth, raw


@functools.cache
def cleaned_months():
    return months()[1].marss.clean()
