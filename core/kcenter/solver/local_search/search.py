"""The state that polish and the exact search share: the best centers and the active clients.

Few clients decide the radius. So a search covers only the *active* clients, and `Search.check`
measures its result against all of them and activates some that it missed. A `FacilitySubset` lists
which facilities cover each active client. Nothing here is of size clients × facilities.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kcenter.arrays import NO_INDICES, Array, Flags, Floats, Ints, grown, top_of_each
from kcenter.jit import kernel
from kcenter.metrics.base import TIE
from kcenter.metrics.incidence import Lists
from kcenter.metrics.targets import Targets
from kcenter.points.weights import first_beyond_outliers
from kcenter.solver.effort import ROUND_TRIP, Effort, Stage, Steps
from kcenter.solver.instance import Clients, Instance
from kcenter.solver.local_search.recentering import recentered
from kcenter.solver.regions import Regions

#: With many outliers, searches see a sample in which about so many clients fit in them.
SAMPLED_OUTLIERS = 400
#: No search lists more pairs than this, which take about 25 bytes each.
MOST_PAIRS = 12_000_000
#: The lists are filtered once the radius has fallen to this share of their horizon.
_WORTH_NARROWING = 0.97


@dataclass(frozen=True)
class SearchParams:
    """The tuning of the active clients, and of recentering."""

    #: The sample grows with the centers, since each can be moved to suit it and not the points.
    sampled_per_center: int = 4
    #: A sample's error may change the outliers by one part in so many.
    correction_parts: int = 4
    #: A check activates the worst missed client of each region, and at random so many more.
    more_clients: int = 8
    more_per_active: float = 1 / 32
    #: The clients that decide a check are few if they are at most this many times that number.
    few_deciding: int = 4
    #: Recentering ends after so many rounds in a row that gain less than this share of the radius.
    idle_recenterings: int = 2
    worthwhile_gain: float = 0.005


class Search:
    """The best centers so far. `best` only ever improves, and `radius` holds for all clients."""

    params = SearchParams()

    def __init__(
        self, instance: Instance, regions: Regions, start: Ints, effort: Effort, seed: int = 0
    ) -> None:
        self.instance, self.regions, self.effort = instance, regions, effort
        self.best, self.radius = start, instance.radius(start)
        self.random = np.random.default_rng(seed)
        clients = instance.clients
        sampled = max(SAMPLED_OUTLIERS, self.params.sampled_per_center * len(start))
        #: The masses that searches see, and how much of them may stay uncovered.
        self.mass = clients.sampled_mass(sampled, self.random)
        self.outliers = clients.outliers
        self.active = NO_INDICES
        self._inactive = self.mass > 0
        # A pivot is covered along with the rest of its cell, if that is too heavy to excuse.
        has_heavy_rest = (clients.slack > 0) & (clients.mass > clients.outliers)
        self._inactive[clients.place[has_heavy_rest]] = False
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
        clients, params = self.instance.clients, self.params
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
        count = int(params.more_clients + params.more_per_active * len(self.active))
        count += min(clients.outliers, SAMPLED_OUTLIERS) // 2
        if self.is_sampled:
            # If few clients decide whether the target is reached, they join the sample.
            deciding = beyond[(farthest <= radius) & (self.mass[beyond] == 0)]
            deciding = deciding[: count * (len(deciding) <= params.few_deciding * count)]
            self.mass[deciding], self._inactive[deciding] = clients.mass[deciding], True
            # What the sample has wrong here, it has about as wrong for centers nearby.
            error = int(self.mass[beyond].sum() - clients.mass[beyond].sum())
            most = clients.outliers // params.correction_parts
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
        """Improve on the best centers by recentering, for as long as that pays."""
        chosen, idle = self.best, 0
        while idle < self.params.idle_recenterings and stage.goes_on():
            moved = recentered(self.instance, chosen, self.effort)
            if np.array_equal(moved, chosen):
                return
            chosen, radius = moved, self.instance.radius(moved)
            idle = 0 if radius < self.radius * (1 - self.params.worthwhile_gain) else idle + 1
            if radius < self.radius:
                self.best, self.radius = chosen, radius

    def activate(self, clients: Ints) -> None:
        """Make the searches cover these clients too."""
        new = np.unique(clients[self._inactive[clients]])
        self._inactive[new] = False
        self.active = np.concatenate([self.active, new])

    def keep_active(self, which: Ints) -> None:
        """Deactivate the other clients until they are missed. Every subset is then out of date."""
        self._inactive[self.active] = True
        self.active = self.active[which]
        self._inactive[self.active] = False


class SetCover(NamedTuple):
    """The set cover that asks whether the active clients can be served at some radius."""

    lists: Lists
    mass: Ints
    #: The clients that no fixed center covers, and that some facility does.
    needs_cover: Flags
    #: The weight of them that may stay uncovered. If negative, the radius is out of reach.
    outliers: int


class FacilitySubset:
    """Some of the facilities of a search, numbered anew, and what they cover."""

    def __init__(self, search: Search, facilities: Ints | None = None) -> None:
        whole = search.instance
        self.search = search
        self.facilities = np.arange(len(whole)) if facilities is None else facilities
        self.instance = whole if facilities is None else whole.take(facilities)
        self.neighbours = Neighbours(whole.clients, self.instance.sites, search.radius)

    def cover(self, target: float) -> SetCover:
        """The active clients' problem at this radius."""
        search, neighbours = self.search, self.neighbours
        neighbours.narrow(search.radius)
        search.effort.spent += neighbours.activate(search.active[len(neighbours.active) :])
        lists = neighbours.at(target)
        search.effort.spent += Steps.NEIGHBOUR * neighbours.pairs + ROUND_TRIP
        mass = search.mass[search.active]
        is_open = neighbours.to_fixed() > target
        unreachable = is_open & (lists.lengths == 0)
        outliers = search.outliers - int(mass[unreachable].sum())
        return SetCover(lists, mass, is_open & ~unreachable, outliers)


