"""Farthest-first traversal, from Gonzalez, "Clustering to Minimize the Maximum Intercluster
Distance". The first k picks are within twice the optimal radius, at a cost of up to k scans.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.jit import numpy_is_quicker
from kcenter.metrics.bit_nearest import BitNearest
from kcenter.metrics.bits import BitMetric
from kcenter.metrics.products import ProductNearest
from kcenter.metrics.targets import Targets, keep_nearest
from kcenter.metrics.tree import Nearest

#: A kernel runs for about this many steps before Python can notice Ctrl-C or a time limit.
_STEPS_AT_ONCE = 3e7
#: A traversal that is this short is finished even if time is up, since it is worth so much.
_GRACE = 1.5e8
#: A kernel makes at most so many picks in one call.
_PICKS_AT_ONCE = 1024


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
    goes_on: Callable[[], bool] | None = None,
    report: Callable[[int, int], object] | None = None,
) -> Traversal:
    """Pick up to `count` distinct targets. Without a tree, each costs up to one scan of them.

    No target counts as farther from the picks than its distance in `ceiling`. `goes_on` is asked
    now and then, and ends the traversal if time is up. `report` is told how many picks there are.
    """
    metric = targets.metric
    least = np.full(len(targets), np.inf) if ceiling is None else metric.to_gap(ceiling).copy()
    opening, nearest = least[first], _nearest_for(targets, least, count)
    picks: list[int] = []
    radii: list[float] = []
    per_pick = max(targets.steps_for(count) / max(count, 1), 1)
    checked, every = _GRACE / per_pick, int(np.clip(_STEPS_AT_ONCE // per_pick, 1, _PICKS_AT_ONCE))
    # A batch of products ends by itself, after a few hundred picks.
    at_once = count if isinstance(nearest, ProductNearest) else every
    if count and opening > 0:
        nearest.add_own(targets.vectors, first)
        picks, radii = [first], metric.to_distance(np.array([nearest.largest])).tolist()
    while 0 < len(picks) < count and nearest.largest > 0 and not (enough and enough(radii)):
        if goes_on and len(picks) >= checked + every:
            checked = len(picks)
            if not goes_on():
                break
        wanted = min(count - len(picks), 1 if enough else at_once)
        more, gaps = nearest.add_farthest(targets.vectors, wanted)
        picks += more.tolist()
        radii += metric.to_distance(gaps).tolist()
        if report:
            report(len(picks), count)
    separation = 0.0
    if len(picks) == count:
        separation = min([*metric.to_distance(np.array([opening])).tolist(), *radii[:-1]])
    owner, distances = np.maximum(nearest.owner, 0), metric.to_distance(nearest.gaps)
    return Traversal(np.array(picks, np.int64), separation, owner, distances, radii)


def _nearest_for(
    targets: Targets, ceiling: Floats, count: int
) -> Nearest | ProductNearest | BitNearest | _Scan:
    if isinstance(targets.metric, BitMetric) and not numpy_is_quicker(count * targets.vectors.size):
        return BitNearest(targets.metric, targets.vectors, ceiling, count)
    if tree := targets.tree(count):
        return Nearest(tree, ceiling)
    if targets.is_worth_single(count):
        return ProductNearest(targets.rows, ceiling)
    return _Scan(targets, ceiling)


class _Scan:
    """`Nearest`, for targets that have no tree."""

    def __init__(self, targets: Targets, ceiling: Floats) -> None:
        self._targets, self._centers = targets, 0
        self.owner, self.gaps = np.full(len(targets), -1), ceiling

    @property
    def largest(self) -> float:
        return float(self.gaps.max())

    def add_own(self, vectors: Floats, pick: int) -> None:
        gaps = self._targets.gaps(vectors[pick : pick + 1])
        # A user's own distance from a point to itself may be a hair above 0.
        gaps[0, pick] = 0
        keep_nearest(gaps, self._centers, self.owner, self.gaps)
        self._centers += 1

    def add_farthest(self, vectors: Floats, count: int) -> tuple[Ints, Floats]:
        self.add_own(vectors, pick := int(self.gaps.argmax()))
        return np.array([pick]), np.array([self.largest])
