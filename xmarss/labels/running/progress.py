"""A progress bar for long eager work, on a terminal."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from xmarss.core.model.interrupts import checkpoint

_PATIENCE = 1.0  # seconds before the bar appears


@contextlib.contextmanager
def progress(description: str, lazy: bool) -> Iterator[Callable[[float], None] | None]:
    """Yield a function to call with the fraction done, or None where no bar belongs."""
    if lazy or sys.stderr is None or not sys.stderr.isatty():
        yield None
        return
    start = time.monotonic()
    shown: list[Any] = []

    with contextlib.ExitStack() as stack:

        def report(done: float) -> None:
            checkpoint()  # a thread that was left behind must not bring the bar back
            if not shown and time.monotonic() - start >= _PATIENCE:
                from rich.console import Console
                from rich.progress import Progress, SpinnerColumn

                bar = Progress(
                    SpinnerColumn(), *Progress.get_default_columns(), console=Console(stderr=True), transient=True
                )
                shown.extend([stack.enter_context(bar), bar.add_task(description, total=1.0)])
            if shown:
                shown[0].update(shown[1], completed=done)

        yield report
