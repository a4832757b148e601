"""Stop work in other threads after Ctrl-C, which Python raises in the main thread only.

A loop that can run for more than a fraction of a second calls `checkpoint` once a turn.
"""

import contextlib
import contextvars
import threading
from collections.abc import Iterator

_stop: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar("stop", default=None)


def checkpoint() -> None:
    """Raise KeyboardInterrupt if nobody is waiting for this thread's work any more."""
    if (stop := _stop.get()) is not None and stop.is_set():
        raise KeyboardInterrupt


@contextlib.contextmanager
def stopped_by(stop: threading.Event) -> Iterator[None]:
    """Let `stop` end the enclosed work at its next checkpoint."""
    token = _stop.set(stop)
    try:
        yield
    finally:
        _stop.reset(token)
