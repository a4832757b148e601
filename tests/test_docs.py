"""Every code block of the manual runs, in the order of its page."""

import re
import shlex
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest
import yaml

from xmarss.cli.app import main

mpl.use("agg")
ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|sh|toml|yaml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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


def test_the_mathematics_page_names_code_and_tests_that_exist():
    sources = "".join(
        path.read_text("utf-8") + path.as_posix()
        for path in [*ROOT.glob("xmarss/core/**/*.py"), *ROOT.glob("tests/**/*.py")]
    )
    names = re.findall(r"`([\w./]+)`", (ROOT / "docs/mathematics.md").read_text("utf-8"))
    assert names
    assert [
        name for name in names if (name if name.endswith((".py", "/")) else name.split(".")[-1]) not in sources
    ] == []
