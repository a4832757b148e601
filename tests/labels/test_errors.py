"""Bad input gets an error that names the cause; one bad series in a batch gets a flag."""

import numpy as np
import pytest
import xarray as xr

import xmarss
from tests.cases import assert_close, random_batch, random_case


@pytest.fixture
def case():
    return random_case(0, R="full", varying=True, covariates=1)


def changed(model, name, index, value):
    model = model.copy(deep=True)
    model[name].values[index] = value
    return model


def flags(result):
    meanings = dict(zip(result.status.flag_values, result.status.flag_meanings.split(), strict=True))
    return [meanings[code] for code in result.status.values.ravel()]


BAD_MODELS = {
    r"lacks 'Q'": lambda m: m.drop_vars("Q"),
    r"Z has dimensions .* lacks 'state'": lambda m: m.assign(Z=m.Z.isel(state=0, drop=True)),
    r"u has dimensions .* cannot have 'site'": lambda m: m.assign(u=m.u * m.a),
    r"x0 has dimensions .* cannot have 'time'": lambda m: m.assign(x0=m.u),
    r"tinitx must be 0 or 1": lambda m: m.assign(tinitx=2),
    r"diffuse must be True or False": lambda m: m.assign(diffuse=("state", [0.5, 1])),
    r"B must hold real numbers": lambda m: m.assign(B=m.B.astype(str)),
    r"site labels 'site 2' are in the data, but not in the model": lambda m: m.isel(site=[0, 1], site2=[0, 1]),
    r"site2 labels 'site 2' are in the model, but not": lambda m: m.isel(site2=[0, 1]),
    r"state2 labels 'state 1' are in the model": lambda m: m.isel(state=[0]),
    r"time labels 2006 are in the data, but not in the model": lambda m: m.isel(time=slice(6)),
    r"label 'site 0' twice": lambda m: m.isel(site=[0, 0, 1]),
    r"Q is not symmetric at time=2003": lambda m: changed(m, "Q", (3, 0, 1), 9),
    r"R is not positive semi-definite at time=2001: its smallest eigenvalue is -": lambda m: changed(
        m, "R", (1, 2, 2), -0.02
    ),
    r"V0 is not positive semi-definite": lambda m: changed(m, "V0", (0, 0), 0),
    r"R is not .* at time=2000, site='site 0': it has the negative variance -1": lambda m: m.assign(R=0 * m.a - 1),
    r"Z is NaN at time=2002, site='site 1', state='state 0'": lambda m: changed(m, "Z", (2, 1, 0), np.nan),
    r"V0 is infinite.*diffuse": lambda m: changed(m, "V0", (0, 0), np.inf),
    r"covariates is NaN at time=2004.*bridges gaps": lambda m: changed(m, "covariates", 4, np.nan),
    r"has C, but no covariates": lambda m: m.drop_vars("covariates"),
}
BAD_DATA = {
    r"need one named 'time'.*rename\(year='time'\)": lambda y: y.rename(time="year"),
    r"no 'site' dimension.*rename\(station='site'\)": lambda y: y.rename(site="station"),
    r"site labels 'site 2' are in the model, but not in the data": lambda y: y.isel(site=[0, 1]),
    r"site labels 'x' are in the data": lambda y: y.assign_coords(site=["site 0", "site 1", "x"]),
    r"'site' has length 2 in the data": lambda y: y.isel(site=[0, 1]).drop_vars("site"),
    r"time labels 2000 are in the model, but not in the data": lambda y: y[1:],
    r"dimension 'state', a name that models use": lambda y: y.expand_dims(state=2),
    r"'time' has length 0": lambda y: y[:0],
    r"infinite at time=2003, site='site 0'": lambda y: y.where(y.time != 2003, np.inf),
    r"non-numeric \(dtype <U": lambda y: y.astype(str),
    r"non-numeric \(dtype complex": lambda y: y.astype(complex),
    r"2 variables that could be the series.*variable=": lambda y: xr.Dataset({"p": y, "q": y}),
}


@pytest.mark.parametrize("message", BAD_MODELS)
@pytest.mark.parametrize("lazy", [False, True])
def test_a_bad_model(case, message, lazy):
    model, y = case
    model = BAD_MODELS[message](model)
    with pytest.raises(ValueError, match=message):
        y.marss.residuals(model.chunk() if lazy else model).compute()


@pytest.mark.parametrize("message", BAD_DATA)
@pytest.mark.parametrize("method", ["loglik", "filter", "smooth", "residuals"])
def test_bad_data(case, message, method):
    model, y = case
    with pytest.raises(ValueError, match=message):
        getattr(BAD_DATA[message](y).marss, method)(model)


@pytest.mark.parametrize("option", ["kind", "pairing", "standardize", "algorithm", "covariance", "normalize", "steps"])
def test_an_unknown_option_lists_the_choices(case, option):
    model, y = case
    with pytest.raises(ValueError, match=f"Unknown {option}='nope': choose one of"):
        y.marss.residuals(model, **{option: "nope"})


def test_an_infinite_value_is_an_error_even_when_held_out(case):
    model, y = case
    with pytest.raises(ValueError, match="infinite at time=2003"):
        y.where(y.time != 2003, np.inf).marss.residuals(model, holdout=y.time == 2003)


