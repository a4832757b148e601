"""Run the benchmarks, and print their rows as a Markdown table."""

import argparse
import importlib

from threadpoolctl import threadpool_limits

from benchmarks.timing import HEADER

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
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; all by default")
    suites = parser.parse_args().suites or SUITES
    if unknown := set(suites) - set(SUITES):
        parser.error(f"unknown suite {unknown.pop()!r}")
    print(HEADER)
    for name in suites:
        suite = importlib.import_module(f"benchmarks.{name}")
        with threadpool_limits(1):
            for row in suite.rows():
                print(row, flush=True)


if __name__ == "__main__":
    main()
