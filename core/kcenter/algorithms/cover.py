"""`cover` for a source of points: held whole if they fit, and otherwise summarised and measured."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from kcenter.algorithms.steps.finalize import hold_or_summarise
from kcenter.algorithms.steps.job import Job, Passes
from kcenter.answer import CoverAnswer
from kcenter.arrays import Array, totals
from kcenter.batch import Source
from kcenter.constraints.matroid import Matroid
from kcenter.metrics.base import Metric
from kcenter.metrics.custom import FunctionMetric
from kcenter.metrics.targets import Targets
from kcenter.points.coordinates import coordinates_for
from kcenter.points.points import Points
from kcenter.question import CoverQuestion
from kcenter.refine.collectors import Shortlist
from kcenter.refine.measure import as_outliers
from kcenter.set_cover.pipeline import cover_answer, reach_of, with_advice
from kcenter.sites import CandidateSites, with_sites
from kcenter.solver.effort import Effort
from kcenter.solver.pipeline import fixed_vectors
from kcenter.summary.settings import DEFAULT_MAX_K

#: An input of up to so many points and coordinates is held whole.
_MOST_HELD, _MOST_HELD_COORDINATES = 1_000_000, 100_000_000
#: A larger one is summarised in so many cells, or fewer if they have many coordinates.
_CELLS = 262_144
#: A distance function is called for about so many pairs.
_FUNCTION_PAIRS = 4_000_000
#: An answer lists so many of the points that it leaves uncovered.
_MOST_LISTED = 1000


@dataclass(frozen=True)
class CoverJob:
    """One call of `cover`."""

    read: Source
    question: CoverQuestion
    metric: Metric
    effort: Effort
    matroid: Matroid | None = None
    sites: CandidateSites | None = None
    cells: int | None = None
    once: bool = False

    def run(self) -> CoverAnswer:
        """The answer, measured against every point unless they cannot be read again."""
        limits = self.question.limits
        job = Job(
            read=self.read,
            question=replace(limits, k=limits.k or DEFAULT_MAX_K),
            metric=self.metric,
            effort=self.effort,
            matroid=self.matroid,
            sites=self.sites,
            cells=self.cells,
        )
        passes = Passes(job)
        coreset, is_whole = hold_or_summarise(job, passes, self._most_held, self._most_cells)
        sited = coreset and with_sites(coreset, self.sites)
        answer = cover_answer(sited, self.question, self.effort, self.matroid)
        if coreset is None:
            return replace(answer, exact=True, uncovered=0, outliers=[])
        if is_whole or not self.once:
            pieces = [coreset.points] if is_whole else passes.read()
            answer = self._measured(answer, pieces, coreset.schema.dimensions)
        return with_advice(answer, bool(coreset.radii.any()))

    def _most_held(self, dimensions: int) -> int:
        if isinstance(self.metric, FunctionMetric):
            pairs = _FUNCTION_PAIRS
            return self.cells or max(
                int(pairs**0.5), pairs // len(self.sites.points) if self.sites else 0
            )
        return self.cells or min(_MOST_HELD, _MOST_HELD_COORDINATES // dimensions)

    def _most_cells(self, dimensions: int) -> int:
        return self.cells or min(self._most_held(dimensions), _CELLS, _CELLS * 32 // dimensions)

    def _measured(
        self, answer: CoverAnswer, pieces: Iterable[Points], dimensions: int
    ) -> CoverAnswer:
        places = [center.coords for center in answer.centers]
        coords = coordinates_for(self.metric, places).reshape(-1, dimensions)
        fixed = fixed_vectors(self.question.limits, self.metric, dimensions)
        centers = np.concatenate([self.metric.embed(coords), fixed])
        reach, farthest = reach_of(answer.radius, self.metric), Shortlist(_MOST_LISTED)
        sizes: Array = np.zeros(len(centers), np.int64)
        uncovered = 0
        for points in pieces:
            owner, distances = Targets(self.metric, points.vectors).nearest(centers)
            near = distances <= reach
            sizes = sizes + totals(owner[near], points.weights[near], len(centers))
            far = np.flatnonzero(~near & (points.weights > 0))
            farthest.consider(points, far, -distances[far])
            uncovered += len(far)
        order, upper = np.argsort(farthest.scores, kind="stable"), answer.upper_bound
        # Sums of fractions in another order may differ in their last digits.
        covered = sizes.sum().item() if uncovered else answer.weight
        is_closed = upper is not None and upper == answer.value
        return replace(
            answer,
            centers=[
                replace(center, size=size)
                for center, size in zip(answer.centers, sizes.tolist(), strict=False)
            ],
            value=answer.value if upper is None else covered,
            upper_bound=upper and (covered if is_closed else max(upper, covered)),
            exact=True,
            covered=covered,
            uncovered=uncovered,
            outliers=as_outliers(farthest.points.take(order), -farthest.scores[order])
            if farthest.points
            else [],
        )
