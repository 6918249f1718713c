"""Stream-strapping, the paper's section 6: a fixed number of guesses for any aspect ratio.

Guess i is τ = R·step^i, and the `width` guesses above the last that failed are active. When one
fails, it and all below it hand their summaries to the guesses `width` higher, which are so much
larger that an inherited cell's radius is at most `slack`·τ. A summary is handed on as it was
before the block that it failed on, so the point that caused the failure is not lost.

The paper takes R from the first r + 1 points, which gives 0 if two coincide. Here guess -1 is
τ = 0, which merges only duplicates, and R comes from the points on which it fails.

Neighbouring guesses often do exactly the same, and then share one summary as a *range*.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from kcenter.algorithms.steps.kale.guess import (
    GuessLimits,
    GuessSummary,
    GuessTooSmall,
    GuessUpdate,
)
from kcenter.algorithms.steps.kale.held_points import HeldPoints
from kcenter.arrays import Ints
from kcenter.solver.approximation.bisection import Undecided

T = TypeVar("T")

#: Below this, ε drowns in the margin for rounding.
_LEAST_EPSILON = 1e-6
#: The logarithm of a τ that exceeds every distance, and whose multiples are still finite.
_LARGEST_EXPONENT = 700
#: How the allowance of ε is shared: the step once, and the slack twice. The number of guesses
#: grows only with log(1/slack), so the step gets most of it.
_STEP_SHARE, _SLACK_SHARE = 0.9, 0.05


@dataclass(frozen=True)
class GuessRange:
    """The guesses from `low` to `high`. An `inherited` summary is still a smaller guess's."""

    low: int
    high: int
    summary: GuessSummary
    inherited: bool = False


