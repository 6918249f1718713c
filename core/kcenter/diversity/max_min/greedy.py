"""Farthest-first traversal under a matroid: each pick is the farthest that may still join."""

from __future__ import annotations

import bisect

import numpy as np

from kcenter.arrays import NO_INDICES, Flags, Ints
from kcenter.diversity.choices import MatroidChoices
from kcenter.diversity.ground import Ground
from kcenter.metrics.traversal import farthest_first
from kcenter.solver.effort import Effort

#: The clock is read after at most so many steps.
_LONGEST_RUN = 5e7


def farthest_allowed(ground: Ground, effort: Effort) -> Ints:
    """k candidates. The plain traversal runs ahead, and is kept for as long as it is allowed."""
    targets, choices, k = ground.targets, ground.choices, ground.k
    chosen, is_open = NO_INDICES, np.ones(len(ground), bool)
    scores, nearest = ground.rows(np.zeros(1, np.int64))[0], np.full(len(ground), np.inf)
    run = longest = k if targets.tree(k) else max(1, int(_LONGEST_RUN / targets.steps))
    while len(chosen) < k:
        if len(chosen) and not effort.in_time():
            # The farthest candidates lie side by side, so any others are a better way to finish.
            rest = np.random.default_rng(0).permutation(np.flatnonzero(is_open))
            return choices.basis(np.append(chosen, rest), k)
        first = choices.best_addable(chosen, np.flatnonzero(is_open), scores)
        # A candidate that cannot join now never can.
        is_open &= scores <= scores[first]
        count = min(run, k - len(chosen))
        ahead = farthest_first(targets, count, int(first[0]), np.where(is_open, nearest, 0))
        picks = _allowed(ground, chosen, ahead.picks if len(ahead.picks) else first, is_open)
        chosen, is_open[picks] = np.append(chosen, picks), False
        if len(picks) == count == len(ahead.picks):
            nearest = ahead.distances
        else:
            nearest = np.minimum(nearest, targets.nearest(targets.vectors[picks])[1])
            if not isinstance(choices, MatroidChoices):
                is_open[is_open] = choices.addable(chosen)(np.flatnonzero(is_open))
        scores, run = nearest, min(longest, 2 * len(picks))
    return chosen


def _allowed(ground: Ground, chosen: Ints, picks: Ints, is_open: Flags) -> Ints:
    """The longest beginning of `picks` that can join. The first is known to."""

    def is_refused(last: int) -> bool:
        more = picks[: last + 1]
        return not (is_open[more].all() and ground.choices.independent(np.append(chosen, more)))

    if len(picks) == 1 or not is_refused(len(picks) - 1):
        return picks
    return picks[: bisect.bisect_left(range(len(picks) - 1), True, 1, key=is_refused)]
