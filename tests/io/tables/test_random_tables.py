"""However a table is written, it gives its values or a clear error. However it is damaged, the error is our own."""

import random
import traceback
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xmarss
from tests.io.tables.test_layouts import CASES
from tests.io.tables.writing import write
from xmarss.io.tables import text

pytestmark = pytest.mark.filterwarnings("ignore:.*not UTF-8")
SPLINTERS = [
    *(bytes([byte]) for byte in b'",;\t\n #<-.:/0\0\xff'),
    b"1e999",
    b"9" * 30,
    b"NaN",
    b"24:00",
    b"2020",
    b"inf",
]


def as_frame(data):
    return pd.DataFrame(data.values, data.indexes["time"], data.indexes.get("site", ["v"]))


def reads_back(seed):
    """Whether the table is read; if it is, rightly."""
    written = write(seed)
    Path("table.txt").write_bytes(written.contents)
    try:
        data = xmarss.open_observations("table.txt")
    except ValueError as error:
        assert "Say which" in str(error), seed  # noqa: PT017
        return False
    found, expected = as_frame(data), written.values
    assert (sorted(found), list(found.index)) == (sorted(expected), list(expected.index)), seed
    np.testing.assert_array_equal(found[list(expected)], expected, err_msg=f"seed {seed}")
    censored = as_frame(data.censored)[list(expected)] if "censored" in data.coords else 0
    np.testing.assert_array_equal(censored, written.censored, err_msg=f"seed {seed}")
    return True


@pytest.mark.parametrize("block", [text.BLOCK, 600], ids=["at once", "in blocks"])
def test_a_known_table_is_read_back_or_refused_as_ambiguous(block, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", block)
    assert sum(reads_back(seed + block) for seed in range(60)) >= 54


def damaged(contents, pick):
    for _ in range(pick.choice([1, 1, 2, 8])):
        start = pick.randrange(min(len(contents), pick.choice([80, 10_000])) + 1)
        end = start + pick.choice([0, 1, 1, 5, 60, 10_000])
        middle = pick.choice([b"", pick.choice(SPLINTERS), contents[start:end] * 2, pick.choice(SPLINTERS) * 40])
        contents = contents[:start] + middle + contents[end:]
    return contents


def is_our_own(error):
    """Whether it began at a `raise` of ours, and not inside a library or at a slip."""
    while error.__context__ is not None and str(error).endswith(str(error.__context__)):
        error = error.__context__
    last = traceback.extract_tb(error.__traceback__)[-1]
    return Path(last.filename).is_relative_to(Path(xmarss.__file__).parent) and last.line.startswith("raise")


def survives(seed):
    pick = random.Random(seed)
    case = pick.choice(list(CASES.values()))
    contents, options = (case.text.encode(), case.options) if seed % 2 else (write(seed).contents, {})
    Path("table.txt").write_bytes(damaged(contents, pick))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            data = xmarss.open_observations("table.txt", **options)
        except ValueError as error:
            return is_our_own(error)
    return data.dtype == float and data.indexes["time"].is_monotonic_increasing


def test_a_damaged_table_gives_a_result_or_our_own_error():
    assert [seed for seed in range(200) if not survives(seed)] == []
