"""The coreset: all that a summary knows of its points, as the solver reads it.

The input is partitioned into *cells*, each around a *pivot*. An *opening* is a kept point, with the
slot of its label that it would fill as a center. A cell's *delegates* are the openings that stand
for its members, and the *reserve* holds the cheapest points of each kind, wherever they are. A cell
is *truncated* if it had more kinds than it could keep delegates for.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.metrics.base import Metric
from kcenter.parameters import LARGEST_COUNT
from kcenter.points.points import Points, Schema


@dataclass(frozen=True)
class Packing:
    """The fact that the input has `count` points that are at least `separation` apart."""

    count: int = 0
    separation: float = 0.0


@dataclass(frozen=True)
class Rung:
    """Another division of the input into a few cells, none of which is wider than `scale`."""

    scale: float
    pivots: Ints
    weights: Array
    radii: Floats
    #: The weight of the points that are in none of them.
    uncovered: float


@dataclass(frozen=True)
class Coreset:
    """Cells that partition the input, and the points that may be opened for them."""

    metric: Metric
    schema: Schema
    #: How many points the cells hold.
    count: int
    #: The points that were kept. `pivots` and `opening_point` index them.
    points: Points

    pivots: Ints
    weights: Array
    #: No member of a cell is farther than this from its pivot.
    radii: Floats
    #: For a truncated cell, the least cost of a member that has no delegate; otherwise ∞.
    floors: Floats

    #: The openings: first the delegates, then the reserve, whose cell is -1.
    opening_point: Ints
    opening_slot: Ints
    opening_cell: Ints
    #: The openings include this many of the cheapest points of every kind. At 0, whole kinds
    #: may be missing.
    depth: int
    packing: Packing = Packing()
    #: Candidate sites apart from demand. They are then the first points and the first cells.
    sites: Points | None = None
    #: Whether a member of a cell may weigh less than 1, or nothing.
    has_light: bool = False
    #: The rungs of a summary's ladder, from fine to coarse. Their `pivots` index `points`.
    rungs: tuple[Rung, ...] = ()

    @staticmethod
    def of_points(metric: Metric, schema: Schema, points: Points) -> Coreset:
        """The coreset that loses nothing: each point is a cell."""
        point, slot = points.openings()
        size = len(points)
        return Coreset(
            metric=metric,
            schema=schema,
            count=size,
            points=points,
            pivots=np.arange(size),
            weights=points.weights,
            radii=np.zeros(size),
            floors=np.full(size, np.inf),
            opening_point=point,
            opening_slot=slot,
            opening_cell=point,
            depth=LARGEST_COUNT,
        )

    @property
    def total_weight(self) -> float:
        total: float = self.weights.sum().item()
        return total

    @property
    def cells(self) -> int:
        """How many cells the input's own points are in."""
        return len(self.pivots) - len(self.sites or ())

    @cached_property
    def demand(self) -> Ints:
        """The cells that have any weight, and so need a center."""
        return np.flatnonzero(self.weights > 0)

    @property
    def truncated(self) -> Ints:
        """The cells that may hold kinds for which they have no delegate."""
        return np.flatnonzero(np.isfinite(self.floors))
