"""How long to search.

Effort is counted in steps, each about one pass of an inner loop, so that an answer does not
depend on the speed of the machine. A time limit is the one thing that reads a clock.
"""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: What one trip through Python between two kernel calls costs.
ROUND_TRIP = 300_000

_FOR_A_SUMMARY = 1.2e9
_FOR_POINTS = 1.6e10
#: What each `effort` multiplies those by.
_LEVELS = {"quick": 0.02, "normal": 1.0, "thorough": 6.0}
#: A time limit buys this much more search. A slow core does it well within the limit.
_PER_SECOND = 4e8
#: Small instances need less: this many steps for each pair of a client and a facility.
_PER_PAIR = 2000


class Effort:
    """A count of steps, with the budgets and the deadline that it is held against."""

    def __init__(
        self,
        default: float,
        time_limit: float | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.default = default
        #: The steps beyond the default that a time limit pays for.
        self.extra = max(0.0, (time_limit or 0) * _PER_SECOND - default)
        self.spent = 0.0
        self.cut_short = False
        self._time_limit = time_limit or math.inf
        self._clock = clock
        self._started = clock() if time_limit else 0.0

    @staticmethod
    def for_summary(time_limit: float | None, level: str | None = None) -> Effort:
        """Enough for an answer that someone is waiting for."""
        return Effort(_FOR_A_SUMMARY * _LEVELS[level or "normal"], time_limit)

    @staticmethod
    def for_points(time_limit: float | None, level: str | None = None) -> Effort:
        """Enough to come close to the optimum."""
        return Effort(_FOR_POINTS * _LEVELS[level or "normal"], time_limit)

    @contextmanager
    def as_a_start(self) -> Iterator[None]:
        """Give what runs inside a summary's effort, and keep the rest for what follows."""
        default, extra = self.default, self.take_extra()
        self.default = min(default, _FOR_A_SUMMARY)
        yield
        self.default, self.extra = default, extra

    def budget_for(self, pairs: int) -> float:
        """The default number of steps for an instance of this size."""
        return min(self.default, 20 * ROUND_TRIP + _PER_PAIR * pairs)

    def fork(self) -> Effort:
        """A separate count under the same deadline, for another thread."""
        return copy.copy(self)

    def take_extra(self) -> float:
        """The steps that the time limit pays for. They are given out once."""
        extra, self.extra = self.extra, 0.0
        return extra

    def seconds_left(self, share: float = 1.0) -> float:
        """Until this share of the time limit is used."""
        if self._time_limit == math.inf:
            return math.inf
        return self._started + share * self._time_limit - self._clock()

    def in_time(self, share: float = 1.0) -> bool:
        """Whether a search may go on. Asking too late marks the answer as cut short."""
        in_time = self.seconds_left(share) > 0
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

    def goes_on(self) -> bool:
        """Whether there are steps and time left."""
        return self.left > 0 and self.effort.in_time(self._share)
