"""Move a run of steps between the plain arrays of a group's series and lanes, inside a kernel.

A plain array is (series, entry) there. One with a single series serves every lane, and one with no entries is passed
over. Each function takes two arrays, or two tuples of them.
"""

from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from xmarss.core.jit.lanes import FLOATS, HALF, WIDTH, repeated, transposed
from xmarss.core.jit.views import members, prefetch

_INDEX, _NUMBER = ir.IntType(64), ir.DoubleType()
_SIDE = HALF.count
_PIECE = 256  # entries of each series that are turned at a time
_PITCH = _PIECE + _SIDE  # so that the rows of a piece do not compete for one part of the cache
_BURST = 4  # entries in one store that bypasses the cache


def gather(plain: Any, first: int, lanes: Any, upcoming: int) -> None:
    """Fill `lanes` with the steps from `first` on, and have those from `upcoming` on fetched into the cache."""


def scatter(lanes: Any, plain: Any, first: int) -> None:
    """Write `lanes` to the steps from `first` on. They bypass the cache, which they would only clear of the rest."""


type_callable(gather)(lambda context: lambda plain, first, lanes, upcoming: types.none)
type_callable(scatter)(lambda context: lambda lanes, plain, first: types.none)


@lower_builtin(gather, types.Any, types.Integer, types.Any, types.Integer)
def _emit_gather(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    plain, lanes = (members(context, builder, signature.args[k], values[k]) for k in (0, 2))
    for arguments, size in _runs(builder, lanes, plain, values[1]):
        ahead = builder.mul(builder.sub(values[3], values[1]), size)
        builder.call(_defined(builder.module, _write_gather), [*arguments, ahead])
    return context.get_dummy_value()


@lower_builtin(scatter, types.Any, types.Any, types.Integer)
def _emit_scatter(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    lanes, plain = (members(context, builder, signature.args[k], values[k]) for k in (0, 1))
    for arguments, _ in _runs(builder, lanes, plain, values[2]):
        builder.call(_defined(builder.module, _write_scatter), [*arguments, _INDEX(0)])
    return context.get_dummy_value()


def _runs(builder: Any, lanes: list[Any], plain: list[Any], first: Any) -> Iterator[tuple[list[Any], Any]]:
    """For each pair: both addresses, the plain array's pitch and series, the entries to move; and those of a step."""
    for packed, rows in zip(lanes, plain, strict=True):
        (steps, *shape), size = cgutils.unpack_tuple(builder, packed.shape), _INDEX(1)
        for length in shape:
            size = builder.mul(size, length)
        series, entries = cgutils.unpack_tuple(builder, rows.shape)
        count = builder.select(cgutils.is_null(builder, entries), entries, builder.mul(steps, size))
        start = builder.gep(rows.data, [builder.mul(first, size)])
        yield [builder.bitcast(packed.data, _NUMBER.as_pointer()), start, entries, series, count], size


def _defined(module: Any, write: Callable[..., None]) -> Any:
    """The function whose body `write` writes. One copy serves all calls."""
    name = f"xmarss{write.__name__}"
    if name not in module.globals:
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), [_NUMBER.as_pointer()] * 2 + [_INDEX] * 4), name)
        function.linkage = "weak_odr"
        function.attributes.add("noinline")
        builder = ir.IRBuilder(function.append_basic_block())
        write(builder, *function.args)
        builder.ret_void()
    return module.globals[name]


def _loop(builder: Any, start: Any, stop: Any, stride: int = 1) -> Iterator[Any]:
    """Use as `for index in _loop(...)`, whose body is written once."""
    with cgutils.for_range_slice(builder, start, stop, _INDEX(stride)) as (index, _):
        yield index


def _least(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.icmp_signed("<", first, second), first, second)


def _place(builder: Any, start: Any, row: Any, pitch: Any, column: Any, kind: Any = _NUMBER) -> Any:
    """The address of start[row, column], for a value of this kind."""
    return builder.bitcast(builder.gep(start, [builder.add(builder.mul(row, pitch), column)]), kind.as_pointer())


