"""The interface of a metric.

A metric *embeds* coordinates as vectors, and compares vectors by their *gap*: a number that is
cheap to compute and grows with the distance, such as its square. Gaps are only ever compared;
whatever is added up or reported is a distance.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from enum import IntEnum

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.jit import kernel

#: Far above the rounding error of a computed distance, relative to it.
MARGIN = 1e-7
#: A block of gaps fits in a core's own cache.
_BLOCK = 1 << 16


class Norm(IntEnum):
    """How the compiled kernels turn differences into a gap."""

    SQUARES = 0
    SUM = 1
    MAX = 2


class Metric(ABC):
    """A distance that is symmetric and obeys the triangle inequality."""

    #: `None` for a user's own, which cannot be stored.
    name: str | None = None
    #: `None` if the kernels cannot compute the gap themselves.
    norm: Norm | None = None

    def require_dimensions(self, dimensions: int) -> None:  # noqa: B027
        """Refuse points of a width that this metric cannot measure."""

    def embed(self, coords: Array) -> Floats:
        """Vectors for checked coordinates."""
        return np.require(coords, float, ["C", "W"])

    @abstractmethod
    def gaps_to(self, targets: Floats) -> Callable[[Floats], Floats]:
        """A function from n vectors to the n × m matrix of their gaps to the targets."""

    def to_distance(self, gaps: Floats) -> Floats:
        """The distances that these gaps stand for."""
        return gaps

    def to_gap(self, distances: Floats) -> Floats:
        """The inverse of `to_distance`, for distances that are not negative."""
        return distances

    def steps_per_pair(self, dimensions: int) -> float:
        """What one gap costs, in the steps by which effort is counted."""
        return 1.0


class Targets:
    """Vectors that are prepared once and measured against often, a block at a time."""

    def __init__(self, metric: Metric, vectors: Floats) -> None:
        self.metric = metric
        self.vectors = vectors
        self.gaps = metric.gaps_to(vectors)
        #: The effort of measuring one vector against them all.
        self.steps = len(vectors) * metric.steps_per_pair(vectors.shape[1])

    def __len__(self) -> int:
        return len(self.vectors)

    def blocks(self, vectors: Floats) -> Iterator[tuple[slice, Floats]]:
        """The gap matrix in slices of rows, so that it is never held whole."""
        step = max(_BLOCK // max(len(self), 1), min(self.vectors.shape[1], 128))
        for start in range(0, len(vectors), step):
            part = slice(start, start + step)
            yield part, self.gaps(vectors[part])

    def distances(self, vectors: Floats) -> Floats:
        """The whole matrix of distances, one row a vector."""
        return self.metric.to_distance(self.gaps(vectors))

    def within(self, vectors: Floats, reach: Floats) -> tuple[Ints, Array, Floats]:
        """The targets within each vector's reach, and maybe a few just beyond.

        Returns how many each vector has, then the targets and their distances, vector by vector.
        """
        limits = self.metric.to_gap(np.maximum(reach, 0) * (1 + MARGIN))
        found = [_within(gaps, limits[part]) for part, gaps in self.blocks(vectors)]
        counts, targets, gaps = map(np.concatenate, zip(*found, strict=True))
        return counts, targets, self.metric.to_distance(gaps)

    def nearest(self, vectors: Floats) -> tuple[Ints, Floats]:
        """For each target, the nearest of the vectors and its distance: -1 and ∞ if none."""
        owner, least = np.full(len(self), -1), np.full(len(self), np.inf)
        if not len(vectors):
            return owner, least
        for part, gaps in self.blocks(vectors):
            _keep_nearest(gaps, part.start, owner, least)
        return owner, self.metric.to_distance(least)


@kernel
def _keep_nearest(gaps: Floats, first: int, owner: Ints, least: Floats) -> None:
    for row in range(gaps.shape[0]):
        for target in range(gaps.shape[1]):
            closer = gaps[row, target] < least[target]
            owner[target] = first + row if closer else owner[target]
            least[target] = gaps[row, target] if closer else least[target]


@kernel
def _within(gaps: Floats, reach: Floats) -> tuple[Ints, Array, Floats]:
    counts = np.zeros(len(gaps), np.int64)
    items, near = np.empty(gaps.size + 1, np.int32), np.empty(gaps.size + 1)
    found = 0
    for row in range(gaps.shape[0]):
        before = found
        own, limit = gaps[row], reach[row]
        for target in range(len(own)):
            items[np.uint64(found)] = target
            found += own[target] <= limit
        for entry in range(before, found):
            near[np.uint64(entry)] = own[np.uint32(items[np.uint64(entry)])]
        counts[row] = found - before
    return counts, items[:found].copy(), near[:found].copy()
