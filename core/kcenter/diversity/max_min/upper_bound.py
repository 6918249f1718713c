"""An upper bound on the smallest distance, from balls with weights that cover the input.

A ball of radius r holds at most one of any points that are more than 2r apart. So if the balls
around each input point weigh more than a k-th of all balls, no k points are that far apart. This
needs only the triangle inequality, and the centers of the balls may be anywhere.

A bisection seeks the least such r, and `BallProgram` seeks the weights at each r. Only
`WeightedBalls.proves` makes a bound of them, and it trusts nothing of the search.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from kcenter.arrays import Flags, Floats, Ints, best_of_each, grown, run_starts, top_of_each, totals
from kcenter.diversity.max_min.costs import steps_within
from kcenter.metrics.base import MARGIN, Metric
from kcenter.metrics.norms import NormMetric
from kcenter.metrics.spheres import Arc
from kcenter.metrics.targets import Balls, Targets
from kcenter.metrics.traversal import Traversal, farthest_first
from kcenter.solver.covering.pdhg import Iterate, improve
from kcenter.solver.effort import ROUND_TRIP, Stage

#: There are so many landmarks for each of the k points.
_LANDMARKS = 10
#: The most rounds at one radius.
_ROUNDS_PER_RADIUS = 10
#: A radius is given up when the total weight, falling as in the last round, stays above k for
#: so many more.
_LOOKAHEAD = 4
#: About so many balls of a witness hold each place.
_OVERLAP = 15
#: The bisection ends when its ends are within this ratio.
_PRECISION = 1.01
#: The search is begun only if the stage has this many times the steps of picking landmarks.
_LEAST_BUDGET = 6

#: No more pairs of a ball and a place are listed at once.
_MOST_PAIRS = 1 << 23

#: The steps of the first-order method in a round.
_STEPS_PER_ROUND = 60
#: A smaller weight than this counts as none.
_NEGLIGIBLE = 3e-3
#: A row or a column is dropped after so many rounds with no weight.
_IDLE_ROUNDS = 3
#: A place with less cover than 1 minus this is added, as is a center with as much more load.
_VIOLATION = 0.01
#: How often a center tries to move in a round.
_MOVES = 4
#: It moves toward rows within so many radii.
_MOVE_RANGE = 1.3
#: Of the centers in use, one tries to move for every so many landmarks.
_LANDMARKS_PER_MOVER = 3
#: Where centers can move, all places are tried as centers only once in so many rounds.
_SCAN_EVERY = 4
#: Rows are covered at a radius smaller by this share, which closes the thin gaps between them.
_SHRINKAGE = 0.03
#: A center moves up to so many radii farther than it must, so that the row is not left on the rim.
_OVERSHOOT = 0.02
#: A weight of 1, in a witness.
_WHOLE = 1 << 20
#: Noise of this size breaks the many ties between scores.
_NOISE = 1e-6


def by_fractional_cover(
    places: Targets, radii: Floats, k: int, value: float, known: float, stage: Stage
) -> float:
    """A bound on the smallest distance between `value`, which is attained, and `known`."""
    # No ball that is narrower than a cell holds it.
    low, high = max(value / 2, float(radii.max()) / (1 - _SHRINKAGE)), known / 2
    start_steps = steps_within(places, _LANDMARKS * k, len(places))
    if high <= _PRECISION * low or _LEAST_BUDGET * start_steps > stage.left or not stage.goes_on():
        return known
    stage.spend(start_steps)
    program = BallProgram(places, radii, farthest_first(places, _LANDMARKS * k), stage)

    def check(witness: WeightedBalls, radius: float) -> float:
        stage.spend(steps_within(places, len(witness.weights), _OVERLAP * len(places)))
        return witness.proves(places, radii, k, radius, known / 2)

    bound, unchecked = known, None
    while high > _PRECISION * low and stage.goes_on():
        radius = math.sqrt(low * high) or high / 2
        cover = _cover_at(program, radius, k, stage)
        if cover.for_all < k:
            # Room for rounding, as the search and the check compare in different ways.
            high, unchecked = radius, (cover.witness, radius * (1 + MARGIN))
        else:
            low = radius
            if unchecked is None:
                # These balls may still prove a bound when they are a little wider.
                bound = min(bound, check(cover.witness, radius))
                high = min(high, bound / 2)
    return min(bound, check(*unchecked)) if unchecked else bound


def _cover_at(program: BallProgram, radius: float, k: int, stage: Stage) -> FractionalCover:
    before = math.inf
    for done in range(_ROUNDS_PER_RADIUS):
        cover = program.improve(radius)
        expected = cover.for_rows - _LOOKAHEAD * max(before - cover.for_rows, 0)
        if cover.for_all < k or (done > 1 and expected > k) or not stage.goes_on():
            break
        before = cover.for_rows
    return cover


@dataclass(frozen=True)
class WeightedBalls:
    """A witness: the balls' centers, and their weights as whole numbers, which add up exactly."""

    centers: Floats
    weights: Ints

    def proves(self, places: Targets, radii: Floats, k: int, least: float, most: float) -> float:
        """The least bound 2r for r from `least` to `most`, or ∞ if there is none.

        The input lies within `radii` of the places, and a ball must hold such a cell whole.
        """
        need, held = int(self.weights.sum()) // k + 1, np.zeros(len(places), np.int64)
        step = max(1, _MOST_PAIRS // len(places))
        for first in range(0, len(self.weights), step):
            place, _, weight = self._pairs(slice(first, first + step), places, radii, least)
            held += totals(place, weight, len(places))
        short = np.flatnonzero(held < need)
        if not len(short):
            return 2 * least
        step = max(1, _MOST_PAIRS // len(self.weights))
        parts = (short[first : first + step] for first in range(0, len(short), step))
        return 2 * max(
            self._radius(Targets(places.metric, places.vectors[part]), radii[part], need, most)
            for part in parts
        )

    def _radius(self, places: Targets, radii: Floats, need: int, most: float) -> float:
        """The least radius at which the balls around each place weigh `need`."""
        place, reach, weight = self._pairs(slice(None), places, radii, most)
        order = np.lexsort((reach, place))
        place, reach, weight = place[order], reach[order], weight[order]
        before = np.cumsum(weight) - weight
        before -= np.maximum.accumulate(np.where(run_starts(place), before, 0))
        decides = (before < need) & (before + weight >= need)
        return float(reach[decides].max()) if decides.sum() == len(places) else math.inf

    def _pairs(
        self, balls: slice, places: Targets, radii: Floats, radius: float
    ) -> tuple[Ints, Floats, Ints]:
        """For each cell in each ball: its place, its farthest distance, and the ball's weight."""
        centers = self.centers[balls]
        counts, place, distances = places.within(centers, np.full(len(centers), radius))
        reach = distances + radii[place]
        inside = reach <= radius
        return place[inside], reach[inside], np.repeat(self.weights[balls], counts)[inside]


class FractionalCover(NamedTuple):
    """Balls, and how many are needed in fractions: for all places, and for the rows alone."""

    witness: WeightedBalls
    for_all: float
    for_rows: float


class BallProgram:
    """The linear program for the least total weight of balls that cover every place once.

    It has a row for each place and a column for each possible center, but only a few dozen of each
    matter for each ball. So both are generated: each round solves the small program roughly, and
    adds the places that are least covered and the centers that the dual values most. It starts from
    *landmarks*, the first picks of farthest-first, and what it has is a good start at the next
    radius too.
    """

    def __init__(self, places: Targets, radii: Floats, landmarks: Traversal, stage: Stage) -> None:
        self._places, self._radii, self._stage = places, radii, stage
        self._cells = Balls(places, -radii)
        #: A round adds at most one row and one column in the region around each landmark.
        self._landmarks, self._regions = landmarks.picks, landmarks.owner
        self._widths = np.zeros(len(landmarks.picks))
        np.maximum.at(self._widths, landmarks.owner, landmarks.distances + radii)
        self._rounds = 0
        self._random = np.random.default_rng(0)
        self._rows, self._centers = landmarks.picks, places.vectors[landmarks.picks]
        self._duals, self._weights = np.zeros((2, len(landmarks.picks)))
        self._row_idle, self._column_idle = np.zeros((2, len(landmarks.picks)), np.int64)

    def improve(self, radius: float) -> FractionalCover:
        """One round."""
        inner = radius * (1 - _SHRINKAGE)
        self._solve(inner)
        used = _is_used(self._weights)
        centers, weights = self._centers[used], self._weights[used]
        reached = self._cells.meeting(centers, np.full(len(centers), radius))
        cover = reached.sums(weights)
        self._stage.spend(self._cells.steps_for(reached) + reached.steps + 10 * ROUND_TRIP)
        worst = self._of_each_region(1 - _VIOLATION - cover)
        better = self._better_centers(centers, inner)
        self._drop_idle()
        self._add_columns(better)
        self._add_rows(np.setdiff1d(worst, self._rows))
        self._rounds += 1
        return self._completed(centers, weights, worst, cover[worst], radius)

    def _completed(
        self, centers: Floats, weights: Floats, worst: Ints, covers: Floats, radius: float
    ) -> FractionalCover:
        """Raise the least covered regions to one level, each by a ball at its landmark."""
        highest = covers[self._widths[self._regions[worst]] > radius].min(initial=1 - _VIOLATION)
        levels = np.append(np.sort(covers[covers < highest]), highest)
        added = np.arange(1, len(levels) + 1) * levels - np.cumsum(levels)
        counts = (weights.sum() + added) / np.maximum(levels, _NEGLIGIBLE**2)
        lacks = levels[counts.argmin()] - covers
        more = self._places.vectors[self._landmarks[self._regions[worst[lacks > 0]]]]
        whole = np.ceil(np.append(weights, lacks[lacks > 0]) * _WHOLE).astype(np.int64)
        witness = WeightedBalls(np.concatenate([centers, more]), whole)
        return FractionalCover(witness, float(counts.min()), float(weights.sum()))

    def _solve(self, radius: float) -> None:
        matrix = self._holding(self._centers, self._rows, radius)
        if len(alone := self._rows[matrix.sum(0) == 0]):
            self._add_columns(self._places.vectors[alone])
            matrix = self._holding(self._centers, self._rows, radius)
        columns, rows = matrix.shape
        ones = Iterate(np.ones(columns), np.ones(rows))
        start = Iterate(self._weights, self._duals)
        self._weights, self._duals = improve(
            matrix.T.tocsr(), *ones, start, ones, _STEPS_PER_ROUND, self._stage.goes_on
        )
        self._stage.spend(_STEPS_PER_ROUND * (matrix.nnz + 10 * (rows + columns)))

    def _near(self, centers: Floats, rows: Ints, radius: float) -> tuple[Ints, Ints, Floats]:
        """Pairs of a center and a row, with the radius that would hold the row's cell."""
        targets = Targets(self._places.metric, self._places.vectors[rows])
        counts, row, distances = targets.within(centers, np.full(len(centers), radius))
        self._stage.spend(ROUND_TRIP + steps_within(targets, len(centers), 2 * len(row)))
        return np.repeat(np.arange(len(centers)), counts), row, distances + self._radii[rows][row]

    def _holding(self, centers: Floats, rows: Ints, radius: float) -> csr_array:
        """Centers × rows: 1 where the ball holds the cell."""
        center, row, reach = self._near(centers, rows, radius)
        inside = reach <= radius
        starts = np.searchsorted(center[inside], np.arange(len(centers) + 1))
        return csr_array((np.ones(starts[-1]), row[inside], starts), (len(centers), len(rows)))

    def _better_centers(self, centers: Floats, radius: float) -> Floats:
        """Centers whose balls hold duals of more than 1, which is their price."""
        active = _is_used(self._duals)
        rows, duals, vectors = self._rows[active], self._duals[active], self._places.vectors
        moves, found = _can_move(self._places.metric), centers[:0]
        if not moves or self._rounds % _SCAN_EVERY == 0:
            reached = self._places.as_balls.meeting(vectors[rows], radius - self._radii[rows])
            self._stage.spend(self._cells.steps_for(reached) + reached.steps)
            found = vectors[self._of_each_region(reached.sums(duals) - 1 - _VIOLATION)]
        if not moves:
            return found
        some = self._random.permutation(len(centers))[
            : 1 + len(self._landmarks) // _LANDMARKS_PER_MOVER
        ]
        centers = np.concatenate([found, centers[some]])
        loads = self._holding(centers, rows, radius) @ duals
        for _ in range(_MOVES):
            center, row, reach = self._near(centers, rows, _MOVE_RANGE * radius)
            # Each center takes in one more row, and prefers those that are near and valuable.
            draws = (reach - radius) / (duals[row] + _NEGLIGIBLE)
            draws *= self._random.standard_exponential(len(row))
            outside = np.flatnonzero(reach > radius)
            taken = outside[best_of_each(draws[outside], center[outside])]
            center, row, reach = center[taken], row[taken], reach[taken]
            if not len(center):
                break
            distances = reach - self._radii[rows[row]]
            lengths = reach - radius + _OVERSHOOT * radius * self._random.random(len(row))
            tried = _moved_toward(
                self._places.metric, centers[center], vectors[rows[row]], distances, lengths
            )
            its_loads = self._holding(tried, rows, radius) @ duals
            gains = its_loads >= loads[center]
            centers[center[gains]], loads[center[gains]] = tried[gains], its_loads[gains]
        return centers.compress(loads > 1 + _VIOLATION, axis=0)

    def _of_each_region(self, scores: Floats) -> Ints:
        """The place with the highest score in each region, if that is positive."""
        places = np.flatnonzero(scores > 0)
        scores = scores[places] + _NOISE * self._random.random(len(places))
        self._stage.spend(5 * len(self._regions) + 20 * len(places))
        return np.sort(places[top_of_each(scores, self._regions[places])])

    def _drop_idle(self) -> None:
        self._row_idle = (self._row_idle + 1) * ~_is_used(self._duals)
        self._column_idle = (self._column_idle + 1) * ~_is_used(self._weights)
        rows, columns = self._row_idle < 2 * _IDLE_ROUNDS, self._column_idle < _IDLE_ROUNDS
        self._rows, self._duals = self._rows[rows], self._duals[rows]
        self._centers, self._weights = self._centers[columns], self._weights[columns]
        self._row_idle, self._column_idle = self._row_idle[rows], self._column_idle[columns]

    def _add_rows(self, rows: Ints) -> None:
        self._rows = np.append(self._rows, rows)
        self._duals = grown(self._duals, len(self._rows))
        self._row_idle = grown(self._row_idle, len(self._rows))

    def _add_columns(self, centers: Floats) -> None:
        self._centers = np.concatenate([self._centers, centers])
        self._weights = grown(self._weights, len(self._centers))
        self._column_idle = grown(self._column_idle, len(self._centers))


def _is_used(weights: Floats) -> Flags:
    """Which weights are not negligible. The largest never is."""
    counts: Flags = weights >= min(_NEGLIGIBLE, weights.max())
    return counts


def _can_move(metric: Metric) -> bool:
    """Whether centers may lie between the points. A user's function may not take those."""
    return isinstance(metric, NormMetric)


def _moved_toward(
    metric: Metric, centers: Floats, goals: Floats, distances: Floats, lengths: Floats
) -> Floats:
    """Each center, `lengths` along a shortest way to its goal, which is `distances` away."""
    shares = np.minimum(lengths / np.maximum(distances, 1e-300), 1)[:, None]
    if not isinstance(metric, Arc):
        return centers + shares * (goals - centers)
    angles = distances[:, None] / metric.radius
    moved = np.sin((1 - shares) * angles) * centers + np.sin(shares * angles) * goals
    sizes = np.linalg.norm(moved, axis=1, keepdims=True)
    # The same or the opposite direction leaves nothing to scale, and the center stays.
    units: Floats = np.divide(moved, sizes, out=centers.copy(), where=sizes > 1e-12)
    return units
