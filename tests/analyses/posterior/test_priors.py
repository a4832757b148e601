"""`fit(priors=)`: the mode of the posterior, and the record of its priors."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import xmarss
from tests.analyses.posterior.exact import walk, walk_loglik
from xmarss.components import arma, cycle, level

Y = walk(20, seed=3)
PRIORS = {
    "in conflict": {"R": stats.lognorm(0.5, scale=0.003)},
    "with walls": {"R": stats.uniform(0.03, 0.02), "u": stats.halfnorm(0, 0.1)},
    "vague": {"Q": stats.invgamma(0.001, scale=0.001), "R": stats.invgamma(0.001, scale=0.001)},
    "with a kink": {"u": stats.laplace(0, 0.01), "Q": stats.expon(scale=0.01)},
    "far away": {"u": stats.cauchy(0.5, 0.001)},
}


def log_posterior(y, priors, **theta):
    return walk_loglik(y, **theta) + sum(prior.logpdf(theta[name]) for name, prior in priors.items())


@pytest.mark.parametrize("priors", PRIORS.values(), ids=PRIORS)
def test_no_point_of_a_grid_is_above_the_mode(priors):
    fit = Y.marss.fit(diffuse=True, priors=priors)
    variances = np.geomspace(1e-6, 1, 120)
    grid = {"Q": variances[:, None, None], "R": variances[:, None], "u": np.linspace(-0.2, 0.6, 161)}
    mode = {name: np.array(value) for name, value in fit.estimate.to_series().items()}
    assert fit.converged
    assert log_posterior(Y, priors, **mode) > log_posterior(Y, priors, **grid).max() - 1e-4
    assert_allclose(fit.loglik, Y.marss.loglik(fit), rtol=1e-8)


@settings(max_examples=8)
@given(st.floats(-1, 1), st.floats(-4, 1))
def test_a_normal_prior_on_the_drift_has_the_conjugate_mode_and_error(mean, log_sd):
    fit = Y.marss.fit(Q=0.04, R="zero", diffuse=True, priors={"u": stats.norm(mean, sd := 10**log_sd)})
    precision = 19 / 0.04 + sd**-2
    expected = (float(Y[-1] - Y[0]) / 0.04 + mean / sd**2) / precision
    assert abs(fit.estimate.item() - expected) < 1e-3 * precision**-0.5
    assert_allclose(Y.marss.uncertainty(fit).se, precision**-0.5, rtol=1e-3)


def test_a_pool_counts_a_shared_prior_once_and_takes_one_for_a_member():
    y = xr.concat([walk(12, seed) for seed in range(3)], "plot").assign_coords(plot=list("abc"))
    priors = {"u": stats.norm(0.1, 0.02)}
    fit = y.marss.fit(Q=0.04, R="zero", diffuse=True, pool="plot", priors=priors)
    expected = (float((y[:, -1] - y[:, 0]).sum()) / 0.04 + 0.1 / 0.02**2) / (33 / 0.04 + 0.02**-2)
    assert_allclose(fit.estimate, expected, rtol=1e-5)
    fit = y.marss.fit(u="zero", Q=0.04, R="zero", pool="plot", priors={"x0@b": stats.norm(0, 0.2)})
    assert_allclose(fit.estimate, y[:, 0] * [1, 0.5, 1], rtol=1e-5)


def test_a_prior_identifies_what_the_data_leave_open():
    fit = Y.marss.fit(a=["a"], priors={"a": stats.norm(2, 0.1)})
    assert fit.identified.all()
    assert_allclose(fit.a, 2, atol=1e-4)


def test_a_mode_at_the_end_of_a_prior_is_on_the_boundary():
    fit = Y.marss.fit(R="zero", diffuse=True, priors={"u": stats.uniform(0.2, 0.1)})
    assert fit.at_boundary.to_series().to_dict() == {"u": True, "Q": False}
    assert_allclose(fit.estimate, [0.2, ((np.diff(Y) - 0.2) ** 2).mean()], rtol=1e-4)


@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
def test_the_priors_are_saved_and_fitted_again(name):
    fit = Y.marss.fit(diffuse=True, priors={"R": stats.lognorm(s=0.3, scale=0.04), "u": stats.Normal(mu=0, sigma=0.1)})
    xmarss.save(fit, name)
    saved = xmarss.load(name)
    assert saved.parameter_prior.values.tolist() == ["lognorm(0.3, scale=0.04)", "norm(scale=0.1)", ""]
    assert (saved.attrs["xmarss_format_version"], Y.marss.fit(priors={}).attrs["xmarss_format_version"]) == (3, 1)
    assert_allclose(Y.marss.fit(init=saved).estimate, fit.estimate, rtol=1e-4, atol=1e-8)
    assert "R ~ lognorm(0.3, scale=0.04)" in str(saved.marss.summary())
    plain = Y.marss.fit(init=saved, priors={})
    assert "parameter_prior" not in plain
    assert_allclose(plain.loglik, Y.marss.fit(diffuse=True).loglik, atol=1e-5)
    with pytest.warns(UserWarning, match="'priors' are not kept"):
        Y.marss.fit(init=saved, u="zero", diffuse=True)


def test_fits_with_other_priors_do_not_pass_for_one_batch():
    fits = [Y.marss.fit(diffuse=True, priors={"u": stats.norm(0, sd)}) for sd in (0.1, 0.2)]
    with pytest.raises(ValueError, match="differ in their priors"):
        Y.marss.uncertainty(xr.concat(fits, "belief", data_vars="all"))


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"q": stats.expon()}, "priors names 'q', but the parameters are 'R', 'u', 'Q', 'x0'"),
        ({"R": stats.norm(-3, 1), "Q": stats.uniform(-2, 1)}, "that of R has the median -3.*that of Q.*'x0'"),
        ({"R": stats.poisson(3)}, "continuous distributions"),
        ({"R": stats.lognorm}, "continuous distributions"),
        ({"R": 0.04}, "continuous distributions"),
        ({"R": stats.lognorm(-1)}, "does not allow"),
        ({"u": stats.norm([0, 1], 1)}, "one number"),
        ({"R": "lognorm(scale=1)"}, "its arguments, which are 's', 'loc', 'scale'"),
        ({"R": "lognorm(len('x'))"}, "its text must be like"),
        ({"R": stats.gamma(0.001, scale=1000)}, "invgamma"),
        ([stats.expon()], "must be a dict"),
    ],
)
def test_a_bad_prior_is_refused_with_the_cause(priors, message):
    with pytest.raises(ValueError, match=message):
        Y.marss.fit(priors=priors)


@pytest.mark.parametrize(
    ("parts", "name", "median"),
    [(arma(1, 0), "arma.ar1", 1.5), (arma(2, 0), "arma.ar1", 2.5), (cycle(), "cycle.period", 1)],
)
def test_a_component_has_its_own_range(parts, name, median):
    with pytest.raises(ValueError, match=f"that of {name} has the median"):
        Y.marss.fit(level() + parts, priors={name: stats.norm(median, 0.1)})
