"""Keep compiled code on disk, so that a damaged, full, read-only or shared folder can do no harm.

A kernel is one file, with no index. Its name says what it was compiled from, by content alone, and
its folder says for which processor and versions. It opens with a checksum of those and of the code,
and appears only when whole. Whatever cannot be read is compiled again.

Numba's own cache promises none of this, and has no public way to be replaced. All that relies on
its insides for that is here; pyproject.toml bounds its version.
"""

import contextlib
import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.misc.appdirs import AppDirs

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_log = logging.getLogger("xmarss")


def digest(*parts: Any) -> str:
    """A short name for values, by their `repr`."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def keep_on_disk(dispatcher: Any, name: str) -> None:
    """Have a Numba function load and save its code under `name`, which must change whenever its source does."""
    dispatcher._cache = _Entry(name)


class _Entry:
    """What a Numba function asks of its cache."""

    cache_path = None

    def __init__(self, name: str) -> None:
        self._name = name

    def load_overload(self, signature: Any, context: Any) -> Any:
        payload = read(self._place(signature, context.codegen()))
        return None if payload is None else CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # addresses that hold in this process only
            write(self._place(signature, result.codegen), serialize.dumps(result._reduce()))

    def _place(self, signature: Any, codegen: Any) -> str:
        processor, settings = codegen.magic_tuple(), (numba.config.BOUNDSCHECK, int(numba.config.OPT))
        machine = digest(processor, settings, llvmlite.__version__, getattr(sys, "abiflags", ""))
        folder = f"{sys.implementation.cache_tag}-numba-{numba.__version__}-{machine}"
        return f"{folder}/{self._name}_{digest(str(signature))[:6]}.nbc"


def read(place: str) -> bytes | None:
    """What `write` kept at this place, or None if no whole copy is found."""
    for root in _roots():
        with contextlib.suppress(OSError):
            content = (root / place).read_bytes()
            if content[:_CHECKSUM_BYTES] == _checksum(place, content[_CHECKSUM_BYTES:]):
                return content[_CHECKSUM_BYTES:]
    return None


def write(place: str, payload: bytes) -> None:
    """Keep bytes at a relative path in the cache, if there is room and leave to."""
    *_, root = _roots()
    path = root / place
    partial = path.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(exist_ok=True)
        partial.write_bytes(_checksum(place, payload) + payload)
        partial.replace(path)
    except OSError as error:
        _log.info("Compiled code is not kept (%s). Set NUMBA_CACHE_DIR to a writable folder with room.", error)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _checksum(place: str, payload: bytes) -> bytes:
    """It covers the place too, so that code for another processor is refused under any name."""
    return hashlib.sha256(place.encode() + payload).digest()


def _roots() -> Iterator[Path]:
    """The folders that Numba itself would try, up to the first that can be written."""
    chosen = [numba.config.CACHE_DIR] if numba.config.CACHE_DIR else []
    for folder in (*chosen, Path(__file__).parent / "__pycache__", AppDirs("numba", appauthor=False).user_cache_dir):
        root = Path(folder) / "xmarss"
        with contextlib.suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
        yield root
        if os.access(root, os.W_OK) and root.is_dir():
            return
