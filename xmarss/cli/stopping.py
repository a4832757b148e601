"""End the command soon after Ctrl-C or SIGTERM, whatever it is doing, and leave no draft or worker behind."""

import contextlib
import glob
import logging
import os
import shutil
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

import psutil

_CODE = 130
_MESSAGE = "Error: Interrupted. No output was replaced by a partial one."
_GRACE = 0.8  # seconds in which the main thread may clean up by itself
_ending = threading.Lock()


class Drafts:
    """The hidden folders in which `io.atomic` writes this run's outputs."""

    def __init__(self) -> None:
        self._outputs: list[Path] = []
        self._of_others: set[Path] = set()

    def watch(self, *outputs: Path | None) -> None:
        paths = [path.expanduser().resolve() for path in outputs if path is not None]
        self._of_others, self._outputs = _drafts_of(paths), paths

    def discard(self) -> None:
        for folder in _drafts_of(self._outputs) - self._of_others:
            if not (folder / "old").exists():  # which may be the only copy of an earlier output
                with contextlib.suppress(OSError):  # under its name, a thread that is still writing could refill it
                    shutil.rmtree(folder.rename(folder.with_suffix(".given_up.partial")), ignore_errors=True)


def _drafts_of(paths: list[Path]) -> set[Path]:
    return {draft for path in paths for draft in path.parent.glob(f".{glob.escape(path.name[:100])}.*.partial")}


@contextlib.contextmanager
def on_interrupt(own_process: bool) -> Iterator[Drafts]:
    """Exit with code 130. In a process of its `own`, the command waits neither for threads nor for a long call."""
    drafts = Drafts()
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with _watchdog(drafts) if own_process else contextlib.nullcontext():
            yield drafts
    except KeyboardInterrupt:
        if own_process:
            _end(drafts)
        print(_MESSAGE, file=sys.stderr)
        raise SystemExit(_CODE) from None
    finally:
        signal.signal(signal.SIGTERM, earlier)


@contextlib.contextmanager
def _watchdog(drafts: Drafts) -> Iterator[None]:
    """Python raises KeyboardInterrupt only between calls of compiled code, but writes to the wakeup socket at once."""
    # This helper process frees the semaphores of workers that were killed, and would warn that it had to.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:::multiprocessing.resource_tracker")
    reader, writer = socket.socketpair()

    def watch() -> None:
        with reader:
            while number := reader.recv(1):
                if number[0] in (signal.SIGINT, signal.SIGTERM):
                    time.sleep(_GRACE)
                    _end(drafts)

    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is signal.default_int_handler:
            signal.signal(number, _interrupt)
    with writer:
        writer.setblocking(False)
        earlier = signal.set_wakeup_fd(writer.fileno())
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            signal.set_wakeup_fd(earlier)


def _interrupt(number: int, frame: object) -> NoReturn:
    logging.disable()  # a cluster reports each task that it loses
    raise KeyboardInterrupt


def _end(drafts: Drafts) -> NoReturn:
    with _ending:
        try:
            drafts.discard()
            for worker in psutil.Process().children():
                with contextlib.suppress(psutil.Error):
                    if "--multiprocessing-fork" in worker.cmdline():
                        worker.kill()
            cursor = "\x1b[?25h" * sys.stderr.isatty()  # a progress bar may have hidden it
            print(cursor + _MESSAGE, file=sys.stderr, flush=True)
        finally:
            os._exit(_CODE)