class Neighbours:
    """For each active client, the sites within the horizon, and how far its points may be."""

    def __init__(self, clients: Clients, sites: Targets, horizon: float) -> None:
        self.clients, self.sites, self.horizon = clients, sites, horizon
        self.active = NO_INDICES
        self._starts: Ints = np.zeros(1, np.int64)
        #: These two have room to grow beyond `pairs`.
        self._items: Array = np.empty(0, np.int32)
        self._distances: Floats = np.empty(0)

    @property
    def pairs(self) -> int:
        return int(self._starts[-1])

    def activate(self, new: Ints) -> float:
        """List the neighbours of more clients, and return the steps that it took."""
        if not len(new):
            return 0.0
        places = self.clients.places.vectors[self.clients.place[new]]
        slack = self.clients.slack[new]
        counts, near, distances = self.sites.within(places, self.horizon - slack)
        distances += np.repeat(slack, counts)
        first, added = self.pairs, len(near)
        if first + added > len(self._items):
            self._items = grown(self._items[:first], (first + added) * 3 // 2)
            self._distances = grown(self._distances[:first], len(self._items))
        self._items[first : first + added], self._distances[first : first + added] = near, distances
        self._starts = np.concatenate([self._starts, first + np.cumsum(counts)])
        self.active = np.concatenate([self.active, new])
        return self.sites.steps_within(len(new), added)

    def narrow(self, horizon: float) -> None:
        """Forget the pairs beyond a nearer horizon, when that is worth a pass over them."""
        if horizon < _WORTH_NARROWING * self.horizon:
            self.horizon = horizon
            distances = self._distances[: self.pairs]
            self._starts, self._items = self.at(horizon)
            self._distances = distances[distances <= horizon]

    def at(self, radius: float) -> Lists:
        """For each active client, the sites that cover it at this radius."""
        return Lists(*filtered(self._starts, self._items, self._distances, radius))

    def to_fixed(self) -> Floats:
        """How far each active client's points may be from the fixed centers."""
        clients = self.clients
        return clients.to_fixed[clients.place[self.active]] + clients.slack[self.active]


@kernel
def filtered(starts: Ints, items: Array, distances: Floats, radius: float) -> tuple[Ints, Array]:
    """Lists with only the items that are within the radius."""
    new_starts, kept = np.zeros(len(starts), np.int64), np.empty(starts[-1] + 1, np.int32)
    found = 0
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            kept[found] = items[entry]
            found += distances[entry] <= radius
        new_starts[row + 1] = found
    return new_starts, kept[:found]
