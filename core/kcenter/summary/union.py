"""The union of summaries: their cells side by side, for as long as memory allows.

Cells with equal pivots become one. Others are merged only when there are too many, at the least
scale that leaves few enough.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.metrics.base import Metric
from kcenter.points.points import Points
from kcenter.summary.cells import CellArrays, widest_order
from kcenter.summary.guess import first_scale
from kcenter.summary.index.base import Pivots, Queries
from kcenter.summary.index.choose import index_for
from kcenter.summary.ladder import LadderUnion
from kcenter.summary.sketch import Sketch

#: A union and one solve on it take about this much memory at most: half of a server's 2 GB.
UNION_BYTES = 1_000_000_000
#: Memory never brings a union below this many cells, or below those of its largest part.
FEWEST_CELLS = 16_384
#: The bytes that a union and a solve take for each of these, vectors and objects apart.
_CELL_BYTES, _DELEGATE_BYTES, _POINT_BYTES = 320, 326, 50
#: The size of ids and kept fields is judged from so many points of each part.
_SAMPLE = 256
#: Each scale that is tried is this much larger than the last.
_GROWTH = 1.15
#: Cells are merged within blocks of neighbours this large. In many dimensions an index tries
#: every pivot, so without blocks the time would grow with the square of the cells.
_BLOCK = 32_768


class SketchUnion:
    """A union in the making. It copies from one sketch at a time, and keeps hold of none."""

    def __init__(self, like: Sketch) -> None:
        self._whole = type(like)(like.settings)
        self._metric = like.settings.metric
        self._parts: list[CellArrays] = []
        self._ladders = LadderUnion(like.settings.ladder_limits)
        self._scales: list[float] = []
        self._capacity = self._largest = 0
        #: The scale at which cells were last merged.
        self._scale = 0.0
        #: The estimate that `fit` goes by.
        self.bytes = 0

    def __len__(self) -> int:
        return sum(map(len, self._parts))

    def add(self, part: Sketch) -> None:
        """Count the points of `part` after the earlier ones, and copy its best cells."""
        first_row = self._whole.intake.count
        if (cells := self._whole.adopt(part)) is None:
            return
        self._ladders.add(cells, part.ladder, first_row)
        self._parts.append(cells)
        self._scales.append(part.best.scale)
        self._capacity = max(self._capacity, part.best.capacity)
        self._largest = max(self._largest, len(cells))
        self.bytes += _bytes_for(cells, self._whole.last_stored)

    def fit(self, most_bytes: float) -> None:
        """Merge cells until about so much memory holds them and a solve on them."""
        fewest = max(FEWEST_CELLS, self._largest)
        while self.bytes > most_bytes and len(self) > fewest:
            # Fewer cells have more delegates each, so this aims lower than the proportion.
            self.limit(max(fewest, int(len(self) * most_bytes / self.bytes / _GROWTH)))

    def limit(self, most_cells: int) -> None:
        """Merge cells until there are at most so many."""
        if len(self) <= most_cells:
            return
        cells = self._distinct()
        if len(cells) > most_cells:
            self._whole.start_ladder(cells)
            # Not the widest cell's radius: one coarse part must not cost the others their detail.
            scale = max(self._scale, float(np.median(self._scales)))
            scale = scale or first_scale(self._metric, cells.vectors, cells.vectors[-1])
            cells, self._scale = _merged_down_to(self._metric, cells, scale, most_cells)
        self._store(cells)
        self._parts = [self._whole.best.cells()]
        self._ladders = LadderUnion(self._whole.settings.ladder_limits)
        self._ladders.add(self._parts[0], self._whole.ladder)
        self.bytes = _bytes_for(self._parts[0], self._whole.last_stored)
        # With cells of its own it might tidy its pool, and drop the points of later parts.
        self._whole.guesses = [self._whole.new_guess(0.0, self._capacity)]

    def finish(self) -> Sketch:
        """A sketch with one guess, which holds the cells."""
        if self._parts:
            self._store(self._distinct())
        return self._whole

    def _distinct(self) -> CellArrays:
        """Take the cells out of the parts, with those of equal pivots as one."""
        self._whole.ladder = self._ladders.finish()
        cells, self._parts = CellArrays.concatenate(self._parts), []
        size = len(cells)
        merged = _merge_at_scale(self._metric, cells.vectors, np.zeros(size), scale=0.0, most=size)
        assert merged is not None
        return cells if len(merged[0]) == size else cells.merged_into(*merged)

    def _store(self, cells: CellArrays) -> None:
        whole, scale = self._whole, max(self._scale, *self._scales)
        whole.guesses = [whole.guess_of(cells, scale, self._capacity)]
        whole.stored_points()


def _merged_down_to(
    metric: Metric, cells: CellArrays, scale: float, most: int
) -> tuple[CellArrays, float]:
    """At most `most` cells, and the scale from `scale` on that it took."""
    radii = cells.all_radii
    # Each block must be large enough to keep a few of the cells that stay.
    blocks = _blocks(cells.vectors, np.arange(len(cells)), max(_BLOCK, len(cells) // most * 4))
    # A wide cell that stays a pivot grows no wider.
    ordered = [block[widest_order(radii[block])] for block in blocks]
    owner, distances = np.empty(len(cells), np.int64), np.empty(len(cells))
    while True:
        picks, found = [], 0
        for block in ordered:
            vectors = cells.vectors.take(block, 0)
            merged = _merge_at_scale(metric, vectors, radii[block], scale, most - found)
            if merged is None:
                break
            pivots, owners, distances[block] = merged
            picks.append(block[pivots])
            owner[block] = found + owners
            found += len(pivots)
        else:
            return cells.merged_into(np.concatenate(picks), owner, distances), scale
        scale *= _GROWTH


def _blocks(vectors: Floats, members: Ints, size: int) -> Iterator[Ints]:
    """The members, halved along their longest axis until no block has more than `size`."""
    if len(members) <= size:
        yield members
        return
    axis = np.ptp(vectors[members[:: len(members) // _SAMPLE + 1]], axis=0).argmax()
    order = np.argsort(vectors[members, axis], kind="stable")
    for half in np.array_split(members[order], 2):
        # Out of the axis's order again, in which more cells would stay pivots.
        yield from _blocks(vectors, np.sort(half), size)


def _merge_at_scale(
    metric: Metric, vectors: Floats, radii: Floats, scale: float, most: int
) -> tuple[Ints, Ints, Floats] | None:
    """The cells that stay pivots, and each cell's owner among those with its distance.

    It is `None` if more than `most` would stay.
    """
    size = len(vectors)
    pivots = Pivots.with_room(max(1, min(size, most)), vectors.shape[1])
    reach = metric.to_gap(np.maximum(scale - radii, 0)) if scale else radii
    queries = Queries.of(vectors, reach)
    if index_for(metric, pivots, scale).assign(queries, 0, min(size, most)) < size:
        return None
    # Owners are numbered as they start, so the first to name one is its pivot.
    picks = np.flatnonzero(np.diff(np.maximum.accumulate(queries.owner), prepend=-1))
    return picks, queries.owner, metric.to_distance(queries.gap) if scale else queries.gap


def _bytes_for(cells: CellArrays, points: Points) -> int:
    """About what cells take in a union, with a solve on them. `points` include theirs."""
    vector, coords = int(cells.vectors[0].nbytes), int(points.coords[0].nbytes)
    sample = np.arange(0, len(points), len(points) // _SAMPLE + 1)
    columns = points.ids[sample], points.fields[sample]
    objects = sum(_object_bytes(value) for column in columns for value in column) // len(sample)
    # A solve has two copies of each pivot and delegate, and the guess one of each pivot.
    return (
        len(cells) * (_CELL_BYTES + 3 * vector)
        + len(cells.candidates) * (_DELEGATE_BYTES + 2 * vector)
        + len(points) * (_POINT_BYTES + coords + vector + objects)
    )


def _object_bytes(value: Any) -> int:
    """An object's bytes with its contents, but for a record's keys, which records share."""
    if isinstance(value, dict | list | tuple):
        contents = value.values() if isinstance(value, dict) else value
        return sys.getsizeof(value) + sum(map(_object_bytes, contents))
    return 0 if value is None else sys.getsizeof(value)
