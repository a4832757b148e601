"""Run the benchmarks, and print their rows as a Markdown table."""

import argparse
import importlib
import os
import subprocess
import sys
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from benchmarks.timing import COLUMNS

SUITES = (
    "smoothing",
    "fitting",
    "families",
    "components",
    "scaling",
    "networks",
    "homogenizing",
    "monitoring",
    "startup",
    "streaming",
)
# Numba, NumPy (by its names before and since 2.4), OpenBLAS and JAX read these when they are imported.
_AVX2_ONLY = {
    "NUMBA_CPU_NAME": "x86-64-v3",
    "NUMBA_CPU_FEATURES": "",
    "NPY_DISABLE_CPU_FEATURES": "AVX512F AVX512CD AVX512_SKX AVX512_CLX AVX512_CNL X86_V4 AVX512_ICL AVX512_SPR",
    "OPENBLAS_CORETYPE": "Haswell",
    "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; all by default. Or headline, a choice"
    )
    parser.add_argument("--targets", action="store_true", help="add a column of what each row should reach")
    parser.add_argument("--avx2", action="store_true", help="keep both sides from using AVX-512, on x86-64")
    options = parser.parse_args()
    if unknown := set(options.suites) - {*SUITES, "headline"}:
        parser.error(f"unknown suite {unknown.pop()!r}")
    if options.avx2:
        command = [sys.executable, "-m", "benchmarks", *options.suites, *["--targets"] * options.targets]
        sys.exit(subprocess.call(command, env=os.environ | _AVX2_ONLY))

    def show(cells: Sequence[str]) -> None:
        print("|", " | ".join(cells if options.targets else cells[:-1]), "|", flush=True)

    show(COLUMNS)
    show(["---"] * len(COLUMNS))
    for name in options.suites or SUITES:
        suite = importlib.import_module(f"benchmarks.{name}")
        with threadpool_limits(1):
            for row in suite.rows():
                show(row.cells())


if __name__ == "__main__":
    main()
