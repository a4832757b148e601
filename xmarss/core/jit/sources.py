"""What a kernel is compiled from, as a digest of the contents of files.

Files are read as the package is imported. Read later, one that had been replaced meanwhile would
lend its digest to the old code.
"""

import functools
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from xmarss.core.jit.cache import digest


@functools.cache
def _content(file: Path) -> str:
    try:
        return digest(file.read_bytes())
    except OSError:  # as in a zipped package: no earlier code can be trusted
        return uuid.uuid4().hex


_CORE = digest([_content(file) for file in sorted(Path(__file__).parents[1].rglob("*.py"))])


def source_digest(body: Callable[..., Any]) -> str:
    """It covers all of `core`, since any constant there may be compiled in, and the kernel's own file."""
    return digest(_CORE, _content(Path(body.__code__.co_filename)))
