"""How long to search.

Effort is counted in steps, each about one pass of an inner loop, so that an answer does not
depend on the speed of the machine. A time limit is the one thing that reads a clock.
"""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

A = TypeVar("A")
B = TypeVar("B")

#: What one trip through Python between two kernel calls costs.
ROUND_TRIP = 300_000

#: The steps for a question of 20 centers on up to `_USUAL_SIZE` cells.
_USUAL, _USUAL_CENTERS, _USUAL_SIZE = 6.5e8, 20, 16_384
#: They grow as these powers of the centers and of the cells. The cells are only priced, but finer
#: ones are worth a finer search.
_CENTERS_POWER, _SIZE_POWER = 0.5, 0.45
#: Outliers multiply them by up to this much, which is half reached at so many.
_WITH_OUTLIERS, _MANY_OUTLIERS = 5.0, 500
#: No question gets more, unless its effort or its time limit says so.
_MOST = 8e9
#: An instance of up to this many facilities is worth a search for its very optimum.
_SMALL = 4096
#: The steps for that, from a summary and from points.
_FOR_A_SUMMARY, _FOR_POINTS = 1.2e9, 1.2e10
#: Tiny instances need less: this many steps for each pair of a client and a facility.
_PER_PAIR = 2000
#: What each `effort` multiplies all these by.
_LEVELS = {"quick": 0.02, "normal": 1.0, "thorough": 6.0}
#: A time limit buys this much search. A slow core does it well within the limit.
_PER_SECOND = 4e8


class Effort:
    """A count of steps, with the budgets and the deadline that it is held against."""

    def __init__(
        self,
        default: float,
        time_limit: float | None = None,
        level: str | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.is_quick, self._level = level == "quick", _LEVELS[level or "normal"]
        #: The steps for a small instance.
        self.default = default * self._level
        self.spent = 0.0
        self.cut_short = False
        self._paid = (time_limit or 0) * _PER_SECOND
        self._time_limit = time_limit or math.inf
        self._clock = clock
        self._started = clock() if time_limit else 0.0
        self._abandoned = False

    @staticmethod
    def for_summary(time_limit: float | None, level: str | None = None) -> Effort:
        """Enough for an answer that someone is waiting for."""
        return Effort(_FOR_A_SUMMARY, time_limit, level)

    @staticmethod
    def for_points(time_limit: float | None, level: str | None = None) -> Effort:
        """Enough to come close to the optimum."""
        return Effort(_FOR_POINTS, time_limit, level)

    @contextmanager
    def as_a_start(self) -> Iterator[None]:
        """Give what runs inside a summary's effort, and keep the rest for what follows."""
        default, paid = self.default, self._paid
        self.default, self._paid = min(default, _FOR_A_SUMMARY * self._level), 0.0
        yield
        self.default, self._paid = default, paid

    def budget_for(self, pairs: int) -> float:
        """The steps for a small instance with so many pairs."""
        return min(self.default, self._enough_for(pairs))

    def budget_for_optimum(self, pairs: int, sites: int) -> float:
        """`budget_for`, fading out as an instance has too many sites to hope for the optimum."""
        return 0.0 if self.is_quick else self.budget_for(pairs) * min(_SMALL / max(sites, 1), 1)

    def budget_to_cover(self, centers: int, outliers: int, size: float, pairs: int) -> float:
        """The steps for a covering question. `outliers` counts the clients that fit in them."""
        steps = _USUAL * max(centers / _USUAL_CENTERS, 0.5) ** _CENTERS_POWER
        steps *= max(size / _USUAL_SIZE, 1) ** _SIZE_POWER
        steps *= 1 + (_WITH_OUTLIERS - 1) * outliers / (outliers + _MANY_OUTLIERS)
        return min(min(steps, _MOST) * self._level, self._enough_for(pairs))

    def _enough_for(self, pairs: int) -> float:
        return (20 * ROUND_TRIP + _PER_PAIR * pairs) * max(self._level, 1)

    def take_extra(self, planned: float | None = None) -> float:
        """What the time limit pays for beyond the planned steps. It is given out once."""
        paid, self._paid = self._paid, 0.0
        return max(paid - (self.default if planned is None else planned), 0.0)

    def side_by_side(
        self, first: Callable[[Effort], A], second: Callable[[Effort], B], threads: bool
    ) -> tuple[A, B]:
        """Run two searches that share nothing that changes, each with its own count of steps.

        So what they find depends neither on `threads`, nor on how those are scheduled.
        """
        other = copy.copy(self)
        other.spent = 0.0
        with ThreadPoolExecutor(1) as pool:
            later = pool.submit(second, other) if threads else None
            try:
                results = first(self), later.result() if later else second(other)
            finally:
                # After Ctrl-C or an error, nobody waits for the rest of the other search.
                other._abandoned = True
        self.spent, self.cut_short = self.spent + other.spent, self.cut_short or other.cut_short
        return results

    def seconds_left(self, share: float = 1.0) -> float:
        """Until this share of the time limit is used."""
        if self._time_limit == math.inf:
            return math.inf
        return self._started + share * self._time_limit - self._clock()

    def in_time(self, share: float = 1.0) -> bool:
        """Whether a search may go on. Asking too late marks the answer as cut short."""
        in_time = not self._abandoned and self.seconds_left(share) > 0
        self.cut_short |= not in_time
        return in_time

    def stage(self, steps: float, share: float = 1.0) -> Stage:
        """The next `steps`, within this share of the time limit."""
        return Stage(self, self.spent + steps, share)


class Stage:
    """One part of the search's claim on the effort."""

    def __init__(self, effort: Effort, end: float, share: float) -> None:
        self.effort = effort
        self._end = end
        self._share = share

    @property
    def left(self) -> float:
        return self._end - self.effort.spent

    def spend(self, steps: float) -> None:
        self.effort.spent += steps

    def extend(self, steps: float) -> None:
        self._end += steps

    def goes_on(self) -> bool:
        """Whether there are steps and time left."""
        return self.left > 0 and self.effort.in_time(self._share)
