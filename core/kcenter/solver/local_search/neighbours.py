"""Which sites can cover which clients, for the clients that have turned out to matter.

Searches start with few clients and add those that they find uncovered. This keeps the
lists short: nothing here is of size clients × sites.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import NO_INDICES, Array, Floats, Ints, grown
from kcenter.jit import kernel
from kcenter.metrics.incidence import Lists
from kcenter.metrics.targets import Targets
from kcenter.solver.clients import Clients

#: No search lists more pairs than this, which take about 25 bytes each.
MOST_PAIRS = 12_000_000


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
        places, slack = (
            self.clients.places.vectors[self.clients.place[new]],
            self.clients.slack[new],
        )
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
        if horizon < 0.97 * self.horizon:
            self.horizon = horizon
            distances = self._distances[: self.pairs]
            self._starts, self._items = self.at(horizon)
            self._distances = distances[distances <= horizon]

    def at(self, radius: float) -> Lists:
        """For each active client, the sites that cover it at this radius."""
        return Lists(*_filtered(self._starts, self._items, self._distances, radius))

    def to_fixed(self) -> Floats:
        """How far each active client's points may be from the fixed centers."""
        clients = self.clients
        return clients.to_fixed[clients.place[self.active]] + clients.slack[self.active]


@kernel
def _filtered(starts: Ints, items: Array, distances: Floats, radius: float) -> tuple[Ints, Array]:
    new_starts, kept = np.zeros(len(starts), np.int64), np.empty(starts[-1] + 1, np.int32)
    found = 0
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            kept[found] = items[entry]
            found += distances[entry] <= radius
        new_starts[row + 1] = found
    return new_starts, kept[:found]
