"""Whole programs, with and without compiling."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import Row, Timing, in_a_process

_NILE = "flow = xmarss.tutorial.load('nile')['flow']"
_STATIONS = "temp = xmarss.tutorial.load('vlinder')['temp'][:1000, :12]"
PROGRAMS = {
    "The quickstart": [str(Path(__file__).parents[1] / "examples" / "quickstart.py")],
    "`fill`": ["-c", f"import xmarss; {_STATIONS}; temp.marss.fill()"],
    "`screen`": ["-c", f"import xmarss; {_STATIONS}; temp.marss.screen()"],
    "A Poisson fit": ["-c", f"import xmarss; {_NILE}; flow.marss.fit(family='poisson', u='zero', diffuse=True)"],
    "A fit of a trend": ["-c", f"import xmarss; {_NILE}; flow.marss.fit(components=xmarss.components.trend())"],
}


def first_use(name: str) -> Row:
    """Each round starts with an empty cache."""
    rounds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            options = {"cwd": folder, "env": os.environ | {"NUMBA_CACHE_DIR": folder}}
            rounds.append([in_a_process(PROGRAMS[name], **options)[0] for _ in range(2)])
    first, later = map(Timing, zip(*rounds, strict=True))
    return Row(f"{name}, as a whole program", "its first use, which compiles", later, first, "4 s and 25 s")


def rows() -> Iterator[Row]:
    yield from map(first_use, PROGRAMS)
