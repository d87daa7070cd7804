"""Fused multiply-adds, on numbers and on four of them at once; for use inside kernels only.

Fast-math would let the compiler find these, but also reorder sums differently in each build. Spelled out,
they round the same way in every build and on every processor.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from estimators.arrays import Floats

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
Typed = tuple[Any, Callable[..., Any]]


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, WIDTH), order))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    return _shuffled(
        builder, builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0)), [0] * WIDTH
    )


def _arithmetic(kinds: tuple[Any, ...], operation: Callable[..., Any]) -> Typed:
    """Numbers among lanes apply to each lane."""
    wide = _LANES in kinds

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return operation(builder, *(_spread(builder, each) if wide else each for each in arguments))

    taken = (kind if kind == _LANES else types.float64 for kind in kinds)
    return (_LANES if wide else types.float64)(*taken), generate


@intrinsic
def _fma(typing_context: Any, a: Any, b: Any, c: Any) -> Typed:
    def operation(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        name = f"llvm.fma.v{WIDTH}f64" if kind == _VECTOR else "llvm.fma.f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * 3), name), values
        )

    return _arithmetic((a, b, c), operation)


@intrinsic
def _times(typing_context: Any, a: Any, b: Any) -> Typed:
    return _arithmetic((a, b), lambda builder, a, b: builder.fmul(a, b))


@intrinsic
def _across(typing_context: Any, lanes: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = builder.fadd(arguments[0], _shuffled(builder, arguments[0], [2, 3, 0, 1]))
        return builder.fadd(*(builder.extract_element(pairs, _INDEX(i)) for i in range(2)))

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
def _store(typing_context: Any, array: Any, first: Any, lanes: Any) -> Typed:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments[:2])
        builder.store(_spread(builder, arguments[2]), address, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes), generate


fma = cast(Callable[[Any, Any, Any], Any], _fma)
"""`a * b + c`, rounded once."""
times = cast(Callable[[Any, Any], Any], _times)
across = cast(Callable[[Any], float], _across)
"""The sum of the lanes."""
load = cast(Callable[[Floats, int], Any], _load)
"""The lanes of a contiguous vector from an index on."""
store = cast(Callable[[Floats, int, Any], None], _store)
