"""Coresets by farthest-first clustering: of one part, and of all parts in a round of MapReduce."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from kcenter.algorithms.steps.parts import InputPart, PartedSource
from kcenter.points.weights import total_of
from kcenter.solver.effort import Effort
from kcenter.summary.codec import SerializedSketch
from kcenter.summary.settings import SummarySettings, centers_asked
from kcenter.summary.sketch import Sketch
from kcenter.summary.union import SketchUnion

#: A coreset may take this share of the time limit; the rest is for choosing centers from it.
_TIME_SHARE = 0.7
#: Past the deadline a part still gets a cell for each center, up to this many. That costs about
#: as much as measuring the answer.
_MOST_LATE_CELLS = 256


@dataclass(frozen=True)
class Deadline:
    """When the making of a coreset must end. It can be sent to another process or machine."""

    effort: Effort

    def has_passed(self) -> bool:
        """Asking too late marks the answer as cut short, though only in this process."""
        return not self.effort.in_time(_TIME_SHARE)

    def __reduce__(self) -> tuple[Callable[[float], Deadline], tuple[float]]:
        # Machines share the time of day, and no other clock.
        return _deadline_at, (time.time() + self.effort.seconds_left(_TIME_SHARE),)


def _deadline_at(time_of_day: float) -> Deadline:
    seconds = max(time_of_day - time.time(), 1e-9) / _TIME_SHARE
    return Deadline(Effort(0, seconds if seconds < math.inf else None))


@dataclass(frozen=True)
class Clustering:
    """A recipe for coresets, which can be sent to where the parts are."""

    sketch_type: type[Sketch]
    settings: SummarySettings
    #: Says from the sketch, and the radius after each pick so far, whether to stop.
    rule: Callable[[Any, Sequence[float]], bool]
    deadline: Deadline

    def of_part(self, part: InputPart) -> Sketch:
        """The coreset of one part."""
        matroid = self.settings.matroid
        settings = replace(self.settings, matroid=matroid and matroid.from_row(part.first))
        sketch = self.sketch_type(settings)
        if part.points is not None:
            weights = part.points.weights
            has_light = weights.min() < 1
            sketch.intake.extend(part.schema, len(weights), total_of(weights), has_light=has_light)
            sketch.cluster_points(part.points, partial(self._is_enough, sketch))
        return sketch

    def of_parts(self, parts: PartedSource, most_cells: int) -> tuple[Sketch, int]:
        """The union of the parts' coresets, and the most points that one task held.

        A union merges cells only where it would exceed `most_cells`.
        """
        each, combine = partial(_cluster, self), partial(_unite, most_cells)
        union, stored = parts.reduce(self.settings.metric, each, combine)
        # A task elsewhere that ran out of time could not say so to this process.
        self.deadline.has_passed()
        return union.to_sketch(), stored

    def of_union(self, union: Sketch) -> Sketch:
        """A smaller coreset, which clusters the cells of another."""
        sketch = self.sketch_type(self.settings)
        sketch.cluster_cells(union, partial(self._is_enough, sketch))
        return sketch

    def _is_enough(self, sketch: Sketch, radii: Sequence[float]) -> bool:
        fewest = min(centers_asked(self.settings.question), _MOST_LATE_CELLS)
        return self.rule(sketch, radii) or (len(radii) >= fewest and self.deadline.has_passed())


@dataclass(frozen=True)
class StoppingRule:
    """A rule that stops at `most` cells, or when they are `share` as wide as the first k + z."""

    most: int
    share: float = 0.0

    def __call__(self, sketch: Sketch, radii: Sequence[float]) -> bool:
        enough = sketch.settings.points_apart - 1
        is_fine = len(radii) >= enough and radii[-1] <= self.share * radii[enough - 1]
        return is_fine or len(radii) >= self.most


def _cluster(clustering: Clustering, part: InputPart) -> tuple[SerializedSketch, int]:
    return SerializedSketch.of(clustering.of_part(part)), len(part.points or ())


def _unite(
    most_cells: int, results: Sequence[tuple[SerializedSketch, int]]
) -> tuple[SerializedSketch, int]:
    sketches, stored = zip(*results, strict=True)
    union = SketchUnion(sketches[0].sketch_type(sketches[0].settings))
    for sketch in sketches:
        union.add(sketch.to_sketch())
    union.limit(most_cells)
    return SerializedSketch.of(union.finish()), max(*stored, sum(map(len, sketches)))
