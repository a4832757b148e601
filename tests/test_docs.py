"""Every code block of the manual runs, in the order of its page."""

import ast
import inspect
import re
import shlex
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest
import yaml

import xmarss
from xmarss.accessor import MarssAccessor
from xmarss.cli.app import main
from xmarss.plot.methods import Plots

mpl.use("agg")
ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|sh|toml|yaml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(page.read_text("utf-8"))
]
MARKS = {"dask.md": [pytest.mark.slow]}  # it starts a cluster, as tests/labels/test_dask.py does


@pytest.mark.parametrize("page", [pytest.param(page, id=page.name, marks=MARKS.get(page.name, ())) for page in PAGES])
def test_the_code_of_a_page_runs(page):
    scope = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, str(page), "exec"), scope)
        elif language == "toml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code)
        elif language == "yaml":
            assert isinstance(yaml.safe_load(code), dict)
        elif not code.startswith("python3 -m venv"):  # the set-up commands are run by .ci/run
            for line in code.splitlines():
                program, *arguments = shlex.split(line)
                assert program == "xmarss"
                main(arguments)
    plt.close("all")


@pytest.mark.parametrize("page", ["mathematics.md", "methods.md"])
def test_the_mathematics_names_code_and_tests_that_exist(page):
    sources = "".join(
        path.read_text("utf-8") + path.as_posix()
        for path in [*ROOT.glob("xmarss/core/**/*.py"), *ROOT.glob("tests/**/*.py")]
    )
    names = re.findall(r"`([\w./]+)`", (ROOT / "docs" / page).read_text("utf-8"))
    assert names
    assert [
        name for name in names if (name if name.endswith((".py", "/")) else name.split(".")[-1]) not in sources
    ] == []


def test_every_method_has_its_variables_listed():
    headings = set(re.findall(r"^## (\w+)$", (ROOT / "docs/variables.md").read_text("utf-8"), re.MULTILINE))
    methods = {name for name in dir(MarssAccessor) if not name.startswith("_")}
    assert methods - headings == {"plot", "report", "resample", "summary"}  # these give figures, the data, and text


def callee(node):
    """The function of xmarss that is called, and whether it is a method; or None for another library's."""
    *path, name = ast.unparse(node.func).split(".")
    if path[-1:] in (["marss"], ["plot"]):
        return getattr(MarssAccessor if path[-1] == "marss" else Plots, name), True
    if not path or path[0] == "xmarss":
        return getattr(getattr(xmarss, path[-1]) if path[1:] else xmarss if path else xmarss.components, name), False
    return None


@pytest.mark.parametrize("page", ["from-r.md", "from-kfas.md", "from-statsmodels.md"])
def test_the_calls_in_a_table_of_translations_fit_their_signatures(page):
    cells = re.findall(r"^\|.*\| (.*) \|$", (ROOT / "docs" / page).read_text("utf-8"), re.MULTILINE)
    spans = [span for cell in cells for span in re.findall(r"`([^`]+)`", cell) if "(" in span]
    calls = [node for span in spans for node in ast.walk(ast.parse(span)) if isinstance(node, ast.Call)]
    ours = [(node, *found) for node in calls if (found := callee(node))]
    assert len(ours) > 12
    for node, function, is_method in ours:
        keywords = {keyword.arg: None for keyword in node.keywords if keyword.arg}
        inspect.signature(function).bind(*[None] * (is_method + len(node.args)), **keywords)
