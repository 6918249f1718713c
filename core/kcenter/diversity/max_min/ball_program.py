"""The least total weight of balls that cover every place once, as a linear program.

It has a row for each place and a column for each possible center, but only a few dozen of each
matter for each ball. So both are generated: each round solves the small program roughly, and adds
the places that are least covered and the centers that the dual values most.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from kcenter.arrays import Flags, Floats, Ints, best_of_each, grown, top_of_each
from kcenter.diversity.max_min.centers import can_move, moved_toward
from kcenter.diversity.max_min.costs import steps_within
from kcenter.diversity.max_min.witness import WeightedBalls
from kcenter.metrics.targets import Balls, Targets
from kcenter.metrics.traversal import Traversal
from kcenter.solver.covering.pdhg import Iterate, improve
from kcenter.solver.effort import ROUND_TRIP, Stage

#: Steps of the first-order method in a round.
_STEPS = 60
#: A smaller weight than this counts as none.
_NEGLIGIBLE = 3e-3
#: A row or a column is dropped after so many rounds with no weight.
_IDLE = 3
#: A place with less cover than 1 minus this is added, as is a center with as much more load.
_VIOLATION = 0.01
#: How often each center tries to move in a round, and how far it looks, in radii.
_MOVES, _SIGHT = 4, 1.3
#: Where centers can move, all places are tried as centers only once in so many rounds.
_SCAN_EVERY = 4
#: Rows are covered at a radius smaller by this share, which closes the thin gaps between them.
SHRINKAGE = 0.03
#: It moves up to so many radii farther than it must, so that the row is not left on the rim.
_OVERSHOOT = 0.02
#: A weight of 1, in a witness.
_WHOLE = 1 << 20


class FractionalCover(NamedTuple):
    """Balls, and how many are needed in fractions: for all places, and for the rows alone."""

    witness: WeightedBalls
    for_all: float
    for_rows: float


class BallProgram:
    """The rows and columns so far, which are a good start at the next radius too."""

    def __init__(self, places: Targets, radii: Floats, net: Traversal, stage: Stage) -> None:
        self._places, self._radii, self._stage = places, radii, stage
        self._cells = Balls(places, -radii)
        #: A round adds at most one row and one column in the region of each point of the net.
        self._net, self._regions = net.picks, net.owner
        self._widths = np.zeros(len(net.picks))
        np.maximum.at(self._widths, net.owner, net.distances + radii)
        self._rounds = 0
        self._random = np.random.default_rng(0)
        self._rows, self._centers = net.picks, places.vectors[net.picks]
        self._duals, self._weights = np.zeros((2, len(net.picks)))
        self._row_idle, self._column_idle = np.zeros((2, len(net.picks)), np.int64)

    def improve(self, radius: float) -> FractionalCover:
        """One round."""
        inner = radius * (1 - SHRINKAGE)
        self._solve(inner)
        used = _counts(self._weights)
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
        """Raise the least covered regions to one level, each by a ball at its point of the net."""
        highest = covers[self._widths[self._regions[worst]] > radius].min(initial=1 - _VIOLATION)
        levels = np.append(np.sort(covers[covers < highest]), highest)
        added = np.arange(1, len(levels) + 1) * levels - np.cumsum(levels)
        counts = (weights.sum() + added) / np.maximum(levels, _NEGLIGIBLE**2)
        lacks = levels[counts.argmin()] - covers
        more = self._places.vectors[self._net[self._regions[worst[lacks > 0]]]]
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
            matrix.T.tocsr(), *ones, start, ones, _STEPS, self._stage.goes_on
        )
        self._stage.spend(_STEPS * (matrix.nnz + 10 * (rows + columns)))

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
        active = _counts(self._duals)
        rows, duals, vectors = self._rows[active], self._duals[active], self._places.vectors
        moves, found = can_move(self._places.metric), centers[:0]
        if not moves or self._rounds % _SCAN_EVERY == 0:
            reached = self._places.as_balls.meeting(vectors[rows], radius - self._radii[rows])
            self._stage.spend(self._cells.steps_for(reached) + reached.steps)
            found = vectors[self._of_each_region(reached.sums(duals) - 1 - _VIOLATION)]
        if not moves:
            return found
        some = self._random.permutation(len(centers))[: 1 + len(self._net) // 3]
        centers = np.concatenate([found, centers[some]])
        loads = self._holding(centers, rows, radius) @ duals
        for _ in range(_MOVES):
            center, row, reach = self._near(centers, rows, _SIGHT * radius)
            # Each center takes in one more row, and prefers those that are near and valuable.
            draws = (
                (reach - radius)
                / (duals[row] + _NEGLIGIBLE)
                * self._random.standard_exponential(len(row))
            )
            outside = np.flatnonzero(reach > radius)
            taken = outside[best_of_each(draws[outside], center[outside])]
            center, row, reach = center[taken], row[taken], reach[taken]
            if not len(center):
                break
            distances = reach - self._radii[rows[row]]
            lengths = reach - radius + _OVERSHOOT * radius * self._random.random(len(row))
            tried = moved_toward(
                self._places.metric, centers[center], vectors[rows[row]], distances, lengths
            )
            its_loads = self._holding(tried, rows, radius) @ duals
            gains = its_loads >= loads[center]
            centers[center[gains]], loads[center[gains]] = tried[gains], its_loads[gains]
        return centers.compress(loads > 1 + _VIOLATION, axis=0)

    def _of_each_region(self, scores: Floats) -> Ints:
        """The place with the highest score in each region, if that is positive."""
        places = np.flatnonzero(scores > 0)
        # Noise breaks the many ties.
        scores = scores[places] + 1e-6 * self._random.random(len(places))
        self._stage.spend(5 * len(self._regions) + 20 * len(places))
        return np.sort(places[top_of_each(scores, self._regions[places])])

    def _drop_idle(self) -> None:
        self._row_idle = (self._row_idle + 1) * ~_counts(self._duals)
        self._column_idle = (self._column_idle + 1) * ~_counts(self._weights)
        rows, columns = self._row_idle < 2 * _IDLE, self._column_idle < _IDLE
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


def _counts(weights: Floats) -> Flags:
    """Which weights are not negligible. The largest never is."""
    counts: Flags = weights >= min(_NEGLIGIBLE, weights.max())
    return counts
