"""Allocate arrays where the processor and the operating system handle them fastest."""

import ctypes
import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xmarss.core.jit.lanes import WIDTH

CACHE_LINE = 64
_HUGE_PAGE = 2**21


def aligned(shape: tuple[int, ...]) -> NDArray[Any]:
    """A new packed array. With lanes it starts on a cache line, or every access would span two."""
    return np.empty(shape) if shape[-1] == 1 or 0 in shape else _on_boundary(shape, CACHE_LINE)


def workspace(like: NDArray[Any], *shape: int) -> NDArray[Any]:
    """Room for a kernel's intermediate values, which the groups use in turn."""
    return aligned((1, *shape, like.shape[-1]))


def padded_square(m: int) -> NDArray[Any]:
    """A new packed matrix of one series, with its rows padded by zeros to whole spans."""
    out = _on_boundary((1, m, m + -m % WIDTH, 1), CACHE_LINE)
    out.fill(0.0)
    return out


def for_result(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """A new plain array. A large one lies on whole huge pages, since small ones at its ends are slow to map."""
    if dtype != np.float64 or 8 * math.prod(shape) < 4 * _HUGE_PAGE:
        return np.empty(shape, dtype)
    return _on_boundary(shape, _HUGE_PAGE, spare=_HUGE_PAGE)


@functools.cache
def keep_freed_pages() -> None:
    """Once it has freed a large block, glibc keeps the pages of smaller ones: a slab then reuses the last one's."""
    np.empty(31 * 2**20, dtype=np.uint8)


def _on_boundary(shape: tuple[int, ...], boundary: int, spare: int = 0) -> NDArray[Any]:
    memory: Any = np.empty(8 * math.prod(shape) + boundary + spare, np.uint8)
    return np.ndarray(shape, np.float64, memory, -ctypes.addressof(ctypes.c_char.from_buffer(memory)) % boundary)
