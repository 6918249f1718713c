"""The sketch of a stream that is read once, which in many dimensions keeps a ladder too.

While every cell is a single place, the cells say all, and there is no ladder. It starts from those
places just before the first cells are merged, and then takes every point. If wide cells come
without a ladder, as from an earlier release, their members are unknown, and it ends for good.
"""

from __future__ import annotations

import copy
from dataclasses import replace

from kcenter.arrays import Ints
from kcenter.coreset import Coreset
from kcenter.metrics.base import Norm
from kcenter.metrics.norms import NormMetric
from kcenter.summary.cells import CellArrays
from kcenter.summary.ladder import Ladder, LadderUnion
from kcenter.summary.settings import SummarySettings
from kcenter.summary.sketch import Sketch

#: In fewer dimensions cells are narrow and quick to find, so a ladder costs more than it gives.
LADDER_DIMENSIONS = 16


class LadderSketch(Sketch):
    """A sketch whose `ladder`, if it has one, accounts for every point."""

    def suits_ladder(self) -> bool:
        schema, metric = self.intake.schema, self.settings.metric
        return (
            schema is not None
            and schema.dimensions >= LADDER_DIMENSIONS
            and isinstance(metric, NormMetric)
            and metric.norm in (Norm.SQUARES, Norm.SUM, Norm.MAX)
            and self.settings.epsilon is None
        )

    def start_ladder(self, cells: CellArrays) -> None:
        is_possible = self.suits_ladder() and len(cells) > 1 and not cells.all_radii.any()
        if self.ladder is None and is_possible:
            self.ladder = Ladder.of(self.settings.metric, cells, self.settings.ladder_limits)

    def merge(self, other: Sketch) -> None:
        # Cells with no width reach the ladder as they are inserted.
        if other.best.widest == 0:
            super().merge(other)
            return
        # Points that do not fit must be refused before anything changes.
        copy.copy(self.intake).extend(other.intake.schema, other.intake.count, other.intake.weight)
        ladders = LadderUnion(self.settings.ladder_limits)
        ladders.add(self.best.cells(), self.ladder)
        ladders.add(other.best.cells(), other.ladder, self.intake.count)
        self.ladder = ladders.finish()
        super().merge(other)

    def resize(self, settings: SummarySettings) -> None:
        if len(self.best) > (settings.cells or len(self.best)):
            before, self.settings = self.settings, settings
            self.start_ladder(self.best.cells())
            self.settings = before
        super().resize(settings)

    def snapshot(self) -> Sketch:
        snapshot = super().snapshot()
        snapshot.ladder = self.ladder and self.ladder.shifted(0)
        return snapshot

    def coreset(self) -> Coreset | None:
        coreset = super().coreset()
        if coreset is None or self.ladder is None:
            return coreset
        return replace(coreset, rungs=self.ladder.rungs_among(coreset.points.rows))

    def _insert(self, place: int, cells: CellArrays, taken: list[Ints], start: int = 0) -> None:
        if place or not self.suits_ladder() or cells.all_radii.any():
            super()._insert(place, cells, taken, start)
            return
        guess = self.guesses[place]
        if self.ladder is None and guess.scale == 0:
            if (start := guess.insert(cells, start, taken)) == len(cells):
                return
            self.start_ladder(guess.cells())
        if self.ladder is not None:
            pivots = self.ladder.add(cells, self.settings.ladder_limits, start)
            taken.append(pivots[pivots >= cells.rows[0]])
        super()._insert(place, cells, taken, start)
