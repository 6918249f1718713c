"""Fitting the C allocator and the garbage collector to large fetches."""

from __future__ import annotations

import ctypes
import gc
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_MIB = 2**20
#: The collector runs when this many more objects have been made than freed.
_YOUNG_OBJECTS = 100_000


def reuse_buffers() -> None:
    """A fetch passes through several buffers of a few megabytes each.

    By default glibc returns them to the system and has them mapped and cleared again for the
    next fetch, which is half the cost of fetching. Other allocators are left as they are.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 * _MIB)
        mallopt(_TRIM_THRESHOLD, 64 * _MIB)


def collect_seldom() -> None:
    """Call this once the libraries and kernels are loaded.

    A fetch holds tens of thousands of records at once, none in a cycle. By default that sets off
    the collector again and again, on every library's objects too, for a quarter of the time.
    """
    gc.collect()
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
