"""A Numba number type that holds one value from each of several series.

A kernel is written for one series. Compiled for `Lanes` in place of float64, the same source runs
`WIDTH` series at once on the processor's vector units, with the same roundings. The price is that a
kernel cannot branch on a value: it chooses with `where`, and skips work with `anywhere`.
"""

import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

WIDTH = 16


class _Vector(types.Type):
    """`WIDTH` values. A single one converts to it, by repetition."""

    singles: Any

    def can_convert_from(self, typingctx: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, self.singles) else None

    def unify(self, typingctx: Any, other: Any) -> Any:
        return self if isinstance(other, self.singles) else None


class Lanes(_Vector):
    singles = (types.Float, types.Integer)


class Mask(_Vector):
    singles = (types.Boolean,)


lanes = Lanes("xmarss_lanes")
mask = Mask("xmarss_mask")
FLOATS, HALF = (ir.VectorType(ir.DoubleType(), count) for count in (WIDTH, WIDTH // 2))
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, FLOATS))
register_model(Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), WIDTH)))


def where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose lane by lane. Both values are computed, and NaN in the other one does no harm."""
    return chosen if condition else otherwise


def anywhere(condition: Any) -> bool:
    """Whether the condition holds in any lane."""
    return bool(condition)


def exponent(value: Any) -> Any:
    """The power of two in a positive number."""
    return math.frexp(value)[1] - 1.0


def mantissa(value: Any) -> Any:
    """A positive number without its power of two: from 1 up to 2."""
    return 2.0 * math.frexp(value)[0]


def transpose(source: Any, target: Any) -> None:
    """For `WIDTH` Lanes in each: lane i of target[k] becomes lane k of source[i]."""
    target[...] = source.T


@lower_cast(types.Float, Lanes)
@lower_cast(types.Integer, Lanes)
@lower_cast(types.Boolean, Mask)
def _repeat(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return repeated(builder, context.cast(builder, value, source, types.float64 if target == lanes else types.boolean))


def repeated(builder: Any, value: Any) -> Any:
    """Write the instructions that put a value in every lane."""
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


type_callable(transpose)(lambda context: lambda source, target: types.none)


def transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Write the instructions that transpose eight by eight: three perfect shuffles."""
    side = HALF.count
    picks = [
        ir.VectorType(ir.IntType(32), side)([k // 2 + k % 2 * side for k in range(s, s + side)]) for s in (0, side)
    ]
    for _ in range(side.bit_length() - 1):
        rows = [builder.shuffle_vector(rows[k], rows[k + side // 2], pick) for k in range(side // 2) for pick in picks]
    return rows


@lower_builtin(transpose, types.Array, types.Array)
def _emit_transpose(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A quarter at a time, which fits the registers."""
    side = HALF.count

    def address(which: int, row: int, part: int) -> Any:
        kind = signature.args[which]
        array = context.make_array(kind)(context, builder, values[which])
        entry = cgutils.get_item_pointer(context, builder, kind, array, [context.get_constant(types.intp, row)])
        return builder.gep(builder.bitcast(entry, HALF.as_pointer()), [ir.IntType(32)(part)])

    for column, row in itertools.product(range(2), repeat=2):
        rows = [builder.load(address(0, row * side + k, column), align=8) for k in range(side)]
        for k, value in enumerate(transposed(builder, rows)):
            builder.store(value, address(1, column * side + k, row), align=8)
    return context.get_dummy_value()


def _define(function: Any, signature: Any, emit: Callable[..., Any]) -> None:
    """Teach Numba one signature of a function; `emit(builder, *values)` writes its instructions."""

    def fits(given: Any, wanted: Any) -> bool:
        family = lanes if wanted in (lanes, types.float64) else mask
        return given == wanted or isinstance(given, family.singles)

    def resolve(*given: Any) -> Any:
        is_vector = any(isinstance(kind, _Vector) for kind in given)
        wants_vector = isinstance(signature.args[0], _Vector)
        return signature if is_vector == wants_vector and all(map(fits, given, signature.args)) else None

    typers = {1: lambda a: resolve(a), 2: lambda a, b: resolve(a, b), 3: lambda a, b, c: resolve(a, b, c)}
    type_callable(function)(lambda context: typers[len(signature.args)])
    lower_builtin(function, *signature.args)(lambda context, builder, _, values: emit(builder, *values))


def _instruction(name: str, *leading: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*leading, *values)


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(FLOATS, [FLOATS])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [value])

    return emit


def _bits(builder: Any, value: Any) -> tuple[Any, Callable[[int], Any]]:
    """The bits of floats as integers, and a maker of constants of the same type."""
    if value.type == FLOATS:
        kind = ir.VectorType(ir.IntType(64), WIDTH)
        return builder.bitcast(value, kind), lambda constant: kind([constant] * WIDTH)
    return builder.bitcast(value, ir.IntType(64)), ir.IntType(64)


def _emit_exponent(builder: Any, value: Any) -> Any:
    bits, constant = _bits(builder, value)
    return builder.sitofp(builder.sub(builder.lshr(bits, constant(52)), constant(1023)), value.type)


def _emit_mantissa(builder: Any, value: Any) -> Any:
    bits, constant = _bits(builder, value)
    fraction = builder.and_(bits, constant((1 << 52) - 1))
    return builder.bitcast(builder.or_(fraction, constant(1023 << 52)), value.type)


def _emit_anywhere(builder: Any, condition: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(condition, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), lanes(lanes, lanes), _instruction(_code))
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), mask(lanes, lanes), _instruction("fcmp_ordered", _code))
_define(operator.ne, mask(lanes, lanes), _instruction("fcmp_unordered", "!="))
_define(operator.and_, mask(mask, mask), _instruction("and_"))
_define(operator.or_, mask(mask, mask), _instruction("or_"))
_define(operator.neg, lanes(lanes), _instruction("fneg"))
_define(abs, lanes(lanes), _intrinsic("fabs"))
_define(math.sqrt, lanes(lanes), _intrinsic("sqrt"))
_define(anywhere, types.boolean(mask), _emit_anywhere)
_define(anywhere, types.boolean(types.boolean), lambda builder, condition: condition)
for _number, _truth in ((lanes, mask), (types.float64, types.boolean)):
    _define(where, _number(_truth, _number, _number), _instruction("select"))
    _define(exponent, _number(_number), _emit_exponent)
    _define(mantissa, _number(_number), _emit_mantissa)
