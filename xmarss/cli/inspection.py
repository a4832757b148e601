"""Show how the input is read, and the flag that would change each choice."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

from xmarss.cli.options import Inputs
from xmarss.cli.reading_options import Reading

if TYPE_CHECKING:
    import xarray as xr

    from xmarss.io.tables.account import Choice

_FILES_SHOWN = 3
_FLAGS = {field.name for field in dataclasses.fields(Reading)}


def inspect(*inputs: Inputs, reading: Reading | None = None) -> None:
    """Show what is taken as time, sites and values, what is left out and why, and how to change that."""
    import xmarss
    from xmarss.cli.reading import arguments
    from xmarss.io.tables.account import recording

    with recording() as choices:
        try:
            data = xmarss.open_observations(list(inputs), **arguments(reading or Reading()))
        finally:  # what was settled before an error helps to mend it
            for line in _account(choices):
                print(line)
    with data:
        print("\n".join(_result(data)))


def _account(choices: list["Choice"]) -> Iterator[str]:
    files = sum(choice.topic == "File" for choice in choices)
    seen = 0
    for topic, outcome, change in choices:
        seen += topic == "File"
        if topic == "File" and seen == _FILES_SHOWN + 1 < files:
            yield f"({files - _FILES_SHOWN - 1:,} more files)"
        if seen <= _FILES_SHOWN or seen == files:
            yield _line(topic, outcome, change)


def _line(topic: str, outcome: str, change: str = "") -> str:
    from xmarss.cli.wording import for_the_shell
    from xmarss.labels.wording.advice import Message
    from xmarss.labels.wording.messages import visible

    if topic in ("File", "Files", "Result"):
        line = f"{topic}: {visible(outcome)}"
    else:
        line = f"  {topic:<10} {visible(outcome)}"
    return f"{line:<70}  [{for_the_shell(Message(change), _FLAGS)}]" if change else line


def _result(data: "xr.DataArray") -> Iterator[str]:
    from xmarss.labels.wording.messages import listing, show

    name = "" if data.name is None else f"{show(data.name)} over "
    yield _line("Result", name + ", ".join(f"{dim} ({size:,})" for dim, size in data.sizes.items()))
    yield _line("Times", f"{show(data.indexes['time'][0])} to {show(data.indexes['time'][-1])}")
    if "site" in data.indexes:
        yield _line("Sites", listing(data.indexes["site"], 8))
    if others := [name for name in data.coords if name not in data.dims]:
        yield _line("Also", listing(others, 12))
    yield _line("Units", str(data.attrs.get("units", "not given")))
    if data.chunks is None:  # a store may be too large to go through
        yield _line("Values", _range(data))


def _range(data: "xr.DataArray") -> str:
    import numpy as np

    values = data.values
    count = int((~np.isnan(values)).sum())
    span = f", from {np.nanmin(values):g} to {np.nanmax(values):g}" if count else ""
    marks = {"censored": "beyond a limit", "suspect": "marked as bad"}
    marked = "".join(
        f"; {np.count_nonzero(data[name]):,} {what}" for name, what in marks.items() if name in data.coords
    )
    return f"{count:,}{span}; {values.size - count:,} missing{marked}"
