"""Array types, and the decorators that compile kernels."""

import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from estimators.caches import cache_folder, forget_stale_kernels

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Codes = NDArray[np.uint8]
Mask = NDArray[np.bool_]
Columns = Mapping[str, Floats]

if os.access(Path(__file__).parent, os.W_OK):
    forget_stale_kernels()
elif not os.environ.get("NUMBA_CACHE_DIR"):
    numba.config.CACHE_DIR = str(cache_folder() / "kernels")  # type: ignore[attr-defined]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk.

    There is no fast-math: a record split anywhere must give the same bits as the whole.
    """
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def loop(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count the references to the views that it takes."""
    uncounted: dict[str, Any] = {"_nrt": False}
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", **uncounted)(function))


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered for the vector unit; only for what is always done whole."""
    return cast(
        Function, numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc"})(function)
    )


def step(function: Function) -> Function:
    """Compile a part of a kernel's inner loop, to be inlined into its callers."""
    return cast(Function, numba.njit(cache=True, error_model="numpy", forceinline=True)(function))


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
