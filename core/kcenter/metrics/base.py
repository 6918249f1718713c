"""The interface of a metric.

A metric *embeds* coordinates as vectors, and compares vectors by their *gap*: a number that is
cheap to compute and grows with the distance, such as its square. Gaps are only ever compared;
whatever is added up or reported is a distance.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import IntEnum

import numpy as np

from kcenter.arrays import Array, Floats, Ints

#: Far above the rounding error of a computed distance, relative to it.
MARGIN = 1e-7
#: Distances that differ by less than this, relatively, differ by rounding alone.
TIE = 1e-13


class Norm(IntEnum):
    """How the compiled kernels turn differences into a gap."""

    SQUARES = 0
    SUM = 1
    MAX = 2


class Metric(ABC):
    """A distance. All but a user's own are symmetric and obey the triangle inequality."""

    #: `None` for a user's own, which cannot be stored.
    name: str | None = None
    #: `None` if the kernels cannot compute the gap themselves.
    norm: Norm | None = None
    #: Whether a vector is its coordinates' direction.
    normalises = False

    @property
    def obeys_triangle(self) -> bool:
        """Whether bounds may rely on symmetry and the triangle inequality."""
        return True

    def flaw_among(self, vectors: Floats) -> str | None:
        """How a sample of these vectors shows that this is no metric, if it does."""
        return None

    def require_dimensions(self, dimensions: int) -> None:  # noqa: B027
        """Refuse points of a width that this metric cannot measure."""

    def embed(self, coords: Array) -> Floats:
        """Vectors for checked coordinates."""
        return np.require(coords, float, ["C", "W"])

    @abstractmethod
    def gaps_to(self, targets: Floats) -> Callable[[Floats], Floats]:
        """A function from n vectors to the n × m matrix of their gaps to the targets."""

    @abstractmethod
    def between(self, vectors: Floats, rows: Ints, others: Floats, their_rows: Ints) -> Floats:
        """The distance of each pair: one of `rows`, and the same one of `their_rows`."""

    def to_distance(self, gaps: Floats) -> Floats:
        """The distances that these gaps stand for."""
        return gaps

    def to_gap(self, distances: Floats) -> Floats:
        """The inverse of `to_distance`, for distances that are not negative."""
        return distances

    def gap_growth(self, distances: Floats) -> tuple[Floats | float, Floats | float]:
        """a and b, such that going x beyond each distance adds at most a·x + b·x² to its gap."""
        return 1.0, 0.0

    def steps_per_pair(self, dimensions: int) -> float:
        """What one gap costs, in the steps by which effort is counted."""
        return 1.0
