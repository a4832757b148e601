"""The model language: shortcuts, names and expressions."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from xmarss.labels.inputs.observations import observations
from xmarss.specification.expressions import Expression, parse
from xmarss.specification.record import description
from xmarss.specification.spec import Spec

Y = xr.DataArray(np.random.default_rng(0).normal(size=(6, 3)), coords={"time": range(6), "site": list("abc")})
Y = Y.assign_coords(region=("site", ["west", "east", "west"]))


def structure(name, **arguments):
    return description(Spec(observations(Y, None, "grid"), arguments))[f"{name}_structure"].values.tolist()


@pytest.mark.parametrize(
    ("text", "constant", "terms"),
    [
        ("q", 0, {"q": 1}),
        ("0.01+0.5*u", 0.01, {"u": 0.5}),
        ("1-p", 1, {"p": -1}),
        (" -(a - 2*b.1)/4 + 1e-3 ", 0.001, {"a": -0.25, "b.1": 0.5}),
        ("lambda*3", 0, {"lambda": 3}),
        ("Q[a b,c-d]+u-u", 0, {"Q[a b,c-d]": 1}),
        ("2", 2, {}),
    ],
)
def test_linear_expressions_are_parsed(text, constant, terms):
    assert parse(text) == Expression(constant, tuple(terms.items()))


@pytest.mark.parametrize(
    "text",
    ["a*b", "a**2", "a^2", "1/a", "exp(a)", "a b", "a+", "(a", "", "1/0", "nan", "__import__('os')", "(" * 99, None],
)
def test_anything_else_is_an_error_that_names_the_entry(text):
    with pytest.raises(ValueError, match=r"of u at state='b' cannot be used.*linear expression"):
        Y.marss.fit(u=["u", text, 0])


@settings(max_examples=100, derandomize=True, database=None)
@given(
    st.floats(-1e30, 1e30),
    st.dictionaries(st.sampled_from(["a", "e5", "Q[1,x y]"]), st.floats(-1e30, 1e30).filter(bool)),
)
def test_an_expression_survives_being_written_down(constant, terms):
    expression = Expression(constant, tuple(sorted(terms.items())))
    assert parse(str(expression)) == expression


def test_the_defaults_are_those_of_r():
    spec = Spec(observations(Y, None, "grid"), {})
    assert spec.names == ["R", *(f"{name}[{site}]" for name in ("u", "Q", "x0") for site in "abc")]
    assert (spec.fixed["B"] == np.eye(3)).all()
    assert (spec.fixed["Z"] == np.eye(3)).all()
    assert (spec.fixed["V0"].any(), spec.fixed["a"].any(), spec.tinitx) == (False, False, 0)


@pytest.mark.parametrize(
    ("name", "shortcut", "expected"),
    [
        ("u", "equal", ["u", "u"]),
        ("u", "unequal", ["u[west]", "u[east]"]),
        ("a", "scaling", ["0", "0", "a[c]"]),
        ("Q", "diagonal and equal", [["Q", "0"], ["0", "Q"]]),
        ("Q", "equalvarcov", [["Q[diag]", "Q[offdiag]"], ["Q[offdiag]", "Q[diag]"]]),
        ("Q", "unconstrained", [["Q[west,west]", "Q[west,east]"], ["Q[west,east]", "Q[east,east]"]]),
        ("B", "unconstrained", [["B[west,west]", "B[west,east]"], ["B[east,west]", "B[east,east]"]]),
        ("B", "diagonal and unequal", [["B[west]", "0"], ["0", "B[east]"]]),
        ("R", "diagonal and unequal", ["R[a]", "R[b]", "R[c]"]),
        ("a", [[0], ["p"], ["p"]], ["0", "p", "p"]),
    ],
)
def test_shortcuts(name, shortcut, expected):
    assert structure(name, Z="region", **{name: shortcut}) == expected


@pytest.mark.parametrize("Z", ["region", Y.region[::-1], {"c": "west", "b": "east", "a": "west"}])
def test_z_may_name_the_state_of_each_site(Z):
    fixed = Spec(observations(Y, None, "grid"), {"Z": Z, "state": ["east", "west"]}).fixed
    assert fixed["Z"].values.tolist() == [[0, 1], [1, 0], [0, 1]]


def test_one_name_is_one_parameter_across_matrices():
    assert Spec(observations(Y, None, "grid"), {"Q": ["v"] * 3, "R": ["2*v"] * 3, "u": "zero", "x0": "zero"}).names == [
        "v"
    ]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"Q": "diagonal and unequl"}, "Did you mean 'diagonal and unequal'"),
        ({"u": "drift"}, r"put it in a list: u=\['drift'\]"),
        (
            {"Q": [["a", "b", 0], ["c", "a", 0], [0, 0, 1]]},
            "Q is not symmetric: it has 'b' at state='a', state2='b', but 'c'",
        ),
        ({"R": ["r", -1, "r"]}, "negative fixed variance"),
        ({"R": -1}, "R is not positive semi-definite"),
        ({"Z": [[1, 0], [0, 1]]}, "'site' has length 2 in Z"),
        ({"Z": {"a": "x", "b": "x"}}, "site labels 'c' are in the data, but not in Z"),
        ({"Z": ["x", "x", "y"]}, "flat list of names"),
        ({"state": 2}, "needs a square matrix"),
        ({"Q": [["a", 0], ["b"]]}, "rows of one length"),
        ({"D": "unconstrained"}, "no covariates"),
        ({"D": "equal", "covariates": [1, 2, np.inf, 4, 5, 6]}, "covariates is infinite at time=2"),
        ({"G": [["g"], [1], [1]]}, "G must be a matrix of finite numbers"),
        ({"diffuse": ["z"]}, "diffuse names 'z'"),
        ({"pool": "member"}, "must name one batch dimension"),
        ({"init": {"z": 1}}, "init names 'z'"),
        ({"starts": 0}, "starts must be a whole number"),
        ({"Z": "unconstrained", "state": 200, "Q": "unconstrained"}, "more than 5,000 parameters"),
    ],
)
def test_a_bad_spec_names_its_fault(spec, message):
    with pytest.raises(ValueError, match=message):
        Y.marss.fit(**spec)


def test_covariates_without_effects_get_a_warning():
    with pytest.warns(UserWarning, match="covariates have no effect"):
        Spec(observations(Y, None, "grid"), {"covariates": np.ones(6)})


def test_a_fit_that_will_take_minutes_says_so_first():
    y = xr.DataArray(np.zeros((7000, 40)), dims=("time", "site")).chunk()
    with pytest.warns(UserWarning, match="minutes or more.*rename"):
        y.marss.fit()
    assert y.marss.fit(Z="onestate").sizes["state"] == 1
