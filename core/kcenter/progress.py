"""What `progress` may be, for a call that takes long."""

from __future__ import annotations

import sys
from collections.abc import Callable

from kcenter.errors import InputError

#: It is told how many centers farthest-first has, and how many it is to have.
Progress = Callable[[int, int], object]


def as_progress(progress: Progress | bool | None) -> Progress | None:
    """`True` is the one thing that makes the core write anything."""
    if progress is True:
        return _on_standard_error
    if progress and not callable(progress):
        raise InputError("progress must be True, or a function of the centers so far and in all.")
    return progress or None


def _on_standard_error(done: int, total: int) -> None:
    sys.stderr.write(f"\r{done:,} of {total:,} centers" + "\n" * (done == total))
    sys.stderr.flush()
