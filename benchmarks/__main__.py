"""Run the benchmarks, and print their rows as a Markdown table."""

import argparse
import importlib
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
    "startup",
    "streaming",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; all by default. Or headline, a choice"
    )
    parser.add_argument("--targets", action="store_true", help="add a column of what each row should reach")
    options = parser.parse_args()
    if unknown := set(options.suites) - {*SUITES, "headline"}:
        parser.error(f"unknown suite {unknown.pop()!r}")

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
