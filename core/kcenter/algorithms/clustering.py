"""Coresets by farthest-first clustering: of one part, and of all parts in a round of MapReduce."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from kcenter.algorithms.parts import Part, Parts
from kcenter.summary.parcel import Parcel
from kcenter.summary.settings import Settings
from kcenter.summary.sketch import Sketch
from kcenter.summary.union import Union


@dataclass(frozen=True)
class Clustering:
    """`rule` says from a sketch, and the radius after each pick so far, when to stop."""

    kind: type[Sketch]
    settings: Settings
    rule: Callable[[Any, Sequence[float]], bool]

    def of_part(self, part: Part) -> Sketch:
        """The coreset of one part."""
        matroid = self.settings.matroid
        sketch = self.kind(replace(self.settings, matroid=matroid and matroid.from_row(part.first)))
        if part.points is not None:
            sketch.intake.extend(part.schema, len(part.points), int(part.points.weights.sum()))
            sketch.cluster_points(part.points, partial(self.rule, sketch))
        return sketch

    def of_parts(self, parts: Parts, most_cells: int) -> tuple[Sketch, int]:
        """The union of the parts' coresets, and the most points that one task held.

        A union is netted again only where it would exceed `most_cells`.
        """
        each, combine = partial(_cluster, self), partial(_unite, most_cells)
        parcel, stored = parts.reduce(self.settings.metric, each, combine)
        return parcel.open(), stored

    def again(self, union: Sketch) -> Sketch:
        """The coreset of a coreset."""
        sketch = self.kind(self.settings)
        sketch.cluster_parts([union], partial(self.rule, sketch))
        return sketch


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
