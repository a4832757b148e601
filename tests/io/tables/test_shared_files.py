"""Files in the layouts of agencies and loggers give the values that were parsed from them without xmarss."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xmarss

SHARED = Path(xmarss.__file__).parents[2] / "shared"
CASES = {
    name: (folder, case)
    for folder in (SHARED / "cases/files", SHARED / "cases/agencies", SHARED / "data/layouts")
    if folder.exists()
    for name, case in json.loads((folder / "expected.json").read_text(encoding="utf-8")).items()
}
pytestmark = pytest.mark.skipif(not CASES, reason="the shared files are absent")


def as_frame(data):
    frame = pd.DataFrame(data.transpose("time", ...).values.reshape(data.sizes["time"], -1), data.indexes["time"])
    return frame.set_axis([str(site).lower() for site in data.site.values], axis=1) if "site" in data.dims else frame


def check(data, case):
    found = as_frame(data).dropna(how="all")
    if "units" in case:
        assert data.units == case["units"]
    if "sum" in case:
        assert (found.shape[1], found.count().sum()) == (case["sites"], case["count"])
        assert found.sum().sum() == pytest.approx(case["sum"])
        assert list(found.index[[0, -1]]) == [pd.Timestamp(case["first"]), pd.Timestamp(case["last"])]
        return
    times = pd.to_datetime(case["time"], format="ISO8601") if isinstance(case["time"][0], str) else case["time"]
    expected = pd.DataFrame(case["values"], times, dtype=float).dropna(how="all")
    sites = [site.lower() for site in case["site"]] if case["site"] else list(found)
    assert (sorted(found), list(found.index)) == (sorted(sites), list(expected.index))
    np.testing.assert_array_equal(found[sites], expected)
    if "flagged" in case:
        np.testing.assert_array_equal(as_frame(data.suspect).loc[times, sites], case["flagged"])
    if "censored" in case:
        np.testing.assert_array_equal(as_frame(data.censored).loc[times, sites], case["censored"])


@pytest.mark.parametrize("name", CASES)
def test_a_shared_file_gives_its_values(name):
    folder, case = CASES[name]
    files = [folder / file for file in case["files"]]
    if "error_mentions" in case:
        with pytest.raises(ValueError, match=".*".join(case["error_mentions"])):
            xmarss.open_observations(files, **case["kwargs"])
        return
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        data = xmarss.open_observations(files, **case["kwargs"])
    messages = [str(warning.message) for warning in caught]
    if "flagged" in case:
        assert messages.pop().startswith(f"The source marks {np.sum(case['flagged'])} value")
    messages = [message for message in messages if not message.startswith(("The years have two", "The source marks"))]
    named = [re.sub(r".*pass missing=(\S+);.*", r"\1", message) for message in messages]
    assert set(named) <= set(map(str, case.get("warns", [])))
    check(xmarss.open_observations(files, missing=named, **case["kwargs"]) if named else data, case)
