"""Choosing the facilities that polish looks at, when there are too many for the effort."""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Ints
from kcenter.metrics.traversal import farthest_first
from kcenter.solver.local_search.search import Search, Selection

_MOST_REGIONS = 400


class Selections:
    """Each has facilities from every region, those near the centers, and some at random."""

    def __init__(self, search: Search, size: int) -> None:
        self.search, self.size = search, size
        instance = search.instance
        self.is_whole = len(instance) <= 1.5 * size
        if not self.is_whole:
            net = farthest_first(instance.sites, _MOST_REGIONS)
            search.effort.spent += _MOST_REGIONS * (instance.sites.steps + 3 * len(instance))
            self._spread = np.union1d(instance.sample(size // 3, net.owner), net.picks)

    def around(self, centers: Ints) -> Selection:
        """A new selection that holds these centers and the best ones."""
        search, sites, third = self.search, self.search.instance.sites, self.size // 3
        if self.is_whole:
            return Selection(search)
        parts = [self._spread, centers, search.best]
        parts.append(search.random.choice(len(sites), third, replace=False))
        each = third // max(len(centers), 1) + 1
        for _, gaps in sites.blocks(sites.vectors[centers]):
            parts.append(np.argpartition(gaps, each, axis=1)[:, :each].ravel())
        search.effort.spent += len(centers) * (sites.steps + 5 * len(sites))
        return Selection(search, np.unique(np.concatenate(parts)))
