"""The draws of `uncertainty(method="posterior")`, against quadrature, calibration and PyMC."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import xmarss
from tests.analyses.posterior.cases import CASES
from tests.analyses.posterior.exact import largest_miss, walk, walk_loglik
from xmarss.components import arma, level
from xmarss.core.model.system import Status
from xmarss.core.posterior import convergence, sampling

Y = walk(15, seed=1)
VARIANCES = np.linspace(0.002, 1.2, 130) ** 4


def posterior_of(y, draws=4000, **arguments):
    return y.marss.uncertainty(y.marss.fit(**arguments), method="posterior", draws=draws, seed=1)


def log_priors(priors, theta):
    return sum(prior.logpdf(theta[name]) for name, prior in priors.items())


def test_the_weak_priors_are_those_of_the_manual():
    half = np.sqrt(np.mean(np.diff(Y) ** 2)) / 2

    def log_density(**theta):
        noises = sum(stats.halfcauchy.logpdf(theta[name] ** 0.5, 0, half) - np.log(theta[name]) / 2 for name in "QR")
        return walk_loglik(Y, **theta) + noises + stats.norm.logpdf(theta["u"], 0, half)

    posterior = posterior_of(Y)
    assert largest_miss(posterior, {"Q": VARIANCES, "R": VARIANCES, "u": np.linspace(-0.4, 0.4, 201)}, log_density) < 2
    assert stats.kstest(posterior.prior_draw.sel(parameter="Q") ** 0.5, stats.halfcauchy(0, half).cdf).statistic < 1e-3


@pytest.mark.parametrize(
    "drift",
    [stats.norm(0.05, 0.03), stats.t(2, 0.1, 0.02), pytest.param(stats.halfnorm(0, 0.1), marks=pytest.mark.slow)],
)
def test_given_priors_agree_with_quadrature(drift):
    priors = {"Q": stats.chi2(1, scale=0.02), "R": stats.lognorm(0.6, scale=0.04), "u": drift}
    posterior = posterior_of(Y, diffuse=True, priors=priors)
    axes = {"Q": VARIANCES, "R": VARIANCES, "u": np.arange(-0.399, 0.4, 0.002)}
    assert largest_miss(posterior, axes, lambda **theta: walk_loglik(Y, **theta) + log_priors(priors, theta)) < 2


def test_a_drift_with_known_variances_is_normal():
    posterior = posterior_of(Y, Q=0.04, R="zero", diffuse=True)
    expected = stats.norm(np.diff(Y).mean(), np.sqrt(0.04 / 14))
    assert stats.kstest(posterior.estimate_draw.squeeze(), expected.cdf).pvalue > 0.01
    assert_allclose([posterior.lower, posterior.upper], expected.ppf([[0.025], [0.975]]), atol=0.15 * expected.std())


def test_a_pool_agrees_with_quadrature():
    y, priors = xr.concat([walk(8, seed) for seed in range(3)], "plot"), dict.fromkeys("QR", stats.expon(scale=0.05))
    priors["u"] = stats.norm(0, 1)

    def log_density(**theta):
        return sum(walk_loglik(member, **theta) for member in y) + log_priors(priors, theta)

    axes = {"Q": VARIANCES, "R": VARIANCES, "u": np.linspace(-0.4, 0.4, 201)}
    assert largest_miss(posterior_of(y, pool="plot", priors=priors), axes, log_density) < 2


@pytest.mark.parametrize("given_prior", [False, True])
def test_an_autoregression_of_two_lags_agrees_with_quadrature(given_prior):
    """Its coefficients are a bent function of the coordinates. Without priors, the partial correlations are uniform."""
    y = xr.DataArray(np.random.default_rng(2).normal(size=12), dims="time")
    priors = {"arma.ar1": stats.norm(0.3, 0.5), "arma.ar2": stats.norm(0, 0.4)} if given_prior else {}

    def log_density(**theta):
        a, b = theta.values()
        with np.errstate(all="ignore"):
            r, variance = a / (1 - b), (1 - b) / (1 + b) / ((1 - b) ** 2 - a**2)
            first = stats.norm.logpdf(y.values[0], 0, variance**0.5)
            second = stats.norm.logpdf(y.values[1], r * y.values[0], (variance * (1 - r**2)) ** 0.5)
        rest = -sum((y.values[t] - a * y.values[t - 1] - b * y.values[t - 2]) ** 2 for t in range(2, 12)) / 2
        prior = log_priors(priors, theta) if given_prior else -np.log(1 - b)
        return np.where(np.abs(r) < 0.9999, first + second + rest + prior, -np.inf)

    posterior = posterior_of(y, components=arma(2, 0, variance=1), a="zero", priors=priors)
    axes = {"arma.ar1": np.linspace(-1.99, 1.99, 400), "arma.ar2": np.linspace(-0.995, 0.995, 300)}
    assert largest_miss(posterior, axes, log_density) < 2


@pytest.mark.parametrize("priors", [{}, {"Q[0,0]": stats.lognorm(0.5)}, {"Q[1,0]": stats.norm(0.3, 0.3)}], ids="".join)
def test_a_full_covariance_agrees_with_quadrature(priors):
    changes = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 10)
    y = xr.DataArray(np.r_[[[0, 0]], changes.cumsum(axis=0)], dims=("time", "site"))
    names = ["Q[0,0]", "Q[1,0]", "Q[1,1]"]
    structure = {"Q": [names[:2], names[1:]], "u": "zero", "R": "zero", "diffuse": True}
    squares, half = changes.T @ changes, np.sqrt((changes**2).mean(axis=0)) / 2

    def log_density(**theta):
        p, c, q = theta.values()
        weak = {"Q[1,0]": -np.log(p * q) / 2}
        for name, scale in zip(names[::2], half, strict=True):
            weak[name] = stats.halfcauchy.logpdf(theta[name] ** 0.5, 0, scale) - np.log(theta[name]) / 2
        prior = log_priors(priors, theta) + sum(value for name, value in weak.items() if name not in priors)
        det = np.maximum(p * q - c**2, 1e-300)
        return prior - 5 * np.log(det) - np.abs(q * squares[0, 0] - 2 * c * squares[0, 1] + p * squares[1, 1]) / det / 2

    axes = dict(zip(names, (side := np.geomspace(0.05, 20, 120), np.sinh(np.linspace(-3, 3, 240)), side), strict=True))
    assert largest_miss(posterior_of(y, **structure, priors=priors), axes, log_density) < 2


def test_a_family_agrees_with_quadrature():
    counts = np.random.default_rng(1).negative_binomial(3, 0.4, 25)
    priors = {"x0": stats.norm(1, 1), "dispersion": stats.lognorm(1, scale=5)}

    def log_density(**theta):
        k, mean = theta["dispersion"], np.exp(theta["x0"])
        return sum(stats.nbinom.logpmf(count, k, k / (k + mean)) for count in counts) + log_priors(priors, theta)

    y = xr.DataArray(counts.astype(float), dims="time")
    posterior = posterior_of(y, 2000, family="negative binomial", u="zero", Q="zero", priors=priors)
    assert (
        largest_miss(posterior, {"x0": np.linspace(0, 3, 200), "dispersion": np.geomspace(0.2, 300, 200)}, log_density)
        < 2
    )


@pytest.mark.filterwarnings("ignore:The fit did not converge", "ignore:.*unbounded")
@pytest.mark.parametrize("diffuse", [False, True])
def test_an_unknown_start_does_not_draw_b_to_zero(diffuse):
    """The first value then says nothing, and the others are a regression on those before them."""
    y = xmarss.simulate(xmarss.model(B=0.3, u=70, Q=1, R=0, x0=100), 40, seed=2).observations.squeeze("site", drop=True)
    line = stats.linregress(y[:-1], y[1:])
    found = posterior_of(y, B=[["b"]], R="zero", diffuse=diffuse).sel(parameter="b")
    assert abs(found.estimate_median - line.slope) < 0.25 * line.stderr
    assert_allclose(found.se, line.stderr, rtol=0.1)


@pytest.mark.parametrize("name", ["community", pytest.param("counts", marks=pytest.mark.slow)])
def test_many_parameters_agree_with_a_long_run_of_pymc(name):
    """`python -m benchmarks.posterior` records it. The bounds are four standard errors of the two runs together."""
    theirs = pd.read_csv(Path(__file__).with_name(f"pymc_{name}.csv"), index_col=0)
    ours = CASES[name]().posterior(draws=3000, seed=1).sel(parameter=theirs.index.values)
    error = np.sqrt(1 / ours.ess.values + 1 / theirs.ess_bulk)
    assert (abs(ours.estimate_draw.mean("draw").values - theirs["mean"]) < 4 * error * theirs.sd).all()
    for end, share in (("lower", 0.025), ("upper", 0.975)):
        below = (ours.estimate_draw.values < theirs[end].values).mean(axis=0)
        assert (abs(below - share) < 4 * error * np.sqrt(0.025 * 0.975)).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("count", "family"),
    [(60, "gaussian"), *(pytest.param(400, kind, marks=pytest.mark.slow) for kind in ("gaussian", "poisson"))],
)
def test_a_truth_that_is_drawn_from_the_priors_has_a_uniform_rank(count, family):
    """Simulation-based calibration (Talts et al. 2018), on a Gompertz model."""
    priors = {
        "B": stats.uniform(0.2, 0.7),
        "u": stats.norm(1, 0.2),
        "Q": stats.lognorm(0.8, scale=0.05),
        "x0": stats.norm(2, 0.5),
    }
    priors |= {"R": stats.halfnorm(0, 0.05)} if family == "gaussian" else {}
    rng = np.random.default_rng(1)
    truth = {name: xr.DataArray(prior.rvs(count, rng), dims="member") for name, prior in priors.items()}
    y = xmarss.simulate(xmarss.model(**truth, family=family), 15, seed=1).observations.squeeze("site", drop=True)
    posterior = posterior_of(y, 1000, B="unconstrained", family=family, priors=priors)
    assert not posterior.status.any()
    for name, values in truth.items():
        ranks = (posterior.estimate_draw.sel(parameter=name) < values).mean("draw")
        assert stats.kstest(ranks, "uniform").pvalue > 0.002


@settings(max_examples=4)
@given(st.floats(-6, 6), st.floats(-100, 100))
def test_the_posterior_follows_the_units_of_the_data(log_scale, shift):
    scale = 10**log_scale
    plain, other = (posterior_of(y, 1000).estimate_draw for y in (Y, scale * (Y + shift)))
    back = other / np.array([scale**2, scale, scale**2, scale]) - np.array([0, 0, 0, shift])
    assert (stats.ks_2samp(back, plain).statistic < 0.09).all()


def test_a_batch_gives_the_same_draws_in_any_chunks_and_flags_a_bad_series():
    y = xr.concat([Y, Y * np.nan, walk(15, 2), Y], "member")
    fit = y.marss.fit()
    eager, lazy = (data.marss.uncertainty(fit, method="posterior", draws=50, seed=1) for data in (y, y.chunk(member=1)))
    assert lazy.estimate_draw.chunks
    xr.testing.assert_allclose(lazy.compute(), eager, rtol=1e-6)
    assert eager.status.values.tolist() == [0, Status.NO_DATA, 0, 0]
    assert eager.estimate_draw[1].isnull().all()
    assert (eager.estimate_draw[0] != eager.estimate_draw[3]).all()
    with pytest.raises(ValueError, match="not the data"):
        (Y + 1).marss.uncertainty(fit.isel(member=0), method="posterior")


def test_chains_that_have_not_mixed_say_so(monkeypatch):
    """Loadings that can turn freely lie on a thin, bent ridge, and the chains get too few steps for it."""
    monkeypatch.setattr(sampling, "_LONGEST", 2)
    y = xr.concat([walk(30, seed) for seed in range(3)], "site")
    with pytest.warns(UserWarning, match="cannot be identified"):
        fit = y.marss.fit(Z="unconstrained", u="zero", x0="zero", a="unequal", Q="identity")
    with pytest.warns(UserWarning, match="The posterior did not converge"):
        posterior = y.marss.uncertainty(fit, method="posterior", seed=1)
    assert posterior.status == Status.NOT_CONVERGED
    assert posterior.ess.min() < 250
    with pytest.raises(ValueError, match="The posterior did not converge"):
        y.marss.forecast(fit, 3, uncertainty=posterior)


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_the_efficiency_of_autoregressive_chains_is_as_theory_has_it(correlation):
    draws = np.random.default_rng(1).normal(size=(1, 100, 2000, 1))
    for step in range(1, 100):
        draws[:, step] = correlation * draws[:, step - 1] + np.sqrt(1 - correlation**2) * draws[:, step]
    scores = convergence.normal_scores(np.exp(draws))
    assert_allclose(convergence.efficiency(scores), (1 - correlation) / (1 + correlation), rtol=0.1, atol=1e-4)
    moving = convergence.normal_scores(draws + np.linspace(0, 0.1, 100)[:, None, None])
    assert correlation == 1 or convergence.drift(scores) < 4.5 < convergence.drift(moving)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["tweedie", "gamma"])
def test_with_many_values_a_pooled_family_has_the_errors_of_the_hessian(family):
    rng = np.random.default_rng(1)
    means = np.exp(2 + rng.normal(0, 0.3, (40, 16)).cumsum(axis=0))
    shapes = rng.poisson(1.5 * means**0.5) if family == "tweedie" else 4
    y = xr.DataArray(
        rng.gamma(shapes + 0 * means, means**0.5 / 1.5 if family == "tweedie" else means / 4), dims=("time", "site")
    )
    fit = y.marss.fit(level(pooled=True), family=family)
    found, expected = (y.marss.uncertainty(fit, method=method, seed=1) for method in ("posterior", "hessian"))
    assert found.status == 0
    assert (abs(found.estimate_median - fit.estimate) < 0.6 * expected.se).all()
    assert_allclose(found.se, expected.se, rtol=0.2)
