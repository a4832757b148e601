"""Vector instructions along the rows of one series' matrices, for models with many states.

A step loops over a row with `for j in spans(row, length)`. Usually j is an index. In a *wide* array
it is a run of `WIDTH` entries, and `row[j]` is a `Lanes` of them, with zeros past the end of that row. So the rows
that share a span must be equally long, but for a padding of zeros, which spares them the slow partial span.
"""

import functools
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model, type_callable

from xmarss.core.jit.lanes import FLOATS, WIDTH, lanes, repeated

_INDEX = ir.IntType(64)
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
MANY_REGISTERS = "+avx512f" in _FEATURES  # room for sixteen spans, where other processors have four


def spans(like: Any, length: int) -> Any:
    """What indexes the first `length` entries of rows that are of the kind of the array `like`."""
    return range(length)


def summed(like: Any, value: Any) -> Any:
    """Finish a sum over `spans(like, ...)`."""
    return value


def plus(like: Any, total: Any, x: Any, y: Any) -> Any:
    """total + x y. If `like` is wide, that is one instruction on processors that have it."""
    return total + x * y


def support(rows: tuple[Any, ...], length: int) -> tuple[int, int]:
    """The start and the end of a run of entries outside which the rows are zero. Only wide rows are searched."""
    return 0, length


class _Span(types.Type):
    """The index of its first entry."""


class _Spans(types.SimpleIteratorType):
    """A pointer to the next index, and the length of the row."""


_span = _Span("xmarss_span")
_spans = _Spans("xmarss_spans", _span)
_LAYOUTS = {_span: [_INDEX], _spans: [_INDEX.as_pointer(), _INDEX]}
for _class in (_Span, _Spans):
    register_model(_class)(lambda manager, kind: models.PrimitiveModel(manager, kind, _struct(kind)))


def _struct(kind: Any) -> Any:
    return ir.LiteralStructType(_LAYOUTS[kind])


def _is_wide(kind: Any) -> bool:
    """Numba's flag for unaligned data is the mark, since it passes on to an array's rows."""
    return isinstance(kind, types.Array) and kind.dtype == types.float64 and not kind.aligned


def _is_run(row: Any, index: Any) -> bool:
    return index == _span and _is_wide(row) and row.ndim == 1 and row.layout == "C"


def _type_plus(like: Any, total: Any, x: Any, y: Any) -> Any:
    number = lanes if _is_wide(like) else like.dtype
    return number(like, number, number, number)


type_callable(spans)(lambda context: lambda like, length: _spans if _is_wide(like) else types.range_state64_type)
type_callable(summed)(lambda context: lambda like, value: like.dtype)
type_callable(support)(lambda context: lambda rows, length: types.UniTuple(types.int64, 2))
type_callable(plus)(lambda context: _type_plus)
type_callable(operator.getitem)(lambda context: lambda row, j: lanes if _is_run(row, j) else None)
type_callable(operator.setitem)(
    lambda context: lambda row, j, value: types.none(row, j, lanes) if _is_run(row, j) else None
)


