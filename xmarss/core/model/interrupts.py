"""Stop work in other threads after Ctrl-C, which Python raises in the main thread only.

A loop that can run for more than a fraction of a second calls `checkpoint` once a turn.
"""

import contextlib
import threading
from collections.abc import Iterator

from xmarss.core.jit.waiting import STOP, abandoned


def checkpoint() -> None:
    """Raise KeyboardInterrupt if nobody is waiting for this thread's work any more."""
    if abandoned():
        raise KeyboardInterrupt


@contextlib.contextmanager
def stopped_by(stop: threading.Event) -> Iterator[None]:
    """Let `stop` end the enclosed work at its next checkpoint."""
    token = STOP.set(stop)
    try:
        yield
    finally:
        STOP.reset(token)
