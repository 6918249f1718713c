"""How every kernel is compiled: cached on disk, and run without the GIL."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a free function over plain arrays.

    The cache notices changes to a kernel's own file only, so kernels call no others
    across files.
    """
    return _compiled(function)


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered into vector lanes. Infinities keep their meaning."""
    return _compiled(function, fastmath={"reassoc", "contract"})


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no array, and so need not count references to the ones it is lent.

    Those counts are atomic, and in a tight loop with calls they cost more than the work.
    """
    return _compiled(function, _nrt=False)


def _compiled(function: Function, **options: Any) -> Function:
    compile_ = functools.partial(numba.njit, function, nogil=True, error_model="numpy", **options)
    try:
        # In a read-only install, numba caches in the user's own cache folder.
        return cast(Function, compile_(cache=True))
    except RuntimeError:  # No folder at all can be written.
        return cast(Function, compile_())


def inlined(function: Function) -> Function:
    """Compile a kernel's helper into its callers, which spares counting references to arrays."""
    return cast(Function, numba.njit(function, inline="always", error_model="numpy"))
