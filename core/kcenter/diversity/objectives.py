"""The six objectives: what a set is worth, and which further point would add most to it.

`sum` adds the distances of all pairs, and `min` is the smallest of them. The others are the weight
of the lightest star, spanning tree, cycle, and cut into two halves. The last two take exponential
time, so for a large k they are estimated from below: a tour or a cut that a heuristic finds is too
heavy, and would make the certificate false.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.jit import kernel
from kcenter.metrics.base import MARGIN
from kcenter.metrics.targets import Targets

#: The objectives' codes in the kernels.
_SUM, _STAR, _TREE, _CYCLE, _BIPARTITION, _MIN = range(6)
#: The most points whose value is computed exactly: in an answer, and while searching.
_EXACT_UP_TO = {_CYCLE: (16, 11), _BIPARTITION: (22, 12)}
#: The rounds of the bound on a cycle: in an answer, and while searching.
_ROUNDS, _QUICK_ROUNDS = 400, 24
#: Its steps shrink from the first of these shares of the gap to the second.
_PACES = 0.3, 0.001
#: Each step keeps this share of the last one's direction, which damps zigzags.
_MOMENTUM = 0.5
#: The steps for a value, beside those for its distances.
_STEPS_PER_VALUE = 40


@dataclass(frozen=True)
class Objective:
    """A measure of diversity, which is a sum of `terms(k)` distances between the k points."""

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
            return float(values_of(distances, np.arange(k)[None], self.code)[0])
        if self.code == _BIPARTITION:
            return _cut_at_least(distances)
        return _cycle_at_least(distances, _QUICK_ROUNDS if quick else _ROUNDS)

    def steps(self, k: int) -> int:
        """The effort of one exact value."""
        return k * k * (1 << max(0, k - 3) if self.is_hard else 1) + _STEPS_PER_VALUE


def _sum_scores(rows: Floats, _: Floats) -> Floats:
    sums: Floats = rows.sum(0)
    return sums


def _min_scores(rows: Floats, _: Floats) -> Floats:
    nearest: Floats = rows.min(0)
    return nearest


def _star_scores(rows: Floats, among: Floats) -> Floats:
    stars: Floats = np.minimum(rows.sum(0), (rows + among.sum(1)[:, None]).min(0))
    return stars


def _tree_scores(rows: Floats, among: Floats) -> Floats:
    """Chin and Houck's insertion of a vertex into a spanning tree, for all candidates at once."""
    order, parent, _ = _spanning_tree(np.ascontiguousarray(among))
    # For each subtree, the heaviest edge on its root's path to the candidate, which may yet go.
    heaviest, kept = rows.copy(), np.zeros(rows.shape[1])
    for child in order[:0:-1]:
        above, edge = parent[child], among[child, parent[child]]
        kept += np.minimum(heaviest[child], edge)
        np.minimum(heaviest[above], np.maximum(heaviest[child], edge), out=heaviest[above])
    trees: Floats = kept + heaviest[order[0]]
    return trees


