"""Keep BLAS to one thread during work that is many small problems. Its others would only spin, and on a busy machine
they slow such work severalfold."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any


class _Limit:
    """The setting is the process's, so the first to come makes it and the last to leave restores it."""

    def __init__(self) -> None:
        self.lock, self.users, self.restore = threading.Lock(), 0, contextlib.ExitStack()


_limit = _Limit()


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    with _limit.lock:
        if not _limit.users:
            _limit.restore.enter_context(_libraries().limit(limits=1))
        _limit.users += 1
    try:
        yield
    finally:
        with _limit.lock:
            _limit.users -= 1
            if not _limit.users:
                _limit.restore.close()
