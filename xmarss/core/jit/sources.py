"""What a kernel is compiled from, as a digest of the contents of files.

Files are read as they are imported. Read later, one that had been replaced meanwhile would lend
its digest to the old code.
"""

import functools
import inspect
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from xmarss.core.jit.cache import digest

_CORE = Path(__file__).parents[1]
_marked: dict[Callable[..., Any], list[str]] = {}


@functools.cache
def _content(file: Path) -> str:
    try:
        return digest(file.read_bytes())
    except OSError:  # as in a zipped package: no earlier code can be trusted
        return uuid.uuid4().hex


_SHARED = [_content(file) for package in ("jit", "linalg") for file in sorted((_CORE / package).glob("*.py"))]


def mark(function: Any, *classes: Any) -> None:
    """Note a kernel or a step, as it is defined, with the classes of its arguments."""
    _marked[function] = [_content(Path(inspect.getfile(item))) for item in (function, *classes)]


def source_digest(body: Callable[..., Any]) -> str:
    """It covers `jit`, `linalg`, the kernel's own file, and the files that it takes steps and classes from."""
    reached = [body]
    for function in reached:
        named = {id(value) for value in function.__globals__.values()}
        reached += [other for other in list(_marked) if id(other) in named and other not in reached]
    return digest(_SHARED, sorted({content for function in reached for content in _marked[function]}))
