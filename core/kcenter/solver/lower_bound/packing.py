"""The packing bound, which does not weaken as cells grow wide in many dimensions.

Take one more point than the centers and the outliers can account for. If they are pairwise at
least 2r apart and at least r from every fixed center, no radius below r can serve them.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Floats
from kcenter.coreset import Coreset
from kcenter.metrics.base import MARGIN
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import farthest_first
from kcenter.solver.instance import Instance

_MOST_STEPS = 2e9
#: More starts are tried while they cost less than this in all.
_SPARE_STEPS = 3e7


def packing_bound(instance: Instance, coreset: Coreset) -> float:
    """A lower bound on the optimum from the coreset's pivots."""
    clients, question = instance.clients, instance.limits.question
    needed = instance.limits.most + clients.outliers + 1
    bound = 0.0
    if coreset.packing.count >= needed + len(question.fixed or ()):
        bound = coreset.packing.separation / 2
    steps = needed * (clients.places.steps + 20_000)
    if needed <= len(clients.places) and steps <= _MOST_STEPS:
        starts = int(np.clip(_SPARE_STEPS // steps, 1, 8))
        bound = max(bound, _separation(clients.places, int(needed), clients.to_fixed, starts) / 2)
    return bound * (1 - MARGIN)


def _separation(places: Targets, needed: int, to_fixed: Floats, starts: int) -> float:
    best, first = 0.0, int(to_fixed.argmax())
    for _ in range(starts):
        traversal = farthest_first(places, needed, first, 2 * to_fixed)
        best = max(best, traversal.separation)
        if not len(traversal.picks):
            break
        first = int(traversal.picks[-1])
    return best
