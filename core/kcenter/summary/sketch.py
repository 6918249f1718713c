"""The state of a summary, and how points and other summaries enter it.

Each point goes to every guess and to the reserve. Those name points by their rows in the input, and
the points themselves are stored once, in a *pool*. Points that nothing names any more are dropped
from the pool now and then. An answer rests on the best guess alone, which `coreset` hands over.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kcenter.arrays import NO_INDICES, Array, Floats, Ints, distinct
from kcenter.batch import Batch
from kcenter.coreset import Coreset, Packing
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import Enough, farthest_first
from kcenter.points.intake import Intake
from kcenter.points.labels import SLOTS
from kcenter.points.points import Points
from kcenter.summary.candidates import make_candidates, unlabelled_candidate
from kcenter.summary.cells import CellArrays
from kcenter.summary.guess import Guess, follow_epsilon, guess_count, raise_scale, rounded_scale
from kcenter.summary.ladder import Ladder
from kcenter.summary.settings import SummarySettings

#: Points that nothing needs are dropped when the pool has grown by half, and by this many more.
_POOL_SLACK = 4096
#: Each piece of the pool counts as so many more points, so that many small ones are joined too.
_PIECE_OVERHEAD = 16


class Sketch:
    """The guesses, the reserve and the pool of one summary. It takes no lock."""

    def __init__(self, settings: SummarySettings, intake: Intake | None = None) -> None:
        self.settings = settings
        self.intake = intake or Intake(settings.metric)
        self.guesses = [self.new_guess(0.0, settings.first_capacity)]
        self.reserve = settings.new_reserve()
        #: Points far apart that were seen, which bound the optimum from below.
        self.packing = Packing()
        #: Only a `LadderSketch` starts one.
        self.ladder: Ladder | None = None
        self._pool: list[Points] = []
        self._pooled = self._needed = 0

    def new_guess(self, scale: float, capacity: int) -> Guess:
        """An empty guess with this summary's metric and delegates."""
        return Guess(self.settings.metric, self.settings.new_delegates, scale, capacity)

    def guess_of(self, cells: CellArrays, scale: float, capacity: int) -> Guess:
        """A guess with these cells. Even if they exceed the budget, none loses a delegate."""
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
    def last_stored(self) -> Points:
        """The points that `adopt` or `stored_points` has just put in the pool."""
        return self._pool[-1]

    def add(self, batch: Batch) -> None:
        """Count a batch, whole or not at all."""
        for points in self.intake.read(batch):
            self.add_points(points)

    def add_points(self, points: Points) -> None:
        """Take in a piece that `self.intake` has read."""
        cells, reserved = self._as_alike_cells(points) or self._as_cells(points)
        taken = [reserved]
        self._start_guesses(points.vectors.shape[1])
        for place in range(len(self.guesses)):
            self._insert(place, cells, taken)
        if len(rows := np.concatenate(taken)):
            self.store(points.take(distinct(rows) - points.rows[0]))

    def cluster_points(self, points: Points, enough: Enough) -> None:
        """Make an empty sketch hold the farthest-first clusters of all its input at once."""
        cells = self._as_cells(points)[0]
        self._pool.append(points)
        self._cluster(cells, enough)

    def cluster_cells(self, other: Sketch, enough: Enough) -> None:
        """Make an empty sketch hold the farthest-first clusters of another's cells."""
        if (cells := self.adopt(other)) is not None:
            self._cluster(cells, enough)

    def merge(self, other: Sketch) -> None:
        """Take in another summary's points, as though they came after ours."""
        scale, cells = other.best.scale, self.adopt(other)
        if cells is None:
            return
        self._start_guesses(cells.vectors.shape[1])
        for place, guess in enumerate(self.guesses):
            if scale > guess.scale:
                rounded = rounded_scale(scale, place, len(self.guesses))
                guess.rescale(rounded if self.settings.epsilon is None else scale)
            self._insert(place, cells.widest_first(), [])
        self.stored_points()

    def adopt(self, other: Sketch) -> CellArrays | None:
        """Count and store another sketch's points, and return its best cells for a guess."""
        if other.intake.schema is None:
            return None
        first, points, cells = self.intake.count, other.stored_points(), other.best.cells()
        reserve = other.reserve.contents().copy()
        reserve["cell"] = np.searchsorted(points.rows, reserve["row"])
        reserve["row"] += first
        theirs = other.intake
        self.intake.extend(theirs.schema, theirs.count, theirs.weight, has_light=theirs.has_light)
        self.reserve.depth = min(self.reserve.depth, other.reserve.depth)
        self.reserve.admit(reserve, points.vectors)
        self._keep_better_packing(other.packing)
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
                    self._raise_scale(place, guess.vectors[-1])
                capacity = max(settings.first_capacity, len(guess))
                self.guesses[place] = self.guess_of(guess.cells(), guess.scale, capacity)
        elif most > before:
            # No cell can be divided, but from scale 0 later points find the scale that fits now.
            capacity = max(settings.first_capacity, len(best))
            self.guesses = [self.guess_of(best.cells(), 0.0, capacity) for _ in self.guesses]

    def start_ladder(self, cells: CellArrays) -> None:
        """The cells of all points are about to be merged, which is the last chance for a ladder."""

    def snapshot(self) -> Sketch:
        """An independent copy with the best guess only."""
        copy, best = type(self)(self.settings), self.best
        if (cells := copy.adopt(self)) is not None:
            copy.guesses = [best.copy_with(cells, best.scale, best.capacity)]
            copy.packing = self.packing
        return copy

    def store(self, points: Points) -> None:
        """Add points, later than all before them, to the pool."""
        self._pool.append(points)
        self._pooled += len(points) + _PIECE_OVERHEAD
        if self._pooled > self._needed * 3 // 2 + _POOL_SLACK:
            self.stored_points()

    def stored_points(self) -> Points:
        """Drop the points that no guess and no reserve names, and return the rest in input order.

        The sketch must not be empty.
        """
        rows = [self.reserve.contents()["row"]]
        for cells in (guess.cells() for guess in self.guesses):
            rows += [cells.rows, cells.candidates["row"]]
        if self.ladder:
            rows.append(self.ladder.rows)
        needed = distinct(np.concatenate(rows))
        places = None
        if sum(map(len, self._pool)) > len(needed):
            places = np.searchsorted(np.concatenate([piece.rows for piece in self._pool]), needed)
        pool = Points.concatenate(self._pool, only=places)
        self._pool, self._pooled, self._needed = [pool], len(pool), len(pool)
        return pool

    def coreset(self) -> Coreset | None:
        """What the best guess knows, or `None` before the first point."""
        if self.intake.schema is None:
            return None
        points, cells, reserve = self.stored_points(), self.best.cells(), self.reserve.contents()
        # A fixed order makes the answer the same before and after a trip through bytes.
        delegates = cells.candidates.take(np.argsort(_opening_keys(cells.candidates)))
        known, reserved = _opening_keys(delegates), _opening_keys(reserve)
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
            # Points far apart prove nothing if the outliers can excuse any number of them.
            packing=Packing() if self.intake.has_light else self.packing,
            has_light=self.intake.has_light,
        )

    def _as_cells(self, points: Points) -> tuple[CellArrays, Ints]:
        """Each point as a cell, and the rows that the reserve may keep."""
        candidates = make_candidates(points, *points.openings(), self.settings.question)
        cells = CellArrays(points.rows, points.vectors, points.weights, candidates)
        return cells, self.reserve.admit(candidates, points.vectors)

    def _as_alike_cells(self, points: Points) -> tuple[CellArrays, Ints] | None:
        """`_as_cells` with one candidate for all, if only new pivots can be kept as centers."""
        schema = self.intake.schema
        if schema is None or schema.labelling or schema.attributes or schema.priced:
            return None
        if not (points.eligible.all() and all(each.has_cheapest_of_each for each in self.guesses)):
            return None
        candidate = unlabelled_candidate(self.settings.question)
        if not self.reserve.refuses(candidate):
            return None
        columns = points.rows, points.vectors, points.weights, candidate
        return CellArrays(*columns, are_alike=True), NO_INDICES

    def _cluster(self, cells: CellArrays, enough: Enough) -> None:
        pivots = Targets(self.settings.metric, cells.vectors)
        clusters = farthest_first(pivots, len(cells), enough=enough)
        apart = self.settings.points_apart
        if len(clusters.radii) >= apart - 1 > 0:
            self._keep_better_packing(Packing(apart, clusters.radii[apart - 2]))
        cells = cells.merged_into(clusters.picks, clusters.owner, clusters.distances)
        self.guesses = [self.new_guess(float(cells.all_radii.max()), len(cells))]
        self.guesses[0].restore(cells)
        self.stored_points()

    def _keep_better_packing(self, packing: Packing) -> None:
        if packing.count >= self.settings.points_apart:
            self.packing = max(self.packing, packing, key=lambda known: known.separation)

    def _start_guesses(self, dimensions: int) -> None:
        """Start the other guesses, once the first points have shown their dimensions."""
        if not len(self.guesses[0]):
            count = self._guess_count(dimensions)
            self.guesses = [self.new_guess(0.0, self.settings.first_capacity) for _ in range(count)]

    def _insert(self, place: int, cells: CellArrays, taken: list[Ints], start: int = 0) -> None:
        """Give cells to one guess, which merges its own each time that it is full."""
        guess, settings = self.guesses[place], self.settings
        while (start := guess.insert(cells, start, taken)) < len(cells):
            if settings.epsilon is not None and len(guess) < (settings.cells or np.inf):
                self._follow_epsilon(guess, settings.epsilon)
                guess.capacity = min(guess.capacity, settings.cells or guess.capacity)
            else:
                self._raise_scale(place, cells.vectors[start])

    def _guess_count(self, dimensions: int) -> int:
        return guess_count(dimensions) if self.settings.epsilon is None else 1

    def _raise_scale(self, place: int, refused: Floats) -> None:
        raise_scale(self.guesses[place], place, len(self.guesses), refused)

    def _follow_epsilon(self, guess: Guess, epsilon: float) -> None:
        apart = self.settings.points_apart
        self.packing = follow_epsilon(guess, epsilon, apart, self.packing)


def _opening_keys(candidates: Array) -> Ints:
    keys: Ints = candidates["row"] * SLOTS + candidates["slot"]
    return keys
