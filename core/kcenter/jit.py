"""How every kernel is compiled: cached on disk, and run without the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a free function over plain arrays.

    The cache notices changes to a kernel's own file only, so kernels call no others
    across files.
    """
    return cast(Function, numba.njit(function, cache=True, nogil=True, error_model="numpy"))


def inlined(function: Function) -> Function:
    """Compile a kernel's helper into its callers, which spares counting references to arrays."""
    return cast(Function, numba.njit(function, inline="always", error_model="numpy"))
