"""A job's time limit, for tasks that may run in another process or on another machine."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from kcenter.solver.effort import Effort

#: A coreset may take this share of the time limit; the rest is for choosing centers from it.
_SHARE = 0.7


@dataclass(frozen=True)
class Deadline:
    """When the making of a coreset must end."""

    effort: Effort

    def has_passed(self) -> bool:
        """Asking too late marks the answer as cut short, though only in this process."""
        return not self.effort.in_time(_SHARE)

    def __reduce__(self) -> tuple[Callable[[float], Deadline], tuple[float]]:
        # Machines share the time of day, and no other clock.
        return _at, (time.time() + self.effort.seconds_left(_SHARE),)


def _at(time_of_day: float) -> Deadline:
    seconds = max(time_of_day - time.time(), 1e-9) / _SHARE
    return Deadline(Effort(0, seconds if seconds < math.inf else None))
