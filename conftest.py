"""Fixtures for the tests and for the examples in docstrings."""

import gc
import os
import sys
import tempfile
from pathlib import Path

import hypothesis
import pytest

# No property may depend on the run, on earlier runs, or on the time that a kernel takes to compile.
hypothesis.settings.register_profile(
    "steady", derandomize=True, database=None, deadline=None, suppress_health_check=[hypothesis.HealthCheck.too_slow]
)
hypothesis.settings.load_profile("steady")

# A cluster would sample the stacks of all its threads a hundred times a second, for a dashboard that nobody opens.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"


def pytest_collection_finish():
    """Garbage collections that walk all the imported libraries would take a tenth of the run."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def tmp_path(tmp_path_factory):
    """Pytest's own lists all the earlier folders to number each new one, which takes longer than most tests."""
    return Path(tempfile.mkdtemp(dir=tmp_path_factory.getbasetemp()))


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _leave_no_figure_open():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