@lower_builtin(spans, types.Array, types.Integer)
def _emit_spans(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    length = context.cast(builder, values[1], signature.args[1], types.int64)
    if signature.return_type != _spans:
        return context.get_function(range, signature.return_type(types.int64))(builder, (length,))
    return cgutils.make_anonymous_struct(builder, [cgutils.alloca_once_value(builder, _INDEX(0)), length])


@lower_builtin("iternext", _Spans)
@iternext_impl(RefType.UNTRACKED)
def _emit_next(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    counter, length = cgutils.unpack_tuple(builder, values[0], 2)
    start = builder.load(counter)
    builder.store(builder.add(start, _INDEX(WIDTH)), counter)
    result.set_valid(builder.icmp_signed("<", start, length))
    result.yield_(cgutils.make_anonymous_struct(builder, [start]))


@lower_builtin(summed, types.Array, types.Any)
def _emit_summed(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if not _is_wide(signature.args[0]):
        return context.cast(builder, values[1], signature.args[1], signature.return_type)
    value = values[1]
    while value.type.count > 1:
        value = builder.fadd(*_halves(builder, value))
    return builder.extract_element(value, _INDEX(0))


@lower_builtin(plus, types.Array, types.Any, types.Any, types.Any)
def _emit_plus(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    flags = ("contract",) if _is_wide(signature.args[0]) else ()
    return builder.fadd(values[1], builder.fmul(values[2], values[3], flags=flags), flags=flags)


@lower_builtin(support, types.BaseTuple, types.int64)
def _emit_support(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    rows, length = list(zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True)), values[1]
    if not all(_is_run(kind, _span) for kind, _ in rows):
        return context.make_tuple(builder, signature.return_type, [_INDEX(0), length])
    ends = [cgutils.alloca_once_value(builder, value) for value in (_INDEX(0), length)]
    data = context.make_array(rows[0][0])(context, builder, rows[0][1]).data
    outer = (builder.load(builder.gep(data, [index])) for index in (_INDEX(0), builder.sub(length, _INDEX(1))))
    with builder.if_then(builder.or_(*(builder.fcmp_ordered("==", entry, entry.type(0)) for entry in outer))):
        _search(context, builder, rows, length, *ends)
    # The mask shows that they are not negative, which spares every index a test for counting from the end.
    found = [builder.and_(builder.load(end), _INDEX(2**31 - 1)) for end in ends]
    return context.make_tuple(builder, signature.return_type, found)


def _search(context: Any, builder: Any, rows: list[tuple[Any, Any]], length: Any, first: Any, stop: Any) -> None:
    """Write the loop that sets `first` and `stop` around the entries that are not zero. NaN is one of them."""
    builder.store(length, first)
    builder.store(_INDEX(0), stop)
    with cgutils.for_range_slice(builder, _INDEX(0), length, _INDEX(WIDTH)) as (start, _):
        span, bits = cgutils.make_anonymous_struct(builder, [start]), ir.IntType(WIDTH)(0)
        for kind, row in rows:
            entries = _emit_load(context, builder, lanes(kind, _span), (row, span))
            bits = builder.or_(bits, builder.bitcast(builder.fcmp_unordered("!=", entries, FLOATS(None)), bits.type))
        with builder.if_then(cgutils.is_not_null(builder, bits)):
            zeros = (count(bits, cgutils.true_bit) for count in (builder.cttz, builder.ctlz))
            before, after = (builder.zext(count, _INDEX) for count in zeros)
            found, earlier = builder.add(start, before), builder.load(first)
            builder.store(builder.select(builder.icmp_signed("<", found, earlier), found, earlier), first)
            builder.store(builder.add(start, builder.sub(_INDEX(WIDTH), after)), stop)


def _access(context: Any, builder: Any, kind: Any, row: Any, span: Any, whole: Any, partial: Any) -> None:
    """Write `whole(address)` for a full span, and `partial(address, entries left)` for the end of a row."""
    start, array = builder.extract_value(span, 0), context.make_array(kind)(context, builder, row)
    address, left = builder.gep(array.data, [start]), builder.sub(builder.extract_value(array.shape, 0), start)
    with builder.if_else(builder.icmp_signed(">=", left, _INDEX(WIDTH))) as (full, end):
        with full:
            whole(builder.bitcast(address, FLOATS.as_pointer()))
        with end:
            partial(address, left)


@lower_builtin(operator.getitem, types.Array, _Span)
def _emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = cgutils.alloca_once(builder, FLOATS)

    def whole(address: Any) -> None:
        builder.store(builder.load(address, align=8), value)

    def partial(address: Any, left: Any) -> None:
        mask = builder.icmp_signed("<", ir.VectorType(_INDEX, WIDTH)(list(range(WIDTH))), repeated(builder, left))
        arguments = builder.bitcast(address, FLOATS.as_pointer()), ir.IntType(32)(8), mask, FLOATS(None)
        kind = ir.FunctionType(FLOATS, [argument.type for argument in arguments])
        masked = cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.load.v{WIDTH}f64.p0v{WIDTH}f64")
        builder.store(builder.call(masked, arguments), value)

    _access(context, builder, signature.args[0], values[0], values[1], whole, partial)
    return builder.load(value)


@lower_builtin(operator.setitem, types.Array, _Span, lanes)
def _emit_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def partial(address: Any, left: Any) -> None:
        """By halves, since some processors take tens of cycles over a masked store."""
        value, done = values[2], _INDEX(0)
        while value.type.count > 1:
            low, high = _halves(builder, value)
            share = builder.and_(left, _INDEX(low.type.count))
            with builder.if_then(taken := cgutils.is_not_null(builder, share)):
                builder.store(low, builder.bitcast(builder.gep(address, [done]), low.type.as_pointer()), align=8)
            value, done = builder.select(taken, high, low), builder.add(done, share)

    whole = functools.partial(builder.store, values[2], align=8)
    _access(context, builder, signature.args[0], values[0], values[1], whole, partial)
    return context.get_dummy_value()


def _halves(builder: Any, value: Any) -> list[Any]:
    half = value.type.count // 2
    picks = (ir.VectorType(ir.IntType(32), half)(list(range(first, first + half))) for first in (0, half))
    return [builder.shuffle_vector(value, value, pick) for pick in picks]
