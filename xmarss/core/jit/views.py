"""How compiled code reaches into packed arrays: one group of them, and one step of that."""

import math
import operator
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, type_callable

from xmarss.core.jit.memory import CACHE_LINE

_AHEAD = 2  # steps


def at(matrices: Any, t: int) -> Any:
    """The entry for step t, or the only one. It is built in, since a `step` cannot return a view."""
    return matrices[t if t < len(matrices) else 0]


type_callable(at)(lambda context: lambda matrices, t: matrices.copy(ndim=matrices.ndim - 1))


@lower_builtin(at, types.Array, types.Integer)
def _emit_at(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    length = builder.extract_value(context.make_array(signature.args[0])(context, builder, values[0]).shape, 0)
    index = builder.select(builder.icmp_signed("<", values[1], length), values[1], length.type(0))
    getitem = context.get_function(operator.getitem, signature.return_type(signature.args[0], types.uintp))
    return getitem(builder, (values[0], index))


def expect(arrays: tuple[Any, ...], t: int) -> None:
    """Have the entries of a few steps before t fetched into the cache. A processor sees only forward loops coming."""


type_callable(expect)(lambda context: lambda arrays, t: types.none)


@lower_builtin(expect, types.BaseTuple, types.Integer)
def _emit_expect(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    byte, flag, index = ir.IntType(8).as_pointer(), ir.IntType(32), values[1].type
    prototype = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
    fetch = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0i8")
    for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
        array = context.make_array(kind)(context, builder, value)
        length, size = builder.extract_value(array.shape, 0), builder.extract_value(array.strides, 0)
        step = builder.sub(values[1], index(_AHEAD))
        with builder.if_then(builder.icmp_unsigned("<", step, length)):
            start = builder.gep(builder.bitcast(array.data, byte), [builder.mul(step, size)])
            with cgutils.for_range_slice(builder, index(0), size, index(CACHE_LINE)) as (offset, _):
                builder.call(fetch, [builder.gep(start, [offset]), flag(0), flag(2), flag(1)])  # data, to read
    return context.get_dummy_value()


def _emit_count(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    count = context.get_constant(types.intp, 0)
    for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
        if isinstance(kind, types.Array):
            groups = builder.extract_value(context.make_array(kind)(context, builder, value).shape, 0)
            count = builder.select(builder.icmp_signed(">", groups, count), groups, count)
    return count


count_groups: Any = intrinsic(lambda typing, arguments: (types.intp(arguments), _emit_count))


def selector(row: Any, endings: Sequence[list[int]], rooms: Sequence[list[int]]) -> Any:
    """Make `select(arguments, group)`, which views one group of each array, with rows of the type `row`.

    The shape of each view ends in the constants of `endings`, so that loops over them unroll. After the
    views come arrays on the stack with the shapes `rooms`, which the compiler can keep in registers.
    """

    def narrow(kind: Any) -> Any:
        return row.copy(ndim=kind.ndim - 2) if isinstance(kind, types.Array) else kind

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), endings, strict=True)
        views = [
            _emit_view(context, builder, kind, narrow(kind), item, values[1], ending)
            if isinstance(kind, types.Array)
            else item
            for kind, item, ending in items
        ]
        views += [_emit_room(context, builder, row.copy(ndim=len(shape)), shape) for shape in rooms]
        return context.make_tuple(builder, signature.return_type, views)

    def select(typing: Any, arguments: Any, group: Any) -> Any:
        kinds = [*map(narrow, arguments), *(row.copy(ndim=len(shape)) for shape in rooms)]
        return types.Tuple(kinds)(arguments, types.intp), emit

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
    room = cgutils.alloca_once(builder, ir.ArrayType(item, math.prod(shape)))
    size = context.get_abi_sizeof(item)
    data = builder.bitcast(room, item.as_pointer())
    strides = [size * math.prod(shape[k + 1 :]) for k in range(len(shape))]
    return _emit_array(context, builder, single, data, shape, strides)


def _emit_array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any], strides: list[Any]) -> Any:
    def values(numbers: list[Any]) -> list[Any]:
        return [context.get_constant(types.intp, number) if isinstance(number, int) else number for number in numbers]

    array = context.make_array(kind)(context, builder)
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    context.populate_array(array, data=data, shape=values(shape), strides=values(strides), itemsize=size, meminfo=None)
    return array._getvalue()
