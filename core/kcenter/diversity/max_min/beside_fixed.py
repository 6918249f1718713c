"""The search for the smallest distance, beside fixed places.

A set of value t has only candidates that are at least t from the fixed places. Among those the
question is the plain one, and its value falls as t rises. A bisection seeks the t at which the two
meet.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kcenter.arrays import Ints
from kcenter.diversity.ground_set import GroundSet
from kcenter.diversity.max_min.costs import TIME_SHARE
from kcenter.diversity.max_min.search import farthest_allowed, spread_out
from kcenter.diversity.objectives import smallest_distance
from kcenter.metrics.targets import Targets
from kcenter.solver.effort import Stage

#: The most thresholds that are searched. Each gets an equal share of the steps that are left.
_ROUNDS = 6
#: A bisection whose ends are within this ratio leaves the rest of the steps to the best set.
_PRECISION = 1.005


def spread_out_beside_fixed(ground: GroundSet, start: Ints, stage: Stage) -> Ints:
    """The best set that the stage's steps find. It is no worse than `start`."""
    assert ground.fixed
    nearest = ground.fixed.nearest

    def values(chosen: Ints) -> tuple[float, float]:
        """The smallest distance within a set, and its whole value."""
        apart = smallest_distance(Targets(ground.targets.metric, ground.targets.vectors[chosen]))
        return apart, min(apart, float(nearest[chosen].min()))

    order = np.argsort(-nearest, kind="stable")
    most = min(nearest[each.basis(order, ground.k)].min() for each in ground.matroid.relaxations)
    best, record, high = start, values(start)[1], float(most)
    for done in range(_ROUNDS):
        if record >= most or not stage.goes_on():
            break
        is_last = high <= _PRECISION * record
        threshold = record if is_last or not done else (record + high) / 2
        listed = np.flatnonzero(nearest >= threshold)
        far = ground.take(listed)
        first = np.searchsorted(listed, best)
        if nearest[best].min() < threshold:
            if len(far.matroid.basis(np.arange(len(far)), ground.k)) < ground.k:
                high = threshold
                continue
            first = farthest_allowed(far, stage.effort)
            stage.spend(far.targets.steps_for(ground.k))
            if len(first) < ground.k:
                continue
        steps = stage.left / (1 if is_last else _ROUNDS - done)
        found = listed[
            spread_out(replace(far, fixed=None), first, stage.effort.stage(steps, TIME_SHARE))
        ]
        apart, value = values(found)
        if value > record:
            best, record = found, value
        if is_last:
            break
        high = min(high, max(threshold, apart))
    return best