def test_other_bad_arguments(case):
    model, y = case
    with pytest.raises(ValueError, match="Did you mean 'innovation'"):
        y.marss.residuals(model, kind="innovations")
    with pytest.raises(TypeError, match="must be an xarray Dataset"):
        y.marss.residuals({"Q": 1})
    with pytest.raises(ValueError, match="holdout must be a boolean DataArray"):
        y.marss.residuals(model, holdout=y)
    with pytest.raises(ValueError, match="time labels 2000 are in the data, but not in holdout"):
        y.marss.residuals(model, holdout=y[1:] > 0)
    with pytest.raises(ValueError, match="no variable 'q'"):
        xr.Dataset({"p": y}).marss.residuals(model, variable="q")
    with pytest.raises(ValueError, match="neither C nor D"):
        y.marss.residuals(model.drop_vars(["C", "D"]), covariates=model.covariates)
    with pytest.raises(ValueError, match=r"data are for site 'site 0', but the model is for 'other'"):
        y.isel(site=0).marss.loglik(xmarss.model(site=["other"]))
    with pytest.raises(ValueError, match="Unknown name='nil'"):
        xmarss.tutorial.load("nil")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"site": 3, "state": 2}, "Z has no default for 3 sites and 2 states"),
        ({"site": ["a", "b"], "R": [1, 2, 3]}, "'site' has length 3 in R"),
        ({"Q": [[1, 2], [3]]}, "Q must be a number, or a regular array"),
        ({"x0": [[1], [2]]}, "too many axes"),
        ({"Q": [[1, 2], [2, 1]]}, "smallest eigenvalue is -1"),
        ({"site": ["a", "a"]}, "label 'a' twice"),
        ({"diffuse": ["level"]}, "diffuse names 'level'"),
        ({"tinitx": 2}, "Unknown tinitx"),
        ({"R": xr.DataArray([1, -1], coords={"member": [2, 3]})}, "not positive semi-definite at member=3"),
    ],
)
def test_the_builder_refuses_what_is_no_model(arguments, message):
    with pytest.raises(ValueError, match=message):
        xmarss.model(**arguments)


@pytest.mark.parametrize(
    "model",
    [
        xmarss.model(site=["a", "b"], state=1, R=0),
        xmarss.model(site=["a", "b"], state=1, R=[[1, 1], [1, 1]]),
        xmarss.model(site=["a", "b"], R=0, Q=[[1, 1], [1, 1]]),
        xmarss.model(site=["a", "b"], state=1, R=0, diffuse=True),
    ],
)
def test_data_that_a_zero_variance_makes_impossible(model):
    y = xr.DataArray([[1.0, 1.0], [0.0, 0.0], [2.0, 2.1]], coords={"time": [1, 2, 3], "site": ["a", "b"]})
    assert np.isfinite(y[:2].marss.loglik(model))
    with pytest.raises(ValueError, match=r"impossible .* 2\.1 at time=3, site='b' has zero variance"):
        y.marss.residuals(model)


def test_overflow_is_no_silent_number():
    y = xr.DataArray(np.r_[1.0, np.full(2000, np.nan), 1.0], dims="time")
    with pytest.raises(ValueError, match="overflowed"):
        y.marss.smooth(xmarss.model(B=2))


@pytest.mark.parametrize("lazy", [False, True])
def test_one_bad_series_is_flagged_and_the_others_go_on(lazy):
    good, y = random_batch(0, 8)
    model = good.assign({name: good[name].expand_dims(member=y.member).copy() for name in ("Q", "R", "V0")})
    y[1, 2, 0] = np.inf
    model.Q[2] = np.nan
    model.R[3, 0] = -1
    model.Q[4], model.R[4], model.V0[4] = 0, 0, 0
    if lazy:
        result = y.marss.residuals(model.chunk(member=3), standardize="symmetric").compute()
    else:
        with pytest.warns(UserWarning, match="(Q is NaN at member=2|R is not positive semi-definite at member=3)"):
            result = y.marss.residuals(model, standardize="symmetric")
    assert flags(result) == ["success", "infinite_data", "invalid_model", "invalid_model", "impossible_data"] + 3 * [
        "success"
    ]
    assert result.drop_vars(["status", "observed"]).isel(member=slice(1, 5)).count().to_dataarray().sum() == 0
    xr.testing.assert_allclose(result.isel(member=5), y[5].marss.residuals(good, standardize="symmetric"))


def test_loglik_has_no_status_so_it_warns():
    model, y = random_batch(0, 2)
    y[1, 0, 0] = np.inf
    with pytest.warns(UserWarning, match="NaN for 1 of 2 series: infinite_data"):
        assert y.marss.loglik(model).isnull().values.tolist() == [False, True]


def test_an_eager_result_too_large_for_memory_is_refused_at_once():
    y = xr.DataArray(np.broadcast_to(0.0, (1000, 10_000, 1000)), dims=("member", "time", "site"))
    with pytest.raises(MemoryError, match=r"chunk\(member=.*covariance=False"):
        y.marss.residuals(xmarss.model(site=1000, state=1))


def test_a_series_without_data_has_the_priors_variances():
    y = xr.DataArray(np.full(3, np.nan), dims="time")
    result = y.marss.residuals(xmarss.model(Q=2, R=1, V0=4))
    assert (result.status, result.loglik) == (0, 0)
    assert result.model_residual.isnull().all()
    assert_close(result.model_residual_var, [7, 9, 11])
