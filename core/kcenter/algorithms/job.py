"""What every algorithm is given."""

from __future__ import annotations

from dataclasses import dataclass

from kcenter.batch import Source
from kcenter.constraints.matroid import Matroid
from kcenter.metrics.base import Metric
from kcenter.question import Question
from kcenter.summary.settings import Settings


@dataclass(frozen=True)
class Job:
    """A source of points, a question, and the caller's settings where there are any."""

    read: Source
    question: Question
    metric: Metric
    matroid: Matroid | None = None
    cells: int | None = None
    max_k: int | None = None
    epsilon: float | None = None

    def settings(self) -> Settings:
        """The settings of a summary for this question."""
        sizes = self.cells, self.max_k, self.epsilon
        return Settings.checked(self.metric, *sizes, self.question, self.matroid)
