"""The state that polish and the exact search share: the best centers and the active clients."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kcenter.arrays import NO_INDICES, Flags, Ints, top_of_each
from kcenter.metrics.base import TIE
from kcenter.metrics.incidence import Lists
from kcenter.solver.clients import first_beyond_outliers
from kcenter.solver.effort import ROUND_TRIP, Effort, Stage
from kcenter.solver.instance import Instance
from kcenter.solver.local_search.neighbours import Neighbours
from kcenter.solver.local_search.recentering import recentered
from kcenter.solver.regions import Regions

#: With many outliers, searches see a sample in which about so many clients fit in them.
SAMPLED_OUTLIERS = 400
#: Or so many for each center, since each can be moved to suit the sample and not the points.
_PER_CENTER = 4
#: A check activates the worst missed client of each region, and these many more at random.
_MORE_CLIENTS, _MORE_PER_ACTIVE = 8, 1 / 32
#: Lloyd's steps end after so many in a row that gain less than this share of the radius.
_IDLE_RECENTERINGS, _WORTHWHILE = 2, 0.005


class Search:
    """`best` only ever improves, and `radius` is its upper bound over all clients.

    Searches cover the *active* clients only, and `check` activates those that they miss.
    """

    def __init__(
        self, instance: Instance, regions: Regions, start: Ints, effort: Effort, seed: int = 0
    ) -> None:
        self.instance, self.regions, self.effort = instance, regions, effort
        self.best, self.radius = start, instance.radius(start)
        self.random = np.random.default_rng(seed)
        clients = instance.clients
        #: The masses that searches see, and how much of them may stay uncovered.
        self.mass = clients.sampled_mass(
            max(SAMPLED_OUTLIERS, _PER_CENTER * len(start)), self.random
        )
        self.outliers = clients.outliers
        self.active = NO_INDICES
        self._inactive = self.mass > 0
        # A pivot is covered along with the rest of its cell, if that is too heavy to excuse.
        self._inactive[clients.place[(clients.slack > 0) & (clients.mass > clients.outliers)]] = (
            False
        )
        self._region = regions.of_place[clients.place]
        # The rest of a cell comes after its pivot, and is the harder to cover.
        is_pick = np.zeros(len(clients.places), bool)
        is_pick[regions.picks] = True
        waiting = np.flatnonzero(self._inactive)
        merit = is_pick[clients.place[waiting]] + (clients.slack[waiting] > 0) / 2
        self.activate(waiting[top_of_each(merit, self._region[waiting])])

    @property
    def is_sampled(self) -> bool:
        return self.mass is not self.instance.clients.mass

    @property
    def just_better(self) -> float:
        """The largest radius that would be an improvement."""
        return self.radius * (1 - TIE)

    def check(self, chosen: Ints, target: float) -> bool:
        """Measure allowed centers against all clients, and say whether they reach `target`.

        They are kept if they are the best so far.
        """
        clients = self.instance.clients
        beyond, farthest, steps = clients.beyond(self.instance.sites.vectors[chosen], target)
        self.effort.spent += steps + ROUND_TRIP
        if clients.mass[beyond].sum() > clients.outliers:
            decisive = first_beyond_outliers(farthest, clients.mass[beyond], clients.outliers)
            radius = float(farthest[decisive])
        else:
            radius = self.instance.radius(chosen)
            self.effort.spent += clients.places.steps_for(len(chosen))
        if radius < self.radius:
            self.best, self.radius = chosen, radius
        count = int(_MORE_CLIENTS + _MORE_PER_ACTIVE * len(self.active))
        count += min(clients.outliers, SAMPLED_OUTLIERS) // 2
        if self.is_sampled:
            # If few clients decide whether the target is reached, they join the sample.
            deciding = beyond[(farthest <= radius) & (self.mass[beyond] == 0)]
            deciding = deciding[: count * (len(deciding) <= 4 * count)]
            self.mass[deciding], self._inactive[deciding] = clients.mass[deciding], True
            # What the sample has wrong here, it has about as wrong for centers nearby.
            error = int(self.mass[beyond].sum() - clients.mass[beyond].sum())
            most = clients.outliers // 4
            self.outliers = clients.outliers + max(min(error, most), -most)
        if radius <= target:
            return True
        missed, farthest = beyond[self._inactive[beyond]], farthest[self._inactive[beyond]]
        urgency = np.minimum(self.mass[missed], clients.outliers + 1)
        picks = [
            top_of_each(farthest, self._region[missed]),
            np.argsort(self.random.exponential(size=len(missed)) / urgency)[:count],
        ]
        self.activate(missed[np.concatenate(picks)])
        return False

    def recenter(self, stage: Stage) -> None:
        """Improve on the best centers by Lloyd's steps, for as long as they pay."""
        chosen, idle = self.best, 0
        while idle < _IDLE_RECENTERINGS and stage.goes_on():
            moved = recentered(self.instance, chosen, self.effort)
            if np.array_equal(moved, chosen):
                return
            chosen, radius = moved, self.instance.radius(moved)
            idle = 0 if radius < self.radius * (1 - _WORTHWHILE) else idle + 1
            if radius < self.radius:
                self.best, self.radius = chosen, radius

    def activate(self, clients: Ints) -> None:
        """Make the searches cover these clients too."""
        new = np.unique(clients[self._inactive[clients]])
        self._inactive[new] = False
        self.active = np.concatenate([self.active, new])

    def keep_active(self, which: Ints) -> None:
        """Let the other active clients go until they are missed. It outdates every `Selection`."""
        self._inactive[self.active] = True
        self.active = self.active[which]
        self._inactive[self.active] = False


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
        self.neighbours = Neighbours(whole.clients, self.instance.sites, search.radius)

    def cover(self, target: float) -> Cover:
        """The active clients' problem at this radius."""
        search, neighbours = self.search, self.neighbours
        neighbours.narrow(search.radius)
        search.effort.spent += neighbours.activate(search.active[len(neighbours.active) :])
        lists = neighbours.at(target)
        search.effort.spent += 2 * neighbours.pairs + ROUND_TRIP
        mass = search.mass[search.active]
        open_ = neighbours.to_fixed() > target
        hopeless = open_ & (lists.lengths == 0)
        return Cover(lists, mass, open_ & ~hopeless, search.outliers - int(mass[hopeless].sum()))
