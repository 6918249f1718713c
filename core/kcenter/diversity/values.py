"""The exact value of each objective, for sets of rows of a matrix of distances."""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.jit import kernel

SUM, STAR, TREE, CYCLE, BIPARTITION, MIN = range(6)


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
        if objective == TREE:
            found[row] = spanning_tree(own)[2]
        elif objective == CYCLE:
            found[row] = _shortest_cycle(own)
        elif objective == BIPARTITION:
            found[row] = _lightest_cut(own)
        else:
            found[row] = total / 2 if objective == SUM else star if objective == STAR else least
    return found


@kernel
def spanning_tree(distances: Floats) -> tuple[Ints, Ints, float]:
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
