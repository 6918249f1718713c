"""Opening one facility in each of some disjoint balls, which is a matroid intersection.

In general it is solved as an integer program. A user's matroid with no other limit but k gets a
combinatorial method, since its inequalities are known only as they are broken.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_array, hstack, identity

from kcenter.arrays import NO_INDICES, Ints, best_of_each
from kcenter.constraints.matroid import Matroid
from kcenter.solver.approximation.bisection import Undecided, require_time
from kcenter.solver.effort import Effort
from kcenter.solver.highs import choose
from kcenter.solver.instance import Instance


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
    result = choose(rules, costs, matrix, np.zeros(len(balls)), effort=effort)
    if result.values is None or not result.settled:
        raise Undecided
    return result.chosen(len(rules))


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


def heaviest_transversal(
    matroid: Matroid, most: float, rows: Ints, balls: Sequence[Ints], weights: Ints, effort: Effort
) -> Ints:
    """At most `most` independent facilities, one a ball, whose balls weigh the most.

    The sets of balls that can be served form a matroid themselves (Rado's theorem). So it is
    optimal to take the balls by falling weight, each by a shortest augmenting path. It may raise
    `Undecided`.
    """
    served: dict[int, int] = {}
    for ball in np.argsort(-weights, kind="stable").tolist():
        if len(served) < most:
            served |= _augmenting_path(matroid, rows, balls, served, ball, effort)
    return np.array(sorted(served.values()), np.int64)


def _augmenting_path(
    matroid: Matroid,
    rows: Ints,
    balls: Sequence[Ints],
    served: dict[int, int],
    start: int,
    effort: Effort,
) -> dict[int, int]:
    """New facilities for `start` and for the balls that make way for it; empty if none can."""
    held = {ball: int(rows[facility]) for ball, facility in served.items()}
    #: For each ball reached, the ball whose new facility displaces its own.
    displaced_by: dict[int, tuple[int, int] | None] = {start: None}
    queue = deque([start])
    while queue:
        require_time(effort)
        ball = queue.popleft()
        own = balls[ball]
        spanned = matroid.spans(list(held.values()), rows[own])
        if not spanned.all():
            path, step = {ball: int(own[spanned.argmin()])}, displaced_by[ball]
            while step:
                path[step[0]] = step[1]
                step = displaced_by[step[0]]
            return path
        for other in held.keys() - displaced_by.keys():
            rest = [row for owner, row in held.items() if owner != other]
            if not (spanned := matroid.spans(rest, rows[own])).all():
                displaced_by[other] = (ball, int(own[spanned.argmin()]))
                queue.append(other)
    return {}