OBJECTIVE_BY_NAME = {
    "sum": Objective(_SUM, lambda k: k * (k - 1) // 2, _sum_scores),
    "star": Objective(_STAR, lambda k: k - 1, _star_scores),
    "tree": Objective(_TREE, lambda k: k - 1, _tree_scores),
    "cycle": Objective(_CYCLE, lambda k: k, _tree_scores),
    "bipartition": Objective(_BIPARTITION, lambda k: k // 2 * (k - k // 2), _sum_scores),
    "min": Objective(_MIN, lambda k: 1, _min_scores),
}


def smallest_distance(points: Targets) -> float:
    """The objective `min`, without a matrix of all distances."""
    least = np.inf
    for part, gaps in points.blocks(points.vectors):
        np.fill_diagonal(gaps[:, part], np.inf)
        least = min(least, gaps.min())
    return float(points.metric.to_distance(np.array([least]))[0])


@kernel
def values_of(distances: Floats, sets: Array, objective: int) -> Floats:
    """One value for each row of `sets`, which has at least two columns."""
    k = sets.shape[1]
    found, own = np.empty(len(sets)), np.empty((k, k))
    for row in range(len(sets)):
        total, star, least = 0.0, np.inf, np.inf
        for i in range(k):
            spokes = 0.0
            for j in range(k):
                own[i, j] = distances[sets[row, i], sets[row, j]] if i != j else 0.0
                spokes += own[i, j]
                least = min(least, own[i, j]) if i != j else least
            total += spokes
            star = min(star, spokes)
        if objective == _TREE:
            found[row] = _spanning_tree(own)[2]
        elif objective == _CYCLE:
            found[row] = _shortest_cycle(own)
        elif objective == _BIPARTITION:
            found[row] = _lightest_cut(own)
        else:
            found[row] = total / 2 if objective == _SUM else star if objective == _STAR else least
    return found


@kernel
def _spanning_tree(distances: Floats) -> tuple[Ints, Ints, float]:
    """Prim's: the vertices from the root outward, each one's parent, and the tree's weight."""
    size = len(distances)
    order, parent, reach = np.arange(size), np.zeros(size, np.int64), distances[0].copy()
    weight = 0.0
    for done in range(1, size):
        best = done
        for place in range(done, size):
            if reach[order[place]] < reach[order[best]]:
                best = place
        vertex = order[best]
        order[best], order[done] = order[done], vertex
        weight += reach[vertex]
        for place in range(done + 1, size):
            other = order[place]
            if distances[vertex, other] < reach[other]:
                reach[other], parent[other] = distances[vertex, other], vertex
    return order, parent, weight


@kernel
def _shortest_cycle(distances: Floats) -> float:
    """Held and Karp's dynamic program, over paths from the last vertex."""
    others = len(distances) - 1
    paths = np.empty((1 << others, others))
    for visited in range(1, 1 << others):
        for end in range(others):
            if visited >> end & 1:
                before = visited ^ (1 << end)
                best = np.inf if before else distances[others, end]
                for last in range(others):
                    if before >> last & 1:
                        best = min(best, paths[before, last] + distances[last, end])
                paths[visited, end] = best
    shortest = np.inf
    for end in range(others):
        shortest = min(shortest, paths[-1, end] + distances[end, others])
    return shortest


@kernel
def _lightest_cut(distances: Floats) -> float:
    size = len(distances)
    inside, outside = np.empty(size, np.int64), np.empty(size, np.int64)
    side, lightest = (1 << size // 2) - 1, np.inf
    # With equal halves the last vertex may stay outside, as each cut has a mirror image.
    while side < 1 << (size - 1 + size % 2):
        members = 0
        for vertex in range(size):
            inside[members], outside[vertex - members] = vertex, vertex
            members += side >> vertex & 1
        cut = 0.0
        for i in range(members):
            for j in range(size - members):
                cut += distances[inside[i], outside[j]]
        lightest = min(lightest, cut)
        # The next number with as many bits set.
        lowest = side & -side
        side = (side + lowest) | ((side ^ (side + lowest)) // lowest >> 2)
    return lightest


def _cycle_at_least(distances: Floats, rounds: int) -> float:
    """The 1-tree bound of Held and Karp, "The Traveling-Salesman Problem and Minimum Spanning
    Trees". After some hundred rounds it is usually within 1% of the shortest cycle.
    """
    size = len(distances)
    tree = _spanning_tree(distances)[2]
    penalties, direction, best = np.zeros(size), np.zeros(size), tree
    for pace in np.geomspace(*_PACES, rounds):
        penalised = distances + penalties + penalties[:, None]
        _, parent, weight = _spanning_tree(np.ascontiguousarray(penalised[:-1, :-1]))
        ends = np.argpartition(penalised[-1, :-1], 1)[:2]
        bound = weight + penalised[-1, ends].sum() - 2 * penalties.sum()
        best = max(best, bound)
        excess = np.bincount(np.concatenate([parent[1:], ends]), minlength=size) - 1.0
        excess[0], excess[-1] = excess[0] - 1, 0
        if not excess.any():
            break
        direction = excess + _MOMENTUM * direction
        penalties += pace * (2 * tree - best) / (excess @ excess) * direction
    return float(best * (1 - MARGIN))


def _cut_at_least(distances: Floats) -> float:
    """A cut with sides s = ±1 weighs (ΣD − sᵀDs) / 4, and an eigenvalue bounds sᵀDs."""
    size, spokes = len(distances), distances.sum(1)
    total, mean_side = spokes.sum(), size % 2 / size
    centred = distances - spokes / size - spokes[:, None] / size + total / size**2
    # The constant vector is no cut, so its eigenvalue is pushed below the others.
    largest = np.linalg.eigvalsh(centred - spokes.max() / size)[-1]
    tilts = np.sort(spokes - total / size)
    tilt = tilts[size // 2 :].sum() - tilts[: size // 2].sum()
    form = mean_side**2 * total + 2 * mean_side * tilt + largest * (size - mean_side)
    return float(max(0.0, (total - form) / 4 * (1 - MARGIN)))
