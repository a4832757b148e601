"""Compiler settings, and the loop that runs a one-series kernel over packed arrays."""

import functools
import hashlib
import inspect
import logging
import operator
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, register_jitable, type_callable
from numpy.typing import NDArray

from xmarss.core.lanes import lanes

Array = NDArray[Any]
# In a kernel's signature these tell how many of an array's last axes have the length m.
ByState = Annotated[Array, 1]
Square = Annotated[Array, 2]
# Work space. For few states it is put on the stack, from where the compiler moves it into registers.
RoomForSquare = Annotated[Array, 2, "room"]
RoomForRows = Annotated[Array, 1, "room"]
Function = TypeVar("Function", bound=Callable[..., Any])

# Without `_nrt` there is no reference counting, which would cost more than the arithmetic of a step.
# It also means that compiled code cannot allocate: a kernel is handed its outputs and its work space.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_SHARED_SOURCES = ("lanes.py", "spans.py", "compiler.py", "small.py", "algebra.py")
_UNROLL_UP_TO = 4  # with this many states or fewer, a kernel is compiled for that very number
WIDE_FROM = 12  # with this many or more, a series alone is vectorized along its rows
_WIDE = -1
_AHEAD = 2
CACHE_LINE = 64
ROWS = 4  # in a `RoomForRows`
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
    register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    return function


def at(matrices: Array, t: int) -> Any:
    """The entry for step t, or the only one. It is built in, since a `step` cannot return a view."""
    return matrices[t if t < len(matrices) else 0]


type_callable(at)(lambda context: lambda matrices, t: matrices.copy(ndim=matrices.ndim - 1))


