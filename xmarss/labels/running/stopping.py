"""Tell the blocks in Dask's threads that their computation has been given up. Dask would let them run to the end."""

import contextlib
import threading
from typing import Any

from xmarss.core.model.interrupts import stopped_by


class _Computations(threading.local):
    """Those that this thread is waiting for, the innermost last."""

    def __init__(self) -> None:
        self.open: list[tuple[threading.Event, contextlib.ExitStack]] = []


_computations = _Computations()


def watch_dask() -> None:
    """From here on, each local computation has a signal to stop, which Dask hands to its threads with the context."""
    from dask.callbacks import Callback

    Callback(start=_start, finish=_finish).register()


def _start(graph: Any) -> None:
    stop, scope = threading.Event(), contextlib.ExitStack()
    scope.enter_context(stopped_by(stop))
    _computations.open.append((stop, scope))


def _finish(graph: Any, state: Any, failed: bool) -> None:
    stop, scope = _computations.open.pop()
    scope.close()
    if failed:
        stop.set()
