"""How compiled code reaches into packed arrays: one group of them, and some steps of that."""

import math
import operator
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, type_callable

from xmarss.core.jit.lanes import WIDTH
from xmarss.core.jit.memory import CACHE_LINE

_AHEAD = 2  # steps
_CACHED = 80  # arrays of no more steps than this are still in the cache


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


def part(arrays: Any, start: int, stop: int) -> Any:
    """The entries for these steps, or the only one, of an array or of each in a tuple."""


def assign(target: Any, source: Any) -> None:
    """Copy to a contiguous array from the start of another, or from zero."""


type_callable(part)(lambda context: lambda arrays, start, stop: arrays(arrays, types.intp, types.intp))
type_callable(assign)(lambda context: lambda target, source: types.none)


def members(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """An array, or those of a tuple."""
    if isinstance(kind, types.Array):
        return [context.make_array(kind)(context, builder, value)]
    pairs = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
    return [context.make_array(item)(context, builder, array) for item, array in pairs]


@lower_builtin(part, types.Any, types.intp, types.intp)
def _emit_part(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    arrays, (_, start, stop) = members(context, builder, signature.args[0], values[0]), values
    for array in arrays:
        length, size = builder.extract_value(array.shape, 0), builder.extract_value(array.strides, 0)
        first = builder.select(builder.icmp_signed("<", start, length), start, start.type(0))
        end = builder.select(builder.icmp_signed("<", stop, length), stop, length)
        count = builder.select(builder.icmp_signed("<", length, length.type(2)), length, builder.sub(end, first))
        array.data = cgutils.pointer_add(builder, array.data, builder.mul(first, size))
        array.shape = builder.insert_value(array.shape, count, 0)
    views = [array._getvalue() for array in arrays]
    kind = signature.return_type
    return views[0] if isinstance(kind, types.Array) else context.make_tuple(builder, kind, views)


@lower_builtin(assign, types.Array, types.Any)
def _emit_assign(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (target,) = members(context, builder, signature.args[0], values[0])
    size = builder.mul(builder.extract_value(target.shape, 0), builder.extract_value(target.strides, 0))
    if isinstance(signature.args[1], types.Array):
        cgutils.raw_memcpy(
            builder, target.data, members(context, builder, signature.args[1], values[1])[0].data, size, 1
        )
    else:
        cgutils.memset(builder, target.data, size, 0)
    return context.get_dummy_value()


def prefetch(builder: Any, address: Any) -> None:
    byte, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
    prototype = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
    fetch = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0i8")
    builder.call(fetch, [builder.bitcast(address, byte), flag(0), flag(2), flag(1)])  # data, to read


def expect(arrays: tuple[Any, ...], t: int) -> None:
    """Have the entries of a few steps before t fetched into the cache. A processor sees only forward loops coming."""


type_callable(expect)(lambda context: lambda arrays, t: types.none)


@lower_builtin(expect, types.BaseTuple, types.Integer)
def _emit_expect(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    byte, index = ir.IntType(8).as_pointer(), values[1].type
    for array in members(context, builder, signature.args[0], values[0]):
        length, size = builder.extract_value(array.shape, 0), builder.extract_value(array.strides, 0)
        step = builder.sub(values[1], index(_AHEAD))
        far = builder.icmp_signed(">", length, index(_CACHED))
        with builder.if_then(builder.and_(far, builder.icmp_unsigned("<", step, length))):
            start = builder.gep(builder.bitcast(array.data, byte), [builder.mul(step, size)])
            with cgutils.for_range_slice(builder, index(0), size, index(CACHE_LINE)) as (offset, _):
                prefetch(builder, builder.gep(start, [offset]))
    return context.get_dummy_value()


def _is_packed(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.ndim > 2


def _emit_count(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    count = context.get_constant(types.intp, 0)
    for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
        if _is_packed(kind):
            groups = builder.extract_value(context.make_array(kind)(context, builder, value).shape, 0)
            count = builder.select(builder.icmp_signed(">", groups, count), groups, count)
    return count


count_groups: Any = intrinsic(lambda typing, arguments: (types.intp(arguments), _emit_count))


def selector(row: Any, endings: Sequence[list[int]], rooms: Sequence[list[int]]) -> Any:
    """Make `select(arguments, group)`, which views one group of each array, with rows of the type `row`.

    The shape of each view ends in the constants of `endings`, so that loops over them unroll. After the
    views come arrays on the stack with the shapes `rooms`, which the compiler can keep in registers.
    An array with two axes is plain, (series, entry): its view has the series of the group's lanes.
    """

    def narrow(kind: Any) -> Any:
        return row.copy(ndim=kind.ndim - 2) if _is_packed(kind) else kind

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), endings, strict=True)
        views = [
            _emit_view(context, builder, kind, narrow(kind), item, values[1], ending)
            if _is_packed(kind)
            else _emit_rows(context, builder, kind, item, values[1])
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


def _emit_rows(context: Any, builder: Any, kind: Any, value: Any, group: Any) -> Any:
    first = builder.mul(group, group.type(WIDTH))
    arguments = value, first, builder.add(first, group.type(WIDTH))
    return _emit_part(context, builder, kind(kind, types.intp, types.intp), arguments)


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
