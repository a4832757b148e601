"""Awkward quantities: a fill is about as good as the plain ones and its limits cover, or the status tells."""

import warnings

import numpy as np
import pytest
import xarray as xr

from tests.analyses.networks.made import rain, weather, with_gaps


def coded(values, rng):
    return np.where(rng.random(values.shape) < 0.01, -999, values)


def copied(values, rng):
    return np.column_stack([values[:, :1], values[:, :-1]])


# From weather of about unit size, and a random stream.
QUANTITIES = {
    "skewed": lambda x, rng: np.exp(1.5 * x),
    "skewed downwards": lambda x, rng: 50 - np.exp(x),
    "mostly zero": lambda x, rng: (x - 1).clip(0) ** 2,
    "bounded on both sides": lambda x, rng: (4 + 5 * x).clip(0, 8).round(),
    "coarsely stepped": lambda x, rng: 5 * x.round(),
    "small counts": lambda x, rng: rng.poisson(np.exp(x - 0.5)).astype(float),
    "yes or no": lambda x, rng: 1.0 * (x > 0.3),
    "cumulative": lambda x, rng: ((x - 0.5).clip(0) ** 2).cumsum(axis=0),
    "a steep trend": lambda x, rng: x + np.arange(len(x))[:, None] ** 2 / 2000,
    "heavy tails": lambda x, rng: x + 0.1 * rng.standard_t(2, x.shape),
    "with copies": copied,
    "with codes": lambda x, rng: x,
    "showers": lambda x, rng: rain(x.shape[1], len(x), rng.integers(99), wet=0.15, local=0.8).values,
}
SHAPES = [(5, 300), *(pytest.param(*shape, marks=pytest.mark.slow) for shape in ((8, 50), (2, 600), (12, 1500)))]
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))]
# Known faults, by quantity, number of sites and seed. Each must go on failing until it is mended and struck out.
SHORTFALLS = {
    ("mostly zero", 2, 2): "with one neighbour, too large an error or too narrow limits, and no status",
    ("small counts", 8, 2): "with 50 steps, the same",
    ("showers", 8, 2): "with 50 steps, an error 1.4 times the plain one",
    ("with copies", 2, 1): "a station's copy is never used to fill it",
    ("a steep trend", 2, 2): "it is called unreliable, where it should be filled well",
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("n", "steps"), SHAPES)
@pytest.mark.parametrize("quantity", QUANTITIES)
def test_a_fill_is_sound_or_says_that_it_is_not(quantity, n, steps, seed, request):
    if reason := SHORTFALLS.get((quantity, n, seed)):
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
    rng, base = np.random.default_rng(seed), weather(n, steps, seed, own=1.0).drop_attrs()
    truth = base.copy(data=QUANTITIES[quantity](base.values / 4, rng))
    data = with_gaps(truth, seed, runs=(1,) * (steps // 15) + (6,) * (1 + steps // 100))
    gaps = data.isnull()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        whole = (data.where(gaps, coded(data.values, rng)) if quantity == "with codes" else data).marss.fill()
    judged = (gaps & (whole.status == 0)).values
    assert np.isfinite(whole.filled.values[judged]).all()
    if judged.mean() < 0.5 * gaps.mean():
        assert quantity == "cumulative" or steps < 100
        return
    line = data.to_pandas().interpolate(limit_direction="both").to_numpy()
    plain = [line, xr.broadcast(data, data.mean("site"))[1].fillna(data.mean()).values]
    ours, *theirs = (np.abs(guess - truth.values)[judged] for guess in (whole.filled.values, *plain))
    assert np.sqrt(np.mean(ours**2)) < 1.35 * min(np.sqrt(np.mean(misses**2)) for misses in theirs)
    inside = ((whole.lower <= truth) & (truth <= whole.upper)).values[judged]
    assert inside.mean() > 0.95 - 4 * np.sqrt(2 * 0.05 / len(inside)) - 0.01  # errors within a gap count as half
