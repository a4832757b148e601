"""The quickstart with and without compiling, and the import."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import Row, in_a_process

QUICKSTART = str(Path(__file__).parents[1] / "examples" / "quickstart.py")
_IMPORT = "import time, xarray; start = time.perf_counter(); import xmarss; print(time.perf_counter() - start)"


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder, "env": os.environ | {"NUMBA_CACHE_DIR": folder}}
        first, *later = (in_a_process([QUICKSTART], **options)[0] for _ in range(4))
    yield Row("The quickstart on first use", "its limit", first, 30, "1x")
    yield Row("The quickstart after that", "its limit", min(later), 5, "1x")
    added = min(float(subprocess.check_output([sys.executable, "-c", _IMPORT])) for _ in range(3))
    yield Row("Importing xmarss after xarray", "its limit", added, 0.3, "1x")
