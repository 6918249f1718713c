"""What every algorithm is given."""

from __future__ import annotations

from dataclasses import dataclass

from kcenter.batch import Source
from kcenter.constraints.matroid import Matroid
from kcenter.errors import InputError
from kcenter.metrics.base import Metric
from kcenter.question import LARGEST_COUNT, Question, amount
from kcenter.summary.settings import DEFAULT_MAX_K, Settings, centers_asked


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
    eta: float | None = None

    def __post_init__(self) -> None:
        if not self.matroid:
            self.question.require_limits()
        if self.eta is not None and not 0 < amount("eta", self.eta) < 1:
            raise InputError(f"eta must be between 0 and 1, not {self.eta!r}.")
        self.settings()

    def for_this_question(self, cells: int) -> Settings:
        """The settings of a summary that will be asked nothing else."""
        max_k = max(self.max_k or DEFAULT_MAX_K, centers_asked(self.question))
        if self.matroid:
            # Each delegate costs tests of independence, so a cell keeps no more than k needs.
            max_k = self.question.k or LARGEST_COUNT
        return Settings.checked(self.metric, cells, max_k, None, self.question, self.matroid)

    def settings(self) -> Settings:
        """The settings of a summary as the caller gave them."""
        sizes = self.cells, self.max_k, self.epsilon
        return Settings.checked(self.metric, *sizes, self.question, self.matroid)