def _write_gather(builder: Any, lanes: Any, plain: Any, pitch: Any, series: Any, count: Any, ahead: Any) -> None:
    zero, width, last = _INDEX(0), _INDEX(WIDTH), builder.sub(series, _INDEX(1))
    with builder.if_then(cgutils.is_null(builder, last)):
        for entry in _loop(builder, zero, count):
            value = repeated(builder, builder.load(builder.gep(plain, [entry])))
            builder.store(value, _place(builder, lanes, entry, width, zero, FLOATS), align=8)
        builder.ret_void()
    whole = builder.and_(count, _INDEX(-_SIDE))
    for lane in _loop(builder, zero, width, _SIDE):
        rows = [_least(builder, builder.add(lane, _INDEX(k)), last) for k in range(_SIDE)]
        for entry in _loop(builder, zero, whole, _SIDE):
            tile = [builder.load(_place(builder, plain, row, pitch, entry, HALF), align=8) for row in rows]
            for row in rows:
                prefetch(builder, _place(builder, plain, row, pitch, builder.add(entry, ahead)))
            for k, value in enumerate(transposed(builder, tile)):
                builder.store(value, _place(builder, lanes, builder.add(entry, _INDEX(k)), width, lane, HALF), align=8)
    for entry in _loop(builder, whole, count):
        for lane in _loop(builder, zero, width):
            value = builder.load(_place(builder, plain, _least(builder, lane, last), pitch, entry))
            builder.store(value, _place(builder, lanes, entry, width, lane))


def _write_scatter(builder: Any, lanes: Any, plain: Any, pitch: Any, series: Any, count: Any, _: Any) -> None:
    zero, width, room_pitch = _INDEX(0), _INDEX(WIDTH), _INDEX(_PITCH)
    room = builder.alloca(_NUMBER, _SIDE * _PITCH)
    room.align = 8 * _SIDE
    last = builder.sub(count, _INDEX(1))
    for start in _loop(builder, zero, count, _PIECE):
        size = _least(builder, builder.sub(count, start), _INDEX(_PIECE))
        for lane in _loop(builder, zero, series, _SIDE):
            for entry in _loop(builder, zero, size, _SIDE):
                first = builder.add(start, entry)
                rows = [_least(builder, builder.add(first, _INDEX(k)), last) for k in range(_SIDE)]
                tile = [builder.load(_place(builder, lanes, row, width, lane, HALF), align=8) for row in rows]
                for k, value in enumerate(transposed(builder, tile)):
                    builder.store(value, _place(builder, room, _INDEX(k), room_pitch, entry, HALF), align=8)
            for k in _loop(builder, zero, _least(builder, builder.sub(series, lane), _INDEX(_SIDE))):
                target = _place(builder, plain, builder.add(lane, k), pitch, start)
                _stream(builder, _place(builder, room, k, room_pitch, zero), target, size)


def _stream(builder: Any, source: Any, target: Any, size: Any) -> None:
    """Copy past the cache: singly up to an aligned address, then in bursts, and singly again."""
    place = builder.lshr(builder.ptrtoint(target, _INDEX), _INDEX(3))
    head = _least(builder, builder.and_(builder.neg(place), _INDEX(_BURST - 1)), size)
    tail = builder.add(head, builder.and_(builder.sub(size, head), _INDEX(-_BURST)))
    for start, stop, stride in ((_INDEX(0), head, 1), (head, tail, _BURST), (tail, size, 1)):
        pointer = (_INDEX if stride == 1 else ir.VectorType(_NUMBER, stride)).as_pointer()
        for entry in _loop(builder, start, stop, stride):
            here, there = (builder.bitcast(builder.gep(array, [entry]), pointer) for array in (source, target))
            store = builder.store(builder.load(here, align=8), there, align=8 * stride)
            store.set_metadata("nontemporal", builder.module.add_metadata([ir.IntType(32)(1)]))
