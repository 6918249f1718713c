"""Which sites can cover which clients, for the clients that have turned out to matter.

Both searches start with few clients and add those that they find uncovered. This keeps the
lists short: nothing here is of size clients × sites.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kcenter.arrays import NO_INDICES, Array, Flags, Floats, Ints, grown
from kcenter.jit import kernel
from kcenter.metrics.targets import Targets
from kcenter.solver.clients import Clients

#: Beyond this many pairs, a search stops rather than fill the memory.
MOST_PAIRS = 40_000_000


class Lists(NamedTuple):
    """List i is `items[starts[i] : starts[i + 1]]`."""

    starts: Ints
    items: Array

    @property
    def lengths(self) -> Ints:
        return np.diff(self.starts)


class Neighbours:
    """For each active client, the sites within the horizon and their adjusted distances.

    An adjusted distance is the distance to the client's place, plus the client's `offset`, less
    the site's `slack`.
    """

    def __init__(
        self, clients: Clients, offset: Floats, sites: Targets, slack: Floats | None, horizon: float
    ) -> None:
        self.clients, self.offset, self.sites, self.slack = clients, offset, sites, slack
        self.horizon = horizon
        self.active = NO_INDICES
        self.is_active = np.zeros(len(clients), bool)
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
        reach = self.horizon - self.offset[new] + (0 if self.slack is None else self.slack.max())
        counts, near, distances = self.sites.within(places, reach)
        distances += np.repeat(self.offset[new], counts)
        if self.slack is not None:
            distances -= self.slack[near]
        first, added = self.pairs, len(near)
        if first + added > len(self._items):
            self._items = grown(self._items[:first], 2 * (first + added))
            self._distances = grown(self._distances[:first], len(self._items))
        self._items[first : first + added], self._distances[first : first + added] = near, distances
        self._starts = np.concatenate([self._starts, first + np.cumsum(counts)])
        self.active = np.concatenate([self.active, new])
        self.is_active[new] = True
        return float(len(new) * self.sites.steps + 10 * added)

    def narrow(self, horizon: float) -> None:
        """Forget the pairs beyond a nearer horizon, when that is worth a pass over them."""
        if horizon < 0.97 * self.horizon:
            self.horizon = horizon
            distances = self._distances[: self.pairs]
            self._starts, self._items = self.at(horizon)
            self._distances = distances[distances <= horizon]

    def at(self, radius: float, wanted: Flags | None = None) -> Lists:
        """For each active client, the sites that cover it at this radius, if it is wanted."""
        wanted = np.ones(len(self.active), bool) if wanted is None else wanted
        return Lists(*_filtered(self._starts, self._items, self._distances, radius, wanted))

    def nearest(self) -> Floats:
        """Each active client's least adjusted distance to a site or a fixed center."""
        least = np.minimum(self.to_fixed(), self.horizon)
        listed = np.flatnonzero(np.diff(self._starts))
        if len(listed):
            own = np.minimum.reduceat(self._distances[: self.pairs], self._starts[listed])
            least[listed] = np.minimum(least[listed], own)
        return least

    def to_fixed(self) -> Floats:
        """Each active client's adjusted distance to the fixed centers."""
        return self.clients.to_fixed[self.clients.place[self.active]] + self.offset[self.active]


@kernel
def _filtered(
    starts: Ints, items: Array, distances: Floats, radius: float, wanted: Flags
) -> tuple[Ints, Array]:
    new_starts, kept = np.zeros(len(starts), np.int64), np.empty(starts[-1] + 1, np.int32)
    found = 0
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1] if wanted[row] else 0):
            kept[found] = items[entry]
            found += distances[entry] <= radius
        new_starts[row + 1] = found
    return new_starts, kept[:found]
