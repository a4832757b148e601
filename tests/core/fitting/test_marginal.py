"""The marginal likelihood is the density of orthonormal contrasts."""

import numpy as np
import pytest
import xarray as xr

import xmarss
from tests.cases import CASES, assert_close, random_batch, random_case
from tests.oracle import Oracle

DIFFUSE = {name: case for name, case in CASES.items() if "diffuse" in case} | {
    "redundant sites": CASES["redundant sites"] | {"diffuse": [True, False]},
    "singular R": CASES["all singular"] | {"diffuse": [False, True], "n": 4},
    "none diffuse": {},
}
SCALED = {"Z": [["z"]], "Q": 1.0, "a": "zero", "u": "zero", "diffuse": True, "marginal": True}


@pytest.mark.parametrize("case", DIFFUSE)
def test_it_agrees_with_dense_conditioning(case):
    model, y = random_case(0, **DIFFUSE[case])
    assert_close(y.marss.loglik(model, marginal=True), Oracle(model, y).loglik(marginal=True))


def test_each_series_of_a_batch_has_the_contrasts_of_its_own_gaps():
    model, y = random_batch(0, 3, **CASES["diffuse"])
    y[2] = np.nan
    expected = [Oracle(model, one).loglik(marginal=True) for one in y[:2]]
    assert_close(y.chunk(member=2).marss.loglik(model, marginal=True), [*expected, 0])


def test_the_scale_of_a_diffuse_state_does_not_matter_to_it():
    nile = xmarss.tutorial.load("nile").flow
    xmarss.save(nile.marss.fit(**SCALED), "fit.nc")
    fit, level = xmarss.load("fit.nc"), nile.marss.fit(u="zero", diffuse=True)
    assert_close([fit.R, fit.Z.item() ** 2], [level.R, level.Q.item()], 1e-6)
    assert_close(
        fit.loglik, Oracle(xmarss.model(Q=level.Q.item(), R=level.R.item(), diffuse=True), nile).loglik(marginal=True)
    )
    assert_close(nile.marss.fit(init=fit).loglik, fit.loglik)
    se, expected = nile.marss.uncertainty(fit).se, nile.marss.uncertainty(level).se
    assert_close([se.sel(parameter="R"), 2 * abs(fit.Z.item()) * se.sel(parameter="z")], expected, 1e-5)
    assert nile.marss.uncertainty(fit, method="parametric", draws=8, seed=0).n_failed == 0
    assert "marginal log-likelihood" in fit.marss.summary()
    assert fit.attrs["xmarss_format_version"] == 2


def test_it_is_not_compared_with_the_diffuse_one():
    y = xr.DataArray(np.random.default_rng(0).normal(size=30).cumsum(), dims="time")
    with pytest.raises(ValueError, match="Only True maximized the marginal"):
        xmarss.compare({choice: y.marss.fit(diffuse=True, marginal=choice) for choice in (False, True)})
    with pytest.raises(ValueError, match="Unknown marginal='yes'"):
        y.marss.fit(marginal="yes")
