"""What every index of pivots does: it puts each new vector in a cell, or starts a cell with it.

Indexes compare *gaps*, the metric's cheap stand-ins for distances. Their kernels take named tuples
of arrays, and write their results into them.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from kcenter.arrays import Floats, Ints

#: So many cells stay in the processor's cache, and fetching them ahead would only cost time.
CACHED_CELLS = 8192


class Pivots(NamedTuple):
    """A guess's pivots. The first `used[0]` rows are in use, and the rest is room."""

    vectors: Floats
    #: Each cell's radius as a gap.
    radius_gaps: Floats
    used: Ints

    @staticmethod
    def with_room(count: int, dimensions: int) -> Pivots:
        return Pivots(np.empty((count, dimensions)), np.zeros(count), np.zeros(1, np.int64))


class Queries(NamedTuple):
    """Vectors to be placed, each within its `reach` (a gap), and arrays for the results."""

    vectors: Floats
    reach: Floats
    owner: Ints
    gap: Floats

    @staticmethod
    def of(vectors: Floats, reach: Floats) -> Queries:
        return Queries(vectors, reach, np.empty(len(vectors), np.int64), np.empty(len(vectors)))


class PivotIndex(Protocol):
    """A search for near pivots. Missing the nearest costs a cell or some radius, never a bound."""

    def assign(self, queries: Queries, start: int, limit: int) -> int:
        """Let queries from `start` on join a pivot within reach, or else become one.

        Stops before the query that would make more than `limit` pivots, and returns its
        place. Each `gap` is the true gap between the query and its owner.
        """
