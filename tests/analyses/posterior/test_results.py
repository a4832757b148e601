"""What takes a posterior, and what warns without one."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xmarss
from tests.analyses.posterior.exact import walk
from xmarss.cli.app import main
from xmarss.components import level

LOST = walk(15, seed=1, Q=0.01, R=0.04)  # its maximum likelihood has Q = 0


@pytest.fixture(scope="module")
def lost():
    fit = LOST.marss.fit()
    return fit, LOST.marss.uncertainty(fit, method="posterior", seed=1)


def test_a_forecast_is_the_mixture_of_the_draws_forecasts(lost):
    fit, posterior = lost
    found = LOST.marss.forecast(fit, 5, uncertainty=posterior).isel(time=-1).squeeze()
    draws = {name: posterior.estimate_draw.sel(parameter=name, drop=True) for name in ("u", "Q", "R", "x0")}
    each = LOST.marss.forecast(xmarss.model(**draws), 5).isel(time=-1).squeeze()
    mixture = stats.norm(each.prediction, each.prediction_var**0.5)
    assert_allclose([mixture.cdf(found[end].item()).mean() for end in ("lower", "upper")], [0.025, 0.975], atol=1e-8)
    assert_allclose([found.prediction, found.state_mean], each.prediction.mean())
    assert_allclose(found.prediction_var, each.prediction_var.mean() + each.prediction.var())


def test_a_risk_has_the_quantiles_of_the_draws_risks(lost):
    fit, posterior = lost
    found = LOST.marss.extinction_risk(fit, 0.5, horizon=20, monitoring="continuous", uncertainty=posterior)
    u, Q = (posterior.estimate_draw.sel(parameter=name).values for name in "uQ")
    fall, sd = np.log(2), np.sqrt(20 * Q)
    returned = np.exp(stats.norm.logcdf((20 * u - fall) / sd) - 2 * u * fall / Q)
    risks = stats.norm.cdf((-fall - 20 * u) / sd) + returned
    expected = [*np.quantile(risks, [0.025, 0.5, 0.975], method="weibull"), risks.mean()]
    assert_allclose([found[f"risk{end}"][-1] for end in ("_lower", "", "_upper", "_mean")], expected, rtol=1e-6)
    labels = found.marss.plot.extinction_risk().get_legend_handles_labels()[1]
    assert {"median", "95% credibility"} <= set(labels)


def test_stability_and_responses_have_the_quantiles_of_b():
    y = xmarss.simulate(xmarss.model(B=0.7, Q=1, R=0), 20, seed=1).observations
    fit = y.marss.fit(B="unconstrained", R="zero", tinitx=1, diffuse=True)
    posterior = y.marss.uncertainty(fit, method="posterior", seed=1)
    b = posterior.estimate_draw.sel(parameter="B").values
    found, response = fit.marss.stability(uncertainty=posterior), fit.marss.impulse_response(2, uncertainty=posterior)
    for result, name, draws in ((found, "return_rate", abs(b)), (response.isel(horizon=2), "state_response", b**2)):
        expected = np.quantile(draws, [0.025, 0.5, 0.975], method="weibull")
        assert_allclose([result[name + end].item() for end in ("_lower", "", "_upper")], expected)
    assert_allclose(found.stationary_probability, (abs(b) < 1).mean())


def test_a_forecast_of_counts_has_the_posteriors_centre():
    counts = np.exp(LOST - 2).round()
    fit = counts.marss.fit(family="poisson")
    posterior = counts.marss.uncertainty(fit, method="posterior", draws=200, seed=1)
    found = counts.marss.forecast(fit, 3, uncertainty=posterior).squeeze()
    assert_allclose(found.prediction, np.exp(found.state_mean + found.state_var / 2), rtol=1e-6)
    assert ((found.lower < found["median"]) & (found["median"] < found.upper)).all()


def test_rotated_loadings_have_limits_that_hold_the_truth():
    Z = np.array([[1.0, 0], [0, 0.7], [0.9, 0], [0, 0.6], [1.1, 0], [0, 0.8]])
    y = xmarss.simulate(xmarss.model(Z=Z, B=0, Q=1, R=0.1), 200, seed=1).observations
    structure = xmarss.templates.dfa(y, 2) | {"B": "zero", "V0": "zero"}
    fit = y.marss.fit(**structure)
    for method in ("posterior", "hessian"):
        errors = y.marss.uncertainty(fit, method=method, draws=300, seed=1)
        found = xmarss.templates.varimax(fit, uncertainty=errors, level=0.99)
        xr.testing.assert_equal(found.Z, xmarss.templates.varimax(fit).Z)
        assert ((found.Z_lower <= Z) & (found.Z_upper >= Z)).all()
        # A loading's error is about that of a standard deviation from 200 values.
        expected = 2 * 2.576 * np.sqrt((Z**2 / 2 + 0.1) / 200)
        assert_allclose((found.Z_upper - found.Z_lower).values[Z > 0], expected[Z > 0], rtol=0.3)
    assert len(found.marss.plot.loadings().axes[0].collections) == 1
    assert_allclose(y.marss.loglik(found), fit.loglik)


def test_a_lost_process_variance_warns_and_names_the_posterior(lost):
    fit = lost[0]
    assert fit.at_boundary.sel(parameter="Q")
    bootstrap = LOST.marss.uncertainty(fit, method="parametric", draws=5, seed=1)
    calls = [
        lambda: LOST.marss.extinction_risk(fit, 0.5, horizon=5, paths=100),
        lambda: LOST.marss.extinction_risk(fit, 0.5, horizon=5, paths=100, uncertainty=bootstrap),
        lambda: LOST.marss.forecast(fit, 2),
        lambda: LOST.marss.forecast(fit, 2, uncertainty=LOST.marss.uncertainty(fit)),
        lambda: fit.marss.stability(),
        lambda: (0 * LOST + np.arange(15) % 2).marss.forecast((0 * LOST + np.arange(15) % 2).marss.fit(level()), 2),
    ]
    for call in calls:
        with pytest.warns(UserWarning, match="boundary.*method='posterior'"):
            call()
    assert "The posterior shows" in str(fit.marss.summary()).replace("\n", " ")
    LOST.marss.forecast(LOST.marss.fit(Q="zero"), 2)


def test_the_figure_shows_each_prior_and_posterior(lost):
    figure = lost[1].marss.plot.posterior()
    assert [ax.get_title("left") for ax in figure.axes] == ["R", "u", "Q", "x0"]
    drift, half = figure.axes[1], np.sqrt(np.mean(np.diff(LOST) ** 2)) / 2
    heights, edges, _ = drift.patches[0].get_data()
    assert_allclose(heights @ np.diff(edges), 1, atol=0.02)
    at, prior = drift.lines[0].get_data()
    assert_allclose(prior, stats.norm.pdf(at, 0, half), atol=0.15)
    with pytest.raises(ValueError, match="method='posterior'"):
        LOST.marss.uncertainty(lost[0]).marss.plot.posterior()


def test_a_saved_posterior_gives_the_same_risk(lost):
    fit, posterior = lost
    xmarss.save(posterior, "posterior.nc")
    saved = xmarss.load("posterior.nc")
    assert saved.attrs["xmarss_format_version"] == 3
    risks = [LOST.marss.extinction_risk(fit, 0.5, horizon=3, paths=200, uncertainty=one) for one in (posterior, saved)]
    xr.testing.assert_allclose(*risks)


def test_the_draws_open_in_arviz(lost):
    arviz = pytest.importorskip("arviz", reason="ArviZ is no dependency")
    table = arviz.summary(lost[1].estimate_draw.expand_dims(chain=1).to_dataset("parameter"), round_to="none")
    assert_allclose(table["sd"], lost[1].se)


def test_the_command_takes_priors_and_gives_a_posterior(tmp_path):
    pd.DataFrame({"year": 2000 + LOST.time.values, "rats": LOST.values}).to_csv("rats.csv", index=False)
    (tmp_path / "walk.toml").write_text('diffuse = true\n[priors]\nR = "lognorm(0.01, scale=0.03)"\n')
    main(["fit", "rats.csv", "-m", "walk.toml", "--uncertainty", "posterior", "-o", "fit.csv", "--plot", "fit.png"])
    table = pd.read_csv("fit.csv").set_index("parameter")
    assert_allclose(table.loc["R", ["lower", "upper"]].astype(float), 0.03 * np.exp([-0.0196, 0.0196]), rtol=3e-3)
    assert (table["ess"] >= 250).all()
    assert (tmp_path / "fit.png").exists()


def test_draws_and_estimates_of_a_gap_take_the_posterior():
    """With no error of observation, a gap of one step has the variance Q / 2, and so the posterior's mean of that."""
    y = walk(12, seed=1, R=0).where(np.arange(12) != 5)
    fit = y.marss.fit(R="zero", diffuse=True)
    posterior = y.marss.uncertainty(fit, method="posterior", draws=3000, seed=1)
    expected = np.sqrt(posterior.estimate_draw.sel(parameter="Q").mean() / 2)
    assert expected > 1.12 * np.sqrt(fit.Q.item() / 2)
    assert_allclose(
        y.marss.sample(fit, 3000, seed=1, uncertainty=posterior).site_draw.sel(time=5).std(), expected, rtol=0.06
    )
    found = y.marss.estimate(lambda values: values.sum("time"), fit, draws=3000, uncertainty=posterior)
    assert_allclose(found.se, expected, rtol=0.06)
