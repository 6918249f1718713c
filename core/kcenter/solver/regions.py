"""A few regions for each center, which spread what a search adds over all of space.

Clients that are missed together mostly lie together, and so do the facilities that are worth
having. Taking the worst of each region, and not the worst overall, keeps the searches small.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import farthest_first
from kcenter.solver.effort import Effort

#: On a map, a region is then about half as wide as a center's ball.
_PER_CENTER = 6
#: Few centers get more for each, up to so many in all, or a search would mostly wait for Python.
_PER_FEW_CENTERS = 16
_MOST_FOR_FEW = 192
#: They may cost this share of the search.
_SHARE = 0.04


@dataclass(frozen=True)
class Regions:
    """The clusters of farthest-first. Where that is costly, each is split further at random."""

    #: The places that were picked, and their vectors.
    picks: Ints
    vectors: Floats
    of_place: Ints
    parts: int
    places: Targets

    @staticmethod
    def of(places: Targets, centers: int, effort: Effort, budget: float) -> Regions:
        """For a search of about `budget` steps for so many centers."""
        for_few = min(_PER_FEW_CENTERS * (centers + 1), _MOST_FOR_FEW)
        wanted = count = min(max(_PER_CENTER * centers, for_few), len(places))
        while count > 1 and places.steps_for(count) > _SHARE * budget:
            count = count * 3 // 4
        traversal = farthest_first(places, count, goes_on=effort.in_time)
        effort.spent += places.steps_for(count)
        picks, parts = traversal.picks, wanted // count
        return Regions(picks, places.vectors[picks], _split(traversal.owner, parts), parts, places)

    def __len__(self) -> int:
        return len(self.picks) * self.parts

    def of_targets(self, targets: Targets, effort: Effort) -> Ints:
        """The region of each of some other vectors."""
        if targets is self.places:
            return self.of_place
        effort.spent += targets.steps_for(len(self.picks))
        return _split(targets.nearest(self.vectors)[0], self.parts)


def _split(cluster: Ints, parts: int) -> Ints:
    return cluster * parts + np.random.default_rng(0).integers(parts, size=len(cluster))
