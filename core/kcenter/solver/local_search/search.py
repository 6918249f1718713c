"""The state that polish and the exact search share: the best centers and the active clients."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kcenter.arrays import NO_INDICES, Flags, Ints, best_of_each
from kcenter.solver.effort import ROUND_TRIP, Effort
from kcenter.solver.instance import Instance
from kcenter.solver.local_search.neighbours import Lists, Neighbours

#: Distances that differ by less than this, relatively, differ by rounding alone.
TIE = 1e-13


class Search:
    """`best` only ever improves, and `radius` is its upper bound over all clients.

    Searches cover the *active* clients only, and `check` activates those that they miss.
    """

    def __init__(self, instance: Instance, start: Ints, effort: Effort, seed: int = 0) -> None:
        self.instance, self.effort = instance, effort
        self.best, self.radius = start, instance.radius(start)
        self.random = np.random.default_rng(seed)
        self.active = NO_INDICES
        # A pivot is covered along with the rest of its cell, if that is too heavy to excuse.
        clients = instance.clients
        self._inactive = np.ones(len(clients), bool)
        self._inactive[clients.place[(clients.slack > 0) & (clients.mass > clients.outliers)]] = (
            False
        )

    @property
    def just_better(self) -> float:
        """The largest radius that would be an improvement."""
        return self.radius * (1 - TIE)

    def check(self, chosen: Ints, target: float) -> bool:
        """Measure allowed centers against all clients, and say whether they reach `target`.

        They are kept if they are the best so far.
        """
        clients = self.instance.clients
        owner, to_centers = self.instance.serve(chosen)
        farthest = clients.farthest(to_centers)
        radius = clients.radius(farthest)
        self.effort.spent += len(chosen) * clients.places.steps + 15 * len(clients) + ROUND_TRIP
        if radius < self.radius:
            self.best, self.radius = chosen, radius
        if radius <= target:
            return True
        missed = np.flatnonzero((farthest > target) & self._inactive)
        urgency = np.minimum(clients.mass[missed], clients.outliers + 1)
        count = 8 + len(self.active) // 16 + min(clients.outliers, 4096) // 4
        picks = [
            best_of_each(-farthest[missed], owner[clients.place[missed]]),
            np.argsort(self.random.exponential(size=len(missed)) / urgency)[:count],
        ]
        self.activate(missed[np.concatenate(picks)])
        return False

    def activate(self, clients: Ints) -> None:
        """Make the searches cover these clients too."""
        new = np.unique(clients[self._inactive[clients]])
        self._inactive[new] = False
        self.active = np.concatenate([self.active, new])


class Cover(NamedTuple):
    """The set cover that asks whether the active clients can be served at some radius."""

    lists: Lists
    mass: Ints
    #: The clients that are in question: no fixed center covers them, and some facility does.
    needy: Flags
    #: The weight of them that may stay uncovered. If negative, the radius is out of reach.
    outliers: int


class Selection:
    """Some of the facilities of a search, numbered anew, and what they cover."""

    def __init__(self, search: Search, facilities: Ints | None = None) -> None:
        whole = search.instance
        self.search = search
        self.facilities = np.arange(len(whole)) if facilities is None else facilities
        self.instance = whole if facilities is None else whole.take(facilities)
        clients, sites = whole.clients, self.instance.sites
        self.neighbours = Neighbours(clients, clients.slack, sites, None, search.radius)

    def cover(self, target: float) -> Cover:
        """The active clients' problem at this radius."""
        search, neighbours, clients = self.search, self.neighbours, self.instance.clients
        neighbours.narrow(search.radius)
        search.effort.spent += neighbours.activate(search.active[len(neighbours.active) :])
        lists = neighbours.at(target)
        search.effort.spent += neighbours.pairs + ROUND_TRIP
        mass = clients.mass[search.active]
        open_ = neighbours.to_fixed() > target
        hopeless = open_ & (lists.lengths == 0)
        return Cover(lists, mass, open_ & ~hopeless, clients.outliers - int(mass[hopeless].sum()))
