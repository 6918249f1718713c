"""A summary's settings, and the sizes of its parts that follow from them."""

from __future__ import annotations

import math
from dataclasses import dataclass

from kcenter.constraints.matroid import Matroid
from kcenter.errors import InputError
from kcenter.metrics.base import Metric
from kcenter.parameters import LARGEST_COUNT, amount, whole_number
from kcenter.question import OTHERS, Question
from kcenter.summary.delegates import CheapestBasis, CheapestPerKind, Delegates
from kcenter.summary.reserve import Reserve

DEFAULT_CELLS = 4096
DEFAULT_MAX_K = 256
#: A guess holds at most this many delegates a cell on average, however many groups there are.
_DELEGATES_PER_CELL = 32
#: The reserve has room for this many kinds at full depth.
_RESERVED_KINDS = 64
#: Unless the default question needs more, a rung has at most one cell for so many of `cells`. That
#: keeps the ladder's cost below that of the cells.
_CELLS_PER_RUNG_CELL = 4
#: For questions with outliers, a full rung is kept while it misses at most this share of weight.
_UNCOVERED_SHARE = 0.02
#: Or so many times the default question's outliers, as a rung misses more early in a stream.
_OUTLIERS_TO_SPARE = 2


@dataclass(frozen=True)
class LadderLimits:
    """The most cells of a rung, and the weight or the share that it may miss and still be kept."""

    cells: int
    uncovered: float
    uncovered_share: float


@dataclass(frozen=True)
class SummarySettings:
    """The checked settings of a sketch. `cells` is `None` when only `epsilon` bounds the size."""

    metric: Metric
    cells: int | None
    max_k: int
    epsilon: float | None
    question: Question
    matroid: Matroid | None = None

    @staticmethod
    def checked(
        metric: Metric,
        *,
        cells: int | None,
        max_k: int | None,
        epsilon: float | None,
        question: Question,
        matroid: Matroid | None = None,
    ) -> SummarySettings:
        """Fill in the defaults, or name what is wrong."""
        if epsilon is not None:
            if not amount("epsilon", epsilon):
                raise InputError("epsilon must be more than 0.")
            if not (question.has_limits or matroid):
                raise InputError("epsilon needs a default question: give k, quotas or budget.")
            epsilon = float(epsilon)
        elif cells is None:
            cells = DEFAULT_CELLS
        if max_k is None:
            max_k = max(DEFAULT_MAX_K, centers_asked(question))
        if cells is not None:
            cells = whole_number("cells", cells, 1)
        max_k = whole_number("max_k", max_k, 1)
        return SummarySettings(metric, cells, max_k, epsilon, question, matroid)

    @property
    def points_apart(self) -> int:
        """k + z + 1: so many points far apart bound the default question's optimum from below."""
        question = self.question
        quotas = question.quotas or {}
        known = question.k is not None or (quotas and not quotas.get(OTHERS))
        centers = centers_asked(question) if known else self.max_k
        # A share has no weight yet. A packing says how many points it has, so it stays true.
        outliers = 0 if question.has_share else int(question.outlier_weight)
        return centers + len(question.fixed or ()) + outliers + 1

    @property
    def first_capacity(self) -> int:
        """How many distinct points a new guess holds before it merges any."""
        cap = self.cells or LARGEST_COUNT
        return cap if self.epsilon is None else min(cap, 2 * self.points_apart)

    @property
    def ladder_limits(self) -> LadderLimits:
        question, budget = self.question, self.cells or DEFAULT_CELLS
        cells = min(self.max_k, max(budget // _CELLS_PER_RUNG_CELL, centers_asked(question), 1))
        if isinstance(question.outliers, str):
            weight, share = 0.0, float(question.outliers[:-1]) / 100
        else:
            weight, share = question.outlier_weight, 0.0
        # An outlier that comes while a rung has room takes a cell.
        cells = min(cells + min(cells, math.ceil(weight)), budget)
        share = max(_UNCOVERED_SHARE, _OUTLIERS_TO_SPARE * share)
        return LadderLimits(cells, _OUTLIERS_TO_SPARE * weight, share)

    def new_delegates(self) -> Delegates:
        """The delegates of an empty guess."""
        if self.matroid:
            # One more than max_k shows when the rank is beyond it.
            return CheapestBasis(self.matroid, self.max_k + 1)
        total = _DELEGATES_PER_CELL * max(self.cells, self.max_k) if self.cells else math.inf
        return CheapestPerKind(self.max_k, total)

    def new_reserve(self) -> Reserve:
        """An empty reserve."""
        return Reserve(self.max_k, _RESERVED_KINDS * max(self.max_k, DEFAULT_MAX_K))


def centers_asked(question: Question) -> int:
    """How many centers a question names outright."""
    if question.k is not None:
        return question.k
    return max(sum((question.quotas or {}).values()), sum((question.at_least or {}).values()))
