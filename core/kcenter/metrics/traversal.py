"""Farthest-first traversal, from Gonzalez, "Clustering to Minimize the Maximum Intercluster
Distance". It gives small nets, and points that are far apart.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.metrics.base import Targets


@dataclass(frozen=True)
class Traversal:
    """The picks in order, and each target's nearest pick (as a place in `picks`)."""

    picks: Ints
    #: The picks are at least this far from each other; 0 if there were too few.
    separation: float
    owner: Ints
    #: Each target's distance to its owner, and the largest of those after each pick.
    distances: Floats
    radii: list[float]


#: Says from the radius after each pick so far whether there are enough picks.
Enough = Callable[[Sequence[float]], bool]


def farthest_first(
    targets: Targets,
    count: int,
    first: int = 0,
    ceiling: Floats | None = None,
    enough: Enough | None = None,
) -> Traversal:
    """Pick up to `count` distinct targets, at a cost of one scan of them for each.

    No target counts as farther from the picks than its distance in `ceiling`.
    """
    metric = targets.metric
    least = np.full(len(targets), np.inf) if ceiling is None else metric.to_gap(ceiling).copy()
    owner = np.zeros(len(targets), np.int64)
    picks: list[int] = []
    radii: list[float] = []
    pick, gap = first, np.inf
    while len(picks) < count and least[pick] > 0:
        gap = min(gap, least[pick])
        gaps = targets.gaps(targets.vectors[pick : pick + 1])[0]
        gaps[pick] = 0
        owner[gaps < least] = len(picks)
        np.minimum(least, gaps, out=least)
        picks.append(pick)
        pick = int(least.argmax())
        radii.append(float(metric.to_distance(least[pick : pick + 1])[0]))
        if enough and enough(radii):
            break
    separation = float(metric.to_distance(np.array([gap]))[0]) if len(picks) == count else 0.0
    return Traversal(np.array(picks, np.int64), separation, owner, metric.to_distance(least), radii)
