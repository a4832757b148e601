"""A damaged expression, template or spec is accepted, or refused in our own words."""

import math
import random
import warnings
from pathlib import Path

import pytest

from tests.io.tables.test_random_tables import is_our_own
from xmarss.cli.app import main
from xmarss.labels.running import bridge
from xmarss.specification.expressions import parse

SPLINTERS = [
    *"()[]{}=,:\"'*/+-.^ \n\\é²٣",
    "1e999",
    "nan",
    "inf",
    "0",
    "-1",
    "9" * 25,
    "true",
    "1979-05-27",
    '"a"',
    "[1]",
]
EXPRESSIONS = ["2*(a + 1)/4 - b", "-0.5e-3*q1", "((a))+b*3", "r"]
TEMPLATES = ["structural:period=12,harmonics=2,trend=false", "dfa:trends=1", "mar", "local_level"]
SPECS = [
    'Z = { a = "x", b = "x" }\nQ = "unconstrained"\nu = "zero"\ndiffuse = true\n',
    'B = [["b", 0], [0, "2*b"]]\nR = [0.5, "r"]\nx0 = 1.5\ntinitx = 1\nstarts = 2\n',
    'covariates = ["b"]\nD = "unconstrained"\nV0 = "stationary"\nB = 0.5\n',
]


class Accepted(BaseException):
    """The model has passed every check, and would be fitted."""


def damaged(texts, seed):
    pick = random.Random(seed)
    text = pick.choice(texts)
    for _ in range(pick.choice([1, 1, 1, 3])):
        start = pick.randrange(len(text) + 1)
        middle = pick.choice(["", *pick.sample(SPLINTERS, 4), pick.choice("([-") * 3000])
        # Half of the time a whole value is replaced, so that what is left can still be parsed.
        if seed % 2 and (start := text.find("=", start) + 1):
            end = min(k for k in (text.find(",", start), text.find("\n", start), len(text)) if k >= 0)
            middle = pick.choice([*SPLINTERS[-10:], "[]", "{}", "[[1], [1, 2]]", "2.5", '""', "{a = 1}"])
        else:
            end = start + pick.choice([0, 1, 4])
        text = text[:start] + middle + text[end:]
    return text


def outcome(run, *arguments):
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            run(*arguments)
    except Accepted:
        pass
    except (ValueError, FileNotFoundError) as error:
        return "refused" if is_our_own(error) else repr(error)
    return "accepted"


def test_damaged_expressions():
    def check(text):
        found = parse(text)
        assert all(map(math.isfinite, [found.constant, *dict(found.terms).values()]))

    assert {outcome(check, damaged(EXPRESSIONS, 2 * seed)) for seed in range(2000)} == {"accepted", "refused"}


def fit_with(text, is_spec):
    Path("data.csv").write_text("year,a,b\n" + "".join(f"{1990 + k},{k % 5}.5,{k % 3}.25\n" for k in range(30)))
    Path("spec.toml").write_text(text, encoding="utf-8")
    main(["fit", "data.csv", "-o", "fit.nc", "-q", f"--model={'spec.toml' if is_spec else text}"])


def accept(*arguments, **options):
    raise Accepted


@pytest.mark.parametrize("texts", [TEMPLATES, SPECS], ids=["templates", "specs"])
def test_damaged_models(texts, monkeypatch):
    monkeypatch.setenv("XMARSS_DEBUG", "1")
    monkeypatch.setattr(bridge, "apply", accept)
    assert {outcome(fit_with, damaged(texts, seed), texts is SPECS) for seed in range(60)} == {"accepted", "refused"}
