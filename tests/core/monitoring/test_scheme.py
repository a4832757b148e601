"""The scheme's model, against dense linear algebra and a generalized linear model."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from xmarss.core.monitoring.noise import Amounts, Counts
from xmarss.core.monitoring.panel import Panel
from xmarss.core.monitoring.ratios import missed_by_ratios
from xmarss.core.monitoring.scheme import Scheme


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 4), st.integers(2, 5))
def test_a_panel_is_the_joint_normal_of_all_its_values(seed, sites, steps):
    rng = np.random.default_rng(seed)
    shared, own = (root @ root.T for root in rng.normal(size=(2, steps, steps + 1)))
    seen = (rng.random((sites, steps)) < 0.7) | np.eye(sites, steps, dtype=bool)
    values, precision, marks = rng.normal(size=seen.shape), rng.uniform(0.2, 5, seen.shape) * seen, seen.ravel()
    signal = np.kron(np.ones((sites, sites)), shared) + np.kron(np.eye(sites), own)
    joint = signal[marks][:, marks] + np.diag(1 / precision[seen])
    panel, inverse = Panel(shared, own, values, precision), np.linalg.inv(joint)
    assert panel.loglik() == pytest.approx(stats.multivariate_normal(cov=joint).logpdf(values[seen]))
    mean, variance = panel.cavities(seen)
    np.testing.assert_allclose(mean, values[seen] - inverse @ values[seen] / inverse.diagonal(), atol=1e-9)
    np.testing.assert_allclose(variance, 1 / inverse.diagonal() - 1 / precision[seen])
    drawn = np.concatenate([part for _, part in panel.draws(40_000, rng)]).reshape(seen.size, -1)
    gain = signal[:, marks] @ inverse
    posterior = signal - gain @ signal[marks]
    sd = np.sqrt(posterior.diagonal())
    np.testing.assert_allclose((drawn.mean(axis=1) - gain @ values[seen]) / sd, 0, atol=0.025)
    np.testing.assert_allclose((np.cov(drawn) - posterior) / np.outer(sd, sd), 0, atol=0.035)


def counts(seed=0):
    rng = np.random.default_rng(seed)
    effort = rng.uniform(0.5, 1.5, (6, 8)) * (rng.random((6, 8)) < 0.8)
    mean = effort * np.exp(rng.normal(2, 1, (6, 1)) + rng.normal(0, 0.5, (6, 8)))
    return np.where(effort > 0, rng.poisson(mean), np.nan), effort


@pytest.mark.parametrize("noise", [Counts, Amounts])
def test_the_gradient_is_that_of_the_posterior_and_vanishes_at_the_fit(noise, monkeypatch):
    y, effort = counts()
    scheme = Scheme(y, effort, noise(np.nanmean(y, axis=1)))
    monkeypatch.setattr("xmarss.core.monitoring.scheme._SETTLED", 1e-8)
    best = scheme.x
    assert scheme.converged
    assert np.abs(scheme._log_posterior(best)[1]).max() < 0.2
    steps = 1e-4 * np.eye(len(best))
    ahead, behind = ([scheme._log_posterior(best + 0.5 + side * step)[0] for step in steps] for side in (1, -1))
    np.testing.assert_allclose(scheme._log_posterior(best + 0.5)[1], np.subtract(ahead, behind) / 2e-4, atol=1e-4)


def test_the_ratio_estimate_is_poissons_regression_on_sites_and_steps():
    y, effort = counts(1)
    seen, (site, step) = effort > 0, np.indices(y.shape)
    design = np.concatenate([np.eye(6)[site], np.eye(8)[step][..., 1:]], axis=-1)
    fit = sm.GLM(y[seen], design[seen], sm.families.Poisson(), exposure=effort[seen]).fit()
    missed = (np.exp(design @ fit.params) * np.maximum(1 - effort, 0)).sum(axis=0)
    np.testing.assert_allclose(missed_by_ratios(y, effort, 1e-9), missed, rtol=1e-5)
