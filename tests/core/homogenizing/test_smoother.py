"""The passes over a contrast give what its dense covariance gives."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from xmarss.core.homogenizing import search
from xmarss.core.homogenizing.noise import Noise
from xmarss.core.homogenizing.smoother import Scatter, Smoother

STEPS, BREAKS = 60, [14, 30, 45]
SIZES, KINDS = np.array([4.0, 1.0, 2.0, 0.5, 0.3]), np.array([0.5, 0.3, 0.2])
WAVES = np.c_[np.ones(STEPS), *(wave(np.arange(STEPS) * np.pi * k / 6) for k in (1, 2) for wave in (np.cos, np.sin))]


def of_kind(kind):
    return SIZES * (np.arange(5) <= 2 * kind)


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(0)
    variance = np.where(rng.uniform(size=(1, STEPS)) < 0.15, np.nan, rng.uniform(0.5, 2, (1, STEPS)))
    scatter = Scatter(variance, *(rng.uniform(size=(2, 1, STEPS)) * (rng.uniform(size=(2, 1, STEPS)) < 0.1)))
    jumps = np.zeros((1, STEPS, 5))
    jumps[0, 0], jumps[0, BREAKS] = 100.0, [of_kind(kind) for kind in (1, 0, 2)]
    return Noise.first_guess(1, STEPS), scatter, jumps, rng.normal(size=(1, STEPS)) + np.cumsum(jumps[0, :, 0] > 0)


def prior_of(jumps):
    """The covariance of the breaks' effects."""
    steps = np.tri(STEPS)
    return sum(np.outer(wave, wave) * (steps * q @ steps.T) for wave, q in zip(WAVES.T, jumps[0].T, strict=True))


def covariance(noise, scatter, jumps):
    """Of the contrast at all steps, as the sum of each shock's effects."""
    lags = np.subtract.outer(np.arange(STEPS), np.arange(STEPS))
    usual = np.nanmean(scatter.variance)
    factor = np.nan_to_num(scatter.variance[0], nan=usual)
    total = np.diag(noise.white[0] * factor + scatter.extra[0]) + prior_of(jumps)
    for phi, variance, steady in zip(noise.phi[0], noise.variances[0], (factor, factor, usual), strict=True):
        shocks = np.r_[usual, ((1 - phi**2) * steady + scatter.turnover[0])[1:]]
        effects = np.tril(phi ** np.abs(lags))
        total += variance * effects * shocks @ effects.T
    return total


def loglik(noise, scatter, jumps, y):
    seen = ~np.isnan(scatter.variance[0])
    return multivariate_normal(cov=covariance(noise, scatter, jumps)[seen][:, seen]).logpdf(y[0, seen])


def test_levels_are_those_of_gaussian_conditioning(case):
    noise, scatter, jumps, y = case
    seen = ~np.isnan(scatter.variance[0])
    gain = prior_of(jumps)[:, seen] @ np.linalg.inv(covariance(noise, scatter, jumps)[seen][:, seen])
    np.testing.assert_allclose(Smoother(noise, scatter, jumps, WAVES).levels(y)[0], gain @ y[0, seen], atol=1e-8)


def test_drawn_noise_has_the_covariance_of_the_model(case):
    noise, scatter, jumps, _ = case
    smoother, rng = Smoother(noise, scatter, jumps, WAVES), np.random.default_rng(0)
    draws = np.concatenate([smoother.draw_noise(rng)[0] for _ in range(4000)])
    np.testing.assert_allclose(np.cov(draws.T), covariance(noise, scatter, 0 * jumps), atol=0.12, rtol=0.1)


def test_the_score_is_the_slope_of_the_likelihood(case):
    noise, scatter, jumps, y = case
    slopes = [
        sum(
            sign * loglik(noise._replace(parameters=noise.parameters + sign * h), scatter, jumps, y) for sign in (1, -1)
        )
        for h in 1e-5 * np.eye(7)
    ]
    score = Smoother(noise, scatter, jumps, WAVES).errors(y).score[0]
    np.testing.assert_allclose(score, np.array(slopes) / 2e-5, atol=1e-6)


def test_the_odds_of_a_break_add_up_the_likelihood_ratios_of_its_dates_and_kinds(case):
    noise, scatter, jumps, y = case
    smoother, prior = (
        Smoother(noise, scatter, jumps, WAVES),
        search.Prior(np.full((1, STEPS), -3.0), SIZES, KINDS, 1e12),
    )
    dated = list(search.datings(smoother, smoother.evidence(y), prior))
    assert [item.step for item in dated] == BREAKS
    for item, before, after in zip(dated, [0, *BREAKS], [*BREAKS[1:], STEPS + 2], strict=False):
        without, dates = jumps * (np.arange(STEPS) != item.step)[:, None], np.eye(STEPS)[before + 3 : after - 2]
        logliks = [[loglik(noise, scatter, without + np.outer(row, of_kind(k)), y) for row in dates] for k in range(3)]
        kinds = logsumexp(logliks, axis=1) + np.log(KINDS) - loglik(noise, scatter, without, y) - 3
        assert item.log_odds == pytest.approx(logsumexp(kinds), abs=1e-6)
        assert item.chances.sum(axis=1) == pytest.approx(np.exp(kinds - logsumexp(kinds)), abs=1e-6)
