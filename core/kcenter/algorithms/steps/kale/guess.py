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

from kcenter.algorithms.steps.kale.table import Table
from kcenter.arrays import NO_INDICES, Floats, Ints, totals
from kcenter.jit import kernel
from kcenter.metrics.traversal import farthest_first
from kcenter.points.intake import LARGEST_WEIGHT
from kcenter.points.labels import SLOTS

#: Coarse cells are chosen among this many points for each, which is far cheaper than among all.
_SAMPLED_PER_CELL = 8


@dataclass(frozen=True)
class Summary:
    """Points are named by their rows in the input, and delegates by their openings' keys."""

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
class Shape:
    """What all guesses have in common: r, z, and a cell's reach in τ and room for delegates."""

    rank: int
    outliers: int
    reach: int
    delegates: int


class Failed(Exception):
    """The guess is too small, as these rows show."""

    def __init__(self, rows: Ints) -> None:
        self.rows = rows


class Step:
    """A summary while it changes. Every guess from `least` up to τ could make the same changes.

    Past the time limit it raises `Undecided`, and the summary that it started from still holds.
    """

    def __init__(self, table: Table, shape: Shape, tau: float, summary: Summary) -> None:
        table.require_time()
        self.table, self.shape, self.tau = table, shape, tau
        self.least = 0.0
        self._pivots, self._free = table.places(summary.pivots), table.places(summary.free)
        self._weights, self._radii = summary.weights.copy(), summary.radii.copy()
        self._delegates, self._cells = table.openings(summary.delegates), summary.cells
        #: For each point that joins a cell in this step, that cell; otherwise -1.
        self._owner = np.full(len(table.points), -1)

    def inherit(self) -> None:
        """Take the summary, which a far smaller guess made, as the start of the stream."""
        old, weights, radii = self._pivots, self._weights, self._radii
        heir, moved = np.empty(len(old), np.int64), np.empty(len(old))
        kept: list[int] = []
        left = np.arange(len(old))
        while len(left):
            self.table.require_time()
            distances = self.table.distances(old[left[0]], old[left])
            distances[0] = 0
            near = self._within(distances, self.shape.reach)
            heir[left[near]], moved[left[near]] = len(kept), distances[near]
            kept.append(left[0])
            left = np.delete(left, near)
        self._pivots, self._cells = old[kept], heir[self._cells]
        self._weights, self._radii = totals(heir, weights, len(kept)), np.zeros(len(kept))
        np.maximum.at(self._radii, heir, moved + radii)
        free, self._free = self._free, NO_INDICES
        self._offer(free, *self.table.targets(free).nearest(self._vectors))

    def read(self) -> None:
        """Take in the block, or raise `Failed`."""
        self._offer(self.table.fresh, *self.table.block.nearest(self._vectors))
        rank, outliers = self.shape.rank, self.shape.outliers
        while True:
            room = min((rank - len(self._pivots) + 1) * outliers, LARGEST_WEIGHT)
            weights = np.cumsum(self.table.points.weights[self._free])
            # The free points after these have not arrived yet.
            arrived = self._free[: np.searchsorted(weights, room, "right") + 1]
            if not len(weights) or weights[-1] <= room:
                return
            self.table.require_time()
            pivot = self._supported(arrived) if len(self._pivots) < rank else None
            if pivot is None:
                raise Failed(self.table.points.rows[np.append(self._pivots, arrived)])
            distances = self.table.distances(pivot, self._free)
            distances[self._free == pivot] = 0
            free, self._free = self._free, NO_INDICES
            self._offer(free, np.full(len(free), self._found(np.array([pivot]))), distances)

    def reread(self) -> None:
        """The second pass: offer each point of the block as a delegate of a pivot within τ."""
        cell, distances = self.table.block.nearest(self._vectors)
        near = self._within(distances, 1)
        self._owner[self.table.fresh[near]] = cell[near]

    def gather(self, cells: int) -> float:
        """Put the free points into so many new cells, and return the widest one's radius."""
        free, self._free = self._free, NO_INDICES
        if not len(free):
            return 0.0
        targets = self.table.targets(free)
        picks = farthest_first(targets, cells).picks
        cell, distances = targets.nearest(targets.vectors[picks])
        self._join(free, self._found(free[picks]) + cell, distances)
        return float(distances.max())

    def result(self) -> Summary:
        """The summary as it now is."""
        table, rows = self.table, self.table.points.rows
        summary = Summary(rows[self._pivots], self._weights, self._radii, free=rows[self._free])
        if not self.shape.delegates:
            return summary
        cell = self._owner[table.point]
        cell[self._delegates] = self._cells
        kept = table.bases(cell, self.shape.delegates)
        return replace(summary, delegates=table.keys[kept], cells=cell[kept])

    @property
    def _vectors(self) -> Floats:
        return self.table.points.vectors[self._pivots]

    def _within(self, distances: Floats, multiple: int) -> Ints:
        near = np.flatnonzero(distances <= multiple * self.tau)
        self.least = max(self.least, distances[near].max(initial=0) / multiple)
        return near

    def _offer(self, places: Ints, cell: Ints, distances: Floats) -> None:
        near = self._within(distances, self.shape.reach)
        self._join(places[near], cell[near], distances[near])
        if len(near) < len(places):
            self._free = np.append(self._free, np.delete(places, near))

    def _join(self, places: Ints, cell: Ints, distances: Floats) -> None:
        self._owner[places] = cell
        np.add.at(self._weights, cell, self.table.points.weights[places])
        np.maximum.at(self._radii, cell, distances)

    def _found(self, pivots: Ints) -> int:
        """Add empty cells, and return the number of the first."""
        self._pivots = np.append(self._pivots, pivots)
        self._weights = np.append(self._weights, np.zeros(len(pivots), np.int64))
        self._radii = np.append(self._radii, np.zeros(len(pivots)))
        return len(self._pivots) - len(pivots)

    def _supported(self, free: Ints) -> int | None:
        """One of these with more than the outliers' weight of them within 2τ."""
        if not self.shape.outliers:
            return int(free[0])
        # The oldest have been passed over before, so the newest are tried first.
        free = free[::-1]
        targets, weights = self.table.targets(free), self.table.points.weights[free]
        limit = float(targets.metric.to_gap(np.array([2 * self.tau]))[0])
        for part, gaps in targets.blocks(targets.vectors):
            self.table.require_time()
            np.fill_diagonal(gaps[:, part], 0)
            if (row := _first_heavy(gaps, limit, weights, self.shape.outliers)) >= 0:
                self._within(targets.metric.to_distance(gaps[row]), 2)
                return int(free[part][row])
        return None


