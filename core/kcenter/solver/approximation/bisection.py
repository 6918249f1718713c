"""The search for the least radius at which some method of covering succeeds."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Flags, Ints
from kcenter.solver.effort import Effort
from kcenter.solver.instance import Instance


@dataclass(frozen=True)
class Approximation:
    """Allowed centers, and a radius below which this instance has no solution."""

    chosen: Ints
    lower_bound: float
    cuts: int = 0


class Undecided(Exception):
    """Time or precision ran out."""


def bisect_distances(
    instance: Instance,
    start: Ints,
    attempt: Callable[[Flags, Ints], Ints | None],
    tolerance: float = 0.0,
) -> Approximation:
    """Try distances between clients and facilities, below the radius of `start`.

    `attempt` gets which facilities cover each client, and the clients' masses. It gives centers,
    or `None` if no centers have that radius.
    """
    clients = instance.clients
    distances = instance.sites.distances(clients.places.vectors)
    radii = np.unique(np.concatenate([[0], distances.ravel(), clients.to_fixed]))
    low, high = 0, int(np.searchsorted(radii, instance.radius(start) * (1 - 1e-12)))
    best = start
    while low < high and radii[low] * (1 + tolerance) < radii[min(high, len(radii) - 1)]:
        middle = (low + high) // 2
        needy = clients.to_fixed > radii[middle]
        try:
            chosen = attempt(distances[needy] <= radii[middle], clients.mass[needy])
        except Undecided:
            break
        if chosen is None:
            low = middle + 1
        else:
            high = middle
            best = min(chosen, best, key=instance.radius)
    return Approximation(best, float(radii[min(low, len(radii) - 1)]))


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
            if low >= high * (1 - 1e-12) or (chosen is not None and is_close(chosen, low, high)):
                break
            radius = math.sqrt(low) * math.sqrt(high) if low else high / 4
    return chosen, low
