"""Choosing the facilities that polish looks at, when there are too many for the effort.

A subset has facilities near the present centers, others from anywhere, and those that the covering
LP opens. Of a hundred thousand facilities, the LP opens about fifteen for each center, and polish
gets further on those, and sooner, than on any that are drawn by where they are.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from kcenter.arrays import NO_INDICES, Floats, Ints, count_in_runs, run_starts, top_of_each
from kcenter.solver.covering.program import (
    TRUSTED_VALUES,
    CoveringProblem,
    CoveringProgram,
    first_radius,
)
from kcenter.solver.effort import Stage, Steps
from kcenter.solver.local_search.search import FacilitySubset, Search

#: The share of a subset that is near the centers, for small moves. The rest is from anywhere.
_NEAR_SHARE = 0.6
#: A subset takes all facilities if they are at most this many times its size.
_NEARLY_ALL = 1.5
#: The LP's openings have mostly settled after so many rounds.
_LP_ROUNDS = 12
#: Whole centers need more room than fractions, so the LP aims for this value.
_LP_VALUE = 0.97
#: The radius moves by the value's error to this power.
_LP_GAIN = 0.4


class SubsetSampler:
    """A source of subsets of about `size` facilities, beside the `promising` ones."""

    def __init__(self, search: Search, size: int) -> None:
        self.search, self.size = search, size
        self.promising = NO_INDICES
        #: The effort of the last one.
        self.steps = 0.0

    @property
    def is_whole(self) -> bool:
        """Whether there are so few facilities that a subset has them all."""
        return len(self.search.instance) <= _NEARLY_ALL * self.size

    def shrink(self, size: int) -> None:
        """Make the next subsets about this large in all."""
        self.promising = self.search.random.permutation(self.promising)[: size // 2]
        self.size = max(size - len(self.promising), 2)

    @cached_property
    def _chances(self) -> Floats:
        """Drawing by region and class gives a remote place or a rare group its due."""
        search, rules = self.search, self.search.instance.rules
        region = search.regions.of_targets(search.instance.sites, search.effort)
        keys = region * (rules.classes.max() + 1) + rules.classes
        group = np.unique(keys, return_inverse=True)[1]
        chances: Floats = 1 / np.bincount(group)[group]
        if (prices := rules.prices).any():
            chances[top_of_each(-prices, group)] += 1
        search.effort.spent += Steps.SORTED * len(rules)
        return chances

    def around(self, centers: Ints) -> FacilitySubset:
        """A new subset that holds these centers and the best ones."""
        search, before = self.search, self.search.effort.spent
        if self.is_whole:
            return FacilitySubset(search)
        near = int(_NEAR_SHARE * self.size)
        waits = search.random.exponential(size=len(self._chances)) / self._chances
        anywhere = np.argpartition(waits, self.size - near)[: self.size - near]
        parts = centers, search.best, self.promising, self._near(centers, near), anywhere
        subset = FacilitySubset(search, np.unique(np.concatenate(parts)))
        search.effort.spent += Steps.TAKEN * len(subset.facilities) + Steps.DRAWN * len(waits)
        self.steps = search.effort.spent - before
        return subset

    def _near(self, centers: Ints, count: int) -> Ints:
        """Each center's nearest facilities, and ever fewer of those farther away."""
        search, sites = self.search, self.search.instance.sites
        if not len(centers):
            return centers
        owner, distances = sites.nearest(sites.vectors[centers])
        order = np.argsort(owner + distances / (2 * distances.max() or 1))
        rank = count_in_runs(run_starts(owner[order]))
        search.effort.spent += sites.steps_for(len(centers)) + Steps.SORTED * len(sites)
        return order[np.argpartition(rank * search.random.random(len(rank)), count)[:count]]


def promising_facilities(search: Search, floor: float, stage: Stage) -> Ints:
    """The facilities that the LP opens at about the radius that polish can hope for."""
    instance, clients = search.instance, search.instance.clients
    if not stage.goes_on():
        return NO_INDICES
    sites = instance.sites, np.zeros(len(instance)), np.arange(len(instance))
    problem = CoveringProblem(clients, -clients.slack, instance.rules, *sites)
    program = CoveringProgram(problem, search.regions, len(search.best), stage, proving=False)
    program.mass = search.mass
    program.rows.add(search.active)
    radius = first_radius(floor, search.radius)
    for turn in range(_LP_ROUNDS):
        if not stage.goes_on():
            break
        value = program.round(radius).value
        if turn or value == np.inf:
            change = np.clip(value / _LP_VALUE, *TRUSTED_VALUES) ** _LP_GAIN
            radius = min(radius * change, search.just_better)
    return program.opened
