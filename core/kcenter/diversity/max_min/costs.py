"""How many steps the smallest distance gets, and what it costs to list near pairs."""

from __future__ import annotations

import math

from kcenter.metrics.targets import Targets
from kcenter.solver.effort import Effort

#: Up to here a tree skips nearly all targets that are out of reach. Beyond, a scan is assumed.
_PRUNED_DIMENSIONS = 4
#: The steps for one walk down a tree.
_WALK = 3000
#: The steps for one pair that is listed.
_PAIR = 16
#: The least and the most multiples of the default effort.
_BUDGETS = 1.5, 4.0
#: Between those, there is one more for so many chosen points.
_POINTS = 1000
#: There is one more, too, for so many steps in a scan of the candidates from each chosen point.
_SCAN = 4e8
#: From so many chosen points on, the candidates farthest from them are enough for a search.
_MANY_POINTS = 50
#: The search leaves the rest of a time limit to the upper bound.
TIME_SHARE = 0.6


def budget_for_min(targets: Targets, k: int, effort: Effort) -> float:
    """The smallest distance only gains when every close pair does, so its steps grow with k."""
    least, most = _BUDGETS
    wanted = least + k / _POINTS + steps_within(targets, k, len(targets)) / _SCAN
    return effort.budget_for(len(targets) ** 2) * min(wanted, most)


def is_quick_for_many(effort: Effort, k: int) -> bool:
    """Whether the cost should follow that of farthest-first. A time limit pays for more."""
    return effort.is_quick and k >= _MANY_POINTS and effort.seconds_left() == math.inf


def is_pruned(targets: Targets) -> bool:
    """Whether the cost follows the pairs that are found, and not all pairs."""
    return targets.metric.norm is not None and targets.vectors.shape[1] <= _PRUNED_DIMENSIONS


def steps_within(targets: Targets, vectors: int, pairs: int) -> float:
    """The steps to list the near targets of so many vectors, which find so many pairs in all."""
    return vectors * (_WALK if is_pruned(targets) else 2 * targets.steps) + _PAIR * pairs
