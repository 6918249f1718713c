"""How kernels are compiled: on first use, cached on disk, and run without the GIL.

A *kernel* is a free function over plain arrays that Numba compiles. Importing Numba takes longer
than solving a small input, and compiling takes far longer. So Numba is imported only when a kernel
is called, and the kernels that every solve needs have a NumPy equivalent for small work.

The cache notices changes to a kernel's own file only, so kernels call no others across files.
"""

import functools
import types
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

#: Kernels draw random numbers by Lehmer's generator, since NumPy's are slow to compile.
RANDOM_MULTIPLIER = 48_271
RANDOM_MODULUS = 2**31 - 1

#: NumPy does so many steps in about half the time that loading Numba takes.
_numpy_steps_left = 5e7
#: What a few calls of NumPy cost, however small their arrays.
_NUMPY_CALL_STEPS = 2000


def numpy_is_quicker(steps: float) -> bool:
    """Whether to do this much work without its kernel. Both ways must give the very same bits.

    It is true until a process has done so much work that the kernels would have paid.
    """
    global _numpy_steps_left
    _numpy_steps_left -= steps + _NUMPY_CALL_STEPS
    return _numpy_steps_left > 0


def always_use_kernels() -> None:
    """For a process that will run for long, and would rather load its kernels now."""
    global _numpy_steps_left
    _numpy_steps_left = 0


def kernel(function: Function) -> Function:
    """Compile a free function over plain arrays."""
    return _kernel(function)


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered into vector lanes. Infinities keep their meaning."""
    return _kernel(function, fastmath={"reassoc", "contract"})


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no array, and so need not count references to the ones it is lent.

    Those counts are atomic, and in a tight loop with calls they cost more than the work.
    """
    return _kernel(function, _nrt=False)


def helper(function: Function) -> Function:
    """A lean kernel that only other kernels call. It compiles sooner, with no entry for Python."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, _Lazy(lambda: _dispatcher(function, **options)))


def summing_helper(function: Function) -> Function:
    """A helper whose sums may be reordered, but whose products are rounded as NumPy's are."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "fastmath": {"reassoc"}}
    return cast(Function, _Lazy(lambda: _dispatcher(function, **options)))


def inlined(function: Function) -> Function:
    """Compile a kernel's helper into its callers, which spares counting references to arrays."""
    return cast(Function, _Lazy(lambda: _dispatcher(function, inline="always")))


def intrinsic(make: Callable[[], Any]) -> Callable[..., Any]:
    """For kernels to call: the intrinsic that `make` builds, which may import Numba."""
    return _Lazy(make)


class _Lazy:
    """A stand-in for an object of Numba's, which is made on first use."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make

    @functools.cached_property
    def compiled(self) -> Any:
        return self._make()

    def __call__(self, *arguments: Any, **names: Any) -> Any:
        return self.compiled(*arguments, **names)


def _kernel(function: Function, **options: Any) -> Function:
    return cast(Function, _Lazy(lambda: _cached(_dispatcher(function, nogil=True, **options))))


def _dispatcher(function: Any, **options: Any) -> Any:
    """Numba's form of a function, in which each stand-in that it names is the real thing."""
    import numba

    code, names = function.__code__, dict(function.__globals__)
    for name in code.co_names:
        if isinstance(names.get(name), _Lazy):
            names[name] = names[name].compiled
    linked = types.FunctionType(code, names, argdefs=function.__defaults__)
    return numba.njit(linked, error_model="numpy", no_cfunc_wrapper=True, **options)


def _cached(dispatcher: Any) -> Any:
    from numba.core.runtime import rtsys

    # In a read-only install, Numba caches in the user's own cache folder, or else not at all.
    with suppress(RuntimeError):
        dispatcher.enable_caching()
    # Numba would import all of its compiler before it loads machine code, which takes a second.
    # The code needs only the runtime that allocates arrays.
    if load := getattr(dispatcher._cache, "_load_overload", None):

        def load_overload(signature: Any, context: Any) -> Any:
            rtsys.initialize(context)
            with suppress(OSError):
                return load(signature, context)

        dispatcher._cache.load_overload = load_overload
    return dispatcher


def _trailing_zeros() -> Any:
    from numba.cpython.unsafe import numbers

    return numbers.trailing_zeros


def _prefetch() -> Any:
    import numba
    from llvmlite import ir

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, place = signature.args
        data = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], place, numba.intp)
        address = builder.bitcast(builder.gep(data, [offset]), ir.IntType(8).as_pointer())
        # For reading, into every level of the cache for data.
        options = [ir.IntType(32)(value) for value in (0, 3, 1)]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in (address, *options)])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, *options])

    return numba.extending.intrinsic(lambda _, array, place: (numba.void(array, place), generate))


#: In a kernel, the position of the lowest bit that is set.
trailing_zeros: Callable[[Any], int] = _Lazy(_trailing_zeros)
#: In a kernel, `prefetch(array, place)` starts to load an item of the flattened array, and does
#: not wait for it. A place outside the array is harmless.
prefetch: Callable[[Any, int], None] = _Lazy(_prefetch)
