"""Farthest-first traversal, from Gonzalez, "Clustering to Minimize the Maximum Intercluster
Distance". It gives small nets, and points that are far apart.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.metrics.targets import Targets
from kcenter.metrics.tree import Nearest

#: A kernel makes this many picks before Python can notice Ctrl-C.
_AT_ONCE = 128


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
    """Pick up to `count` distinct targets. Without a tree, each costs one scan of them.

    No target counts as farther from the picks than its distance in `ceiling`.
    """
    metric = targets.metric
    least = np.full(len(targets), np.inf) if ceiling is None else metric.to_gap(ceiling).copy()
    opening, tree = least[first], targets.tree(count)
    nearest = Nearest(tree, least) if tree else _Scan(targets, least)
    picks: list[int] = []
    radii: list[float] = []
    if count and opening > 0:
        nearest.add_own(targets.vectors, first)
        picks, radii = [first], metric.to_distance(np.array([nearest.largest])).tolist()
    while 0 < len(picks) < count and nearest.largest > 0 and not (enough and enough(radii)):
        wanted = min(count - len(picks), 1 if enough else _AT_ONCE)
        more, gaps = nearest.add_farthest(targets.vectors, wanted)
        picks += more.tolist()
        radii += metric.to_distance(gaps).tolist()
    separation = 0.0
    if len(picks) == count:
        separation = min([*metric.to_distance(np.array([opening])).tolist(), *radii[:-1]])
    owner, distances = np.maximum(nearest.owner, 0), metric.to_distance(nearest.gaps)
    return Traversal(np.array(picks, np.int64), separation, owner, distances, radii)


class _Scan:
    """`Nearest`, for targets that have no tree."""

    def __init__(self, targets: Targets, ceiling: Floats) -> None:
        self._targets, self._centers = targets, 0
        self.owner, self.gaps = np.full(len(targets), -1), ceiling

    @property
    def largest(self) -> float:
        return float(self.gaps.max())

    def add_own(self, vectors: Floats, pick: int) -> None:
        gaps = self._targets.gaps(vectors[pick : pick + 1])[0]
        # A user's own distance from a point to itself may be a hair above 0.
        gaps[pick] = 0
        self.owner[gaps < self.gaps] = self._centers
        np.minimum(self.gaps, gaps, out=self.gaps)
        self._centers += 1

    def add_farthest(self, vectors: Floats, count: int) -> tuple[Ints, Floats]:
        pick = int(self.gaps.argmax())
        self.add_own(vectors, pick)
        return np.array([pick]), np.array([self.largest])
