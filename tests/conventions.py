"""Check a file against the CF conventions."""

import copy
import functools
import shutil
import subprocess
from pathlib import Path
from unittest import mock

from compliance_checker.cf import util
from compliance_checker.runner import CheckSuite, ComplianceChecker

# The checker works these out anew about a thousand times for one file, which would take most of its time.
_SURVEYS = ("get_auxiliary_coordinate_variables", "get_geophysical_variables", "coordinate_dimension_matrix")


def _remembered(survey):
    cached = functools.cache(survey)
    return lambda file: copy.deepcopy(cached(file))


def assert_follows_cf(path):
    if not CheckSuite.checkers:
        CheckSuite.load_all_available_checkers()
    with mock.patch.dict(vars(util), {name: _remembered(vars(util)[name]) for name in _SURVEYS if name in vars(util)}):
        passed, crashed = ComplianceChecker.run_checker(path, ["cf:1.11"], 0, "lenient", output_filename="report.txt")
    assert (passed, crashed) == (True, False), Path("report.txt").read_text()
    if shutil.which("ncdump"):
        subprocess.run(["ncdump", "-h", path], check=True, capture_output=True)
