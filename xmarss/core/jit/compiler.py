"""Compiler settings, and the loop that runs a one-series kernel over packed arrays."""

import contextlib
import gc
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np
from numba import types
from numba.extending import overload

from xmarss.core.jit.cache import keep_on_disk
from xmarss.core.jit.lanes import lanes
from xmarss.core.jit.memory import aligned, padded_square
from xmarss.core.jit.pipeline import KernelPipeline, StepPipeline
from xmarss.core.jit.signature import Array, ByState, RoomForRow, RoomForSquare, Signature, Square
from xmarss.core.jit.sources import source_digest
from xmarss.core.jit.views import count_groups, selector
from xmarss.core.jit.waiting import detached

__all__ = ["WIDE_FROM", "Array", "ByState", "RoomForRow", "RoomForSquare", "Square", "kernel", "step", "strided_kernel"]

Function = TypeVar("Function", bound=Callable[..., Any])

# Without `_nrt` there is no reference counting, which would cost more than the arithmetic of a step.
# It also means that compiled code cannot allocate: a kernel is handed its outputs and its work space.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_UNROLL_UP_TO = 4  # with this many states or fewer, a kernel is compiled for that very number
WIDE_FROM = 12  # with this many or more, a series alone is vectorized along its rows
# Each kernel gets its own copy of this loop, since Numba can cache no closure over a function.
_LOOP = """
def loop(_arguments):
    for _group in range(count_groups(_arguments)):
        {spread}, = select(_arguments, _group)
        body({gathered})
"""
_compiling = threading.Lock()


def step(function: Function) -> Function:
    """Mark a function that kernels call. It is compiled into them."""
    _inline_as(function, function)
    return function


def _inline_as(name: Any, function: Callable[..., Any]) -> None:
    options = {"forceinline": True, "no_cfunc_wrapper": True, "pipeline_class": StepPipeline, **_OPTIONS}
    overload(name, jit_options=options, strict=False)(lambda *arguments, **keywords: function)


class _Variant(NamedTuple):
    width: int
    m: int  # or 0, for any number of states
    wide: bool


class Kernel:
    """A function of one series, compiled on first use, and called with packed arrays and integers.

    Another kernel can call it as a step, and then hands it its work space too.
    """

    def __init__(self, body: Callable[..., None], layout: str) -> None:
        self._body, self._layout, self._signature = body, layout, Signature(body)
        self._digest = source_digest(body)
        self._sizer = next((position for position, count in enumerate(self._signature.state_axes) if count), None)
        self._compiled: dict[_Variant, Callable[..., None]] = {}
        self.__name__ = body.__name__
        _inline_as(self, body)

    def __call__(self, *arguments: Any) -> None:
        parts = self._signature.parts(*arguments)
        width, m = parts[0].shape[-1], 0 if self._sizer is None else parts[self._sizer].shape[-2]
        variant = _Variant(width, m * (m <= _UNROLL_UP_TO), m >= WIDE_FROM and width == 1 and self._layout == "C")
        if width > 1 and self._layout == "A":
            assert all(item.strides[-1] == 8 for item in parts if isinstance(item, np.ndarray) and item.size)
        for axes in self._signature.room_axes if not variant.m else ():
            parts.append(padded_square(m) if variant.wide and axes == 2 else aligned((1, *[m] * axes, width)))
        if variant not in self._compiled:
            detached(lambda: self._prepare(parts, variant))
        self._compiled[variant](tuple(parts))

    def _prepare(self, parts: list[Any], variant: _Variant) -> None:
        with _compiling, _without_garbage_collection():
            if variant not in self._compiled:
                self._compiled[variant] = self._compile(parts, *variant)

    def _compile(self, parts: list[Any], width: int, m: int, wide: bool) -> Callable[..., None]:
        if numba.config.DISABLE_JIT:
            raise RuntimeError("xmarss needs Numba's compiler, which NUMBA_DISABLE_JIT turns off. Unset that variable.")
        row = types.Array(types.float64 if width == 1 else lanes, 1, self._layout, aligned=width == 1 and not wide)
        signature = self._signature
        endings = [[m] * count for count in signature.state_axes] if m else [[]] * len(parts)
        scope: dict[str, Any] = signature.tuples | {
            "__name__": __name__,
            "count_groups": count_groups,
            "select": selector(row, endings, [[m] * axes for axes in signature.room_axes] if m else []),
            "body": self,
        }
        exec(compile(_LOOP.format(spread=signature.spread, gathered=signature.gathered), __file__, "exec"), scope)
        loop = scope["loop"]
        loop.__qualname__ = f"{self._body.__name__}_{width}_{'wide' if wide else m}_{self._digest}"
        kinds = [  # read-only, so that a user's array can be; the views of them are writable
            types.Array(types.float64, value.ndim, self._layout, readonly=True)
            if isinstance(value, np.ndarray)
            else types.intp
            for value in parts
        ]
        return _compile(loop, (types.Tuple(kinds),))


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Numba makes so many objects that collecting among them takes a tenth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _compile(function: Callable[..., None], signature: tuple[Any, ...]) -> Callable[..., None]:
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, pipeline_class=KernelPipeline, **_OPTIONS)(function)
    keep_on_disk(compiled, function.__qualname__)
    compiled.compile(signature)
    compiled.disable_compile()
    return compiled


def kernel(body: Callable[..., None]) -> Kernel:
    """Make a kernel for contiguous arrays."""
    return Kernel(body, "C")


def strided_kernel(body: Callable[..., None]) -> Kernel:
    """Make a kernel that also takes slices and transposes, so long as the lanes stay side by side."""
    return Kernel(body, "A")
