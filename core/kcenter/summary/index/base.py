"""What every index of pivots does."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from kcenter.arrays import Floats, Ints

#: So many cells stay in the processor's cache, and fetching them ahead would only cost time.
CACHED_CELLS = 8192


class Pivots(NamedTuple):
    """A guess's pivots. The first `used[0]` rows are in use, and the rest is room."""

    vectors: Floats
    #: Each cell's radius as a gap.
    spreads: Floats
    used: Ints


class Arrivals(NamedTuple):
    """Vectors to be placed, each within its `reach` (a gap), and where the results go."""

    vectors: Floats
    reach: Floats
    owner: Ints
    gap: Floats


class Index(Protocol):
    """Finds a near pivot. Missing the nearest costs a cell or some radius, never a bound."""

    def assign(self, arrivals: Arrivals, start: int, limit: int) -> int:
        """Let arrivals from `start` on join a pivot within reach, or else become one.

        Stops before the arrival that would make more than `limit` pivots, and returns its
        place. Each `gap` is the true gap between the arrival and its owner.
        """
