"""A guess: cells that grow no wider than one scale.

A newcomer, be it a point or a whole cell, joins a near pivot if their distance plus its own
radius is within the scale, and founds a cell otherwise. When there is no room for that cell,
the scaling rule picks a larger scale, and the cells are netted again in the same way.
Cells from before the budget was raised may be wider than the scale, and are netted as any other.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from kcenter.arrays import NO_INDICES, Floats, Ints, grown
from kcenter.jit import lean_kernel
from kcenter.metrics.base import Metric
from kcenter.summary.cells import Cells
from kcenter.summary.delegates import Delegates
from kcenter.summary.index.base import Arrivals, Index, Pivots
from kcenter.summary.index.choose import index_for

#: Points get room for this many cells at first, and then twice as much each time.
_FIRST_ROOM = 4096


class Guess:
    """A net that takes newcomers until it has `capacity` cells."""

    def __init__(
        self, metric: Metric, new_delegates: Callable[[], Delegates], scale: float, capacity: int
    ) -> None:
        self.metric = metric
        self.capacity = capacity
        self._new_delegates = new_delegates
        self._clear(scale)

    def _clear(self, scale: float) -> None:
        self.scale = scale
        self._pivots = Pivots(np.empty((0, 0)), np.empty(0), np.zeros(1, np.int64))
        self._rows: Ints = NO_INDICES
        self._weights: Ints = NO_INDICES
        self._floors: Floats = np.empty(0)
        self._delegates = self._new_delegates()
        self._index: Index | None = None

    def __len__(self) -> int:
        return int(self._pivots.used[0])

    @property
    def vectors(self) -> Floats:
        """The pivots."""
        return self._pivots.vectors[: len(self)]

    @property
    def radii(self) -> Floats:
        """For each cell, a bound on its members' distance to the pivot."""
        return self.metric.to_distance(self._pivots.spreads[: len(self)].copy())

    @property
    def widest(self) -> float:
        """The largest of `radii`."""
        spread = self._pivots.spreads[: len(self)].max(initial=0, keepdims=True)
        return float(self.metric.to_distance(spread)[0])

    def cells(self) -> Cells:
        """The cells as they are now. The arrays are views."""
        size = len(self)
        columns = self._rows[:size], self.vectors, self._weights[:size]
        return Cells(*columns, self._delegates.offers, self.radii, self._floors[:size])

    def holding(self, cells: Cells, scale: float, capacity: int) -> Guess:
        """Another guess of this sort, with exactly these cells."""
        other = Guess(self.metric, self._new_delegates, scale, capacity)
        other.restore(cells)
        return other

    def restore(self, cells: Cells) -> None:
        """Hold exactly these cells, without netting them."""
        self._clear(self.scale)
        spreads = self.metric.to_gap(cells.all_radii).copy()
        self._pivots = Pivots(cells.vectors.copy(), spreads, np.array([len(cells)]))
        self._rows, self._weights = cells.rows.copy(), cells.weights.copy()
        self._floors = cells.all_floors.copy()
        self._delegates.admit(cells.offers, np.arange(len(cells)), self._floors)

    def rescale(self, scale: float) -> None:
        """Net the cells again at a larger scale."""
        cells, capacity = self.cells().widest_first(), self.capacity
        self._clear(scale)
        self.capacity = len(cells)
        self.absorb(cells, 0, [])
        self.capacity = capacity

    def absorb(self, cells: Cells, start: int, taken: list[Ints]) -> int:
        """Take `cells` from `start` on, and return the place of the first that finds no room.

        Their offers must be sorted by cell. The rows of the points that this guess now needs
        are appended to `taken`.
        """
        size = len(cells)
        room = np.array([self.scale]) if cells.radii is None else self.scale - cells.radii
        reach = np.full(size, self.metric.to_gap(np.maximum(room, 0)))
        arrivals = Arrivals(cells.vectors, reach, np.empty(size, np.int64), np.empty(size))
        while start < size:
            # Most whole cells stay pivots, and each step of growth would build the index again.
            coming = min(size - start, _FIRST_ROOM) if cells.radii is None else size - start
            index, before = self._index_with_room(cells.vectors.shape[1], coming), len(self)
            stop = index.assign(arrivals, start, min(self.capacity, len(self._rows)))
            self._record(cells, arrivals, slice(start, stop), before, taken)
            start = stop
            if len(self) >= self.capacity:
                break
        return start

    def _index_with_room(self, dimensions: int, coming: int) -> Index:
        size = len(self)
        if size == len(self._rows) < self.capacity:
            room = min(self.capacity, max(2 * size, coming))
            vectors = self._pivots.vectors.reshape(size, dimensions)
            spreads, count = self._pivots.spreads, self._pivots.used
            self._pivots = Pivots(grown(vectors, room), grown(spreads, room), count)
            self._rows, self._weights = grown(self._rows, room), grown(self._weights, room)
            self._floors = np.concatenate([self._floors, np.full(room - size, np.inf)])
            self._index = None
        if self._index is None:
            self._index = index_for(self.metric, self._pivots, self.scale)
        return self._index

    def _record(
        self, cells: Cells, arrivals: Arrivals, part: slice, before: int, taken: list[Ints]
    ) -> None:
        owner, spread = arrivals.owner[part], arrivals.gap[part]
        if cells.radii is not None:
            spread = self.metric.to_gap(self.metric.to_distance(spread) + cells.radii[part])
        if cells.floors is not None:
            np.minimum.at(self._floors, owner, cells.floors[part])
        own = self._rows, self._weights, self._pivots.spreads
        _join(owner, cells.rows[part], cells.weights[part], spread, before, *own)
        offers = cells.offers
        if part.start > 0 or part.stop < len(cells):
            first, last = np.searchsorted(offers["cell"], [part.start, part.stop])
            offers = offers[first:last]
        taken.append(self._rows[before : len(self)])
        taken.append(self._delegates.admit(offers, arrivals.owner, self._floors))


@lean_kernel
def _join(
    owner: Ints,
    rows: Ints,
    weights: Ints,
    spreads: Floats,
    founded: int,
    own_rows: Ints,
    own_weights: Ints,
    own_spreads: Floats,
) -> None:
    for i in range(len(owner)):
        cell = np.uint32(owner[i])
        # Cells are numbered as they are founded, so the first to name one is its pivot.
        if cell == founded:
            own_rows[cell] = rows[i]
            founded += 1
        own_weights[cell] += weights[i]
        own_spreads[cell] = max(own_spreads[cell], spreads[i])
