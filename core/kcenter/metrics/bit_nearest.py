"""Farthest-first on bits, with the lazy updates of RDKit's MaxMinPicker.

A pick measures only the rows that may be the farthest. The others catch up at the end, against
whole tiles of centers, which is several times quicker than a scan for each pick.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.metrics.bits import BitMetric
from kcenter.metrics.popcount import (
    TILE,
    LazyGaps,
    PackedRows,
    Tiles,
    add_picks,
    catch_up,
    new_scratch,
)


class BitNearest:
    """`tree.Nearest` for packed bits, and up to `most` centers. Its picks are a plain loop's."""

    def __init__(self, metric: BitMetric, vectors: Floats, ceiling: Floats, most: int) -> None:
        size = len(vectors)
        self._rows, self._is_share = PackedRows.of(vectors), metric.is_share
        self._centers, self._count = Tiles.of(vectors[:0], min(most, size)), 0
        self._known = LazyGaps(ceiling, np.full(size, -1), np.zeros(size, np.int64))
        self._tops, self._scratch = np.full(-(-size // TILE), np.inf), new_scratch()
        self._farthest = int(ceiling.argmax())

    @property
    def largest(self) -> float:
        return float(self._known.gaps[self._farthest])

    @property
    def owner(self) -> Ints:
        return self._caught_up().owner

    @property
    def gaps(self) -> Floats:
        return self._caught_up().gaps

    def add_own(self, vectors: Floats, pick: int) -> None:
        """Add one of the rows as a center."""
        self._farthest = pick
        self.add_farthest(vectors, 1)

    def add_farthest(self, vectors: Floats, count: int) -> tuple[Ints, Floats]:
        """Up to `count` more picks, and the largest gap after each."""
        # The kernel checks no index.
        count = min(count, self._centers.counts.size - self._count)
        picks, gaps = np.full(count + 1, self._farthest), np.empty(count)
        state = self._centers, self._count, self._is_share, self._scratch, self._known
        added = add_picks(self._rows, *state, self._tops, picks, gaps)
        self._count, self._farthest = self._count + added, int(picks[added])
        return picks[:added], gaps[:added]

    def _caught_up(self) -> LazyGaps:
        catch_up(self._rows, self._centers, self._count, self._is_share, self._scratch, self._known)
        return self._known


def nearest_bits(metric: BitMetric, rows: Floats, centers: Floats) -> tuple[Ints, Floats]:
    """For each row, the first of its nearest centers and the distance to it."""
    size = len(rows)
    known = LazyGaps(np.full(size, np.inf), np.full(size, -1), np.zeros(size, np.int64))
    tiles = Tiles.of(centers)
    catch_up(PackedRows.of(rows), tiles, len(centers), metric.is_share, new_scratch(), known)
    return known.owner, known.gaps
