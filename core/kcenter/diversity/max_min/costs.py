"""How many steps the smallest distance gets, and what it costs to list near pairs."""

from __future__ import annotations

from kcenter.metrics.targets import Targets
from kcenter.solver.effort import Effort

#: Up to here a tree skips nearly all targets that are out of reach. Beyond, a scan is assumed.
_PRUNED_DIMENSIONS = 4
#: One walk down a tree, and one pair that is listed.
_WALK, _PAIR = 3000, 16
#: The least and the most multiples of the default effort.
_BUDGETS = 1.5, 4.0
#: Between those, one more for so many chosen points, or so many steps in a scan of all pairs of a
#: chosen point and a candidate.
_POINTS, _SCAN = 1000, 4e8


def budget_for_min(targets: Targets, k: int, effort: Effort) -> float:
    """The smallest distance only gains when every close pair does, so its steps grow with k."""
    least, most = _BUDGETS
    wanted = least + k / _POINTS + steps_within(targets, k, len(targets)) / _SCAN
    return effort.budget_for(len(targets) ** 2) * min(wanted, most)


def is_pruned(targets: Targets) -> bool:
    """Whether the cost follows the pairs that are found, and not all pairs."""
    return targets.metric.norm is not None and targets.vectors.shape[1] <= _PRUNED_DIMENSIONS


def steps_within(targets: Targets, vectors: int, pairs: int) -> float:
    """For so many vectors, which find so many pairs in all."""
    return vectors * (_WALK if is_pruned(targets) else 2 * targets.steps) + _PAIR * pairs
