"""Labels decide, batches broadcast by name, and coordinates ride along."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss
from tests.cases import assert_close, assert_matches, random_batch, random_case
from tests.oracle import Oracle


def test_another_order_of_the_data_gives_the_same_answer():
    model, y = random_case(0, R="full", varying=True, covariates=2)
    holdout = y > 1
    shuffled = y.isel(site=[2, 0, 1], time=[3, 1, 0, 6, 5, 2, 4]).T
    xr.testing.assert_identical(
        shuffled.marss.residuals(model, holdout=holdout[::-1]), y.marss.residuals(model, holdout=holdout)
    )


def test_another_order_of_the_model_gives_the_same_answer():
    model, y = random_case(0, R="full", varying=True, covariates=2)
    shuffled = model.isel(site=[2, 0, 1], site2=[1, 0, 2], state=[1, 0], time=slice(None, None, -1)).transpose()
    expected = y.marss.residuals(model, standardize="symmetric")
    xr.testing.assert_allclose(y.marss.residuals(shuffled, standardize="symmetric").reindex_like(expected), expected)


def test_batch_dimensions_of_data_and_model_broadcast_by_name():
    model, y = random_batch(1, 6)
    y = y.coarsen(member=2).construct(member=("lat", "run")).drop_vars("member").assign_coords(lat=[10, 20, 30])
    scale = xr.DataArray([[1, 2], [3, 4], [5, 6]], coords={"lat": [30, 10, 20], "candidate": ["p", "q"]})
    result = y.transpose("time", "run", "site", "lat").marss.residuals(model.assign(Q=model.Q * scale))
    assert result.cross_cov.dims == ("run", "lat", "candidate", "time", "site", "state")
    for lat, candidate, factor in [(10, "q", 4), (30, "p", 1)]:
        expected = Oracle(model.assign(Q=model.Q * factor), y.sel(lat=lat, run=1)).residuals()
        assert_matches(result.sel(lat=lat, run=1, candidate=candidate), expected)
    with pytest.raises(ValueError, match="lat labels 30 are in the model, but not in the data"):
        y.sel(lat=[10, 20]).marss.loglik(model.assign(Q=model.Q * scale))


def test_series_that_differ_only_in_their_means_get_their_own_answers():
    model, y = random_batch(1, 40, gaps=0)
    model["u"] = model.u * y.member
    assert_matches(y.marss.residuals(model).sel(member=33), Oracle(model.sel(member=33), y[33]).residuals())


def test_a_holdout_may_bring_a_dimension_of_folds():
    model, y = random_case(2)
    holdout = y.time % 2 == xr.DataArray([0, 1], coords={"fold": ["even", "odd"]})
    result = y.marss.residuals(model, holdout=holdout).sel(fold="odd")
    assert_matches(result, Oracle(model, y, holdout.sel(fold="odd").broadcast_like(y)).residuals())


def test_data_without_sites_give_results_without_sites():
    model, y = random_case(3, n=1)
    expected = y.marss.residuals(model).isel(site=0, site2=0, drop=True)
    for variant in (model, model.isel(site=0, drop=True)):
        xr.testing.assert_identical(y.isel(site=0, drop=True).marss.residuals(variant), expected)


def test_a_subset_of_sites_is_a_model():
    model, y = random_case(3, R="full")
    keep = ["site 2", "site 0"]
    expected = Oracle(model.sel(site=keep, site2=keep), y.sel(site=keep)).loglik()
    assert_close(y.sel(site=keep).marss.loglik(model.sel(site=keep)), expected)


def test_concatenated_models_are_a_batch():
    y = xmarss.tutorial.load("nile")
    models = [xmarss.model(Q=Q, R=15099, diffuse=True) for Q in (100, 1469)]
    assert_close(
        y.marss.loglik(xr.concat(models, "candidate", data_vars="all")), [y.marss.loglik(model) for model in models]
    )


def test_coordinates_ride_along_and_never_clash_with_results():
    model, y = random_case(4)
    y = y.assign_coords(
        lat=("site", [1.0, 2.0, 3.0], {"units": "degrees_north"}), height=2.0, state=("site", ["NY", "NJ", "NY"])
    )
    result = y.isel(site=[1, 2, 0]).marss.residuals(model)
    xr.testing.assert_equal(result.lat.variable, y.lat.variable)
    assert result.lat.attrs == {"standard_name": "latitude", "units": "degrees_north"}
    assert result.height == 2
    assert result.input_state.values.tolist() == ["NY", "NJ", "NY"]


def test_a_stacked_site_works_and_unstacks():
    grid = xr.DataArray(
        np.random.default_rng(0).normal(size=(5, 2, 2)), coords={"time": range(5), "lat": [1, 2], "lon": [7, 8]}
    )
    y = grid.stack(site=["lat", "lon"])
    model = xmarss.model(site=y.site, state=1, R=np.diag([1.0, 2, 3, 4]) + 0.5)
    result = grid.stack(site=["lon", "lat"]).marss.residuals(model)
    assert_matches(result, Oracle(model, y).residuals())
    assert result.model_residual_cov.unstack().dims == ("time", "lat", "lon", "lat2", "lon2")


def test_covariates_override_the_models_by_label():
    model, y = random_case(5, covariates=2)
    model = model.assign_coords(covariate=["rain", "sun"])
    other = model.covariates**2
    expected = Oracle(model.assign(covariates=other), y).loglik()
    longer = other.reindex(time=np.arange(1990, 2010), covariate=["sun", "rain"])
    for form in (other, longer, other.to_dataset("covariate"), other.to_pandas(), other.values):
        assert_close(y.marss.loglik(model, covariates=form), expected)


def test_a_dataset_finds_its_one_series_and_integers_are_numbers():
    y = xr.DataArray([1, 4, 2], dims="time")
    dataset = xr.Dataset(
        {"count": y, "crs": 0, "edges": (("time", "side"), np.zeros((3, 2)))},
        {"time": ("time", [0, 1, 2], {"bounds": "edges"})},
    )
    assert dataset.marss.loglik(xmarss.model()) == y.astype(np.float32).marss.loglik(xmarss.model())


def test_the_builder_fills_in_defaults_and_matches_labels():
    model = xmarss.model(site=["a", "b"], Q=[1, 2], R=pd.Series({"b": 4, "a": 3}), diffuse=["b"])
    assert model.Z.values.tolist() == model.B.values.tolist() == [[1, 0], [0, 1]]
    assert model.Q.values.tolist() == [[1, 0], [0, 2]]
    assert model.R.values.tolist() == [3, 4]
    assert model.diffuse.values.tolist() == [False, True]
    assert xmarss.model(Z=np.ones((9, 1, 2))).Z.dims == ("time", "site", "state")


@pytest.mark.parametrize(
    ("units", "Z", "expected"),
    [
        ("K", 1, ["K", "K^2", "K^2"]),
        ("m s-1", 1, ["m s-1", "(m s-1)^2", "(m s-1)^2"]),
        ("K", 2, ["K", "K^2", None]),
        (None, 1, [None] * 3),
    ],
)
def test_units_are_derived_where_they_are_known(units, Z, expected):
    y = xr.DataArray([1.0, 2.0], dims="time", attrs={"units": units} if units else {})
    result = y.marss.residuals(xmarss.model(Z=Z))
    assert [
        result[name].attrs.get("units") for name in ("model_residual", "model_residual_var", "cross_cov")
    ] == expected
    assert result.model_z.units == "1"
    assert all(variable.long_name for variable in result.values())
