"""Weighted matroid intersection, for the case that the 3-approximation needs.

One matroid is the user's, cut off at k. The other takes at most one facility from each of some
disjoint balls, and a facility weighs what its ball does. The sets of balls that can be served
then form a matroid themselves (Rado's theorem), so it is optimal to take the balls by falling
weight, each by a shortest augmenting path.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from kcenter.arrays import Ints
from kcenter.constraints.matroid import Matroid
from kcenter.solver.approximation.bisection import require_time
from kcenter.solver.effort import Effort


def heaviest_transversal(
    matroid: Matroid, most: float, rows: Ints, balls: Sequence[Ints], weights: Ints, effort: Effort
) -> Ints:
    """At most `most` independent facilities, one a ball, whose balls weigh the most.

    It may raise `Undecided`.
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
