"""Choosing the facilities that polish looks at, when there are too many for the effort."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from kcenter.arrays import NO_INDICES, Floats, Ints, count_in_runs, run_starts, top_of_each
from kcenter.solver.local_search.search import Search, Selection

#: The share of a selection that is near the centers, for small moves. The rest is from anywhere.
_NEAR = 0.6


class Selections:
    """A source of selections of about `size` facilities, beside the `promising` ones."""

    def __init__(self, search: Search, size: int) -> None:
        self.search, self.size = search, size
        self.promising = NO_INDICES
        #: The effort of the last one.
        self.steps = 0.0

    @property
    def is_whole(self) -> bool:
        """Whether there are so few facilities that a selection has them all."""
        return len(self.search.instance) <= 1.5 * self.size

    def shrink(self, size: int) -> None:
        """Make the next selections about this large in all."""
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
        search.effort.spent += 40 * len(rules)
        return chances

    def around(self, centers: Ints) -> Selection:
        """A new selection that holds these centers and the best ones."""
        search, before = self.search, self.search.effort.spent
        if self.is_whole:
            return Selection(search)
        near = int(_NEAR * self.size)
        waits = search.random.exponential(size=len(self._chances)) / self._chances
        anywhere = np.argpartition(waits, self.size - near)[: self.size - near]
        parts = centers, search.best, self.promising, self._near(centers, near), anywhere
        selection = Selection(search, np.unique(np.concatenate(parts)))
        search.effort.spent += 400 * len(selection.facilities) + 15 * len(waits)
        self.steps = search.effort.spent - before
        return selection

    def _near(self, centers: Ints, count: int) -> Ints:
        """Each center's nearest facilities, and ever fewer of those farther away."""
        search, sites = self.search, self.search.instance.sites
        if not len(centers):
            return centers
        owner, distances = sites.nearest(sites.vectors[centers])
        order = np.argsort(owner + distances / (2 * distances.max() or 1))
        rank = count_in_runs(run_starts(owner[order]))
        search.effort.spent += sites.steps_for(len(centers)) + 40 * len(sites)
        return order[np.argpartition(rank * search.random.random(len(rank)), count)[:count]]
