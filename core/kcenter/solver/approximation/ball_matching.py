"""Opening one facility in each of some disjoint balls: matroid intersection, for every limit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_array, hstack, identity

from kcenter.arrays import NO_INDICES, Ints, best_of_each
from kcenter.solver.approximation.bisection import Undecided
from kcenter.solver.approximation.intersection import heaviest_transversal
from kcenter.solver.effort import Effort
from kcenter.solver.instance import Instance
from kcenter.solver.programs import choose


def serve_most(instance: Instance, balls: Sequence[Ints], worth: Ints, effort: Effort) -> Ints:
    """The allowed set whose balls are worth the most. It may raise `Undecided`."""
    rules, limits = instance.rules, instance.limits
    question = limits.question
    if limits.matroid and not (question.quotas or limits.demanded or question.budget is not None):
        rows = rules.facilities.rows
        return heaviest_transversal(limits.matroid, limits.wanted, rows, balls, worth, effort)
    # A ball's variable can be 1 only if a facility in it is open.
    members, ball = _flattened(balls)
    inside = csc_array((np.ones(len(members)), (ball, members)), (len(balls), len(rules)))
    matrix = hstack([-inside, identity(len(balls))], format="csc")
    costs = np.concatenate([np.zeros(len(rules)), -worth.astype(float)])
    outcome = choose(rules, costs, matrix, np.zeros(len(balls)), effort=effort)
    if outcome.values is None or not outcome.settled:
        raise Undecided
    return outcome.chosen(len(rules))


def serve_every(instance: Instance, balls: Sequence[Ints], effort: Effort) -> Ints | None:
    """An allowed set with one facility in each ball, or `None`, for limits without `at_least`.

    Of facilities that the rules cannot tell apart, it takes the earliest in its ball.
    """
    if not all(map(len, balls)):
        return None
    if not balls:
        return NO_INDICES
    members, ball = _flattened(balls)
    if not instance.limits.matroid:
        rules = instance.rules
        few = best_of_each(rules.prices[members], ball, rules.classes[members])
        members, ball = members[few], ball[few]
    places = np.split(np.arange(len(members)), np.flatnonzero(np.diff(ball)) + 1)
    chosen = serve_most(instance.take(members), places, np.ones(len(balls), np.int64), effort)
    served, first = np.unique(ball[chosen], return_index=True)
    return members[chosen[first]] if len(served) == len(balls) else None


def _flattened(balls: Sequence[Ints]) -> tuple[Ints, Ints]:
    sizes = np.array([len(ball) for ball in balls], np.int64)
    return np.concatenate([NO_INDICES, *balls]), np.repeat(np.arange(len(balls)), sizes)
