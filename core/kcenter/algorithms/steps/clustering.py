"""Coresets by farthest-first clustering: of one part, and of all parts in a round of MapReduce."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from kcenter.algorithms.steps.deadline import Deadline
from kcenter.algorithms.steps.parts import Part, Parts
from kcenter.summary.parcel import Parcel
from kcenter.summary.settings import SummarySettings, centers_asked
from kcenter.summary.sketch import Sketch
from kcenter.summary.union import Union

#: Past the deadline a part still gets a cell for each center, up to this many. That costs about
#: as much as measuring the answer.
_MOST_LATE_CELLS = 256


@dataclass(frozen=True)
class Clustering:
    """`rule` says from a sketch, and the radius after each pick so far, when to stop."""

    kind: type[Sketch]
    settings: SummarySettings
    rule: Callable[[Any, Sequence[float]], bool]
    deadline: Deadline

    def of_part(self, part: Part) -> Sketch:
        """The coreset of one part."""
        matroid = self.settings.matroid
        sketch = self.kind(replace(self.settings, matroid=matroid and matroid.from_row(part.first)))
        if part.points is not None:
            sketch.intake.extend(part.schema, len(part.points), int(part.points.weights.sum()))
            sketch.cluster_points(part.points, partial(self._is_enough, sketch))
        return sketch

    def of_parts(self, parts: Parts, most_cells: int) -> tuple[Sketch, int]:
        """The union of the parts' coresets, and the most points that one task held.

        A union is netted again only where it would exceed `most_cells`.
        """
        each, combine = partial(_cluster, self), partial(_unite, most_cells)
        parcel, stored = parts.reduce(self.settings.metric, each, combine)
        # A task elsewhere that ran out of time could not say so to this process.
        self.deadline.has_passed()
        return parcel.open(), stored

    def again(self, union: Sketch) -> Sketch:
        """The coreset of a coreset."""
        sketch = self.kind(self.settings)
        sketch.cluster_parts([union], partial(self._is_enough, sketch))
        return sketch

    def _is_enough(self, sketch: Sketch, radii: Sequence[float]) -> bool:
        fewest = min(centers_asked(self.settings.question), _MOST_LATE_CELLS)
        return self.rule(sketch, radii) or (len(radii) >= fewest and self.deadline.has_passed())


@dataclass(frozen=True)
class Fineness:
    """Stop at `most` cells, or when they are `share` as wide as the first k + z were."""

    most: int
    share: float = 0.0

    def __call__(self, sketch: Sketch, radii: Sequence[float]) -> bool:
        enough = sketch.settings.points_apart - 1
        is_fine = len(radii) >= enough and radii[-1] <= self.share * radii[enough - 1]
        return is_fine or len(radii) >= self.most


def _cluster(clustering: Clustering, part: Part) -> tuple[Parcel, int]:
    return Parcel.of(clustering.of_part(part)), len(part.points or ())


def _unite(most_cells: int, results: Sequence[tuple[Parcel, int]]) -> tuple[Parcel, int]:
    parcels, stored = zip(*results, strict=True)
    union = Union(parcels[0].kind(parcels[0].settings))
    for parcel in parcels:
        union.add(parcel.open())
    union.limit(most_cells)
    return Parcel.of(union.finish()), max(*stored, sum(map(len, parcels)))
