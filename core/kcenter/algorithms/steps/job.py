"""What every algorithm is given."""

from __future__ import annotations

from dataclasses import dataclass, replace

from kcenter.algorithms.names import (
    ALGORITHMS,
    MATROID,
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
from kcenter.question import Question
from kcenter.solver.effort import Effort
from kcenter.summary.settings import DEFAULT_MAX_K, SummarySettings, centers_asked

_DEFAULT_EPSILON = 0.5


def effort_for(question: Question, algorithm: str | None, once: bool = False) -> Effort:
    """The effort of a job that starts now."""
    is_summary = algorithm == "one-pass" or (algorithm is None and once)
    make = Effort.for_summary if is_summary else Effort.for_points
    return make(question.time_limit, question.effort)


@dataclass(frozen=True)
class Job:
    """A source of points, a question, and the caller's settings where there are any."""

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

    def __post_init__(self) -> None:
        if not self.matroid:
            self.question.require_limits()
        require_eta(self.eta)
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
            matroid = [MATROID] if self.matroid else []
            require_able(self.algorithm, needs_of(self.question).union(more, matroid))

    def resolved(self, total_weight: int) -> Job:
        """The same job, with a share of outliers as a whole weight."""
        return replace(self, question=self.question.resolved(total_weight))

    @property
    def accuracy(self) -> float:
        """ε, for an algorithm that needs one."""
        return self.epsilon or _DEFAULT_EPSILON

    def for_this_question(self, cells: int) -> SummarySettings:
        """The settings of a summary that will be asked nothing else."""
        max_k = max(self.max_k or DEFAULT_MAX_K, centers_asked(self.question))
        if self.matroid:
            # Each delegate costs tests of independence, so a cell keeps no more than k needs.
            max_k = self.question.k or LARGEST_COUNT
        return SummarySettings.checked(self.metric, cells, max_k, None, self.question, self.matroid)

    def settings(self) -> SummarySettings:
        """The settings of a summary as the caller gave them."""
        sizes = self.cells, self.max_k, self.epsilon
        return SummarySettings.checked(self.metric, *sizes, self.question, self.matroid)
