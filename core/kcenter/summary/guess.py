"""A guess: a division of the points into cells that grow no wider than one scale.

A new point, or a whole cell from elsewhere, joins a near pivot if their distance plus its own
radius is within the scale, and otherwise starts a cell. When there is no room for that cell, the
guess takes a larger scale, and merges its cells by inserting them again in the same way. Cells from
before the budget was raised may be wider than the scale, and are treated like any other.

Two rules pick the larger scale: `raise_scale` for a budget of cells, and `follow_epsilon` for an
accuracy. Neither needs the scale of the data, its aspect ratio or the length of the stream.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from kcenter.arrays import NO_INDICES, Array, Floats, Ints, grown
from kcenter.coreset import Packing
from kcenter.jit import lean_kernel
from kcenter.metrics.base import MARGIN, Metric
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import farthest_first
from kcenter.summary.cells import CellArrays
from kcenter.summary.delegates import CheapestPerKind, Delegates
from kcenter.summary.index.base import PivotIndex, Pivots, Queries
from kcenter.summary.index.choose import GRID_DIMENSIONS, index_for

#: The arrays have room for this many cells at first, and then twice as many each time.
_FIRST_ROOM = 4096
#: Scales are powers of this. Each of m guesses takes every m-th power.
_SCALE_STEP = 2**0.25
#: The square of a smaller scale would round to 0.
SMALLEST_SCALE = 1e-150
#: The first scale above 0 is judged from about this many pivots.
_SAMPLED_PIVOTS = 32
#: It lets one pivot in so many merge with a neighbour, which frees room and loses little.
_ONE_MERGES_IN = 8


class Guess:
    """Cells at one scale, which take in points until there are `capacity` of them."""

    def __init__(
        self, metric: Metric, new_delegates: Callable[[], Delegates], scale: float, capacity: int
    ) -> None:
        self.metric = metric
        self.capacity = capacity
        self._new_delegates = new_delegates
        self._clear(scale)

    def _clear(self, scale: float) -> None:
        self.scale = scale
        #: The scale as a gap, which is how far a single point reaches.
        self._reach = float(self.metric.to_gap(np.array([scale]))[0])
        self._pivots = Pivots.with_room(0, 0)
        self._rows: Ints = NO_INDICES
        self._weights: Array = NO_INDICES
        self._floors: Floats = np.empty(0)
        self._delegates = self._new_delegates()
        self._index: PivotIndex | None = None

    def __len__(self) -> int:
        return int(self._pivots.used[0])

    @property
    def vectors(self) -> Floats:
        """The pivots."""
        return self._pivots.vectors[: len(self)]

    @property
    def radii(self) -> Floats:
        """For each cell, a bound on its members' distance to the pivot."""
        return self.metric.to_distance(self._pivots.radius_gaps[: len(self)].copy())

    @property
    def widest(self) -> float:
        """The largest of `radii`."""
        gap = self._pivots.radius_gaps[: len(self)].max(initial=0, keepdims=True)
        return float(self.metric.to_distance(gap)[0])

    @property
    def has_cheapest_of_each(self) -> bool:
        """For points of one kind: whether every cell has the one delegate that it keeps."""
        delegates = self._delegates
        return type(delegates) is CheapestPerKind and len(delegates.candidates) == len(self)

    def cells(self) -> CellArrays:
        """The cells as they are now. The arrays are views."""
        size = len(self)
        columns = self._rows[:size], self.vectors, self._weights[:size]
        return CellArrays(*columns, self._delegates.candidates, self.radii, self._floors[:size])

    def copy_with(self, cells: CellArrays, scale: float, capacity: int) -> Guess:
        """Another guess with this metric and sort of delegates, and exactly these cells."""
        other = Guess(self.metric, self._new_delegates, scale, capacity)
        other.restore(cells)
        return other

    def restore(self, cells: CellArrays) -> None:
        """Hold exactly these cells, and merge none."""
        self._clear(self.scale)
        radius_gaps = self.metric.to_gap(cells.all_radii).copy()
        self._pivots = Pivots(cells.vectors.copy(), radius_gaps, np.array([len(cells)]))
        self._rows, self._weights = cells.rows.copy(), cells.weights.copy()
        self._floors = cells.all_floors.copy()
        self._delegates.admit(cells.candidates, np.arange(len(cells)), self._floors)

    def rescale(self, scale: float) -> None:
        """Merge cells at a larger scale."""
        cells, capacity = self.cells().widest_first(), self.capacity
        self._clear(scale)
        self.capacity = len(cells)
        self.insert(cells, 0, [])
        self.capacity = capacity

    def make_room(self, scale: float) -> None:
        """Go to `scale` if that is larger, and raise the capacity to twice the cells left."""
        if scale > max(self.scale, SMALLEST_SCALE):
            self.rescale(scale)
        self.capacity = max(self.capacity, 2 * len(self))

    def insert(self, cells: CellArrays, start: int, taken: list[Ints]) -> int:
        """Take `cells` from `start` on, and return the place of the first that finds no room.

        Their candidates must be sorted by cell. The rows of the points that this guess now needs
        are appended to `taken`.
        """
        size = len(cells)
        if cells.radii is None:
            reach = np.full(size, self._reach)
        else:
            reach = self.metric.to_gap(np.maximum(self.scale - cells.radii, 0))
        queries = Queries.of(cells.vectors, reach)
        while start < size:
            # Most whole cells stay pivots, and each step of growth would build the index again.
            coming = min(size - start, _FIRST_ROOM) if cells.radii is None else size - start
            index, before = self._index_with_room(cells.vectors.shape[1], coming), len(self)
            stop = index.assign(queries, start, min(self.capacity, len(self._rows)))
            self._record(cells, queries, slice(start, stop), before, taken)
            start = stop
            if len(self) >= self.capacity:
                break
        return start

    def _index_with_room(self, dimensions: int, coming: int) -> PivotIndex:
        size = len(self)
        if size == len(self._rows) < self.capacity:
            room = min(self.capacity, max(2 * size, coming))
            vectors = self._pivots.vectors.reshape(size, dimensions)
            radius_gaps, count = self._pivots.radius_gaps, self._pivots.used
            self._pivots = Pivots(grown(vectors, room), grown(radius_gaps, room), count)
            self._rows, self._weights = grown(self._rows, room), grown(self._weights, room)
            self._floors = np.concatenate([self._floors, np.full(room - size, np.inf)])
            self._index = None
        if self._index is None:
            self._index = index_for(self.metric, self._pivots, self.scale)
        return self._index

    def _record(
        self, cells: CellArrays, queries: Queries, part: slice, before: int, taken: list[Ints]
    ) -> None:
        """Add the weights, radii and candidates of `cells[part]` to the cells that they joined."""
        owner, gaps = queries.owner[part], queries.gap[part]
        if cells.radii is not None:
            gaps = self.metric.to_gap(self.metric.to_distance(gaps) + cells.radii[part])
        if cells.floors is not None:
            np.minimum.at(self._floors, owner, cells.floors[part])
        # The first fraction makes all weights floats.
        self._weights = self._weights.astype(
            np.result_type(self._weights, cells.weights), copy=False
        )
        weights = cells.weights[part].astype(self._weights.dtype, copy=False)
        own = self._rows, self._weights, self._pivots.radius_gaps
        _join(owner, cells.rows[part], weights, gaps, before, *own)
        candidates, started = cells.candidates, self._rows[before : len(self)]
        if cells.are_alike:
            if not len(started):
                return
            # Only a cell's first member can be its delegate, as no later one is cheaper.
            candidates = cells.candidates_like_first(started)
        elif part.start > 0 or part.stop < len(cells):
            first, last = np.searchsorted(candidates["cell"], [part.start, part.stop])
            candidates = candidates[first:last]
        taken.append(started)
        taken.append(self._delegates.admit(candidates, queries.owner, self._floors))


