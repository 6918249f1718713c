"""One guess on one block of points: the paper's Algorithms 1 and 3 to 5, and a second pass.

A point within `reach`·τ of a pivot joins its cell, and any other is free. When the free points
weigh more than (r - pivots + 1)·z, one with more than z within 2τ becomes a pivot. If there is
none, or there are r pivots already, the optimum exceeds τ. At z = 0 no point stays free.

The paper gives no stream-strapping for outliers. Here a pivot carries the weight of its cell, in
place of the paper's support points, so an inherited pivot is its own support. The guess then runs
on points that have moved by the radius of an inherited cell, and proves that much less.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from kcenter.algorithms.steps.kale.held_points import HeldPoints
from kcenter.arrays import NO_INDICES, Floats, Ints, totals
from kcenter.jit import kernel
from kcenter.metrics.traversal import farthest_first
from kcenter.points.intake import LARGEST_WEIGHT
from kcenter.points.labels import SLOTS

#: Coarse cells are chosen among this many points for each, which is far cheaper than among all.
_SAMPLED_PER_CELL = 8


@dataclass(frozen=True)
class GuessSummary:
    """What one guess holds: cells, their delegates, and the free points that are in no cell.

    Points are named by their rows in the input, and delegates by their openings' keys.
    """

    pivots: Ints = field(default_factory=NO_INDICES.copy)
    weights: Ints = field(default_factory=NO_INDICES.copy)
    radii: Floats = field(default_factory=lambda: np.empty(0))
    delegates: Ints = field(default_factory=NO_INDICES.copy)
    #: The cell of each delegate.
    cells: Ints = field(default_factory=NO_INDICES.copy)
    free: Ints = field(default_factory=NO_INDICES.copy)

    @property
    def rows(self) -> Ints:
        """The points that it holds; some may repeat."""
        return np.concatenate([self.pivots, self.delegates // SLOTS, self.free])


@dataclass(frozen=True)
class GuessLimits:
    """What all guesses have in common: r, z, and a cell's reach in τ and room for delegates."""

    rank: int
    outliers: int
    reach: int
    delegates: int


class GuessTooSmall(Exception):
    """The failure of a guess, with the rows that show the optimum to be larger."""

    def __init__(self, rows: Ints) -> None:
        self.rows = rows


