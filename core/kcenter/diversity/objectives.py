"""The six objectives: what a set is worth, and which newcomer would add most to it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Floats
from kcenter.diversity import values
from kcenter.diversity.estimates import cut_at_least, cycle_at_least

#: The most points whose value is computed exactly: in an answer, and while searching.
_EXACT_UP_TO = {values.CYCLE: (16, 11), values.BIPARTITION: (22, 12)}
_ROUNDS, _QUICK_ROUNDS = 400, 24


@dataclass(frozen=True)
class Objective:
    """Each is a sum of `terms(k)` distances between the k points."""

    code: int
    terms: Callable[[int], int]
    #: From the distances of some points to all candidates, and among themselves: a score for
    #: each candidate as one point more.
    scores: Callable[[Floats, Floats], Floats]

    @property
    def is_hard(self) -> bool:
        """Whether a value takes exponential time. If so, `scores` is only a guide."""
        return self.code in _EXACT_UP_TO

    def is_exact(self, k: int, *, quick: bool = False) -> bool:
        """Whether `value` is the true value for k points."""
        return not self.is_hard or k <= _EXACT_UP_TO[self.code][quick]

    def value(self, distances: Floats, *, quick: bool = False) -> float:
        """The value of points with these distances, or an estimate from below."""
        k, distances = len(distances), np.ascontiguousarray(distances)
        if k < 2:
            return 0.0
        if self.is_exact(k, quick=quick):
            return float(values.values_of(distances, np.arange(k)[None], self.code)[0])
        if self.code == values.BIPARTITION:
            return cut_at_least(distances)
        return cycle_at_least(distances, _QUICK_ROUNDS if quick else _ROUNDS)

    def steps(self, k: int) -> int:
        """The effort of one exact value."""
        return k * k * (1 << max(0, k - 3) if self.is_hard else 1) + 40


def _sums(rows: Floats, _: Floats) -> Floats:
    sums: Floats = rows.sum(0)
    return sums


def _nearest(rows: Floats, _: Floats) -> Floats:
    nearest: Floats = rows.min(0)
    return nearest


def _stars(rows: Floats, among: Floats) -> Floats:
    stars: Floats = np.minimum(rows.sum(0), (rows + among.sum(1)[:, None]).min(0))
    return stars


def _trees(rows: Floats, among: Floats) -> Floats:
    """Chin and Houck's insertion of a vertex into a spanning tree, for all candidates at once."""
    order, parent, _ = values.spanning_tree(np.ascontiguousarray(among))
    # For each subtree, the heaviest edge on its root's path to the newcomer, which may yet go.
    doubtful, kept = rows.copy(), np.zeros(rows.shape[1])
    for child in order[:0:-1]:
        above, edge = parent[child], among[child, parent[child]]
        kept += np.minimum(doubtful[child], edge)
        np.minimum(doubtful[above], np.maximum(doubtful[child], edge), out=doubtful[above])
    trees: Floats = kept + doubtful[order[0]]
    return trees


BY_NAME = {
    "sum": Objective(values.SUM, lambda k: k * (k - 1) // 2, _sums),
    "star": Objective(values.STAR, lambda k: k - 1, _stars),
    "tree": Objective(values.TREE, lambda k: k - 1, _trees),
    "cycle": Objective(values.CYCLE, lambda k: k, _trees),
    "bipartition": Objective(values.BIPARTITION, lambda k: k // 2 * (k - k // 2), _sums),
    "min": Objective(values.MIN, lambda k: 1, _nearest),
}
