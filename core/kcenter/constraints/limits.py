"""From a question to its constraints."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kcenter.constraints.at_least import AtLeast
from kcenter.constraints.base import Constraint, Facilities
from kcenter.constraints.budget import ROUNDING, Budget, most_affordable
from kcenter.constraints.count import Count
from kcenter.constraints.matroid import Independence, Matroid
from kcenter.constraints.once import Once
from kcenter.constraints.quotas import Quotas
from kcenter.coreset import Coreset
from kcenter.errors import InputError
from kcenter.question import OTHERS, Question


@dataclass(frozen=True)
class Limits:
    """A question's constraints, and what follows from them for one input."""

    #: Its outliers are a whole weight, never a share.
    question: Question
    matroid: Matroid | None
    constraints: list[Constraint]
    #: How many centers k, the quotas or the matroid allow; ∞ under a budget alone.
    wanted: float
    #: No allowed set of input points is larger.
    most: float

    @staticmethod
    def of(question: Question, matroid: Matroid | None, coreset: Coreset) -> Limits:
        """Check that the points have what the question counts, and state its limits."""
        question = question.resolved(coreset.total_weight)
        schema, quotas = coreset.schema, question.quotas
        for name in ("quotas", "at_least"):
            if getattr(question, name) and not schema.labelling:
                raise InputError(f"The question has {name}, but the points have no group or tags.")
        if question.budget is not None and not schema.priced:
            raise InputError("The question has a budget, but the points have no cost.")

        known = Facilities.of(coreset.points, coreset.opening_point, coreset.opening_slot)
        constraints: list[Constraint] = []
        wanted = math.inf if question.k is None else question.k
        if quotas:
            constraints.append(Quotas(quotas, question.k is not None))
            if question.k is None:
                wanted = _sum_of_quotas(question, known, coreset.depth)
        if matroid:
            constraints.append(Independence(matroid))
            if question.k is None:
                wanted = len(matroid.basis(known.rows.tolist(), wanted))
        if wanted < math.inf:
            implied_by = "quotas" if quotas else "matroid"
            constraints.append(Count(int(wanted), implied_by if question.k is None else "k"))
        most = wanted
        if question.budget is not None:
            constraints.append(Budget(question.budget))
            most = min(most, _affordable(question.budget, known, coreset))
        if any((question.at_least or {}).values()):
            constraints.append(AtLeast(question.at_least or {}))
            if schema.labelling == "tags":
                constraints.append(Once())
        return Limits(question, matroid, constraints, wanted, most)

    @property
    def outliers(self) -> int:
        """The weight that may stay uncovered."""
        return self.question.outlier_weight

    @property
    def relaxed(self) -> list[Constraint]:
        """The constraints that hold when a delegate stands for every member of its cell."""
        return [constraint for constraint in self.constraints if not isinstance(constraint, Once)]

    @property
    def demanded(self) -> int:
        """How many centers `at_least` may need."""
        return sum((self.question.at_least or {}).values())


def _sum_of_quotas(question: Question, known: Facilities, depth: int) -> int:
    quotas = question.quotas or {}
    kinds = known.kinds.take(np.arange(len(known))).values
    if depth > 0:
        return sum(quotas.get(top, quotas.get(OTHERS, 0)) for top in {k[0] for k in kinds if k})
    if quotas.get(OTHERS):
        raise InputError("There are too many groups to give each its quota of '*': give k too.")
    return sum(quotas.values())


def _affordable(budget: float, known: Facilities, coreset: Coreset) -> float:
    costs = np.sort(known.costs[np.unique(known.rows, return_index=True)[1]])
    count = most_affordable(costs, budget)
    if count < coreset.depth:
        return count
    # Beyond the reserve's depth, all that is known is the least cost.
    least = float(min(costs.min(initial=np.inf), coreset.floors.min()))
    return float(np.floor(budget * (1 + 2 * ROUNDING) / least)) if least else math.inf
