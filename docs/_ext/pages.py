"""Read a page of plain Markdown as a notebook, so that it needs no markup of its own to be run.

Blocks of Python run, and so do the `xmarss` commands in blocks of shell. A block of TOML is written to the file that
its first line names. tests/test_docs.py does the same.
"""

import re

from nbformat import NotebookNode, from_dict
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

_BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
# Each figure shows once, when its cell ends, and not again as the value of the last line.
_PREPARE = """
%matplotlib inline
import matplotlib.pyplot, xarray

def _show(value, show=get_ipython().displayhook):
    if not isinstance(value, matplotlib.artist.Artist | list):
        show(value)

get_ipython().display_trap.hook = _show
xarray.set_options(display_expand_attrs=False, display_expand_data=False)
"""
_COMMANDS = """
import shlex, xmarss.cli.app
for _line in {!r}.splitlines():
    print("$", _line)
    xmarss.cli.app.main(shlex.split(_line, comments=True)[1:])
"""


def as_notebook(text: str) -> NotebookNode:
    cells, shown = [], 0
    for block in _BLOCK.finditer(text):
        language, code = block.groups()
        if language == "sh" and not code.startswith("xmarss "):
            continue
        cells.append(new_markdown_cell(text[shown : block.start() if language == "python" else block.end()]))
        cells.append(_cell(language, code))
        shown = block.end()
    metadata = {"kernelspec": _KERNEL, "language_info": {"name": "python", "pygments_lexer": "python"}}
    if cells:
        cells.append(new_markdown_cell(text[shown:]))
        cells.insert(0, new_code_cell(_PREPARE, metadata={"tags": ["remove-cell"]}))
    else:
        cells.append(new_markdown_cell(text))
        metadata["mystnb"] = {"execution_mode": "off"}
    return new_notebook(cells=cells, metadata=from_dict(metadata))


def _cell(language: str, code: str) -> NotebookNode:
    if language == "python":
        return new_code_cell(code.rstrip())
    if language == "sh":
        return new_code_cell(_COMMANDS.format(code), metadata={"tags": ["remove-input"]})
    name = code.splitlines()[0].removeprefix("# ")
    return new_code_cell(
        f"import pathlib\npathlib.Path({name!r}).write_text({code!r})", metadata={"tags": ["remove-cell"]}
    )
