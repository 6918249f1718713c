"""Keeping the C allocator from handing memory back between fetches."""

from __future__ import annotations

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_MIB = 2**20


def reuse_buffers() -> None:
    """A fetch passes through several buffers of a few megabytes each.

    By default glibc returns them to the system and has them mapped and cleared again for the
    next fetch, which is half the cost of fetching. Other allocators are left as they are.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 * _MIB)
        mallopt(_TRIM_THRESHOLD, 64 * _MIB)
