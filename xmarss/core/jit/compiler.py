"""Compiler settings, and the loop that runs a one-series kernel over packed arrays."""

import contextlib
import gc
import inspect
import threading
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin

import numba
import numpy as np
from numba import types
from numba.extending import register_jitable
from numpy.typing import NDArray

from xmarss.core.jit.cache import keep_on_disk
from xmarss.core.jit.lanes import lanes
from xmarss.core.jit.memory import aligned, padded_square
from xmarss.core.jit.sources import mark, source_digest
from xmarss.core.jit.views import count_groups, selector

Array = NDArray[Any]
# In a kernel's signature these tell how many of an array's last axes have the length m.
ByState = Annotated[Array, 1]
Square = Annotated[Array, 2]
# Work space, m by m or four rows of m. It comes last in a signature, and the caller leaves it out.
RoomForSquare = Annotated[Array, "square"]
RoomForRows = Annotated[Array, "rows"]
Function = TypeVar("Function", bound=Callable[..., Any])

# Without `_nrt` there is no reference counting, which would cost more than the arithmetic of a step.
# It also means that compiled code cannot allocate: a kernel is handed its outputs and its work space.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_UNROLL_UP_TO = 4  # with this many states or fewer, a kernel is compiled for that very number
WIDE_FROM = 12  # with this many or more, a series alone is vectorized along its rows
# Each kernel gets its own copy of this loop, since Numba can cache no closure over a function. The
# arguments are spelled out so that the body can be inlined, which spares compiling it twice.
_LOOP = """
def loop(_arguments):
    for _group in range(count_groups(_arguments)):
        {names} = select(_arguments, _group)
        body({names})
"""
_compiling = threading.Lock()


def step(function: Function) -> Function:
    """Mark a function that kernels call. It is compiled into them."""
    mark(function)
    register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    return function


class _Variant(NamedTuple):
    width: int
    m: int  # or 0, for any number of states
    wide: bool


class Kernel:
    """A function of one series, compiled on first use, and called with packed arrays and integers."""

    def __init__(self, body: Callable[..., None], layout: str) -> None:
        mark(body)
        self._body = body
        self._layout = layout
        kinds = [parameter.annotation for parameter in inspect.signature(body).parameters.values()]
        notes = [get_args(kind)[1] if get_origin(kind) is Annotated else 0 for kind in kinds]
        self._state_axes = [note for note in notes if isinstance(note, int)]
        self._rooms = [note for note in notes if isinstance(note, str)]
        self._sizer = next((position for position, count in enumerate(self._state_axes) if count), None)
        self._compiled: dict[_Variant, Callable[..., None]] = {}

    def __call__(self, *arguments: Any) -> None:
        width, m = arguments[0].shape[-1], 0 if self._sizer is None else arguments[self._sizer].shape[-2]
        variant = _Variant(width, m * (m <= _UNROLL_UP_TO), m >= WIDE_FROM and width == 1 and self._layout == "C")
        if width > 1 and self._layout == "A":
            assert all(item.strides[-1] == 8 for item in arguments if isinstance(item, np.ndarray) and item.size)
        for room in self._rooms if not variant.m else ():
            padded = variant.wide and room == "square"
            arguments += (padded_square(m) if padded else aligned((1, *_room_shape(room, m), width)),)
        if variant not in self._compiled:
            with _compiling, _without_garbage_collection():
                if variant not in self._compiled:
                    self._compiled[variant] = self._compile(arguments, *variant)
        self._compiled[variant](arguments)

    def _compile(self, arguments: tuple[Any, ...], width: int, m: int, wide: bool) -> Callable[..., None]:
        if numba.config.DISABLE_JIT:
            raise RuntimeError("xmarss needs Numba's compiler, which NUMBA_DISABLE_JIT turns off. Unset that variable.")
        row = types.Array(types.float64 if width == 1 else lanes, 1, self._layout, aligned=width == 1 and not wide)
        endings = [[m] * count for count in self._state_axes] if m else [[]] * len(arguments)
        scope: dict[str, Any] = {
            "__name__": __name__,
            "count_groups": count_groups,
            "select": selector(row, endings, [_room_shape(room, m) for room in self._rooms] if m else []),
            "body": numba.njit(inline="always")(self._body),
        }
        names = ", ".join(inspect.signature(self._body).parameters)
        exec(compile(_LOOP.format(names=names), __file__, "exec"), scope)
        loop, digest = scope["loop"], source_digest(self._body)
        loop.__qualname__ = f"{self._body.__name__}_{width}_{'wide' if wide else m}_{digest}"
        kinds = [  # read-only, so that a user's array can be; the views of them are writable
            types.Array(types.float64, value.ndim, self._layout, readonly=True)
            if isinstance(value, np.ndarray)
            else types.intp
            for value in arguments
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


def _room_shape(room: str, m: int) -> tuple[int, int]:
    return m if room == "square" else 4, m


def _compile(function: Callable[..., None], signature: tuple[Any, ...]) -> Callable[..., None]:
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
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
