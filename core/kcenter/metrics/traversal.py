"""Farthest-first traversal, from Gonzalez, "Clustering to Minimize the Maximum Intercluster
Distance". It gives small nets, and points that are far apart.
"""

from __future__ import annotations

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


def farthest_first(
    targets: Targets, count: int, first: int = 0, ceiling: Floats | None = None
) -> Traversal:
    """Pick up to `count` distinct targets, at a cost of `count` scans of them.

    No target counts as farther from the picks than its distance in `ceiling`.
    """
    metric = targets.metric
    least = np.full(len(targets), np.inf) if ceiling is None else metric.to_gap(ceiling).copy()
    owner = np.zeros(len(targets), np.int64)
    picks: list[int] = []
    pick, gap = first, np.inf
    while len(picks) < count and least[pick] > 0:
        gap = min(gap, least[pick])
        gaps = targets.gaps(targets.vectors[pick : pick + 1])[0]
        gaps[pick] = 0
        owner[gaps < least] = len(picks)
        np.minimum(least, gaps, out=least)
        picks.append(pick)
        pick = int(least.argmax())
    separation = metric.to_distance(np.array([gap]))[0] if len(picks) == count else 0.0
    return Traversal(np.array(picks, np.int64), float(separation), owner)
