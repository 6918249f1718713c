"""From a question to its constraints, of which the simplest are here: k, changes and the budget.

A new limit is a `Constraint` that `Limits.of` adds, and a field of the question.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.constraints.matroid import Independence, Matroid
from kcenter.constraints.quotas import AtLeast, Once, Quotas, QuotaTable
from kcenter.constraints.rules import Constraint, Facilities, Inequalities
from kcenter.coreset import Coreset
from kcenter.errors import InputError
from kcenter.question import Question

#: Costs of 0.1 and 0.2 fit a budget of 0.3, though their floats add up to more.
ROUNDING = 1e-13


class Count(Constraint):
    """At most so many centers, which is a uniform matroid."""

    def __init__(self, most: int, name: str = "k") -> None:
        self.most = most
        self.name = name

    def inequalities(self, facilities: Facilities) -> Inequalities:
        return Inequalities.dense(["all"], np.ones((1, len(facilities))), [self.most])


class Changes(Constraint):
    """At most so many centers that are not at the previous centers' rows."""

    name = "max_changes"

    def __init__(self, rows: Ints, most: int) -> None:
        self.rows = rows
        self.most = most

    def inequalities(self, facilities: Facilities) -> Inequalities:
        is_new = ~np.isin(facilities.rows, self.rows)
        return Inequalities.dense(["new"], is_new[None].astype(float), [self.most])


def most_affordable(rising_costs: Floats, budget: float) -> int:
    """An upper bound on how many of these costs, which are sorted, fit in the budget."""
    # A running sum may be too large by a rounding for each term.
    room = 1 + 2 * ROUNDING + np.finfo(float).eps * np.arange(len(rising_costs))
    return int(np.count_nonzero(np.cumsum(rising_costs) <= budget * room))


class Budget(Constraint):
    """At most so much cost, stated in shares of the budget so that no unit upsets a solver."""

    name = "budget"

    def __init__(self, budget: float) -> None:
        self.budget = budget

    def inequalities(self, facilities: Facilities) -> Inequalities:
        costs = facilities.costs
        # Whatever costs twice the budget is out of the question, and needs no exact share.
        shares = np.where(costs > 0, 2.0, 0.0)
        if self.budget > 0:
            np.divide(costs, self.budget, out=shares, where=costs < 2 * self.budget)
        return Inequalities.dense(["cost"], shares[None], [1 + ROUNDING])


@dataclass(frozen=True)
class Limits:
    """A question's constraints, and what follows from them for one input."""

    #: Its outliers are a weight, never a share.
    question: Question
    matroid: Matroid | None
    constraints: list[Constraint]
    #: How many centers k, the quotas or the matroid allow; ∞ under a budget alone.
    wanted: float
    #: No allowed set of input points is larger.
    most: float

    @property
    def has_max_changes(self) -> bool:
        return any(isinstance(each, Changes) for each in self.constraints)

    @staticmethod
    def of(question: Question, matroid: Matroid | None, coreset: Coreset) -> Limits:
        """Check that the points have what the question counts, and state its limits."""
        _require_weights_for(question.outliers, coreset)
        question = question.resolved(coreset.total_weight)
        schema, quotas = coreset.schema, question.quotas
        whose = "points" if coreset.sites is None else "sites"
        for name in ("quotas", "at_least"):
            if getattr(question, name) and not (schema.labelling or schema.attributes):
                raise InputError(f"The question has {name}, but the {whose} have no group or tags.")
        if question.budget is not None and not schema.priced:
            raise InputError(f"The question has a budget, but the {whose} have no cost.")

        known = Facilities.of(coreset.points, coreset.opening_point, coreset.opening_slot)
        constraints: list[Constraint] = []
        wanted = math.inf if question.k is None else question.k
        if quotas:
            kinds = known.kinds.take(np.arange(len(known))).values
            table = QuotaTable.of(quotas, question.k is not None, kinds)
            constraints.append(Quotas(table))
            if question.k is None:
                wanted = table.total(kinds) if coreset.depth else _sum_of_quotas(table)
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
            if schema.has_tags:
                constraints.append(Once())
        return Limits(question, matroid, constraints, wanted, most)

    @property
    def outliers(self) -> float:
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


def _require_weights_for(outliers: float | str | None, coreset: Coreset) -> None:
    """A fraction of a point is far more often meant as a share."""
    total = coreset.total_weight
    is_unweighted = isinstance(total, int) and total == coreset.count
    if is_unweighted and isinstance(outliers, float) and outliers < 1:
        raise InputError(
            f"outliers must be a whole number, as the points have no weights, not {outliers:g}; "
            "a share is written as '1%'."
        )


def _sum_of_quotas(table: QuotaTable) -> int:
    """For a summary that may have lost whole groups."""
    if table.has_wildcard:
        raise InputError("There are too many groups to give each its quota of '*': give k too.")
    return sum(table.quotas.values())


def _affordable(budget: float, known: Facilities, coreset: Coreset) -> float:
    costs = np.sort(known.costs[np.unique(known.rows, return_index=True)[1]])
    count = most_affordable(costs, budget)
    if count < coreset.depth:
        return count
    # Beyond the reserve's depth, all that is known is the least cost.
    least = float(min(costs.min(initial=np.inf), coreset.floors.min()))
    return float(np.floor(budget * (1 + 2 * ROUNDING) / least)) if least else math.inf