def coarsened(table: Table, summary: Summary, cells: int) -> Summary:
    """A summary and the block in so many farthest-first cells, with no guess and no delegates.

    It is cheap and counts every point, but promises no factor.
    """
    others = np.append(table.places(summary.free), table.fresh)
    places = np.append(table.places(summary.pivots), others)
    weights = np.append(summary.weights, table.points.weights[others])
    sample = np.arange(0, len(places), 1 + len(places) // (_SAMPLED_PER_CELL * cells))
    sample = np.union1d(sample, np.arange(min(len(summary.pivots), cells)))
    picks = sample[farthest_first(table.targets(places[sample]), cells).picks]
    cell, moved = table.targets(places).nearest(table.points.vectors[places[picks]])
    cell[picks] = np.arange(len(picks))
    radii = np.zeros(len(picks))
    np.maximum.at(radii, cell, moved + np.pad(summary.radii, (0, len(others))))
    return Summary(table.points.rows[places[picks]], totals(cell, weights, len(picks)), radii)


@kernel
def _first_heavy(gaps: Floats, limit: float, weights: Ints, outliers: int) -> int:
    for row in range(len(gaps)):
        near = 0
        for other in range(len(weights)):
            near += weights[other] if gaps[row, other] <= limit else 0
        if near > outliers:
            return row
    return -1
