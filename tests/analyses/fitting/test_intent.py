"""The model that is used is the one that was meant, or the user is told."""

import dask
import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss
from tests.analyses.fitting.test_verdicts import NOISE, series, walk
from tests.cases import assert_close
from tests.labels.test_dask import refuse
from tests.labels.test_errors import flags
from tests.oracle import Oracle
from xmarss.templates import dfa, local_level, mar, structural, varimax

PAIR = xr.DataArray(np.column_stack([walk(0), walk(1)]), {"site": ["a", "b"]}, ("time", "site"))
REGRESSION = {"Q": "zero", "u": "zero", "D": "unconstrained"}


@pytest.fixture(scope="module")
def fit():
    return PAIR.marss.fit(B=[[1, 0.1], [0, 0.9]], u="zero", D="equal", covariates=NOISE)


@pytest.mark.parametrize(
    "edit",
    [
        lambda fit: fit.assign(Q=fit.Q * 20),
        lambda fit: fit.assign(R=fit.R * (1 + 1e-6)),
        lambda fit: fit.assign(u=fit.u + 1e-9),
        lambda fit: fit.assign(x0=-fit.x0),
        lambda fit: fit.assign(B=fit.B.copy(data=fit.B.values.T)),
        lambda fit: fit.assign(covariates=fit.covariates.where(fit.time != 7, 0)),
        lambda fit: fit.assign(tinitx=1),
        lambda fit: fit.assign(diffuse=fit.state == "a"),
    ],
)
def test_an_edited_fit_does_not_pass_for_the_fit(fit, edit):
    changed = edit(fit)
    with pytest.raises(ValueError, match="'edited' was changed after it was fitted"):
        xmarss.compare({"fit": fit, "edited": changed})
    with pytest.raises(ValueError, match="changed after it was fitted"):
        PAIR.marss.uncertainty(changed)
    with pytest.warns(UserWarning, match="changed after it was fitted"):
        assert "changed after" in changed.marss.summary()
    assert_close(PAIR.marss.loglik(changed), Oracle(changed, PAIR).loglik())


def test_only_the_edited_series_of_a_lazy_batch_is_flagged():
    y = series([walk(0), walk(1)])
    fit = y.chunk(member=1).marss.fit()
    with dask.config.set(scheduler=refuse):
        errors = y.marss.uncertainty(fit.assign(Q=fit.Q * (1 + fit.member)))
    assert flags(errors.compute()) == ["success", "other_data"]


def test_what_leaves_the_model_alone_is_no_edit(fit):
    xmarss.save(fit, "fit.nc")
    same = [
        xmarss.load("fit.nc"),
        fit.isel(site=[1, 0], state=[1, 0]).transpose(*reversed(list(fit.dims))),
        fit.assign_coords(site=["x", "y"]).assign(note=1.0),
        xr.concat([fit, fit], "copy").isel(copy=1, drop=True),
        fit.assign(Q=fit.Q.expand_dims(time=60)),
        fit.drop_vars("model_fingerprint"),
    ]
    assert (xmarss.compare(dict(enumerate(same)))["rank"] == 1).all()
    factors = PAIR.marss.fit(**dfa(PAIR, 2))
    assert (xmarss.compare({"plain": factors, "rotated": varimax(factors)})["rank"] == 1).all()
    with pytest.raises(ValueError, match="changed after"):
        xmarss.compare({"rotated": varimax(factors.assign(R=factors.R + 1))})


@pytest.mark.parametrize("R", ["diagonal and equal", "diagonal and unequal", [1.0, 1.0]])
def test_a_diagonal_R_keeps_its_meaning_beside_a_full_one(R):
    fits = [PAIR.marss.fit(R=R), PAIR.marss.fit(R="unconstrained")]
    joined, expected = xr.concat(fits, "candidate", join="outer"), [Oracle(fit, PAIR).loglik() for fit in fits]
    assert_close(PAIR.marss.loglik(joined), expected)
    assert_close(PAIR.marss.loglik(joined.isel(candidate=0, site2=[1, 0])), expected[0])
    assert_close(PAIR.marss.loglik(joined.chunk(candidate=1)), expected)
    assert "changed" not in joined.marss.summary()


