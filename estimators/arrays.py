"""Array types, and the decorators that compile kernels."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Codes = NDArray[np.uint8]
Mask = NDArray[np.bool_]
Columns = Mapping[str, Floats]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk.

    There is no fast-math: a record split anywhere must give the same bits as the whole.
    """
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def step(function: Function) -> Function:
    """Compile a part of a kernel's inner loop, to be inlined into its callers."""
    return cast(Function, numba.njit(cache=True, error_model="numpy", forceinline=True)(function))
