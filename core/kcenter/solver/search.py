"""The state that polish and the exact search share: the best centers and the active clients."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kcenter.arrays import Flags, Ints, best_of_each
from kcenter.solver.effort import ROUND_TRIP, Effort
from kcenter.solver.instance import Instance
from kcenter.solver.neighbours import Lists, Neighbours

#: Distances that differ by less than this, relatively, differ by rounding alone.
TIE = 1e-13


class Cover(NamedTuple):
    """The set cover that asks whether the active clients can be served at some radius."""

    lists: Lists
    mass: Ints
    #: The clients that are in question: no fixed center covers them, and some facility does.
    needy: Flags
    #: The weight of them that may stay uncovered. If negative, the radius is out of reach.
    outliers: int


class Search:
    """`best` only ever improves, and `radius` is its upper bound over all clients."""

    def __init__(self, instance: Instance, start: Ints, effort: Effort) -> None:
        self.instance, self.effort = instance, effort
        self.best, self.radius = start, instance.radius(start)
        self.random = np.random.default_rng(0)
        clients = instance.clients
        self.neighbours = Neighbours(clients, clients.slack, instance.sites, None, self.radius)

    @property
    def just_better(self) -> float:
        """The largest radius that would be an improvement."""
        return self.radius * (1 - TIE)

    def cover(self, target: float) -> Cover:
        """The active clients' problem at this radius."""
        clients, lists = self.instance.clients, self.neighbours.at(target)
        self.effort.spent += self.neighbours.pairs + ROUND_TRIP
        mass = clients.mass[self.neighbours.active]
        open_ = self.neighbours.to_fixed() > target
        hopeless = open_ & (lists.lengths == 0)
        return Cover(lists, mass, open_ & ~hopeless, clients.outliers - int(mass[hopeless].sum()))

    def check(self, chosen: Ints, target: float) -> bool:
        """Measure allowed centers against all clients, and say whether they reach `target`.

        They are kept if they are the best so far. If they miss, some of the clients that they
        leave out become active.
        """
        clients = self.instance.clients
        owner, to_centers = self.instance.serve(chosen)
        farthest = clients.farthest(to_centers)
        radius = clients.radius(farthest)
        self.effort.spent += len(chosen) * clients.places.steps + 15 * len(clients) + ROUND_TRIP
        if radius < self.radius:
            self.best, self.radius = chosen, radius
            self.neighbours.narrow(radius)
        if radius <= target:
            return True
        missed = np.flatnonzero((farthest > target) & ~self.neighbours.is_active)
        if not len(missed):
            return False
        worst_of_each = best_of_each(-farthest[missed], owner[clients.place[missed]])
        count = 8 + len(self.neighbours.active) // 16 + min(clients.outliers, 4096) // 4
        worst = np.argsort(-farthest[missed], kind="stable")[: count if clients.outliers else 0]
        sample = self.random.permutation(len(missed))[:count]
        new = missed[np.concatenate([worst_of_each, worst, sample])]
        self.effort.spent += self.neighbours.activate(new)
        return False
