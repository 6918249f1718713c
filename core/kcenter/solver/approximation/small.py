"""The optimum of a small instance, wherever it is easy, with no kernel to load or compile.

At each radius, the set cover is reduced by dominance, as in Weihe, "Covering Trains by Stations or
the Power of Data Reduction". On clustered points almost nothing is left, and HiGHS settles that
at once. On evenly spread points much is left, and the search gives up in favour of polish and the
covering LP. A reduction costs a few products of clients × facilities matrices.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Flags, Ints
from kcenter.constraints.rules import Rules
from kcenter.solver.approximation.bisection import (
    Approximation,
    Undecided,
    bisect_distances,
    cover_exactly,
)
from kcenter.solver.effort import Effort
from kcenter.solver.instance import Instance

#: A larger instance costs more to reduce, and is seldom easy.
_MOST_POINTS = 600
#: A reduced cover with more facilities than this is not easy.
_MOST_LEFT = 120
#: Nor is an instance on which HiGHS takes more steps in all than polish and the LP would.
_MOST_STEPS = 2e8
#: An easy cover needs hardly any branching.
_MOST_NODES = 10


def easy_optimum(instance: Instance, start: Ints, floor: float, effort: Effort) -> Approximation:
    """Centers no worse than `start`, and a lower bound, for clients without slack.

    They meet if the instance is easy. `floor` is a lower bound that is known already.
    """
    if instance.limits.matroid or max(len(instance), len(instance.clients)) > _MOST_POINTS:
        return Approximation(start, floor)
    stage = effort.stage(_MOST_STEPS)

    def attempt(covers: Flags, mass: Ints) -> Ints | None:
        outliers = instance.clients.outliers
        clients, facilities = _undominated(covers, mass > outliers, instance.rules)
        if len(facilities) > _MOST_LEFT or not stage.goes_on():
            raise Undecided
        covers, rules = covers[clients][:, facilities], instance.rules.take(facilities)
        chosen = cover_exactly(rules, outliers, effort, covers, mass[clients], _MOST_NODES)
        return None if chosen is None else facilities[chosen]

    return bisect_distances(instance, start, attempt, effort, floor=floor)


def _undominated(covers: Flags, is_heavy: Flags, rules: Rules) -> tuple[Ints, Ints]:
    """The clients and facilities of a set cover that has a solution if and only if this one has.

    A facility goes if another of its class covers all that it does, at no higher price. A client
    goes if covering some client that is too heavy to be an outlier always covers it too.
    """
    clients, facilities = map(np.arange, covers.shape)
    classes, prices = rules.classes, rules.prices
    # A demand may need several facilities of a class, however little they cover.
    may_replace = (
        (classes[:, None] == classes) & (prices[:, None] >= prices) & (not rules.has_demands)
    )
    while True:
        kept = _maximal(covers.T, may_replace)
        covers, facilities, may_replace = (
            covers[:, kept],
            facilities[kept],
            may_replace[kept][:, kept],
        )
        if (kept := _maximal(~covers, is_heavy[clients])).all():
            return clients, facilities
        covers, clients = covers[kept], clients[kept]


def _maximal(sets: Flags, may_replace: Flags) -> Flags:
    """The rows i that no row j both contains and may replace. Of equals, the first is kept."""
    # Sums of so few ones are exact in single precision.
    numbers = sets.astype(np.float32)
    replaced = (numbers @ numbers.T == numbers.sum(1)[:, None]) & may_replace
    is_kept: Flags = ~(replaced & (~replaced.T | np.tri(len(sets), k=-1, dtype=bool))).any(1)
    return is_kept
