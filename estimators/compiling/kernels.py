"""The decorators that compile kernels."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from driftline.estimators.compiling.locator import QuickCache, install_locator, turn_to_compile
from driftline.estimators.contracts.arrays import Floats

install_locator()

Function = TypeVar("Function", bound=Callable[..., Any])


def _cached(function: Function, **options: Any) -> Function:
    """Processes that need the same kernel at once take turns: one compiles it, and the rest load it."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(**options)(function)
    if hasattr(compiled, "compile"):  # not under NUMBA_DISABLE_JIT
        compiled._cache = QuickCache(function)
        compiled.compile = partial(_in_turn, compiled.compile, function)
    return cast(Function, compiled)


def _in_turn(compile_for: Callable[[Any], Any], function: Callable[..., Any], signature: Any) -> Any:
    # numba's own lock comes first, as a thread that compiles a caller already holds it.
    with global_compiler_lock, turn_to_compile(function):
        return compile_for(signature)


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk.

    There is no fast-math: a record split anywhere must give the same bits as the whole.
    """
    return _cached(function)


def loop(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count the references to the views that it takes."""
    return _cached(function, _nrt=False)


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered for the vector unit; only for what is always done whole."""
    return _cached(function, fastmath={"reassoc"})


def step(function: Function) -> Function:
    """Compile a part of a kernel's inner loop, to be inlined into its callers."""
    return _cached(function, forceinline=True)


def part(function: Function) -> Function:
    """Compile a piece of an inner loop: inlined, free of reference counts, and not callable from Python."""
    private: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiler = numba.njit(error_model="numpy", forceinline=True, **private)
    return cast(Function, compiler(function))


def callback(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile at once, as a C function that kernels call by its address."""
    return numba.cfunc(signature, cache=True, error_model="numpy")


def is_finite(values: Floats) -> bool:
    """A quick way to clear a large array of suspicion; huge values may fail it too."""
    flat = np.ascontiguousarray(values).reshape(-1)
    flat.flags.writeable = False
    return math.isfinite(_total(flat))


@summing_kernel
def _total(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total