def test_plain_models_whose_diagonal_was_spread_are_warned_of():
    models = [xmarss.model(site=PAIR.site, R=R) for R in (1.0, [[1, 0.5], [0.5, 1]])]
    with pytest.warns(UserWarning, match="rows of R that repeat one value"):
        PAIR.marss.loglik(xr.concat(models, "candidate"))


@pytest.mark.parametrize(
    ("spec", "lost"),
    [
        ({"u": "zero", "diffuse": True}, "'u', 'diffuse'"),
        ({"Z": "onestate", "tinitx": 1, "diffuse": True, "marginal": True}, "'Z', 'tinitx', 'diffuse', 'marginal'"),
        ({"Q": "equalvarcov", "a": [0, 1], "D": "equal", "covariates": NOISE}, "'a', 'Q', 'D'"),
        ({"B": "diagonal and equal", "V0": "stationary"}, "'B', 'x0', 'V0'"),
    ],
)
def test_init_with_a_matrix_says_what_it_does_not_keep(spec, lost):
    earlier = PAIR.marss.fit(**spec)
    with pytest.warns(UserWarning, match=f"its {lost} are not kept"):
        PAIR.marss.fit(init=earlier, R="diagonal and equal")
    assert PAIR.marss.fit(init=earlier, R=1.0, **spec).loglik == pytest.approx(PAIR.marss.fit(R=1.0, **spec).loglik)


@pytest.mark.parametrize("y", [PAIR, series(walk(0)), series([walk(0), walk(1)])])
def test_init_from_the_defaults_loses_nothing(y):
    assert y.marss.fit(init=y.marss.fit(), R=1.0).converged.all()


def test_a_state_that_is_no_longer_diffuse_gets_a_start():
    y = series(walk(0) + 100)
    assert_close(y.marss.fit(init=y.marss.fit(diffuse=True), diffuse=False).loglik, y.marss.fit().loglik)


def test_templates_do_not_add():
    for join in (lambda a, b: a | b, lambda a, b: a | {"R": 1.0} | b, lambda a, b: a.copy().update(b)):
        with pytest.warns(UserWarning, match="Joining two templates"):
            join(structural(), mar())
    with pytest.warns(UserWarning, match="every state is diffuse"):
        series(NOISE).marss.fit(**{**structural(), **mar()})
    assert local_level() | {"R": 1.0} == {**local_level(), "R": 1.0}


def with_a_gap(form):
    hole = np.arange(60) == 7
    masked, nullable = np.ma.array(np.where(hole, -999, NOISE), mask=hole), pd.Series(NOISE, dtype="Float64").mask(hole)
    return {
        "masked": masked,
        "masked integers": masked.astype(int),
        "list with masked": list(masked),
        "nullable": nullable,
        "list with NA": list(nullable),
        "objects": xr.DataArray(np.where(hole, pd.NA, NOISE), dims="time"),
        "NaT": xr.DataArray(np.where(hole, pd.NaT, NOISE), dims="time"),
        "nullable DataArray": nullable.rename_axis("time").to_frame("c").to_xarray()["c"],
        "masked blocks": xr.DataArray(dask.array.from_array(masked, 20), dims="time"),
    }[form]


@pytest.mark.parametrize(
    "form",
    [
        "masked",
        "masked integers",
        "list with masked",
        "nullable",
        "list with NA",
        "objects",
        "NaT",
        "nullable DataArray",
    ],
)
def test_a_missing_covariate_is_bridged_and_a_missing_entry_refused_in_any_form(form):
    y, values = series(2 * NOISE + walk(0)), with_a_gap(form)
    for call in (
        lambda: y.marss.fit(**REGRESSION, covariates=values),
        lambda: xmarss.model(D=1, covariates=values),
        lambda: y.marss.loglik(xmarss.model(D=1), covariates=values),
        lambda: y.marss.fit(**xmarss.templates.dynamic_regression(values)),
    ):
        with pytest.warns(UserWarning, match="The covariates lack 1 value"):
            call()
    with pytest.raises(ValueError, match="a is NaN at"):
        xmarss.model(a=values, state=1)