class GuessUpdate:
    """A guess's summary while it changes. Every guess from `least` to τ would change it alike.

    Past the time limit it raises `Undecided`, and the summary that it started from still holds.
    """

    def __init__(
        self, held: HeldPoints, limits: GuessLimits, tau: float, summary: GuessSummary
    ) -> None:
        held.require_time()
        self.held, self.limits, self.tau = held, limits, tau
        self.least = 0.0
        self._pivots, self._free = held.places(summary.pivots), held.places(summary.free)
        self._weights, self._radii = summary.weights.copy(), summary.radii.copy()
        self._delegates, self._cells = held.openings(summary.delegates), summary.cells
        #: For each point that joins a cell in this step, that cell; otherwise -1.
        self._owner = np.full(len(held.points), -1)

    def inherit(self) -> None:
        """Take the summary, which a far smaller guess made, as the start of the stream."""
        old, weights, radii = self._pivots, self._weights, self._radii
        successor, moved = np.empty(len(old), np.int64), np.empty(len(old))
        kept: list[int] = []
        left = np.arange(len(old))
        while len(left):
            self.held.require_time()
            distances = self.held.distances(old[left[0]], old[left])
            distances[0] = 0
            near = self._within(distances, self.limits.reach)
            successor[left[near]], moved[left[near]] = len(kept), distances[near]
            kept.append(left[0])
            left = np.delete(left, near)
        self._pivots, self._cells = old[kept], successor[self._cells]
        self._weights, self._radii = totals(successor, weights, len(kept)), np.zeros(len(kept))
        np.maximum.at(self._radii, successor, moved + radii)
        free, self._free = self._free, NO_INDICES
        self._join_or_free(free, *self.held.targets(free).nearest(self._vectors))

    def read(self) -> None:
        """Take in the block, or raise `GuessTooSmall`."""
        self._join_or_free(self.held.fresh, *self.held.block.nearest(self._vectors))
        rank, outliers = self.limits.rank, self.limits.outliers
        while True:
            room = min((rank - len(self._pivots) + 1) * outliers, LARGEST_WEIGHT)
            weights = np.cumsum(self.held.points.weights[self._free])
            # The free points after these have not arrived yet.
            arrived = self._free[: np.searchsorted(weights, room, "right") + 1]
            if not len(weights) or weights[-1] <= room:
                return
            self.held.require_time()
            pivot = self._supported(arrived) if len(self._pivots) < rank else None
            if pivot is None:
                raise GuessTooSmall(self.held.points.rows[np.append(self._pivots, arrived)])
            distances = self.held.distances(pivot, self._free)
            distances[self._free == pivot] = 0
            free, self._free = self._free, NO_INDICES
            self._join_or_free(
                free, np.full(len(free), self._start_cells(np.array([pivot]))), distances
            )

    def reread(self) -> None:
        """The second pass: offer each point of the block as a delegate of a pivot within τ."""
        cell, distances = self.held.block.nearest(self._vectors)
        near = self._within(distances, 1)
        self._owner[self.held.fresh[near]] = cell[near]

    def gather(self, cells: int) -> float:
        """Put the free points into so many new cells, and return the widest one's radius."""
        free, self._free = self._free, NO_INDICES
        if not len(free):
            return 0.0
        targets = self.held.targets(free)
        picks = farthest_first(targets, cells).picks
        cell, distances = targets.nearest(targets.vectors[picks])
        self._join(free, self._start_cells(free[picks]) + cell, distances)
        return float(distances.max())

    def result(self) -> GuessSummary:
        """The summary as it now is."""
        held, rows = self.held, self.held.points.rows
        summary = GuessSummary(
            rows[self._pivots], self._weights, self._radii, free=rows[self._free]
        )
        if not self.limits.delegates:
            return summary
        cell = self._owner[held.point]
        cell[self._delegates] = self._cells
        kept = held.bases(cell, self.limits.delegates)
        return replace(summary, delegates=held.keys[kept], cells=cell[kept])

    @property
    def _vectors(self) -> Floats:
        return self.held.points.vectors[self._pivots]

    def _within(self, distances: Floats, multiple: int) -> Ints:
        near = np.flatnonzero(distances <= multiple * self.tau)
        self.least = max(self.least, distances[near].max(initial=0) / multiple)
        return near

    def _join_or_free(self, places: Ints, cell: Ints, distances: Floats) -> None:
        near = self._within(distances, self.limits.reach)
        self._join(places[near], cell[near], distances[near])
        if len(near) < len(places):
            self._free = np.append(self._free, np.delete(places, near))

    def _join(self, places: Ints, cell: Ints, distances: Floats) -> None:
        self._owner[places] = cell
        np.add.at(self._weights, cell, self.held.points.weights[places])
        np.maximum.at(self._radii, cell, distances)

    def _start_cells(self, pivots: Ints) -> int:
        """Add empty cells, and return the number of the first."""
        self._pivots = np.append(self._pivots, pivots)
        self._weights = np.append(self._weights, np.zeros(len(pivots), np.int64))
        self._radii = np.append(self._radii, np.zeros(len(pivots)))
        return len(self._pivots) - len(pivots)

    def _supported(self, free: Ints) -> int | None:
        """One of these with more than the outliers' weight of them within 2τ."""
        if not self.limits.outliers:
            return int(free[0])
        # The oldest have been passed over before, so the newest are tried first.
        free = free[::-1]
        targets, weights = self.held.targets(free), self.held.points.weights[free]
        limit = float(targets.metric.to_gap(np.array([2 * self.tau]))[0])
        for part, gaps in targets.blocks(targets.vectors):
            self.held.require_time()
            np.fill_diagonal(gaps[:, part], 0)
            if (row := _first_heavy(gaps, limit, weights, self.limits.outliers)) >= 0:
                self._within(targets.metric.to_distance(gaps[row]), 2)
                return int(free[part][row])
        return None


def coarsened(held: HeldPoints, summary: GuessSummary, cells: int) -> GuessSummary:
    """A summary and the block in so many farthest-first cells, with no guess and no delegates.

    It is cheap and counts every point, but promises no factor.
    """
    others = np.append(held.places(summary.free), held.fresh)
    places = np.append(held.places(summary.pivots), others)
    weights = np.append(summary.weights, held.points.weights[others])
    sample = np.arange(0, len(places), 1 + len(places) // (_SAMPLED_PER_CELL * cells))
    sample = np.union1d(sample, np.arange(min(len(summary.pivots), cells)))
    picks = sample[farthest_first(held.targets(places[sample]), cells).picks]
    cell, moved = held.targets(places).nearest(held.points.vectors[places[picks]])
    cell[picks] = np.arange(len(picks))
    radii = np.zeros(len(picks))
    np.maximum.at(radii, cell, moved + np.pad(summary.radii, (0, len(others))))
    return GuessSummary(held.points.rows[places[picks]], totals(cell, weights, len(picks)), radii)


@kernel
def _first_heavy(gaps: Floats, limit: float, weights: Ints, outliers: int) -> int:
    for row in range(len(gaps)):
        near = 0
        for other in range(len(weights)):
            near += weights[other] if gaps[row, other] <= limit else 0
        if near > outliers:
            return row
    return -1
