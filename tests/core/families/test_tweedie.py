"""One Tweedie value under a normal signal, against its definition: a Poisson number of SciPy's gamma amounts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from tests.core.families.test_quadrature import value
from xmarss.core.predictive import mixed

NODES = np.linspace(-9, 9, 721)
WEIGHTS = stats.norm.pdf(NODES) * (NODES[1] - NODES[0])


def mixture(mean, phi, p):
    """The chances of 1, 2, ... terms, and the distributions of their sums."""
    mean, terms = np.asarray(mean)[..., None], np.arange(1, 400)
    rate = mean ** (2 - p) / (phi * (2 - p))
    return stats.poisson.pmf(terms, rate), stats.gamma(terms * (2 - p) / (p - 1), scale=phi * (p - 1) * mean ** (p - 1))


def density(y, mean, phi, p):
    chances, sums = mixture(mean, phi, p)
    return np.exp(-(mean ** (2 - p)) / (phi * (2 - p))) if y == 0 else (chances * sums.pdf(y)).sum(axis=-1)


def above(y, mean, phi, p):
    chances, sums = mixture(mean, phi, p)
    return (chances * sums.sf(y)).sum(axis=-1)


@st.composite
def cases(draw):
    p, phi, extent = draw(st.floats(1.05, 1.95)), 10 ** draw(st.floats(-0.3, 1)), draw(st.floats(0.5, 2))
    mean, variance = draw(st.floats(-2, 1)), 10 ** draw(st.floats(-4, -0.3))
    y = draw(st.sampled_from([0, 1, 1, 1])) * extent * np.exp(mean + draw(st.floats(-1.5, 2)))
    return y, extent, phi, p, np.array([mean]), np.array([variance])


@settings(max_examples=25, derandomize=True, deadline=None)
@given(cases())
def test_tilted_moments_and_tails_are_those_of_the_definition(case):
    y, extent, phi, p, mean, variance = case
    family, shift = value("tweedie", y, extent, phi, power=p), np.sqrt(variance) * NODES
    tilted = WEIGHTS * density(y, extent * np.exp(mean + shift), phi, p)
    centre = tilted @ shift / tilted.sum()
    spread = tilted @ (shift - centre) ** 2 / tilted.sum()
    tilt = family.tilt(mean, variance)
    assert tilt.log_mass == pytest.approx(np.log(tilted.sum()), abs=1e-7)
    assert tilt.mean == pytest.approx(mean + centre, abs=1e-6 * np.sqrt(spread))
    assert tilt.slope == pytest.approx(centre / variance, rel=1e-5, abs=1e-6)
    assert 1 / (tilt.precision + 1 / variance) == pytest.approx(spread, rel=1e-6)
    with np.errstate(divide="ignore"):
        tails = family.tails(mean, variance)
    rest = WEIGHTS @ above(y, extent * np.exp(mean + shift), phi, p) if y else 1.0
    # Near a power of 1 the density ripples, and the rule for the tails follows that less well.
    assert np.exp([*tails.rest, *tails.below]) == pytest.approx([rest, 1 - rest], rel=1e-5 if p > 1.25 else 1e-2)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(cases(), st.floats(-3, 6), st.floats(0, 3))
def test_the_scores_are_the_derivatives_of_the_log_mass(case, log_units, wider):
    y, extent, phi, p, mean, variance = case
    y, mean, variance = y * 10**log_units, mean + log_units * np.log(10), variance * 10**wider
    phi *= 10 ** (log_units * (2 - p))

    def log_mass(phi, p):
        return value("tweedie", y, extent, phi, power=p).tilt(mean, variance).log_mass

    family, h = value("tweedie", y, extent, phi, power=p), 1e-5
    scores = family.scores(family.tilt(mean, variance))
    by_log = (log_mass(phi * (1 + h), p) - log_mass(phi * (1 - h), p)) / (2 * h)
    assert phi * scores["dispersion"] == pytest.approx(by_log, rel=1e-4, abs=1e-4)
    by_power = (log_mass(phi, p + h) - log_mass(phi, p - h)) / (2 * h)
    assert scores["variance_power"] == pytest.approx(by_power, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("phi", [1e-6, 1e-3, 0.1, 30])
def test_the_density_has_its_closed_form_at_a_power_of_one_and_a_half(phi):
    """The series is then that of a Bessel function, however many terms matter."""
    mean = 3.0
    y = mean * np.exp(min(np.sqrt(phi), 1))
    z = 4 * np.sqrt(y) / phi
    exact = np.log(2 / (phi * np.sqrt(y)) * special.i1e(z)) - 2 / phi * (y**0.5 - mean**0.5) ** 2 / mean**0.5
    found = value("tweedie", y, 1, phi, power=1.5).tilt(np.log([mean]), np.array([1e-20])).log_mass
    assert found == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize(("phi", "p"), [(0.2, 1.3), (3, 1.5), (1, 1.9), (400, 1.5)])
def test_limits_moments_and_the_ranked_score_are_those_of_many_draws(phi, p):
    rng, mean, variance, count = np.random.default_rng(0), np.array([1.0]), np.array([0.2]), 400_000
    family, signal = value("tweedie", 2.5, 2, phi, power=p), rng.normal(1, 0.2**0.5, count)
    drawn = family[np.zeros(count, dtype=int)].draw(rng, signal)
    means = 2 * np.exp(1 + 0.2**0.5 * NODES)
    assert (drawn == 0).mean() == pytest.approx(WEIGHTS @ density(0, means, phi, p), abs=0.003)
    expected = WEIGHTS @ means
    spread = WEIGHTS @ (phi * means**p + (means - expected) ** 2)
    np.testing.assert_allclose(np.ravel(family.moments(mean, variance)), [expected, spread])
    assert drawn.mean() == pytest.approx(expected, abs=4 * np.sqrt(spread / count))
    with np.errstate(all="ignore"):
        limits = np.ravel(mixed.limits(0.1, family, mean, variance))
        score = mixed.ranked_probability_score(family, mean, variance)
    for limit, tail in zip(limits, (0.95, 0.05), strict=True):
        beyond = WEIGHTS @ above(limit, means, phi, p)
        assert beyond == pytest.approx(tail, abs=1e-5) if limit else beyond < tail
    ordered = np.sort(drawn)
    apart = ordered @ (2 * np.arange(count) - count + 1) / count**2
    assert score == pytest.approx(np.abs(drawn - 2.5).mean() - apart, rel=0.01)
