"""Each template is the model that statsmodels means by the same name."""

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from statsmodels.multivariate.factor_rotation import rotate_factors

import xmarss
from tests.analyses.fitting.test_fit import draw
from tests.cases import assert_close
from xmarss import templates

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {"level": "lltrend"}),
        ({"period": 4}, {"level": "lltrend", "seasonal": 4}),
        (
            {"trend": False, "period": 7.5, "harmonics": 2},
            {"level": "llevel", "freq_seasonal": [{"period": 7.5, "harmonics": 2}]},
        ),
    ],
)
def test_structural(ours, theirs):
    y = draw(80, u=0.1) + 3 * np.sin(np.arange(80))[:, None]
    fit = y.marss.fit(**templates.structural(**ours))
    peer = sm.tsa.UnobservedComponents(y.values, use_exact_diffuse=True, **theirs)
    expected = peer.smooth(fit.estimate.values)
    assert_close(fit.loglik, expected.llf, 1e-7)
    assert_close(y.marss.smooth(fit).state_mean, expected.smoothed_state.T, 1e-7)
    assert fit.loglik > peer.fit(disp=False).llf - 1e-5


def test_structural_gives_each_site_its_own_components():
    y = draw(site=["a", "b"], u=0.1)
    spec = templates.structural(y, period=4, harmonics=2)
    apart = y.rename(site="station").marss.fit(**templates.structural(period=4, harmonics=2))
    assert_close(y[:, ::-1].marss.fit(**spec).loglik, apart.loglik.sum(), 1e-7)


def test_mar():
    y = draw(150, gaps=0, site=["a", "b"], B=[[0.5, 0.2], [-0.3, 0.6]], Q=[[1, 0.3], [0.3, 1]], R=0)
    fit = y.marss.fit(**templates.mar(y, order=2) | {"a": "zero"})
    peer = sm.tsa.VARMAX(y.values, order=(2, 0), trend="n")
    parameters = np.r_[fit.B[:2].values.ravel(), np.linalg.cholesky(fit.Q[:2, :2].values)[np.tril_indices(2)]]
    assert_close(fit.loglik, peer.loglike(parameters))
    assert fit.loglik > peer.fit(disp=False).llf - 1e-5


def test_dynamic_regression_with_still_coefficients_is_least_squares():
    y = draw().isel(site=0)
    regressors = xr.Dataset({"p": np.sin(y.time), "q": y.time**2})
    fit = y.marss.fit(**templates.dynamic_regression(regressors) | {"Q": "zero"})
    expected = sm.OLS(y.values, sm.add_constant(regressors.to_dataframe().values), missing="drop").fit()
    assert_close(fit.R, expected.scale, 1e-6)
    assert_close(y.marss.smooth(fit).state_mean[0].sel(state=["intercept", "p", "q"]), expected.params)


def test_varimax_keeps_the_likelihood_and_agrees_with_statsmodels():
    y = draw(80, draws=2, Z=np.random.default_rng(0).normal(size=(6, 3)))
    fit = y.marss.fit(**templates.dfa(y, trends=3))
    rotated = templates.varimax(fit.chunk(member=1)).compute()
    assert_close(y.marss.loglik(rotated), fit.loglik)
    lengths = np.linalg.norm(fit.Z[1], axis=1, keepdims=True)
    expected = np.abs(rotate_factors(fit.Z[1].values / lengths, "varimax", tol=1e-7, max_tries=9999)[0])
    assert_close(abs(rotated.Z[1]) / lengths, expected[:, np.argsort(-(expected**2).sum(axis=0))], 1e-5)
    assert xmarss.compare({"rotated": rotated, "plain": fit}).delta.max() == 0


def test_bad_arguments():
    for make, message in [
        (lambda: templates.dfa(2, trends=3), "cannot identify 3 trends"),
        (lambda: templates.structural(period=7.5), "whole number"),
        (lambda: templates.structural(period=4, harmonics=3), "need a period of 6"),
    ]:
        with pytest.raises(ValueError, match=message):
            make()
