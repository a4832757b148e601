"""Fixtures for the tests and for the examples in docstrings."""

import gc

import pytest


def pytest_collection_finish():
    """Garbage collections that walk all the imported libraries would take a tenth of the run."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
