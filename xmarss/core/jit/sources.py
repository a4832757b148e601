"""What a kernel is compiled from, as a digest of the contents of files.

Files are read as the package is imported. Read later, one that had been replaced meanwhile would
lend its digest to the old code.
"""

import functools
import re
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from xmarss.core.jit.cache import digest

_IMPORT = re.compile(rb"^ *from xmarss\.core\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


def _content(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError:  # as in a zipped package: no earlier code can be trusted
        return uuid.uuid4().bytes


_ROOT = Path(__file__).parents[1]
_CORE = {".".join(file.relative_to(_ROOT).with_suffix("").parts): _content(file) for file in _ROOT.rglob("*.py")}


@functools.cache
def _imported(content: bytes) -> set[str]:
    """The modules of the core that this source imports, or imports from."""
    found = _IMPORT.findall(content)
    names = [module + b"." + name for module, listed in found for name in re.findall(rb"\w+", listed)]
    return {name.decode() for name in (*names, *(module for module, _ in found))} & set(_CORE)


@functools.cache
def _digest(module: str, file: str) -> str:
    own = _CORE.get(module.removeprefix("xmarss.core.")) or _content(Path(file))
    reached: set[str] = set()
    while more := _imported(own).union(*(_imported(_CORE[name]) for name in reached)) - reached:
        reached |= more
    return digest(own, [_CORE[name] for name in sorted(reached)])


def source_digest(body: Callable[..., Any]) -> str:
    """It covers the kernel's module and all of the core that this imports, whose constants may be compiled in."""
    return _digest(body.__module__, body.__code__.co_filename)
