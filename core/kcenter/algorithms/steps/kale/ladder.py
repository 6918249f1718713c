"""Stream-strapping, the paper's section 6: a fixed number of guesses for any aspect ratio.

Guess i is τ = R·step^i, and the `width` guesses above the last that failed are active. When one
fails, it and all below it hand their summaries to the guesses `width` higher, which are so much
larger that an inherited cell's radius is at most `slack`·τ. A summary is handed on as it was
before the block that it failed on, so the point that caused the failure is not lost.

The paper takes R from the first r + 1 points, which gives 0 if two coincide. Here guess -1 is
τ = 0, which merges only duplicates, and R comes from the points on which it fails.

Neighbouring guesses often do exactly the same, and then share one summary as a *band*.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from kcenter.algorithms.steps.kale.guess import Failed, Shape, Step, Summary
from kcenter.algorithms.steps.kale.table import Table
from kcenter.arrays import Ints
from kcenter.solver.approximation.bisection import Undecided

T = TypeVar("T")

#: Below this, ε drowns in the margin for rounding.
_LEAST_EPSILON = 1e-6
#: The logarithm of a τ that exceeds every distance, and whose multiples are still finite.
_LARGEST_EXPONENT = 700


@dataclass(frozen=True)
class Band:
    """The guesses from `low` to `high`. An `inherited` summary is still a smaller guess's."""

    low: int
    high: int
    summary: Summary
    inherited: bool = False


class Ladder:
    """Guesses so close that a radius of `factor`·(1 + `slack`)·τ is within `factor` + ε."""

    def __init__(self, factor: float, epsilon: float, reach: int) -> None:
        # step·(1 + slack)/(1 - slack) = 1 + ε/factor. The width grows only with log(1/slack),
        # so the step gets most of the allowance.
        allowance = math.log1p(max(epsilon, _LEAST_EPSILON) / factor)
        self._log_step = 0.9 * allowance
        self.slack = math.tanh(0.05 * allowance)
        self.width = math.ceil(math.log(1 + reach / self.slack) / self._log_step)
        self.bands = [Band(-1, -1, Summary())]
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

    def read(self, table: Table, shape: Shape) -> None:
        """Give the block to every guess, from the top down: one failure spares all below it.

        If it raises `Undecided`, `bands` are as they were before the block.
        """
        waiting, done = list(self.bands), []
        while waiting:
            band = waiting.pop()
            try:
                done.append(self._top_of(band, table, shape, Step.read))
            except Failed as failure:
                self.failed, self.assumed = band.high, shape.rank
                if band.high < 0:
                    band = self._first_band(band.summary, table, failure.rows, shape)
                waiting = self._lifted([*waiting, band], self.failed)
            else:
                if band.low < done[-1].low:
                    waiting.append(replace(band, high=done[-1].low - 1))
        self.bands = self._lifted(done, self.failed)

    def split(
        self, band: Band, table: Table, shape: Shape, change: Callable[[Step], None]
    ) -> list[Band]:
        """The bands that one falls into by a change that cannot fail, in rising order."""
        parts = [self._top_of(band, table, shape, change)]
        while band.low < parts[-1].low:
            parts.append(self._top_of(replace(band, high=parts[-1].low - 1), table, shape, change))
        return parts[::-1]

    def upward(self, table: Table, shape: Shape) -> Iterator[Band]:
        """After the stream, every guess that has not failed, without end."""
        bands = self.bands
        if bands[0].high < 0:
            yield bands[0]
            summary = bands[0].summary
            bands = [self._first_band(summary, table, summary.rows, shape)]
        while True:
            yield from bands
            bands = self._lifted(bands, bands[-1].high)

    def lowest(
        self, table: Table, shape: Shape, attempt: Callable[[Summary, float], T | None]
    ) -> tuple[T | None, int]:
        """After the stream: what `attempt` makes of a guess, and the one below, which failed.

        The paper holds that some active guess succeeds. All may fail, as when the only allowed
        centers are far away, so stream-strapping goes on here.
        """
        rising, bands = self.upward(table, shape), list[Band]()

        def at(index: int) -> T | None:
            while not bands or bands[-1].high < index:
                bands.append(next(rising))
            band = next(band for band in bands if index <= band.high)
            try:
                summary = self._top_of(replace(band, high=index), table, shape, Step.read).summary
            except Failed:
                return None
            return attempt(summary, self.tau(index))

        return first_success(at, self.failed)

    def _top_of(
        self, band: Band, table: Table, shape: Shape, change: Callable[[Step], None]
    ) -> Band:
        """The highest guess of a band after a change, with all below that do the same."""
        step = Step(table, shape, self.tau(band.high), band.summary)
        if band.inherited:
            step.inherit()
        change(step)
        alike = bisect_left(range(band.low, band.high), step.least, key=self.tau)
        return Band(band.low + alike, band.high, step.result())

    def _first_band(self, summary: Summary, table: Table, rows: Ints, shape: Shape) -> Band:
        """Set R so that every guess below it would fail on these rows as τ = 0 does."""
        targets, least = table.targets(table.places(np.unique(rows))), np.inf
        zero = targets.metric.to_gap(np.zeros(1))
        for _, gaps in targets.blocks(targets.vectors):
            table.require_time()
            least = min(least, gaps.min(where=gaps > zero, initial=np.inf))
        if least < np.inf:
            closest = float(targets.metric.to_distance(np.array([least]))[0])
            self._base = max(closest / shape.reach, math.ulp(0))
        self._has_base = True
        return Band(0, self.width - 1, summary, inherited=True)

    def _lifted(self, bands: list[Band], failed: int) -> list[Band]:
        """The same bands in rising order, with the guesses up to `failed` replaced by heirs."""
        waiting, lifted = list(bands), []
        while waiting:
            band = waiting.pop()
            if band.high > failed:
                lifted.append(replace(band, low=max(band.low, failed + 1)))
            if band.low <= failed:
                low, high = band.low + self.width, min(band.high, failed) + self.width
                waiting.append(Band(low, high, band.summary, inherited=True))
        return sorted(lifted, key=lambda band: band.low)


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
