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
from dataclasses import dataclass
from typing import TypeVar

A = TypeVar("A")
B = TypeVar("B")

#: The steps that one trip through Python between two kernel calls costs.
ROUND_TRIP = 300_000
#: What each `effort` multiplies the budgets by.
_LEVELS = {"quick": 0.02, "normal": 1.0, "thorough": 6.0}


class Steps:
    """The measured cost of the solver's operations, in steps for each item that they handle."""

    BOX = 2500  # A box of a wide cell, over all rounds of the LP.
    CHECKED = 3  # A client that is checked against new centers.
    DRAWN = 15  # A facility that may be drawn into a subset.
    HELD = 300  # A point that is read and held.
    ISOLATED = 8  # A step of a scan for the site that is nearest to an isolated client.
    MATROID_TEST = 300  # A facility that is tested against one flat.
    NEIGHBOUR = 2  # A pair of a client and a facility that is filtered by its distance.
    PAIR = 16  # A pair that is gathered from two arrays, beyond what its distance costs.
    PREPARED = 100  # A client or site of a new LP.
    PRICED = 25  # A client or facility that is priced in a round of the LP.
    REDUCED = 30  # An entry of a set cover that is checked for dominance.
    SORTED = 40  # A facility that is sorted or grouped.
    TAKEN = 400  # A facility that is copied into a subset.


@dataclass(frozen=True)
class EffortParams:
    """How many steps a question gets at normal effort."""

    #: The budget for a question of `usual_centers` centers on up to `usual_size` cells.
    usual_steps: float = 6.5e8
    usual_centers: int = 20
    usual_size: int = 16_384
    #: It grows as this power of the centers, which count as at least `fewest_centers`.
    centers_power: float = 0.5
    fewest_centers: int = 10
    #: It grows as this power of the cells, since finer cells are worth a finer search.
    size_power: float = 0.45
    #: Outliers multiply it by up to this factor, which is half reached at `many_outliers`.
    outlier_factor: float = 5.0
    many_outliers: int = 500
    #: No question gets more, unless its effort or its time limit says so.
    most_steps: float = 8e9
    #: An instance of up to this many facilities is worth a search for its very optimum.
    small_size: int = 4096
    #: The budget for that, from a summary and from points.
    steps_for_summary: float = 1.2e9
    steps_for_points: float = 1.2e10
    #: A tiny instance needs only so many steps, and more for each pair of client and facility.
    tiny_steps: int = 20 * ROUND_TRIP
    steps_per_pair: int = 2000
    #: A time limit buys this much search. A slow core does it well within the limit.
    steps_per_second: float = 4e8


class Effort:
    """A count of steps, with the budgets and the deadline that it is held against."""

    params = EffortParams()

    def __init__(
        self,
        default: float,
        time_limit: float | None = None,
        level: str | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.is_quick, self.level = level == "quick", _LEVELS[level or "normal"]
        #: The steps for a small instance.
        self.default = default * self.level
        self.spent = 0.0
        self.cut_short = False
        self._paid = (time_limit or 0) * self.params.steps_per_second
        self._time_limit = time_limit or math.inf
        self._clock = clock
        self._started = clock() if time_limit else 0.0
        self._abandoned = False
        #: Told how many centers a long traversal has, and how many it is to have.
        self.report: Callable[[int, int], object] | None = None

    @staticmethod
    def for_summary(time_limit: float | None, level: str | None = None) -> Effort:
        """Enough for an answer that someone is waiting for."""
        return Effort(Effort.params.steps_for_summary, time_limit, level)

    @staticmethod
    def for_points(time_limit: float | None, level: str | None = None) -> Effort:
        """Enough to come close to the optimum."""
        return Effort(Effort.params.steps_for_points, time_limit, level)

    @contextmanager
    def as_a_start(self) -> Iterator[None]:
        """Give what runs inside a summary's effort, and keep the rest for what follows."""
        default, paid = self.default, self._paid
        self.default, self._paid = min(default, self.params.steps_for_summary * self.level), 0.0
        yield
        self.default, self._paid = default, paid

    def budget_for(self, pairs: int) -> float:
        """The steps for a small instance with so many pairs."""
        return min(self.default, self._enough_for(pairs))

    def budget_for_optimum(self, pairs: int, sites: int) -> float:
        """`budget_for`, fading out as an instance has too many sites to hope for the optimum."""
        share = min(self.params.small_size / max(sites, 1), 1)
        return 0.0 if self.is_quick else self.budget_for(pairs) * share

    def budget_to_cover(self, centers: int, outliers: int, size: float, pairs: int) -> float:
        """The steps for a covering question. `outliers` counts the clients that fit in them."""
        params, centers = self.params, max(centers, self.params.fewest_centers)
        steps = params.usual_steps * (centers / params.usual_centers) ** params.centers_power
        steps *= max(size / params.usual_size, 1) ** params.size_power
        steps *= 1 + (params.outlier_factor - 1) * outliers / (outliers + params.many_outliers)
        return min(min(steps, params.most_steps) * self.level, self._enough_for(pairs))

    def _enough_for(self, pairs: int) -> float:
        return (self.params.tiny_steps + self.params.steps_per_pair * pairs) * max(self.level, 1)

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
    """A number of steps, and a share of the time limit, that one part of the search may use."""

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
