"""Fits with Tweedie's family. The outside figures are those of R's mgcv 1.9-4: gam(family=tw(), method="ML")."""

import numpy as np
import pytest
import xarray as xr

import xmarss
from tests.analyses.families.test_fitting import gradient_error

AMOUNTS = [0, 1.31, 0, 0.42, 2.9, 0, 0, 3.77, 1.05, 0, 6.4, 0.18, 2.26, 0, 4.91, 9.3, 0, 1.64, 7.08, 3.5, 0, 12.6]
AMOUNTS += [5.22, 0.93, 8.15, 17.4, 2.71, 0, 21.9, 10.3]
CATCH = xr.DataArray(AMOUNTS, dims="time").assign_coords(exposure=("time", np.resize([1, 2, 0.5], 30)))
TREND = {"family": "tweedie", "Q": "zero"}
SLOPE, START, PHI, POWER, LOGLIK = 0.1021841264, -0.6408573541, 2.2672738017, 1.3844371636, -67.48808136


@pytest.mark.parametrize("units", [1, 1e-6, 1e6])
def test_a_trend_is_that_of_mgcv_in_any_units(units):
    fit = (CATCH * units).marss.fit(**TREND)
    assert fit.parameter.values.tolist() == ["u", "x0", "dispersion", "variance_power"]
    np.testing.assert_allclose(fit.estimate, [SLOPE, START + np.log(units), PHI * units ** (2 - POWER), POWER], 1e-5)
    assert fit.loglik + np.count_nonzero(AMOUNTS) * np.log(units) == pytest.approx(LOGLIK, abs=1e-6)
    assert fit.n_probabilities == AMOUNTS.count(0)


def test_gradients_hold_beside_another_family_and_with_a_dispersion_for_each_site():
    y = xr.concat([300 * CATCH, CATCH.round(), CATCH.roll(time=3).assign_coords(CATCH.coords)], "site")
    spec = {"family": ["tweedie", "negative binomial", "tweedie"], "Z": "onestate", "dispersion": "unequal"}
    assert gradient_error(y, **spec) < 1e-5


def test_standard_errors_are_those_from_the_hessian_of_mgcvs_density():
    errors = CATCH.marss.uncertainty(CATCH.marss.fit(**TREND)).se
    np.testing.assert_allclose(errors, [0.023914, 0.509426, 0.471696, 0.087718], rtol=1e-3)


@pytest.mark.parametrize("given", [{}, {"variance_power": POWER}, {"dispersion": PHI}])
def test_a_saved_fit_keeps_what_was_fixed_and_what_was_free(given, tmp_path):
    xmarss.save(CATCH.marss.fit(**TREND, **given), tmp_path / "fit.nc")
    again = CATCH.marss.fit(init=xmarss.load(tmp_path / "fit.nc"))
    assert set(again.parameter.values) == {"u", "x0", "dispersion", "variance_power"} - set(given)
    np.testing.assert_allclose([again.dispersion, again.variance_power, again.loglik], [PHI, POWER, LOGLIK], 1e-5)


def test_a_fit_finds_the_model_that_made_the_data_and_its_limits_cover():
    truth = {"Q": 0.05, "dispersion": 2, "variance_power": 1.4}
    model = xmarss.model(site=4, state=1, x0=2, V0=0, family="tweedie", **truth)
    y = xmarss.simulate(model, 100, seed=1).observations
    fit = y.marss.fit(family="tweedie", Z="onestate", a="zero", u="zero")
    found = y.marss.uncertainty(fit).sel(parameter=list(truth))
    assert (abs(fit.estimate.sel(parameter=list(truth)) - list(truth.values())) < 3 * found.se).all()
    scores = y.marss.cross_validate(fit)
    assert 0.93 < scores.coverage < 0.99  # a zero is hardly ever below its limit
    assert scores.pit.mean() == pytest.approx(0.5, abs=0.03)


def test_a_batch_fits_each_series_as_if_alone_and_marks_one_of_zeros():
    batch = xr.concat([CATCH, 0 * CATCH, 1000 * CATCH[::-1].drop_vars("exposure").assign_coords(CATCH.coords)], "run")
    fits = batch.chunk(run=2).marss.fit(**TREND).compute()
    assert fits.status.values.tolist() == [0, 6, 0]
    for run in (0, 2):
        np.testing.assert_allclose(fits.estimate[run], batch[run].marss.fit(**TREND).estimate, rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: (CATCH - 0.1).marss.fit(**TREND), "cannot be negative"),
        (lambda: CATCH.marss.fit(**TREND, variance_power=2), "from 1.05 to 1.95, but is 2"),
        (lambda: CATCH.marss.fit(**TREND, variance_power="p"), "must be numbers"),
        (lambda: CATCH.marss.fit(family="poisson", variance_power=1.5), "only with the family 'tweedie'"),
        (lambda: xmarss.model(family="tweedie", dispersion=1), "needs variance_power="),
        (lambda: CATCH.marss.smooth(CATCH.marss.fit(**TREND).drop_vars("variance_power")), "from 1.05 to 1.95"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
