"""Lines, tables and notes, as text at a prompt and as HTML in a notebook."""

import html
from collections.abc import Iterable

import pandas as pd

from xmarss.labels.wording.messages import label_text

_NUMBER = "{:.6g}".format
_MOST_ROWS, _MOST_COLUMNS = 30, 12  # of a table that is `cut`


class Summary(str):
    """Text that shows as itself at a prompt, and as tables in a notebook."""

    _html: str | None = None

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html or f"<pre>{html.escape(self)}</pre>"


def shown_as(text: str, parts: Iterable[str]) -> Summary:
    result = Summary(text)
    # The classes keep a notebook from reading a label between dollar signs as a formula.
    result._html = f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
    return result


def paragraph(*lines: str) -> str:
    return f"""<p style="white-space: pre-wrap">{"<br>".join(map(html.escape, lines))}</p>"""


def table_text(table: pd.DataFrame, cut: bool = False) -> str:
    rows = _labelled(table).to_string(float_format=_NUMBER, **_limits(cut))
    return "\n".join(row.rstrip() for row in rows.splitlines())


def table_html(table: pd.DataFrame, cut: bool = False) -> str:
    return _labelled(table).to_html(float_format=_NUMBER, escape=True, border=0, **_limits(cut))


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    index, columns = ([label_text(label) for label in axis] for axis in table.axes)
    return table.set_axis(index).set_axis(columns, axis=1)


def _limits(cut: bool) -> dict[str, int]:
    return {"max_rows": _MOST_ROWS, "max_cols": _MOST_COLUMNS} if cut else {}
