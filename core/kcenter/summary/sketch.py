"""The state of a summary, and how points and other summaries enter it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kcenter.arrays import Array, Floats, Ints, distinct
from kcenter.batch import Batch
from kcenter.coreset import Coreset, Packing
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import Enough, farthest_first
from kcenter.points.intake import Intake
from kcenter.points.labels import SLOTS
from kcenter.points.points import Points
from kcenter.summary import scaling
from kcenter.summary.candidates import make_offers
from kcenter.summary.cells import Cells
from kcenter.summary.guess import Guess
from kcenter.summary.settings import SummarySettings

#: Points that nothing needs any more are swept out when the pool has grown by half, and this.
_POOL_SLACK = 4096


class Sketch:
    """Guesses and a reserve, which name points by row, and the pool that holds those points."""

    def __init__(self, settings: SummarySettings, intake: Intake | None = None) -> None:
        self.settings = settings
        self.intake = intake or Intake(settings.metric)
        self.guesses = [self.new_guess(0.0, settings.first_capacity)]
        self.reserve = settings.new_reserve()
        self.packing = Packing()
        self._pool: list[Points] = []
        self._pooled = self._needed = 0

    def new_guess(self, scale: float, capacity: int) -> Guess:
        """An empty guess with this summary's metric and delegates."""
        return Guess(self.settings.metric, self.settings.new_delegates, scale, capacity)

    def guess_of(self, cells: Cells, scale: float, capacity: int) -> Guess:
        """A guess with these cells. Beyond the budget, as in a union, each keeps its delegates."""
        budget = self.settings.cells
        if budget is None or len(cells) <= budget:
            guess = self.new_guess(scale, capacity)
        else:
            roomy = replace(self.settings, cells=len(cells))
            guess = Guess(roomy.metric, roomy.new_delegates, scale, capacity)
        guess.restore(cells)
        return guess

    @property
    def best(self) -> Guess:
        """The guess whose widest cell is narrowest."""
        return min(self.guesses, key=lambda guess: (guess.widest, -len(guess)))

    @property
    def last_pooled(self) -> Points:
        """The points that `adopt` or `kept` has just pooled."""
        return self._pool[-1]

    def add(self, batch: Batch) -> None:
        """Count a batch, whole or not at all."""
        for points in self.intake.read(batch):
            self.add_points(points)

    def add_points(self, points: Points) -> None:
        """Take in a piece that `self.intake` has read."""
        cells, reserved = self._arrive(points)
        taken = [reserved]
        self._stagger(points.vectors.shape[1])
        for place in range(len(self.guesses)):
            self._feed(place, cells, taken)
        if len(rows := np.concatenate(taken)):
            self.keep(points.take(distinct(rows) - points.rows[0]))

    def cluster_points(self, points: Points, enough: Enough) -> None:
        """Make an empty sketch hold farthest-first clusters of copies of all its input."""
        cells = self._arrive(points)[0]
        self._pool.append(points)
        self._cluster(cells, enough)

    def cluster_parts(self, parts: Sequence[Sketch], enough: Enough) -> None:
        """Make an empty sketch hold farthest-first clusters of the cells of `parts`."""
        if adopted := [cells for cells in map(self.adopt, parts) if cells is not None]:
            self._cluster(Cells.concatenate(adopted), enough)

    def merge(self, other: Sketch) -> None:
        """Take in another summary's points, as though they came after ours."""
        scale, cells = other.best.scale, self.adopt(other)
        if cells is None:
            return
        self._stagger(cells.vectors.shape[1])
        for place, guess in enumerate(self.guesses):
            if scale > guess.scale:
                on_ladder = self.settings.epsilon is None
                guess.rescale(
                    scaling.rung_from(scale, place, len(self.guesses)) if on_ladder else scale
                )
            self._feed(place, cells.widest_first(), [])
        self.kept()

    def adopt(self, other: Sketch) -> Cells | None:
        """Count another summary's points and pool them. Its best cells are still to be fed."""
        if other.intake.schema is None:
            return None
        first, points, cells = self.intake.count, other.kept(), other.best.cells()
        reserve = other.reserve.settle().copy()
        reserve["cell"] = np.searchsorted(points.rows, reserve["row"])
        reserve["row"] += first
        self.intake.extend(other.intake.schema, other.intake.count, other.intake.weight)
        self.reserve.depth = min(self.reserve.depth, other.reserve.depth)
        self.reserve.admit(reserve, points.vectors)
        self._learn(other.packing)
        self._pool.append(points.shifted(first))
        return cells.shifted(first)

    def resize(self, settings: SummarySettings) -> None:
        """Go on under settings that differ in `cells` alone."""
        before, self.settings = self.settings.cells or np.inf, settings
        most, best = settings.cells or np.inf, self.best
        if not len(best):
            self.guesses = [self.new_guess(0.0, settings.first_capacity)]
        elif most < before or most < len(best):
            for place, guess in enumerate(self.guesses):
                while len(guess) > most:
                    self._jump(place, guess.vectors[-1])
                capacity = max(settings.first_capacity, len(guess))
                self.guesses[place] = self.guess_of(guess.cells(), guess.scale, capacity)
        elif most > before:
            # No cell can be divided, but from scale 0 later points find the scale that fits now.
            capacity = max(settings.first_capacity, len(best))
            self.guesses = [self.guess_of(best.cells(), 0.0, capacity) for _ in self.guesses]

    def snapshot(self) -> Sketch:
        """An independent copy with the best guess only."""
        copy, best = type(self)(self.settings), self.best
        if (cells := copy.adopt(self)) is not None:
            copy.guesses = [best.holding(cells, best.scale, best.capacity)]
            copy.packing = self.packing
        return copy

    def keep(self, points: Points) -> None:
        """Add points, later than all before them, to the pool."""
        self._pool.append(points)
        self._pooled += len(points) + 16  # so that many small pieces are swept up too
        if self._pooled > self._needed * 3 // 2 + _POOL_SLACK:
            self.kept()

    def kept(self) -> Points:
        """The points that a guess or the reserve names, in input order. There must be some."""
        rows = [self.reserve.settle()["row"]]
        for cells in (guess.cells() for guess in self.guesses):
            rows += [cells.rows, cells.offers["row"]]
        needed = distinct(np.concatenate(rows))
        pool = Points.concatenate(self._pool)
        if len(pool) > len(needed):
            pool = pool.take(np.searchsorted(pool.rows, needed))
        self._pool, self._pooled, self._needed = [pool], len(pool), len(pool)
        return pool

    def coreset(self) -> Coreset | None:
        """What the best guess knows, or `None` before the first point."""
        if self.intake.schema is None:
            return None
        points, cells, reserve = self.kept(), self.best.cells(), self.reserve.settle()
        # A fixed order makes the answer the same before and after a trip through bytes.
        delegates = cells.offers.take(np.argsort(_identities(cells.offers)))
        known, reserved = _identities(delegates), _identities(reserve)
        spare = reserve[np.searchsorted(known, reserved) == np.searchsorted(known, reserved + 1)]
        openings = np.concatenate([delegates, spare])
        return Coreset(
            metric=self.settings.metric,
            schema=self.intake.schema,
            count=self.intake.count,
            points=points,
            pivots=np.searchsorted(points.rows, cells.rows),
            weights=cells.weights.copy(),
            radii=cells.all_radii,
            floors=cells.all_floors.copy(),
            opening_point=np.searchsorted(points.rows, openings["row"]),
            opening_slot=openings["slot"].astype(np.int64),
            opening_cell=np.concatenate([delegates["cell"], np.full(len(spare), -1)]),
            depth=self.reserve.depth,
            packing=self.packing,
        )

    def _arrive(self, points: Points) -> tuple[Cells, Ints]:
        """Each point as a cell, and the rows that the reserve may keep."""
        offers = make_offers(points, *points.openings(), self.settings.question)
        cells = Cells(points.rows, points.vectors, points.weights, offers)
        return cells, self.reserve.admit(offers, points.vectors)

    def _cluster(self, cells: Cells, enough: Enough) -> None:
        pivots = Targets(self.settings.metric, cells.vectors)
        clusters = farthest_first(pivots, len(cells), enough=enough)
        apart = self.settings.points_apart
        if len(clusters.radii) >= apart - 1 > 0:
            self._learn(Packing(apart, clusters.radii[apart - 2]))
        cells = cells.gathered(clusters.picks, clusters.owner, clusters.distances)
        self.guesses = [self.new_guess(float(cells.all_radii.max()), len(cells))]
        self.guesses[0].restore(cells)
        self.kept()

    def _learn(self, packing: Packing) -> None:
        if packing.count >= self.settings.points_apart:
            self.packing = max(self.packing, packing, key=lambda known: known.separation)

    def _stagger(self, dimensions: int) -> None:
        """Start the other guesses, once the first points have shown how many will pay."""
        if not len(self.guesses[0]):
            count = self._guesses_for(dimensions)
            self.guesses = [self.new_guess(0.0, self.settings.first_capacity) for _ in range(count)]

    def _feed(self, place: int, cells: Cells, taken: list[Ints]) -> None:
        guess, settings, start = self.guesses[place], self.settings, 0
        while (start := guess.absorb(cells, start, taken)) < len(cells):
            if settings.epsilon is not None and len(guess) < (settings.cells or np.inf):
                self._follow_epsilon(guess, settings.epsilon)
                guess.capacity = min(guess.capacity, settings.cells or guess.capacity)
            else:
                self._jump(place, cells.vectors[start])

    def _guesses_for(self, dimensions: int) -> int:
        return scaling.guesses_for(dimensions) if self.settings.epsilon is None else 1

    def _jump(self, place: int, newcomer: Floats) -> None:
        scaling.jump(self.guesses[place], place, len(self.guesses), newcomer)

    def _follow_epsilon(self, guess: Guess, epsilon: float) -> None:
        apart = self.settings.points_apart
        self.packing = scaling.follow_epsilon(guess, epsilon, apart, self.packing)


def _identities(offers: Array) -> Ints:
    identities: Ints = offers["row"] * SLOTS + offers["slot"]
    return identities
