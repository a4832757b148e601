"""A known variance for each value, which a missing value lacks."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmarss
from xmarss.components import level

RNG = np.random.default_rng(1)
YEARS = np.arange(2000, 2015)
WALK = 1 + RNG.normal(-0.05, 0.3, 15).cumsum() + np.abs(YEARS - 2007) / 5
Y = xr.DataArray(WALK, {"time": YEARS}).where(YEARS != 2004)
R = xr.DataArray(RNG.uniform(0.005, 0.02, 15), {"time": YEARS}).where(YEARS != 2004)
FORMS = {
    "NaN": lambda array: array,
    "no row": lambda array: array.dropna("time"),
    "no labels": lambda array: array.drop_vars("time"),
    "lazy": lambda array: array.chunk(),
}


@pytest.mark.filterwarnings("ignore:Inserted 1 absent")
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("structure", [{}, {"components": level()}], ids=["matrices", "sum"])
def test_the_fit_and_the_risk_are_those_with_any_number_in_its_place(form, structure):
    fit, whole = form(Y).marss.fit(R=form(R), **structure), Y.marss.fit(R=R.fillna(7), **structure)
    assert_allclose(fit.estimate, whole.estimate, rtol=1e-4)
    longer = whole.reindex(time=np.arange(2000, 2020), fill_value=7)
    found, expected = (
        y.marss.extinction_risk(model, 0.5, horizon=5, paths=500) for y, model in ((form(Y), fit), (Y, longer))
    )
    assert_allclose(found.risk, expected.risk, atol=0.003)


def test_a_missing_value_is_predicted_with_the_mean_variance():
    filled, expected = (Y.marss.fill(xmarss.model(Q=0.1, R=given, diffuse=True)) for given in (R, R.fillna(R.mean())))
    xr.testing.assert_allclose(filled, expected)


def test_an_observed_value_needs_its_variance():
    with pytest.raises(ValueError, match=r"R is NaN at time=2004.*only where the observation is"):
        Y.fillna(1).marss.fit(R=R)


def test_a_forecast_of_new_values_needs_their_variances():
    with pytest.raises(ValueError, match="forecast ones too"):
        Y.marss.forecast(Y.marss.fit(R=R), 2)