class GuessLadder:
    """The active guesses, so close that `factor`·(1 + `slack`)·τ is within `factor` + ε."""

    def __init__(self, factor: float, epsilon: float, reach: int) -> None:
        # step·(1 + slack)/(1 - slack) = 1 + ε/factor.
        allowance = math.log1p(max(epsilon, _LEAST_EPSILON) / factor)
        self._log_step = _STEP_SHARE * allowance
        self.slack = math.tanh(_SLACK_SHARE * allowance)
        self.width = math.ceil(math.log(1 + reach / self.slack) / self._log_step)
        self.ranges = [GuessRange(-1, -1, GuessSummary())]
        #: The highest guess that failed, and the rank that was assumed then.
        self.failed, self.assumed = -2, math.inf
        self._base = 1.0
        #: Whether R is set. Until then, the failure of τ = 0 proves no number.
        self._has_base = False

    def tau(self, index: int) -> float:
        exponent = min(math.log(self._base) + index * self._log_step, _LARGEST_EXPONENT)
        return math.exp(exponent) if index >= 0 else 0.0

    def proved_by(self, index: int) -> float:
        """The lower bound on the optimum that follows if this guess fails."""
        return self.tau(max(index, 0)) * (1 - self.slack) if index >= -1 and self._has_base else 0.0

    def read(self, held: HeldPoints, limits: GuessLimits) -> None:
        """Give the block to every guess, from the top down: one failure spares all below it.

        If it raises `Undecided`, `ranges` are as they were before the block.
        """
        waiting, done = list(self.ranges), []
        while waiting:
            guesses = waiting.pop()
            try:
                done.append(self._top_of(guesses, held, limits, GuessUpdate.read))
            except GuessTooSmall as failure:
                self.failed, self.assumed = guesses.high, limits.rank
                if guesses.high < 0:
                    guesses = self._first_range(guesses.summary, held, failure.rows, limits)
                waiting = self._replace_failed([*waiting, guesses], self.failed)
            else:
                if guesses.low < done[-1].low:
                    waiting.append(replace(guesses, high=done[-1].low - 1))
        self.ranges = self._replace_failed(done, self.failed)

    def split(
        self,
        guesses: GuessRange,
        held: HeldPoints,
        limits: GuessLimits,
        change: Callable[[GuessUpdate], None],
    ) -> list[GuessRange]:
        """The ranges that one falls into by a change that cannot fail, in rising order."""
        parts = [self._top_of(guesses, held, limits, change)]
        while guesses.low < parts[-1].low:
            rest = replace(guesses, high=parts[-1].low - 1)
            parts.append(self._top_of(rest, held, limits, change))
        return parts[::-1]

    def upward(self, held: HeldPoints, limits: GuessLimits) -> Iterator[GuessRange]:
        """After the stream, every guess that has not failed, without end."""
        ranges = self.ranges
        if ranges[0].high < 0:
            yield ranges[0]
            summary = ranges[0].summary
            ranges = [self._first_range(summary, held, summary.rows, limits)]
        while True:
            yield from ranges
            ranges = self._replace_failed(ranges, ranges[-1].high)

    def lowest(
        self,
        held: HeldPoints,
        limits: GuessLimits,
        attempt: Callable[[GuessSummary, float], T | None],
    ) -> tuple[T | None, int]:
        """After the stream: what `attempt` makes of a guess, and the one below, which failed.

        The paper holds that some active guess succeeds. All may fail, as when the only allowed
        centers are far away, so stream-strapping goes on here.
        """
        rising, ranges = self.upward(held, limits), list[GuessRange]()

        def at(index: int) -> T | None:
            while not ranges or ranges[-1].high < index:
                ranges.append(next(rising))
            guesses = replace(next(each for each in ranges if index <= each.high), high=index)
            try:
                summary = self._top_of(guesses, held, limits, GuessUpdate.read).summary
            except GuessTooSmall:
                return None
            return attempt(summary, self.tau(index))

        return first_success(at, self.failed)

    def _top_of(
        self,
        guesses: GuessRange,
        held: HeldPoints,
        limits: GuessLimits,
        change: Callable[[GuessUpdate], None],
    ) -> GuessRange:
        """The highest guess of a range after a change, with all below that do the same."""
        update = GuessUpdate(held, limits, self.tau(guesses.high), guesses.summary)
        if guesses.inherited:
            update.inherit()
        change(update)
        alike = bisect_left(range(guesses.low, guesses.high), update.least, key=self.tau)
        return GuessRange(guesses.low + alike, guesses.high, update.result())

    def _first_range(
        self, summary: GuessSummary, held: HeldPoints, rows: Ints, limits: GuessLimits
    ) -> GuessRange:
        """Set R so that every guess below it would fail on these rows as τ = 0 does."""
        targets, least = held.targets(held.places(np.unique(rows))), np.inf
        zero = targets.metric.to_gap(np.zeros(1))
        for _, gaps in targets.blocks(targets.vectors):
            held.require_time()
            least = min(least, gaps.min(where=gaps > zero, initial=np.inf))
        if least < np.inf:
            closest = float(targets.metric.to_distance(np.array([least]))[0])
            self._base = max(closest / limits.reach, math.ulp(0))
        self._has_base = True
        return GuessRange(0, self.width - 1, summary, inherited=True)

    def _replace_failed(self, ranges: list[GuessRange], failed: int) -> list[GuessRange]:
        """The ranges in rising order, with the guesses up to `failed` replaced by higher ones."""
        waiting, active = list(ranges), []
        while waiting:
            guesses = waiting.pop()
            if guesses.high > failed:
                active.append(replace(guesses, low=max(guesses.low, failed + 1)))
            if guesses.low <= failed:
                low, high = guesses.low + self.width, min(guesses.high, failed) + self.width
                waiting.append(GuessRange(low, high, guesses.summary, inherited=True))
        return sorted(active, key=lambda guesses: guesses.low)


def first_success(attempt: Callable[[int], T | None], failed: int) -> tuple[T | None, int]:
    """A success right above a failure, and that failure. All high enough must succeed.

    If time runs out, it is the lowest success so far, if any, and the highest failure.
    """
    found, stride = None, 1
    with suppress(Undecided):
        while (found := attempt(failed + stride)) is None:
            failed, stride = failed + stride, 2 * stride
        above = failed + stride
        while above - failed > 1:
            middle = (failed + above) // 2
            if (lower := attempt(middle)) is None:
                failed = middle
            else:
                found, above = lower, middle
    return found, failed
