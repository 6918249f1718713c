"""A first allowed set of centers, or the limit that rules every set out."""

from __future__ import annotations

import numpy as np

from kcenter.arrays import NO_INDICES, Ints, best_of_each
from kcenter.constraints.base import Constraint, Facilities
from kcenter.constraints.limits import Limits
from kcenter.constraints.rules import Rules
from kcenter.coreset import Coreset
from kcenter.errors import InfeasibleError, InputError, KCenterError
from kcenter.points.labels import keys_of
from kcenter.solver.advice import nearest_group
from kcenter.solver.instance import Instance
from kcenter.solver.programs import choose


def first_centers(instance: Instance, coreset: Coreset) -> Ints:
    """A cheap allowed set that has a finite radius."""
    clients = instance.clients
    needs_one = clients.radius(clients.farthest(clients.to_fixed)) == np.inf
    chosen = _cheapest(instance.rules, instance.limits, needs_one)
    if chosen is None:
        raise _refusal(instance.limits, coreset, needs_one)
    return chosen


def _cheapest(rules: Rules, limits: Limits, needs_one: bool) -> Ints | None:
    allowed = np.flatnonzero(rules.addable(NO_INDICES))
    prices = rules.prices[allowed]
    if not rules.has_demands:
        if not needs_one:
            return NO_INDICES
        return allowed[[prices.argmin()]] if len(allowed) else None
    if not limits.matroid:
        allowed = allowed[best_of_each(prices, rules.classes[allowed], keep=limits.demanded)]
    few = rules.take(allowed)
    outcome = choose(few, few.prices + 1e-4)
    return None if outcome.values is None else allowed[outcome.chosen(len(few))]


def _refusal(limits: Limits, coreset: Coreset, needs_one: bool) -> KCenterError:
    question = limits.question
    known = Facilities.of(coreset.points, coreset.opening_point, coreset.opening_slot)
    if conflict := _conflict_in(limits):
        return InfeasibleError(conflict)
    if coreset.depth < max(limits.demanded, 1):
        return InputError(
            "The summary kept no centers that fit this question, though the stream may have "
            "some: name its groups in the default question, or raise max_k."
        )
    if not len(known):
        return InfeasibleError("No point is eligible as a center.")
    for key, fewest in (question.at_least or {}).items():
        belongs = np.array([key in keys_of(kind) for kind in known.kinds.values])
        if (count := len(set(known.rows[belongs[known.kinds.codes]].tolist()))) < fewest:
            return InfeasibleError(
                f"at_least asks for {fewest} of {key!r}, which has {count} eligible points"
                + nearest_group(key, coreset)
            )

    # Drop each limit that is not needed for the conflict.
    blamed: list[Constraint] = list(limits.constraints)
    for constraint in reversed(limits.constraints):
        rest = [other for other in blamed if other is not constraint]
        if rest and _cheapest(Rules(rest, known), limits, needs_one) is None:
            blamed = rest
    names = list(dict.fromkeys(constraint.name for constraint in blamed))
    if names == ["budget"]:
        return InfeasibleError(
            f"The budget of {question.budget:.15g} buys no center: "
            f"the cheapest costs {known.costs.min():.15g}."
        )
    if names == ["quotas"]:
        return InfeasibleError(
            "The quotas allow no center: no group with an eligible point has a quota above 0."
        )
    together = " together" if len(names) > 1 else ""
    return InfeasibleError(f"No set of centers meets these limits{together}: {', '.join(names)}.")


def _conflict_in(limits: Limits) -> str | None:
    """A conflict that no points could mend."""
    question = limits.question
    fewest = question.at_least or {}
    for key, count in fewest.items():
        if count > (most := (question.quotas or {}).get(key, count)):
            return f"at_least asks for {count} of {key!r}, but quotas allow it only {most}."
    total = sum(count for key, count in fewest.items() if "/" not in key)
    if question.k is not None and total > question.k:
        return f"at_least asks for {total} centers in all, but k is {question.k}."
    return None