@lower_builtin(at, types.Array, types.Integer)
def _emit_at(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    length = builder.extract_value(context.make_array(signature.args[0])(context, builder, values[0]).shape, 0)
    index = builder.select(builder.icmp_signed("<", values[1], length), values[1], length.type(0))
    getitem = context.get_function(operator.getitem, signature.return_type(signature.args[0], types.uintp))
    return getitem(builder, (values[0], index))


def expect(arrays: tuple[Array, ...], t: int) -> None:
    """Have the entries of a few steps before t fetched into the cache. A processor sees only forward loops coming."""


type_callable(expect)(lambda context: lambda arrays, t: types.none)


@lower_builtin(expect, types.BaseTuple, types.Integer)
def _emit_expect(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    byte, flag, index = ir.IntType(8).as_pointer(), ir.IntType(32), values[1].type
    kind = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
    fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
    for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
        array = context.make_array(kind)(context, builder, value)
        length, size = builder.extract_value(array.shape, 0), builder.extract_value(array.strides, 0)
        step = builder.sub(values[1], index(_AHEAD))
        with builder.if_then(builder.icmp_unsigned("<", step, length)):
            start = builder.gep(builder.bitcast(array.data, byte), [builder.mul(step, size)])
            with cgutils.for_range_slice(builder, index(0), size, index(CACHE_LINE)) as (offset, _):
                builder.call(fetch, [builder.gep(start, [offset]), flag(0), flag(2), flag(1)])
    return context.get_dummy_value()


class Kernel:
    """A function of one series, compiled on first use, and called with packed arrays and integers."""

    def __init__(self, body: Callable[..., None], layout: str) -> None:
        self._body = body
        self._layout = layout
        kinds = [parameter.annotation for parameter in inspect.signature(body).parameters.values()]
        self._marks = [get_args(kind)[1:] if get_origin(kind) is Annotated else (0,) for kind in kinds]
        self._sizer = next((position for position, marks in enumerate(self._marks) if marks[0]), None)
        self._compiled: dict[tuple[int, int], Callable[..., None]] = {}

    def __call__(self, *arguments: Any) -> None:
        m = 0 if self._sizer is None else arguments[self._sizer].shape[-2]
        width = arguments[0].shape[-1]
        wide = m >= WIDE_FROM and width == 1 and self._layout == "C"
        variant = width, m if m <= _UNROLL_UP_TO else _WIDE if wide else 0
        if width > 1 and self._layout == "A":
            assert all(item.strides[-1] == 8 for item in arguments if isinstance(item, np.ndarray) and item.size)
        if variant not in self._compiled:
            with _compiling:
                if variant not in self._compiled:
                    self._compiled[variant] = self._compile(arguments, *variant)
        self._compiled[variant](arguments)

    def _compile(self, arguments: tuple[Any, ...], width: int, m: int) -> Callable[..., None]:
        kind = types.Array(types.float64 if width == 1 else lanes, 1, self._layout, aligned=width == 1 and m != _WIDE)
        scope: dict[str, Any] = {
            "__name__": __name__,
            "count_groups": _count_groups,
            "select": _selector(kind, self._marks, max(m, 0)),
            "body": numba.njit(inline="always")(self._body),
        }
        names = ", ".join(inspect.signature(self._body).parameters)
        exec(compile(_LOOP.format(names=names), __file__, "exec"), scope)
        # Numba's cache watches one file only, so the name carries a digest of all that is compiled in.
        loop = scope["loop"]
        loop.__qualname__ = (
            f"{self._body.__name__}_{width}_{'wide' if m == _WIDE else m}_{_digest(self._body.__code__.co_filename)}"
        )
        kinds = [  # read-only here, so that a user's array can be, but the views of them are writable
            types.Array(types.float64, value.ndim, self._layout, readonly=True)
            if isinstance(value, np.ndarray)
            else types.intp
            for value in arguments
        ]
        return _compile(loop, (types.Tuple(kinds),))


def _compile(function: Callable[..., None], signature: tuple[Any, ...]) -> Callable[..., None]:
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:
        logging.getLogger("xmarss").info("No writable cache folder: set NUMBA_CACHE_DIR to keep compiled code.")
    compiled.compile(signature)
    compiled.disable_compile()
    return compiled


def kernel(body: Callable[..., None]) -> Kernel:
    """Make a kernel for contiguous arrays."""
    return Kernel(body, "C")


def strided_kernel(body: Callable[..., None]) -> Kernel:
    """Make a kernel that also takes slices and transposes, so long as the lanes stay side by side."""
    return Kernel(body, "A")


@functools.cache
def _digest(source: str) -> str:
    files = [Path(source), *(Path(__file__).with_name(name) for name in _SHARED_SOURCES)]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:10]


def _emit_count(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    count = context.get_constant(types.intp, 0)
    for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
        if isinstance(kind, types.Array):
            groups = builder.extract_value(context.make_array(kind)(context, builder, value).shape, 0)
            count = builder.select(builder.icmp_signed(">", groups, count), groups, count)
    return count


_count_groups: Any = intrinsic(lambda typing, arguments: (types.intp(arguments), _emit_count))


def _selector(row: Any, marks: list[tuple[Any, ...]], m: int) -> Any:
    """Make `select(arguments, group)`, which views one group of each array, with rows of the type `row`.

    Unless m is 0 it is a constant in the shapes of the views, so that loops over the states unroll.
    """

    def narrow(kind: Any) -> Any:
        return row.copy(ndim=kind.ndim - 2) if isinstance(kind, types.Array) else kind

    def emit_one(context: Any, builder: Any, kind: Any, value: Any, group: Any, axes: int, room: str = "") -> Any:
        if not isinstance(kind, types.Array):
            return value
        if room and m:
            return _emit_room(context, builder, narrow(kind), [m if axes == 2 else ROWS, m])
        return _emit_view(context, builder, kind, narrow(kind), value, group, [m] * axes if m else [])

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), marks, strict=True)
        views = [emit_one(context, builder, kind, item, values[1], *mark) for kind, item, mark in items]
        return context.make_tuple(builder, signature.return_type, views)

    def select(typing: Any, arguments: Any, group: Any) -> Any:
        return types.Tuple([narrow(kind) for kind in arguments])(arguments, types.intp), emit

    return intrinsic(select)


def _emit_view(context: Any, builder: Any, packed: Any, single: Any, value: Any, group: Any, ending: list[int]) -> Any:
    source = context.make_array(packed)(context, builder, value)
    shape = cgutils.unpack_tuple(builder, source.shape)
    strides = cgutils.unpack_tuple(builder, source.strides)
    group = builder.select(builder.icmp_signed("<", group, shape[0]), group, group.type(0))
    pointer = context.get_data_type(single.dtype).as_pointer()
    data = cgutils.pointer_add(builder, source.data, builder.mul(group, strides[0]), pointer)
    return _emit_array(context, builder, single, data, [*shape[1 : -1 - len(ending)], *ending], strides[1:-1])


def _emit_room(context: Any, builder: Any, single: Any, shape: list[int]) -> Any:
    item = context.get_data_type(single.dtype)
    room = cgutils.alloca_once(builder, ir.ArrayType(item, shape[0] * shape[1]))
    size = context.get_abi_sizeof(item)
    return _emit_array(
        context, builder, single, builder.bitcast(room, item.as_pointer()), shape, [shape[1] * size, size]
    )


def _emit_array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any], strides: list[Any]) -> Any:
    def values(numbers: list[Any]) -> list[Any]:
        return [context.get_constant(types.intp, number) if isinstance(number, int) else number for number in numbers]

    array = context.make_array(kind)(context, builder)
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    context.populate_array(array, data=data, shape=values(shape), strides=values(strides), itemsize=size, meminfo=None)
    return array._getvalue()
