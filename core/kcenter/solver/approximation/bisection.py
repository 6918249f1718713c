"""Binary search for the least radius at which some method of covering succeeds.

The optimum is a distance between a client and a facility, so only those need be tried. With an
integer program as the method, the search is exact. With round-or-cut, it is a 3-approximation.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csc_array

from kcenter.arrays import Flags, Floats, Ints
from kcenter.constraints.rules import Rules
from kcenter.metrics.targets import Targets
from kcenter.solver.effort import Effort
from kcenter.solver.highs import ANY_NUMBER, cover
from kcenter.solver.instance import Instance

#: A sort cannot be interrupted, so the middle of more radii than this comes from a sample.
_MOST_SORTED = 1_000_000
#: Radii that differ by less than this share count as one.
RESOLUTION = 1e-12


@dataclass(frozen=True)
class Approximation:
    """Allowed centers, and a radius below which this instance has no solution."""

    chosen: Ints
    lower_bound: float
    cuts: int = 0


class Undecided(Exception):
    """Time or precision ran out."""


def require_time(effort: Effort) -> None:
    """Raise `Undecided` once the time limit has passed."""
    if not effort.in_time():
        raise Undecided


def distance_matrix(targets: Targets, vectors: Floats, effort: Effort) -> Floats:
    """A row for each vector, a block at a time. It may raise `Undecided`."""
    distances = np.empty((len(vectors), len(targets)))
    for part, gaps in targets.blocks(vectors):
        require_time(effort)
        distances[part] = targets.metric.to_distance(gaps)
    return distances


def bisect_distances(
    instance: Instance,
    start: Ints,
    attempt: Callable[[Flags, Ints], Ints | None],
    effort: Effort,
    tolerance: float = 0.0,
    floor: float = 0.0,
) -> Approximation:
    """Try distances between clients and facilities, from `floor` to the radius of `start`.

    `attempt` gets which facilities cover each client, and the clients' masses. It gives centers,
    or `None` if no centers have that radius.
    """
    clients, best = instance.clients, start
    try:
        distances = distance_matrix(instance.sites, clients.places.vectors, effort)
    except Undecided:
        return Approximation(start, 0.0)
    radii = np.concatenate([[0], distances.ravel(), clients.to_fixed])
    untried = radii < instance.radius(start) * (1 - RESOLUTION)
    reached = float(radii.min(where=~untried, initial=radii.max()))
    radii = radii[untried & (radii >= floor)]
    with suppress(Undecided):
        while len(radii) and radii.min() * (1 + tolerance) < reached:
            require_time(effort)
            sample = np.unique(radii[:: 1 + len(radii) // _MOST_SORTED])
            radius = float(sample[len(sample) // 2])
            needs_cover = clients.to_fixed > radius
            chosen = attempt((distances <= radius)[needs_cover], clients.mass[needs_cover])
            if chosen is None:
                radii = radii[radii > radius]
            else:
                radii, reached = radii[radii < radius], radius
                best = min(chosen, best, key=instance.radius)
    return Approximation(best, float(radii.min(initial=reached)))


def bisect_numbers(
    attempt: Callable[[float], Ints | None],
    high: float,
    is_close: Callable[[Ints, float, float], bool],
    effort: Effort,
) -> tuple[Ints | None, float]:
    """For too many distances to list: the last success up to `high`, and the largest failure.

    It ends when `is_close(centers, failed, succeeded)`, or when the two radii are neighbours.
    """
    chosen, low, radius = None, 0.0, 0.0
    with suppress(Undecided):
        while effort.in_time():
            if (found := attempt(radius)) is None:
                low = radius
            else:
                chosen, high = found, radius
            if low >= high * (1 - RESOLUTION) or (
                chosen is not None and is_close(chosen, low, high)
            ):
                break
            radius = math.sqrt(low) * math.sqrt(high) if low else high / 4
    return chosen, low


def optimum(instance: Instance, start: Ints, effort: Effort) -> Approximation:
    """Optimal centers for clients without slack, if time allows. `start` is any allowed set."""
    attempt = partial(cover_exactly, instance.rules, instance.clients.outliers, effort)
    return bisect_distances(instance, start, attempt, effort)


def cover_exactly(
    rules: Rules, outliers: int, effort: Effort, covers: Flags, mass: Ints, nodes: int = ANY_NUMBER
) -> Ints | None:
    """Centers that cover enough, or `None` if there are none. It may raise `Undecided`."""
    result = cover(
        rules, csc_array(covers, dtype=float), mass, outliers, effort=effort, nodes=nodes
    )
    if result.values is None and not result.settled:
        raise Undecided
    return None if result.values is None else result.chosen(len(rules))
