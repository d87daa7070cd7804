"""One kernel source, built either for any size or for one size.

A size travels as an integer, or as a tuple of that length, which numba takes for part of the type. The
second build has constant loop bounds, is unrolled and keeps its matrices in registers. It is several
times faster but takes seconds to compile, so only long records get it. Both builds do the same
arithmetic in the same order, and so give the same bits.
"""

from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

from driftline.estimators.contracts.arrays import Floats

Size = int | tuple[int, ...]

COUNT_FROM = cast(int, np.intp(0))
"""Zero for a counter in a kernel. A literal would compile the parts that it is passed to a second time."""

LARGEST_UNROLLED = 8
LONG_CALL = 100_000
LONG_RUN = 128_000_000
"""In rows times the square of the state's size: more than a few unit-years of hourly samples take."""
TAPED_RUNS = 2
"""A smoother takes longer to compile, and gains less by it."""
_work_done: Counter["Sizes"] = Counter()


class Sizes(NamedTuple):
    """The state is `[plant states, levels, slopes]`; there are no slopes, or one for each level."""

    total: Size
    plant: Size
    levels: Size
    mapped: Size
    """Leading components with a transition of their own: the plant's, or all of them under friction."""
    taped: Size = 0
    """1 if the forward sweep is recorded for a backward one."""


ANY_SIZE = Sizes(0, 0, 0, 0)
"""For `short_loops` in code that is never built for one size."""


def sized_for(sizes: Sizes, rows: int) -> Sizes:
    """`sizes` as compile-time constants, once this process has enough rows to repay compiling."""
    _work_done[sizes] += rows * extent(sizes.total) ** 2
    worthwhile = rows >= LONG_CALL or _work_done[sizes] >= LONG_RUN * (TAPED_RUNS if sizes.taped else 1)
    if not worthwhile or extent(sizes.total) > LARGEST_UNROLLED:
        return sizes
    return _as_constants(sizes)


@cache
def _as_constants(sizes: Sizes) -> Sizes:
    return Sizes(*((0,) * extent(size) for size in sizes))


def read_only(array: Any, dtype: type = np.float64) -> Any:
    """A contiguous read-only view, so that every caller's arrays share one compiled signature."""
    view: NDArray[Any] = np.ascontiguousarray(array, dtype=dtype).view()
    view.flags.writeable = False
    return view


def extent(size: Size) -> int:
    """The number that a size stands for."""
    return len(size) if isinstance(size, tuple) else size


@overload(extent, inline="never", jit_options={"forceinline": True})
def _compile_extent(size):  # type: ignore[no-untyped-def]
    if isinstance(size, types.BaseTuple):
        count = len(size)
        return lambda size: count
    return lambda size: size


def scratch(sizes: Sizes, shape: tuple[int, ...]) -> Floats:
    """Uninitialised working memory; on the stack in a sized build, so call it outside loops."""
    return np.empty(shape)


@overload(scratch, inline="always")
def _compile_scratch(sizes, shape):  # type: ignore[no-untyped-def]
    if isinstance(sizes[0], types.BaseTuple):
        return lambda sizes, shape: _on_stack(shape)
    return lambda sizes, shape: np.empty(shape)


@intrinsic
def _on_stack(typing_context: Any, shape: Any) -> tuple[Any, Callable[..., Any]]:
    array_type = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lengths = cgutils.unpack_tuple(builder, arguments[0])
        item = context.get_constant(types.intp, 8)
        count, strides = context.get_constant(types.intp, 1), []
        for length in reversed(lengths):
            strides.append(builder.mul(count, item))
            count = builder.mul(count, length)
        array = context.make_array(array_type)(context, builder)
        data = builder.alloca(ir.DoubleType(), size=count)
        context.populate_array(
            array, data=data, shape=lengths, strides=strides[::-1], itemsize=item, meminfo=None
        )
        return array._getvalue()

    return array_type(shape), generate


@intrinsic
def _mark_loops(typing_context: Any, sizes: Any) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        module = builder.module
        if isinstance(sizes[0], types.BaseTuple):
            hints = [["llvm.loop.unroll.enable"]]
        else:
            hints = [["llvm.loop.unroll.disable"], ["llvm.loop.vectorize.width", ir.IntType(32)(1)]]
            hints.append(["llvm.loop.interleave.count", ir.IntType(32)(1)])
        loop = module.add_metadata([builder.function.name])
        loop.operands = (loop, *(module.add_metadata(hint) for hint in hints))
        for block in builder.function.blocks:
            if block.is_terminated:
                block.terminator.set_metadata("llvm.loop", loop)
        return context.get_dummy_value()

    return types.none(sizes), generate


short_loops = cast(Callable[[Sizes], None], _mark_loops)
"""As a part's last statement: unroll its loops in a sized build, and keep them plain in the other.

Left alone, LLVM does the reverse. It stops unrolling at the first nested loop, and gives loops of unknown
length vector prologues that cost more than their four or so iterations.
"""
