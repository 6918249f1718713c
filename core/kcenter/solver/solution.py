"""Centers with their bounds, and the answer that users get from them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from kcenter.answer import Answer, Center
from kcenter.arrays import Ints
from kcenter.metrics.base import TIE
from kcenter.points.points import Points, Schema


@dataclass(frozen=True)
class Solution:
    """The centers in input order, and the slot in its label that each one fills."""

    centers: Points
    slots: Ints
    sizes: Ints
    radius: float
    lower_bound: float
    warnings: tuple[str, ...] = ()

    def answer(self, schema: Schema, *, exact: bool, points: int, cells: int) -> Answer:
        """The answer, for an input of so many points."""
        closed = self.lower_bound >= self.radius * (1 - TIE)
        return Answer(
            centers=as_centers(self.centers, self.slots, self.sizes, schema),
            radius=self.radius,
            exact=exact,
            lower_bound=self.radius if closed else self.lower_bound,
            points=points,
            cells=cells,
            indices=self.centers.rows.tolist(),
            warnings=list(self.warnings),
        )


def as_centers(points: Points, slots: Ints, sizes: Ints, schema: Schema) -> list[Center]:
    """Chosen points as users get them."""

    def center(place: int) -> Center:
        label = points.labels[place]
        return Center(
            id=points.name(place),
            coords=points.coords[place].tolist(),
            group="/".join(label[slots[place]]) if label[0] else None,
            cost=float(points.costs[place]) if schema.priced else None,
            size=int(sizes[place]),
            fields=dict(points.fields[np.array([place])][0] or {}),
            tags=[kind[0] for kind in label if kind] if schema.labelling == "tags" else None,
        )

    return list(map(center, range(len(points))))


def empty_answer(*, exact: bool) -> Answer:
    """The answer for no points."""
    nothing = Answer([], radius=0.0, exact=exact, lower_bound=0.0, points=0, cells=0, indices=[])
    return replace(nothing, outliers=[] if exact else None)
