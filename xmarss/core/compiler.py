"""Compiler settings, and the loop that runs a one-series kernel over packed arrays."""

import functools
import hashlib
import logging
import operator
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, register_jitable, type_callable
from numpy.typing import NDArray

from xmarss.core.lanes import lanes

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Without `_nrt` there is no reference counting, which would cost more than the arithmetic of a step.
# It also means that compiled code cannot allocate: a kernel is handed its outputs and its work space.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_SHARED_SOURCES = ("lanes.py", "compiler.py", "small.py")
_compiling = threading.Lock()


def step(function: Function) -> Function:
    """Mark a function that kernels call. It is compiled into them."""
    register_jitable(forceinline=True, **_OPTIONS)(function)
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


class Kernel:
    """A function of one series, compiled on first use, and called with packed arrays and integers."""

    def __init__(self, body: Callable[..., None], layout: str) -> None:
        self._body = step(body)
        self._layout = layout
        self._compiled: dict[int, Callable[..., None]] = {}

    def __call__(self, *arguments: Any) -> None:
        width = arguments[0].shape[-1]
        if width not in self._compiled:
            with _compiling:
                if width not in self._compiled:
                    self._compiled[width] = self._compile(arguments, width)
        self._compiled[width](arguments)

    def _compile(self, arguments: tuple[Any, ...], width: int) -> Callable[..., None]:
        # Numba cannot cache a closure over a function, so each kernel gets its own copy of the loop.
        # Its cache watches one file only, so the name carries a digest of all that is compiled in.
        number = types.float64 if width == 1 else lanes
        scope = {"__name__": __name__, "_body": self._body, "_select": _selector(number, self._layout)}
        loop = FunctionType(_each_group.__code__, {**globals(), **scope})
        loop.__qualname__ = f"{self._body.__name__}_{width}_{_digest(self._body.__code__.co_filename)}"
        kinds = [
            types.Array(types.float64, value.ndim, self._layout) if isinstance(value, np.ndarray) else types.intp
            for value in arguments
        ]
        compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(loop)
        try:
            compiled.enable_caching()
        except RuntimeError:
            logging.getLogger("xmarss").info("No writable cache folder: set NUMBA_CACHE_DIR to keep compiled code.")
        compiled.compile((types.Tuple(kinds),))
        compiled.disable_compile()
        return compiled


def kernel(body: Callable[..., None]) -> Kernel:
    """Make a kernel for contiguous arrays."""
    return Kernel(body, "C")


def strided_kernel(body: Callable[..., None]) -> Kernel:
    """Make a kernel that also takes slices and transposes."""
    return Kernel(body, "A")


_body: Any = None
_select: Any = None


def _each_group(arguments: tuple[Any, ...]) -> None:
    for group in range(_count_groups(arguments)):
        _body(*_select(arguments, group))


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


@functools.cache
def _selector(number: Any, layout: str) -> Any:
    """Make `select(arguments, group)`, which views one group of each array as an array of `number`."""

    def narrow(kind: Any) -> Any:
        is_array = isinstance(kind, types.Array)
        return types.Array(number, kind.ndim - 2, layout, aligned=number is not lanes) if is_array else kind

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True)
        views = [
            _emit_view(context, builder, kind, narrow(kind), item, values[1]) if isinstance(kind, types.Array) else item
            for kind, item in items
        ]
        return context.make_tuple(builder, signature.return_type, views)

    def select(typing: Any, arguments: Any, group: Any) -> Any:
        return types.Tuple([narrow(kind) for kind in arguments])(arguments, types.intp), emit

    return intrinsic(select)


def _emit_view(context: Any, builder: Any, packed: Any, single: Any, value: Any, group: Any) -> Any:
    source = context.make_array(packed)(context, builder, value)
    shape = cgutils.unpack_tuple(builder, source.shape)
    strides = cgutils.unpack_tuple(builder, source.strides)
    group = builder.select(builder.icmp_signed("<", group, shape[0]), group, group.type(0))
    view = context.make_array(single)(context, builder)
    item = context.get_data_type(single.dtype)
    context.populate_array(
        view,
        data=cgutils.pointer_add(builder, source.data, builder.mul(group, strides[0]), item.as_pointer()),
        shape=shape[1:-1],
        strides=strides[1:-1],
        itemsize=context.get_constant(types.intp, context.get_abi_sizeof(item)),
        meminfo=None,
    )
    return view._getvalue()
