"""A sum of components is read from text without running any of it."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from xmarss.components import arma, cycle, factors, field, intervention, level, regression, season, trend
from xmarss.specification.components.catalogue import KINDS
from xmarss.specification.components.parsing import as_components, parse

QUICK = settings(max_examples=300, deadline=None, derandomize=True)
SUMS = [
    level(variance=np.float32(0.5), shared="plot", name="größe") + trend(level_variance=0),
    season(np.timedelta64(1, "D"), 2) + cycle((3, "1Y"), damping=1, diffuse=True),
    arma(2, 1, ar=[None, -0.25], ma=0.5) + regression(["it's", 'a "b"\n'], effect=[1e-300, None]),
    intervention(np.datetime64("2001-02-03T04:05"), "ramp", effect=-2) + regression("x", True, variance=1),
    factors(2, loadings={"a+b": [1, None], 7: [0, 1]}, shared="plot") + field("matern52", range=3, static=True),
]


@pytest.mark.parametrize("parts", SUMS, ids=range(len(SUMS)))
def test_a_sum_reads_back_from_what_it_prints(parts):
    assert [vars(part) for part in parse(repr(parts))._parts] == [vars(part) for part in parts._parts]


def test_a_shell_needs_no_quotes_or_empty_brackets():
    written = [
        "level + (season(12, harmonics=2, shared=true)\n + regression([rain, wind]))",
        "field(matern, shared=plot)",
    ]
    expected = level() + season(12, 2, shared=True) + regression(["rain", "wind"]) + field("matern", shared="plot")
    assert repr(as_components(written)) == repr(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("levle()", "Did you mean 'level'"),
        ("season(12, harmonic=2)", "Did you mean 'harmonics'"),
        ("season()", "missing a required argument: 'period'"),
        ("level(variance=1, variance=2)", "twice|Cannot read"),
        ("level() +", "Cannot read"),
        ("level() - trend()", "no component"),
        ("intervention(2013-11-12)", "character 14 .* text in quotes"),
        ("open('made', 'w')", "Unknown component"),
        ("level(variance=open('made', 'w'))", "must be a number, a word"),
        ("level.__call__()", "no component"),
        ("level(**{'variance': 1})", "Unknown argument"),
        ("level(name=f'{open(1)}')", "must be a number, a word"),
        ("regression([1, 2])", "names of its covariates"),
        ("arma(99999999999)", "whole number from 0 to 400"),
        ("level(variance=1e999)", "finite number"),
        pytest.param("level(variance=" + "9" * 400 + ")", "finite number", id="huge"),
        pytest.param("(" * 5000 + "level" + ")" * 5000, "Cannot read", id="deep"),
        pytest.param("level(variance=" + "-" * 100_000 + "1)", "Cannot read", id="signs"),
        pytest.param("level+" * 20_000 + "level", "Cannot read|at most", id="many"),
        ("level(\0)", "Cannot read"),
    ],
)
def test_anything_else_is_refused_with_the_reason(text, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=message):
        parse(text)
    assert not list(tmp_path.iterdir())


KEYS = "shared name variance period harmonics damping ar ma p q k loadings kernel range static effect kind time varying"
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-2, 4)
    | st.integers()
    | st.floats()
    | st.text(max_size=4)
    | st.sampled_from(["1D", "0Y", "step", "9e99D", "NaT"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=4,
)
CALLS = st.builds(
    lambda kind, values, keywords: (
        f"{kind}({', '.join([*map(repr, values), *(f'{k}={v!r}' for k, v in keywords.items())])})"
    ),
    st.sampled_from(list(KINDS)),
    st.lists(VALUES, max_size=2),
    st.dictionaries(st.sampled_from(KEYS.split()), VALUES, max_size=1),
)
SCRAPS = st.lists(
    st.sampled_from([*KINDS, *"()[]{}+-*=,:.'\" \n\\#1", "lambda", "None", "shared", "1e9", "\ud800"]), max_size=12
).map("".join)


@QUICK
@given(CALLS | SCRAPS | st.text(max_size=20))
def test_any_text_is_a_sum_or_a_value_error(text):
    parts = None
    with contextlib.suppress(ValueError):
        parts = parse(text)
    assert parts is None or repr(parse(repr(parts))) == repr(parts)
