"""The passes over a contrast give what its dense covariance gives."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from xmarss.core.homogenizing import search
from xmarss.core.homogenizing.noise import Noise
from xmarss.core.homogenizing.smoother import Scatter, Smoother

STEPS, BREAKS, SIZE = 60, [14, 30, 45], 4.0


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(0)
    variance = np.where(rng.uniform(size=(1, STEPS)) < 0.15, np.nan, rng.uniform(0.5, 2, (1, STEPS)))
    scatter = Scatter(variance, *(rng.uniform(size=(2, 1, STEPS)) * (rng.uniform(size=(2, 1, STEPS)) < 0.1)))
    jumps = np.zeros((1, STEPS))
    jumps[0, 0], jumps[0, BREAKS] = 100.0, SIZE
    return Noise.first_guess(1, STEPS), scatter, jumps, rng.normal(size=(1, STEPS)) + np.cumsum(jumps > 0)


def covariance(noise, scatter, jumps):
    """Of the contrast at all steps, as the sum of each shock's effects."""
    lags = np.subtract.outer(np.arange(STEPS), np.arange(STEPS))
    usual = np.nanmean(scatter.variance)
    factor = np.nan_to_num(scatter.variance[0], nan=usual)
    total = np.diag(noise.white[0] * factor + scatter.extra[0]) + (lags >= 0) * jumps[0] @ (lags >= 0).T
    for phi, variance, steady in zip(noise.phi[0], noise.variances[0], (factor, factor, usual), strict=True):
        shocks = np.r_[usual, ((1 - phi**2) * steady + scatter.turnover[0])[1:]]
        effects = np.tril(phi ** np.abs(lags))
        total += variance * effects * shocks @ effects.T
    return total


def loglik(noise, scatter, jumps, y):
    seen = ~np.isnan(scatter.variance[0])
    return multivariate_normal(cov=covariance(noise, scatter, jumps)[seen][:, seen]).logpdf(y[0, seen])


def test_levels_and_their_variances_are_those_of_gaussian_conditioning(case):
    noise, scatter, jumps, y = case
    smoother, seen, steps = Smoother(noise, scatter, jumps, True), ~np.isnan(scatter.variance[0]), np.tri(STEPS)
    prior = steps * jumps[0] @ steps.T
    gain = prior[:, seen] @ np.linalg.inv(covariance(noise, scatter, jumps)[seen][:, seen])
    V = prior - gain @ prior[seen]
    np.testing.assert_allclose(smoother.levels(y)[0], gain @ y[0, seen], atol=1e-9)
    np.testing.assert_allclose(smoother.adjustment_variance()[0], np.diag(V) + V[-1, -1] - 2 * V[-1], atol=1e-8)


def test_the_score_is_the_slope_of_the_likelihood(case):
    noise, scatter, jumps, y = case
    slopes = [
        sum(
            sign * loglik(noise._replace(parameters=noise.parameters + sign * h), scatter, jumps, y) for sign in (1, -1)
        )
        for h in 1e-5 * np.eye(7)
    ]
    np.testing.assert_allclose(Smoother(noise, scatter, jumps).errors(y).score[0], np.array(slopes) / 2e-5, atol=1e-6)


def test_the_odds_of_a_break_add_up_the_likelihood_ratios_of_its_dates(case):
    noise, scatter, jumps, y = case
    smoother, prior = Smoother(noise, scatter, jumps), search.Prior(np.full((1, STEPS), -3.0), SIZE, 1e12)
    dated = list(search.datings(smoother, smoother.evidence(y), prior))
    assert [item.step for item in dated] == BREAKS
    for item, before, after in zip(dated, [0, *BREAKS], [*BREAKS[1:], STEPS], strict=False):
        without = jumps * (np.arange(STEPS) != item.step)
        dates = [loglik(noise, scatter, without + SIZE * row, y) for row in np.eye(STEPS)[before + 1 : after]]
        assert item.log_odds == pytest.approx(logsumexp(dates) - loglik(noise, scatter, without, y) - 3, abs=1e-6)