@lean_kernel
def _join(
    owner: Ints,
    rows: Ints,
    weights: Array,
    gaps: Floats,
    started: int,
    own_rows: Ints,
    own_weights: Array,
    own_radius_gaps: Floats,
) -> None:
    for i in range(len(owner)):
        cell = np.uint32(owner[i])
        # Cells are numbered as they start, so the first to name one is its pivot.
        if cell == started:
            own_rows[cell] = rows[i]
            started += 1
        own_weights[cell] += weights[i]
        own_radius_gaps[cell] = max(own_radius_gaps[cell], gaps[i])


def guess_count(dimensions: int) -> int:
    """How many guesses run side by side.

    In more dimensions distances crowd together, so that small steps of the scale matter more than
    a second guess, which would halve the rate.
    """
    return 2 if dimensions <= GRID_DIMENSIONS else 1


def raise_scale(guess: Guess, place: int, guesses: int, refused: Floats) -> None:
    """Move the guess at `place` to its next scale, as it has no room for the vector `refused`.

    This is the scaling algorithm of McCutchen and Khuller, "Streaming Algorithms for k-Center
    Clustering with Outliers and with Anonymity". The guesses' scales are staggered, so that one of
    them is always near the best.
    """
    scale = guess.scale or first_scale(guess.metric, guess.vectors, refused)
    guess.rescale(rounded_scale(scale * (1 + MARGIN), place, guesses))


def rounded_scale(scale: float, place: int, guesses: int) -> float:
    """The lowest of the scales of the guess at `place` that is not below `scale`."""
    # A scale that is a power already must not go up by rounding.
    power = math.ceil(math.log(scale, _SCALE_STEP) - 1e-9)
    return float(_SCALE_STEP ** (power + (place - power) % guesses))


def first_scale(metric: Metric, pivots: Floats, refused: Floats) -> float:
    """A small scale at which some of these distinct pivots merge."""
    sample = np.vstack([pivots[:: len(pivots) // _SAMPLED_PIVOTS + 1], refused])
    rows = (metric.to_distance(gaps) for _, gaps in Targets(metric, pivots).blocks(sample))
    nearest = np.sort(np.concatenate([row.min(1, where=row > 0, initial=np.inf) for row in rows]))
    scale = float(nearest[len(nearest) // _ONE_MERGES_IN])
    return max(scale, SMALLEST_SCALE) if scale < np.inf else SMALLEST_SCALE


def follow_epsilon(guess: Guess, epsilon: float, needed: int, packing: Packing) -> Packing:
    """Merge cells as far as the factor 3 + ε allows, and return the best packing so far.

    `needed` is k + z + 1. That many points at least 2L apart show that the optimum is at least
    L, and the 3-approximation on cells of radius εL/10 is within 3·optimum + εL. This follows
    Pietracaprina, Pucci and Soldà, "Coreset-based Strategies for Robust Center-type Problems".
    """
    if len(guess) >= needed:
        separation = farthest_first(Targets(guess.metric, guess.vectors), needed).separation
        if separation > packing.separation:
            packing = Packing(needed, separation)
    guess.make_room(epsilon * packing.separation / 20 * (1 - 10 * MARGIN))
    return packing
