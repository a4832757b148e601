"""One value under a normal signal, against sums over a dense grid of SciPy's own distributions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from tests import grid
from xmarss.core.predictive import mixed as predictive
from xmarss.core.predictive.families.values import CODES, FAMILIES

FIVE = grid.NAMES[:5]
NODES = np.linspace(-12, 12, 8001)


def value(name, y, extent=1.0, dispersion=np.nan, noise=0.0, power=np.nan):
    return FAMILIES[CODES[name]](*(np.array([part], dtype=float) for part in (y, extent, dispersion, noise, power)))


def cavity(mean, variance):
    return mean + np.sqrt(variance) * NODES, stats.norm.pdf(NODES) * (NODES[1] - NODES[0])


@st.composite
def cases(draw):
    name = draw(st.sampled_from(FIVE))
    mean, variance = draw(st.floats(-3, 3)), 10 ** draw(st.floats(-2, 1.3))
    extent, k = draw(st.integers(1, 9)) if name in FIVE[:3] else 1, 10 ** draw(st.floats(-0.3, 2))
    options = {"extent": extent, "dispersion": k, "noise": 0.3}
    signal = mean + np.sqrt(variance) * draw(st.floats(-1.5, 1.5))
    y = float(grid.distribution(name, signal, **options).ppf(draw(st.floats(0.001, 0.999))))
    return name, min(y, 300.0), options, np.array([mean]), np.array([variance])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(cases())
def test_tilted_moments_and_tails_are_those_of_a_dense_grid(case):
    name, y, options, mean, variance = case
    family, (signal, weights) = value(name, y, **options), cavity(mean, variance)
    tilted = weights * grid.likelihood(name, y, signal, **options)
    centre, spread = grid.moments(tilted / tilted.sum(), signal - mean)
    tilt = family.tilt(mean, variance)
    assert tilt.log_mass == pytest.approx(np.log(tilted.sum()), abs=1e-7)
    assert tilt.mean == pytest.approx(mean + centre, abs=1e-6 * np.sqrt(spread))
    assert tilt.slope == pytest.approx(centre / variance, abs=1e-6 / np.sqrt(spread))
    assert tilt.precision == pytest.approx(1 / spread - 1 / variance, abs=1e-6 / spread)
    given_signal, tails = grid.distribution(name, signal, **options), family.tails(mean, variance)
    assert np.exp(tails.below) == pytest.approx(weights @ given_signal.cdf(y - family.discrete), rel=2e-4, abs=1e-14)
    assert np.exp(tails.rest) == pytest.approx(weights @ given_signal.sf(y - family.discrete), rel=2e-4, abs=1e-14)


@pytest.mark.parametrize(
    ("name", "y", "options"),
    [
        ("poisson", 1e9 + 5e4, {"extent": 1e9}),
        ("poisson", 40, {}),
        ("negative binomial", 1e9, {"extent": 1e9, "dispersion": 3.0}),
        ("binomial", 5e8 + 2e4, {"extent": 10**9}),
        ("gamma", 1.0002, {"dispersion": 1e8}),
        ("student t", 1e9, {"dispersion": 3.0, "noise": 1.0}),
    ],
)
def test_a_known_signal_gives_the_family_itself_at_any_size(name, y, options):
    family, known = value(name, y, **options), (np.zeros(1), np.full(1, 1e-22))
    exact = grid.distribution(name, 0.0, **options)
    density = exact.logpmf(y) if family.discrete else exact.logpdf(y)
    assert family.tilt(*known).log_mass == pytest.approx(density, abs=1e-5)  # SciPy's own rounding
    mid_p = exact.sf(y) + family.discrete * np.exp(density) / 2
    assert predictive.z_score(family, *known)[0] == pytest.approx(-special.ndtri(mid_p), abs=1e-3)


@pytest.mark.parametrize("variance", [2400.0, 2600.0, 1e8])
@pytest.mark.parametrize(("name", "y"), [("poisson", 0), ("binomial", 0), ("binomial", 3)])
def test_a_value_that_bounds_one_side_halves_a_vague_signal(name, y, variance):
    edge = np.linspace(-60, 60, 120001)
    step = np.abs(np.diff(grid.likelihood(name, y, edge, 3)))
    z = (1 if y == 0 else -1) * (edge[1:] - 5e-4 - 10) / np.sqrt(variance)
    tilt = value(name, y, 3).tilt(np.array([10.0]), np.array([variance]))
    assert tilt.log_mass == pytest.approx(np.log(step @ special.ndtr(z)), abs=1e-5)


@pytest.mark.parametrize("name", FIVE)
@pytest.mark.parametrize(("mean", "variance", "extent"), [(-0.5, 0.6, 2), (1.0, 0.1, 400)])
def test_limits_and_the_ranked_probability_score_are_those_of_the_mixture(name, mean, variance, extent):
    options = {"extent": extent if name in FIVE[:3] else 1, "dispersion": 4.0, "noise": 0.3}
    y, signal = np.round(grid.distribution(name, mean, **options).ppf(0.8)), np.linspace(-7, 7, 141)
    family, given_signal = value(name, y, **options), grid.distribution(name, mean + variance**0.5 * signal, **options)
    weights = stats.norm.pdf(signal) / stats.norm.pdf(signal).sum()
    normal = np.array([mean]), np.array([variance])
    for limit, level in zip(predictive.limits(0.1, family, *normal), (0.05, 0.95), strict=True):
        if family.discrete:
            assert limit == np.round(limit)
            assert weights @ given_signal.cdf(limit - 1) < level <= weights @ given_signal.cdf(limit)
        else:
            assert weights @ given_signal.cdf(limit) == pytest.approx(level, abs=1e-6)
    points = np.arange(12000.0) if family.discrete else y + np.arange(-6000, 6000) / 200 + 1 / 400
    below = given_signal.cdf(points[:, None]) @ weights
    score = ((below - (points >= y)) ** 2).sum() * (points[1] - points[0])
    assert predictive.ranked_probability_score(family, *normal) == pytest.approx(score, rel=2e-3)
    assert family.moments(*normal)[0] == pytest.approx(weights @ given_signal.mean(), rel=1e-7)
    second = weights @ (given_signal.var() + given_signal.mean() ** 2) - (weights @ given_signal.mean()) ** 2
    assert family.moments(*normal)[1] == pytest.approx(second, rel=1e-5)
