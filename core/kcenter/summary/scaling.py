"""What a full guess does: the two rules that set its scale.

Neither needs the scale of the data, its aspect ratio or the length of the stream in advance.
"""

from __future__ import annotations

import math

import numpy as np

from kcenter.arrays import Floats
from kcenter.coreset import Packing
from kcenter.metrics.base import MARGIN, Metric
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import farthest_first
from kcenter.summary.guess import Guess
from kcenter.summary.index.choose import GRID_DIMENSIONS

#: Scales are powers of this. Each of m guesses takes every m-th of them.
RUNG = 2**0.25
#: The square of a smaller scale would vanish.
SMALLEST_SCALE = 1e-150


def guesses_for(dimensions: int) -> int:
    """How many guesses run side by side.

    In more dimensions distances crowd together, so that short jumps matter more than a second
    guess, which would halve the rate.
    """
    return 2 if dimensions <= GRID_DIMENSIONS else 1


def jump(guess: Guess, place: int, guesses: int, newcomer: Floats) -> None:
    """Move a guess to the next rung of its ladder.

    This is the scaling algorithm of McCutchen and Khuller, "Streaming Algorithms for k-Center
    Clustering with Outliers and with Anonymity". The ladders are staggered, so that one of the
    guesses is always near the best scale.
    """
    scale = guess.scale or least_scale(guess.metric, guess.vectors, newcomer)
    guess.rescale(rung_from(scale * (1 + MARGIN), place, guesses))


def rung_from(scale: float, place: int, guesses: int) -> float:
    """The lowest rung of a guess's ladder that is not below `scale`."""
    rung = math.ceil(math.log(scale, RUNG) - 1e-9)
    return float(RUNG ** (rung + (place - rung) % guesses))


def least_scale(metric: Metric, vectors: Floats, newcomer: Floats) -> float:
    """A scale at which netting starts to pay: about one vector in eight has a neighbour within."""
    sample = np.vstack([vectors[:: len(vectors) // 32 + 1], newcomer])
    rows = (metric.to_distance(gaps) for _, gaps in Targets(metric, vectors).blocks(sample))
    nearest = np.sort(np.concatenate([row.min(1, where=row > 0, initial=np.inf) for row in rows]))
    scale = float(nearest[len(nearest) // 8])
    return max(scale, SMALLEST_SCALE) if scale < np.inf else SMALLEST_SCALE


def follow_epsilon(guess: Guess, epsilon: float, needed: int, packing: Packing) -> Packing:
    """Net as coarsely as 3 + ε allows, and leave room for the cells that it takes.

    `needed` is k + z + 1. That many points at least 2L apart show that the optimum is at least
    L, and the 3-approximation on cells of radius εL/10 is within 3·optimum + εL. This follows
    Pietracaprina, Pucci and Soldà, "Coreset-based Strategies for Robust Center-type Problems".
    """
    if len(guess) >= needed:
        separation = farthest_first(Targets(guess.metric, guess.vectors), needed).separation
        if separation > packing.separation:
            packing = Packing(needed, separation)
    widen(guess, epsilon * packing.separation / 20 * (1 - 10 * MARGIN))
    return packing


def widen(guess: Guess, scale: float) -> None:
    """Go to `scale` if that is larger, and leave room for as many cells again."""
    if scale > max(guess.scale, SMALLEST_SCALE):
        guess.rescale(scale)
    guess.capacity = max(guess.capacity, 2 * len(guess))
