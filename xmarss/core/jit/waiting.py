"""Wait for what cannot be interrupted, such as the compiler or one long kernel, in a way that can."""

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

Result = TypeVar("Result")
STOP: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar("stop", default=None)
_POLL = 0.1  # seconds


def abandoned() -> bool:
    """Whether nobody is waiting for this thread's work any more."""
    return (stop := STOP.get()) is not None and stop.is_set()


def detached(work: Callable[[], Result]) -> Result:
    """Do the work in a thread that neither an interrupt nor the end of the process waits for."""
    outcome: Future[Result] = Future()
    stop = threading.Event()

    def run() -> None:
        STOP.set(stop)
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        if not _started(run):
            return work()
        while not wait([outcome], _POLL).done:
            if abandoned():
                raise KeyboardInterrupt
        return outcome.result()
    finally:
        stop.set()


def _started(run: Callable[[], None]) -> bool:
    try:
        threading.Thread(target=contextvars.copy_context().run, args=[run], name="xmarss", daemon=True).start()
    except RuntimeError:  # at a limit on threads or memory, or as the interpreter shuts down
        return False
    return True
