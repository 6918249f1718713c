"""Trying every set of k candidates, which is exact on the coreset."""

from __future__ import annotations

import math

import numpy as np

from kcenter.arrays import Array, Ints
from kcenter.diversity.ground_set import GroundSet
from kcenter.diversity.objectives import Objective, values_of
from kcenter.jit import lean_kernel
from kcenter.solver.effort import Effort

#: A search of more steps than this is not begun.
MOST_STEPS = 6e8
#: It gives up after testing this many sets that are better but not allowed.
_MOST_REFUSED = 100_000
#: So many sets are valued between two looks at the clock.
_BLOCK = 1 << 14
#: It gives up after this share of a time limit, which leaves the rest to a local search.
_TIME_SHARE = 0.5


def is_in_reach(ground: GroundSet, objective: Objective, effort: Effort) -> bool:
    """Whether there are few enough sets."""
    sets, most = math.comb(len(ground), ground.k), min(MOST_STEPS, effort.default / 2)
    if not objective.is_exact(ground.k) or sets > most:
        return False
    return sets * objective.steps(ground.k) + len(ground) * ground.targets.steps <= most


def exhaustive(ground: GroundSet, objective: Objective, start: Ints, effort: Effort) -> Ints | None:
    """A best set, or `None` if the search had to give up."""
    distances, best = ground.distances_among(np.arange(len(ground))), start
    most, refused = objective.value(ground.distances_among(start)), 0
    following, sets = np.arange(ground.k), np.empty((_BLOCK, ground.k), np.int64)
    while following[0] >= 0:
        count = _enumerate(following, len(ground), sets)
        values = values_of(distances, sets[:count], objective.code)
        better = np.flatnonzero(values > most)
        better = better[ground.matroid.may_allow(sets[better])]
        for row in better[np.argsort(-values[better], kind="stable")]:
            if ground.matroid.independent(sets[row]):
                best, most = sets[row].copy(), values[row]
                break
            refused += 1
        if refused > _MOST_REFUSED or not effort.in_time(_TIME_SHARE):
            return None
    return best


@lean_kernel
def _enumerate(following: Ints, size: int, sets: Array) -> int:
    """Fill `sets` from `following` on, which ends as the next set, or starts with -1."""
    k = len(following)
    for row in range(len(sets)):
        for place in range(k):
            sets[row, place] = following[place]
        place = k - 1
        while place >= 0 and following[place] == size - k + place:
            place -= 1
        if place < 0:
            following[0] = -1
            return row + 1
        following[place] += 1
        for later in range(place + 1, k):
            following[later] = following[later - 1] + 1
    return len(sets)
