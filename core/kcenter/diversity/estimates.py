"""Lower estimates for the two objectives whose values are themselves hard to compute.

A tour or a cut that a heuristic finds is too heavy, and would make the certificate false.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Floats
from kcenter.diversity.values import spanning_tree
from kcenter.metrics.base import MARGIN


def cycle_at_least(distances: Floats, rounds: int) -> float:
    """The 1-tree bound of Held and Karp, "The Traveling-Salesman Problem and Minimum Spanning
    Trees". After some hundred rounds it is usually within 1% of the shortest cycle.
    """
    size = len(distances)
    tree = spanning_tree(distances)[2]
    tolls, drift, best = np.zeros(size), np.zeros(size), tree
    for pace in np.geomspace(0.3, 0.001, rounds):
        tolled = distances + tolls + tolls[:, None]
        _, parent, weight = spanning_tree(np.ascontiguousarray(tolled[:-1, :-1]))
        ends = np.argpartition(tolled[-1, :-1], 1)[:2]
        bound = weight + tolled[-1, ends].sum() - 2 * tolls.sum()
        best = max(best, bound)
        excess = np.bincount(np.concatenate([parent[1:], ends]), minlength=size) - 1.0
        excess[0], excess[-1] = excess[0] - 1, 0
        if not excess.any():
            break
        drift = excess + 0.5 * drift
        tolls += pace * (2 * tree - best) / (excess @ excess) * drift
    return float(best * (1 - MARGIN))


def cut_at_least(distances: Floats) -> float:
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
