"""How every kernel is compiled: cached on disk, and run without the GIL."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

#: Kernels draw random numbers by Lehmer's generator, since NumPy's are slow to compile.
RANDOM_MULTIPLIER = 48_271
RANDOM_MODULUS = 2**31 - 1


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


def _prefetch(_: Any, array: Any, place: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], place, numba.intp)
        address = builder.bitcast(builder.gep(data, [offset]), ir.IntType(8).as_pointer())
        # For reading, into every level of the cache for data.
        options = [ir.IntType(32)(value) for value in (0, 3, 1)]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in (address, *options)])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, *options])

    return numba.void(array, place), generate


#: In a kernel, `prefetch(array, place)` starts to load an item of the flattened array, and does
#: not wait for it. A place outside the array is harmless.
prefetch: Callable[[Any, int], None] = intrinsic(_prefetch)
