"""What every algorithm is given: a checked job, and passes over its points."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kcenter.algorithms.names import (
    ALGORITHMS,
    FRACTIONS,
    INELIGIBLE,
    MATROID,
    SEVERAL_FIELDS,
    SITES,
    TRAITS,
    needs_of,
    require_able,
    require_eta,
    require_extraction,
)
from kcenter.batch import Source
from kcenter.constraints.matroid import Matroid
from kcenter.errors import InputError
from kcenter.metrics.base import Metric
from kcenter.parameters import LARGEST_COUNT
from kcenter.points.intake import Intake
from kcenter.points.points import Points, Schema
from kcenter.points.weights import are_fractional
from kcenter.previous import Previous
from kcenter.progress import Progress
from kcenter.question import Question
from kcenter.sites import CandidateSites
from kcenter.solver.effort import Effort
from kcenter.summary.settings import DEFAULT_MAX_K, SummarySettings, centers_asked

#: For an algorithm that needs an ε. A smaller one multiplies cells or guesses, and gains little.
_DEFAULT_EPSILON = 0.5


def effort_for(
    question: Question, algorithm: str | None, *, once: bool = False, report: Progress | None = None
) -> Effort:
    """The effort of a job that starts now."""
    is_summary = algorithm == "one-pass" or (algorithm is None and once)
    make = Effort.for_summary if is_summary else Effort.for_points
    effort = make(question.time_limit, question.effort)
    effort.report = report
    return effort


@dataclass(frozen=True, kw_only=True)
class Job:
    """One call of `solve`: its points, its question and its settings, which are checked here."""

    read: Source
    question: Question
    metric: Metric
    #: One for the whole job, so that every step has the same deadline.
    effort: Effort
    matroid: Matroid | None = None
    cells: int | None = None
    max_k: int | None = None
    epsilon: float | None = None
    eta: float | None = None
    extraction: str | None = None
    #: Whether `read` may be called only once, as for standard input.
    once: bool = False
    #: The algorithm that was named, if any.
    algorithm: str | None = None
    previous: Previous | None = None
    sites: CandidateSites | None = None

    def __post_init__(self) -> None:
        if not self.matroid:
            self.question.require_limits()
        require_eta(self.eta)
        if self.previous and (self.algorithm or self.once):
            raise InputError(
                "previous needs the default algorithm, and points that can be read twice."
            )
        self.settings()
        if self.algorithm is not None:
            self._check_algorithm(self.algorithm)
        require_extraction(self.algorithm, self.extraction)

    def _check_algorithm(self, name: str) -> None:
        if name not in ALGORITHMS:
            known = ", ".join(ALGORITHMS)
            raise InputError(f"There is no algorithm {name!r}; choose from {known}.")
        self.require_able()
        if self.once and not TRAITS[name].reads_once:
            able = [other for other in ALGORITHMS if TRAITS[other].reads_once]
            raise InputError(
                f"{name} needs several passes, and these points can be read only once; "
                f"these read once: {', '.join(able)}."
            )

    def require_able(self, *more: str) -> None:
        """Refuse the question, with `more` needs, if the named algorithm cannot take it."""
        if self.algorithm is not None:
            require_able(self.algorithm, self.needs.union(more))

    @property
    def needs(self) -> set[str]:
        """What an algorithm must be able to take, as far as is known before the points are read."""
        has_pairs = self.sites and self.sites.schema.has_pairs and self.question.quotas
        more = {MATROID: self.matroid, SITES: self.sites, SEVERAL_FIELDS: has_pairs}
        return needs_of(self.question) | {name for name, is_needed in more.items() if is_needed}

    def resolved(self, total_weight: float) -> Job:
        """The same job, with a share of outliers as a weight."""
        return replace(self, question=self.question.resolved(total_weight))

    @property
    def accuracy(self) -> float:
        """ε, for an algorithm that needs one."""
        return self.epsilon or _DEFAULT_EPSILON

    def settings_for_question(self, cells: int) -> SummarySettings:
        """The settings of a summary that will be asked nothing but this job's question."""
        max_k = max(self.max_k or DEFAULT_MAX_K, centers_asked(self.question))
        if self.matroid and not self.sites:
            # Each delegate costs tests of independence, so a cell keeps no more than k needs.
            max_k = self.question.k or LARGEST_COUNT
        return self._settings(cells=cells, max_k=max_k, epsilon=None)

    def settings(self) -> SummarySettings:
        """The settings of a summary as the caller gave them."""
        return self._settings(cells=self.cells, max_k=self.max_k, epsilon=self.epsilon)

    def _settings(self, **sizes: Any) -> SummarySettings:
        # With sites, the matroid is theirs, and says nothing of the points.
        question, matroid = self.question, None if self.sites else self.matroid
        return SummarySettings.checked(self.metric, question=question, matroid=matroid, **sizes)


class Passes:
    """A reader of a job's points that refuses a pass which differs from the first.

    Bounds from different passes can be combined only if each saw the same points.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        self._first: tuple[object, ...] | None = None
        #: Known after the first pass; the schema stays `None` if there are no points.
        self.schema: Schema | None = None
        self.points = 0

    def _needs(self, points: Points, intake: Intake) -> Iterator[str]:
        if not points.eligible.all():
            yield INELIGIBLE
        if intake.has_light or are_fractional(points.weights):
            yield FRACTIONS
        if self._job.question.quotas and intake.schema and intake.schema.has_pairs:
            yield SEVERAL_FIELDS

    def read(self, intake: Intake | None = None) -> Iterator[Points]:
        """One whole pass, in pieces."""
        intake, checksums = intake or Intake(self._job.metric), [0] * 5
        for points in intake.read_all(self._job.read()):
            self._job.require_able(*self._needs(points, intake))
            labels = points.labels.hashes()
            # Whether whole weights are floats depends on how a pass is cut into batches.
            weights = points.weights.astype(float)
            columns = points.vectors, labels, points.costs, weights, points.eligible
            for place, column in enumerate(map(np.ascontiguousarray, columns)):
                checksums[place] = zlib.crc32(column.data, checksums[place])
            yield points
        seen = (intake.schema, intake.count, *checksums)
        if self._first is None:
            self._first, self.schema, self.points = seen, intake.schema, intake.count
        if seen != self._first:
            raise InputError(
                f"The points changed between two passes over them: first there were "
                f"{self.points:,}, then {intake.count:,} that were not the same."
            )
