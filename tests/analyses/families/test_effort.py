"""Exposure, trials and censoring belong to the values: each path uses them, or says that it cannot."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xmarss

T = np.arange(1.0, 21)
EFFORT = xr.DataArray(5 * T, {"time": T}, name="n").assign_coords(exposure=("time", T))  # a constant density
PLAIN = {"family": "poisson", "Q": "zero"}


@pytest.mark.parametrize("variable", ["n", None])
def test_an_exposure_among_the_variables_of_a_dataset_is_used(variable):
    assert abs(EFFORT.reset_coords().marss.fit(variable=variable, **PLAIN).u.item()) < 1e-4


def test_trials_and_censoring_among_the_variables_of_a_dataset_are_used():
    table = xr.Dataset({"n": ("time", T), "trials": ("time", 4 * T)})
    fit = table.marss.fit(family="binomial", Q="zero", u="zero")
    assert fit.x0.item() == pytest.approx(np.log(1 / 3), abs=1e-4)
    table = xr.Dataset({"n": ("time", [0.5]), "censored": ("time", [-1])})
    known = xmarss.model(Q=0, R=1, x0=0, V0=0)
    assert table.marss.loglik(known).item() == pytest.approx(stats.norm.logcdf(0.5))


def test_the_exposure_itself_can_be_the_series():
    smoothed = EFFORT.reset_coords().marss.smooth(xmarss.model(R=0, diffuse=True), variable="exposure")
    np.testing.assert_allclose(smoothed.fitted, T)


def test_gamma_values_have_a_mean_in_proportion_to_their_exposure():
    fit = EFFORT.marss.fit(family="gamma", Q="zero", dispersion=10)
    assert abs(fit.u.item()) < 1e-4
    assert fit.loglik.item() == pytest.approx(stats.gamma(10, scale=5 * T / 10).logpdf(5 * T).sum(), abs=1e-5)
    ahead = EFFORT.marss.forecast(fit, 1, exposure=40)
    expected = [200, *stats.gamma(10, scale=20).ppf([0.025, 0.975])]
    np.testing.assert_allclose([ahead[name].item() for name in ("prediction", "lower", "upper")], expected, rtol=1e-3)
    assert xmarss.simulate(fit, 400, exposure=3, seed=0).observations.mean() == pytest.approx(15, rel=0.06)


def test_a_gamma_value_needs_a_positive_exposure():
    with pytest.raises(ValueError, match=r"exposure must be positive .* time=1"):
        EFFORT.assign_coords(exposure=("time", T - 1)).marss.fit(family="gamma")


def test_a_gamma_fit_that_read_no_exposure_warns_of_data_with_one():
    fit = EFFORT.drop_vars("exposure").marss.fit(family="gamma", Q="zero", dispersion=10)
    with pytest.warns(UserWarning, match="fitted without one"):
        EFFORT.marss.smooth(fit)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("exposure", {}),
        ("exposure", {"family": "student t", "dispersion": 5}),
        ("trials", {"family": "poisson"}),
        ("trials", {"family": "gamma", "dispersion": 5}),
    ],
)
def test_a_family_that_cannot_use_the_effort_says_so(name, model):
    with pytest.warns(UserWarning, match=f"`{name}`, but this model does not use it"):
        EFFORT.rename(exposure=name).marss.smooth(xmarss.model(diffuse=True, **model))


def test_an_effort_of_ones_and_a_label_of_that_name_need_no_warning():
    model = xmarss.model(diffuse=True)
    plain = EFFORT.drop_vars("exposure").marss.smooth(model).fitted.values
    for label in (1.0, "north"):
        np.testing.assert_array_equal(EFFORT.assign_coords(exposure=label).marss.smooth(model).fitted, plain)


def test_a_simulation_warns_unless_it_is_given_the_effort_that_the_fit_had():
    fit = EFFORT.marss.fit(**PLAIN)
    with pytest.warns(UserWarning, match="taken to be 1. Give it with exposure="):
        xmarss.simulate(fit, T)
    drawn = xmarss.simulate(fit, T, exposure=T, draws=100, seed=0).observations
    assert drawn.isel(time=-1).mean() == pytest.approx(100, rel=0.04)


@pytest.mark.parametrize(
    ("family", "effort", "version"),
    [("gamma", True, 3), ("gamma", False, 2), ("poisson", True, 2), ("tweedie", False, 3)],
)
def test_a_fit_that_an_earlier_release_would_misread_has_version_3(family, effort, version):
    data, given = EFFORT if effort else EFFORT.drop_vars("exposure"), {} if family == "poisson" else {"dispersion": 1}
    assert data.marss.fit(family=family, Q="zero", **given).attrs["xmarss_format_version"] == version