def test_masked_entries_of_a_spec_are_not_used():
    masked = np.ma.masked_equal([[1.0], [9.0]], 9)
    for spec in (
        {"Z": masked},
        {"Z": list(masked)},
        {"Z": pd.DataFrame({0: [1, pd.NA]}, ["a", "b"])},
        {"u": masked[:, 0]},
    ):
        with pytest.raises(ValueError, match="is NaN at s"):
            PAIR.marss.fit(**spec)
    with pytest.raises(ValueError, match="G must be a matrix of finite numbers"):
        PAIR.marss.fit(G=masked)
    with pytest.raises(ValueError, match="missing label at position 1"):
        xmarss.model(time=pd.to_datetime(["2000", None]))


@pytest.mark.parametrize("form", ["objects", "NaT", "nullable DataArray", "masked blocks"])
def test_data_may_be_missing_in_any_form(form):
    expected = Oracle(xmarss.model(), np.where(np.arange(60) == 7, np.nan, NOISE)).loglik()
    assert_close(with_a_gap(form).marss.loglik(xmarss.model()), expected)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("K", "degC"), ("mm", "m"), ("m s-1", "km/h"), ("1e8 m3", "m3"), ("%", "1")]
)
@pytest.mark.parametrize("spec", [{}, {"R": 1.0, "diffuse": True}])
def test_data_in_other_units_than_the_model_are_warned_of(ours, theirs, spec):
    y = series(walk(0))
    fit, other = y.assign_attrs(units=ours).marss.fit(**spec), y.assign_attrs(units=theirs)
    with pytest.warns(UserWarning, match=f"data are in {theirs}, but the model is for data in {ours}"):
        other.marss.loglik(fit)
    assert other.marss.fit(init=fit).a.units == theirs


@pytest.mark.parametrize(
    "spellings",
    [
        ("K", "kelvin", "degrees Kelvin", "degK"),
        ("degC", "°C", "degree_Celsius", "Celsius", "degrees C", "deg_C"),
        ("m s-1", "m/s", "meters per second", "m s**-1", "m.s-1"),
        ("kg m-2 s-1", "kg/m2/s", "kg m^-2 s^-1"),
        ("ug/m3", "µg m-3", "micrograms/m³"),
        ("mm/day", "mm d-1", "millimeters/day"),
        ("hPa", "mbar"),
        ("count", "Counts"),
    ],
)
def test_other_spellings_are_the_same_units(spellings):
    model = xmarss.model(a=xr.DataArray(0.0, attrs={"units": spellings[0]}))
    assert model.a.units == spellings[0]
    assert len({series(NOISE).assign_attrs(units=units).marss.loglik(model).item() for units in spellings}) == 1


def test_the_units_of_covariates_and_of_a_free_R_count_too():
    y, c = series(walk(0)).assign_attrs(units="m s-1"), series(NOISE).assign_attrs(units="K")
    fit = y.marss.fit(D="equal", covariates=c)
    with pytest.warns(UserWarning, match="covariates are in degC"):
        y.marss.loglik(fit, covariates=c.assign_attrs(units="degC"))
    with pytest.warns(UserWarning, match="for data in m s-1"):
        y.assign_attrs(units="knots").marss.loglik(fit.assign(a=fit.a.drop_attrs()))


@pytest.mark.parametrize(("theirs", "ours"), [("U", "u"), ("A", "a"), ("c", "covariates")])
def test_the_names_of_r_marss_are_answered_with_ours(theirs, ours):
    for function in (PAIR.marss.fit, xmarss.model):
        with pytest.raises(TypeError, match=f"Write {ours}= instead"):
            function(**{theirs: "zero"})


def test_a_summary_is_a_table_in_a_notebook_and_its_labels_stay_text():
    fit = PAIR.assign_coords(site=["<script>", "b"]).marss.fit()
    page = fit.marss.summary()._repr_html_()
    assert "<script>" not in page
    assert "<th>Q[&lt;script&gt;]</th>" in page
    assert f"<td>{fit.R[0].item():.6g}</td>" in page


def test_a_network_warns_of_other_units_too():
    y = xr.DataArray(walk(0)[:, None] + np.random.default_rng(0).normal(size=(60, 3)), dims=("time", "site"))
    network = y.assign_attrs(units="K").marss.fit_network(neighbours=1)
    with pytest.warns(UserWarning, match="data are in degC, but the model is for data in K"):
        y.assign_attrs(units="degC").marss.loglik(network)
