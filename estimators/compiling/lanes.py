"""Arithmetic on four numbers at once, and fused multiply-adds; for use inside kernels only.

Fast-math would let the compiler find these, but also reorder sums differently in each build. Spelled out,
they round the same way in every build and on every processor. A plain number among lanes applies to each.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

Lanes = Any
"""Four numbers, or an array of such."""

WIDTH = 4
_BYTES = 8 * WIDTH
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
Typed = tuple[Any, Callable[..., Any]]


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")

    def can_convert_from(self, typing_context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


@lower_cast(types.Float, _LanesType)
@lower_cast(types.Integer, _LanesType)
def _repeat(context: Any, builder: Any, kind: Any, _: Any, value: Any) -> Any:
    value = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, WIDTH), None))


def _define(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def typed(typing_context: Any) -> Callable[..., Any]:
        return lambda a, b: _LANES(_LANES, _LANES) if _LANES in (a, b) else None

    @lower_builtin(function, _LanesType, _LanesType)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)


def _call(name: str, *kinds: Any) -> Typed:
    """One of LLVM's functions, on lanes or on plain numbers."""
    kind, suffix = (_LANES, f"v{WIDTH}f64") if _LANES in kinds else (types.float64, "f64")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = ir.FunctionType(arguments[0].type, [each.type for each in arguments])
        function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.{suffix}")
        return builder.call(function, arguments)

    return kind(*[kind] * len(kinds)), generate


@intrinsic
def _fma(typing_context: Any, a: Any, b: Any, c: Any) -> Typed:
    return _call("fma", a, b, c)


@intrinsic
def _sqrt(typing_context: Any, a: Any) -> Typed:
    return _call("sqrt", a)


@intrinsic
def _log(typing_context: Any, a: Any) -> Typed:
    """With `a = 2ᵉ m`, by the series of `2 atanh((m - 1) / (m + 1))`. LLVM's own goes lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (x,), whole, number = arguments, ir.VectorType(ir.IntType(64), WIDTH), _VECTOR
        bits = builder.bitcast(x, whole)
        power = builder.ashr(builder.sub(bits, whole(_BITS_OF_ROOT_HALF)), whole(52))
        m = builder.bitcast(builder.sub(bits, builder.shl(power, whole(52))), number)
        s = builder.fdiv(builder.fsub(m, number(1.0)), builder.fadd(m, number(1.0)))
        square, series = builder.fmul(s, s), number(2 / 17)
        for odd in range(15, 0, -2):
            series = builder.fadd(builder.fmul(series, square), number(2 / odd))
        power = builder.sitofp(builder.trunc(power, ir.VectorType(_INDEX, WIDTH)), number)
        found = builder.fadd(builder.fmul(s, series), builder.fmul(power, number(math.log(2))))
        found = builder.select(builder.fcmp_ordered(">", x, number(0.0)), found, number(-math.inf))
        return builder.select(builder.fcmp_ordered("<", x, number(math.inf)), found, x)

    return _LANES(_LANES), generate


@intrinsic
def _where_above(typing_context: Any, a: Any, limit: Any, then: Any, otherwise: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_unordered(">", *arguments[:2]), *arguments[2:])

    return _LANES(*[_LANES] * 4), generate


@intrinsic
def _any_above(typing_context: Any, a: Any, limit: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered(">", *arguments), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_LANES, _LANES), generate


@intrinsic
def _lane(typing_context: Any, a: Any, index: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(_LANES, types.intp), generate


@intrinsic
def _with_lane(typing_context: Any, a: Any, index: Any, value: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.insert_element(arguments[0], arguments[2], arguments[1])

    return _LANES(_LANES, types.intp, types.float64), generate


@intrinsic
def _empty(typing_context: Any, rows: Any, columns: Any) -> Typed:
    array_type = types.Array(_LANES, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        item = context.get_constant(types.intp, _BYTES)
        stride = builder.mul(arguments[1], item)
        memory = context.nrt.meminfo_alloc_aligned(builder, builder.mul(arguments[0], stride), _BYTES)
        data = builder.bitcast(context.nrt.meminfo_data(builder, memory), _VECTOR.as_pointer())
        array = context.make_array(array_type)(context, builder)
        context.populate_array(
            array, data=data, shape=list(arguments), strides=[stride, item], itemsize=item, meminfo=memory
        )
        return array._getvalue()

    return array_type(types.intp, types.intp), generate


@intrinsic
def _across(typing_context: Any, a: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = arguments[0]
        while half := terms.type.count // 2:
            kind = ir.VectorType(_INDEX, half)
            halves = (ir.Constant(kind, list(range(first, first + half))) for first in (0, half))
            terms = builder.fadd(*(builder.shuffle_vector(terms, terms, each) for each in halves))
        return builder.extract_element(terms, _INDEX(0))

    return types.float64(_LANES), generate


def _address(context: Any, builder: Any, kind: Any, array: Any, first: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [first]), _VECTOR.as_pointer())


@intrinsic
def _load(typing_context: Any, array: Any, first: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=8)

    return _LANES(array, types.intp), generate


@intrinsic
def _store(typing_context: Any, array: Any, first: Any, a: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), generate


across = cast(Callable[[Lanes], float], _across)
"""The sum of the lanes."""
load = cast(Callable[[Any, int], Lanes], _load)
"""From a contiguous vector, from an index on."""
store = cast(Callable[[Any, int, Lanes], None], _store)
fma = cast(Callable[[Lanes, Lanes, Lanes], Lanes], _fma)
"""`a * b + c`, rounded once."""
sqrt = cast(Callable[[Lanes], Lanes], _sqrt)
log = cast(Callable[[Lanes], Lanes], _log)
"""To 14 digits; minus infinity for all that is not positive."""
where_above = cast(Callable[[Lanes, Lanes, Lanes, Lanes], Lanes], _where_above)
"""The third argument where the first exceeds the second or is NaN, and elsewhere the fourth."""
any_above = cast(Callable[[Lanes, Lanes], bool], _any_above)
lane = cast(Callable[[Lanes, int], float], _lane)
with_lane = cast(Callable[[Lanes, int, float], Lanes], _with_lane)
empty = cast(Callable[[int, int], Lanes], _empty)
"""An uninitialised matrix of so many rows and columns."""
