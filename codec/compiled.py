"""The one way hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with no bounds checks: callers validate sizes and indices first.

    Write loops, not array expressions or assignments to slices, each of which takes seconds to compile.
    """
    return cast(Function, numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """A part of other kernels' inner loops. Their caches do not notice a change to it."""
    return cast(Function, numba.njit(fastmath=True, error_model="numpy", forceinline=True)(function))
