"""The packing bound, which does not weaken as cells grow wide in many dimensions.

Take one more point than the centers and the outliers can account for. If they are pairwise at
least 2r apart and at least r from every fixed center, no radius below r can serve them.
"""

from __future__ import annotations

import numpy as np

from kcenter.coreset import Coreset
from kcenter.metrics.base import MARGIN
from kcenter.metrics.traversal import farthest_first
from kcenter.solver.effort import Effort
from kcenter.solver.instance import Instance

#: A traversal that would take more steps than this is not made.
_MOST_STEPS = 2e10
#: What a traversal costs however short it is.
_FIXED_STEPS = 1e6
#: Up to so many starts are tried, while they cost less than so many steps in all.
_MOST_STARTS = 8
_SPARE_STEPS = 3e7


def packing_bound(instance: Instance, coreset: Coreset, effort: Effort | None = None) -> float:
    """A lower bound on the optimum from the coreset's pivots."""
    clients, question = instance.clients, instance.limits.question
    needed = instance.limits.most + clients.outliers + 1
    bound = 0.0
    if coreset.packing.count >= needed + len(question.fixed or ()):
        bound = coreset.packing.separation / 2
    places = clients.places
    if needed <= len(places) and (steps := places.steps_for(needed) + _FIXED_STEPS) <= _MOST_STEPS:
        first, ceiling = int(clients.to_fixed.argmax()), 2 * clients.to_fixed
        tried, goes_on = set[int](), effort.in_time if effort else None
        while first not in tried and len(tried) < np.clip(_SPARE_STEPS // steps, 1, _MOST_STARTS):
            tried.add(first)
            traversal = farthest_first(places, int(needed), first, ceiling, goes_on=goes_on)
            bound = max(bound, traversal.separation / 2)
            first = int(traversal.picks[-1]) if len(traversal.picks) else first
    return bound * (1 - MARGIN)
