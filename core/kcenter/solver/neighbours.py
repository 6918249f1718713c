"""Which sites can cover which clients, for the clients that have turned out to matter.

Both searches start with few clients and add those that they find uncovered. This keeps the
lists short: nothing here is of size clients × sites.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kcenter.arrays import NO_INDICES, Array, Floats, Ints
from kcenter.jit import kernel
from kcenter.metrics.base import MARGIN, Targets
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
        self._lists = Lists(np.zeros(1, np.int64), np.empty(0, np.int32))
        self._distances: Floats = np.empty(0)

    @property
    def pairs(self) -> int:
        return len(self._distances)

    def activate(self, new: Ints) -> float:
        """List the neighbours of more clients, and return the steps that it took."""
        new = np.unique(new[~self.is_active[new]])
        metric, places = self.sites.metric, self.clients.places.vectors[self.clients.place[new]]
        reach = self.horizon - self.offset[new] + (0 if self.slack is None else self.slack.max())
        reach = metric.to_gap(np.maximum(reach, 0) * (1 + MARGIN))
        lengths, items, distances = [self._lists.lengths], [self._lists.items], [self._distances]
        for part, gaps in self.sites.blocks(places):
            counts, near, near_gaps = _within(gaps, reach[part])
            adjusted = metric.to_distance(near_gaps) + np.repeat(self.offset[new[part]], counts)
            lengths.append(counts)
            items.append(near)
            distances.append(adjusted if self.slack is None else adjusted - self.slack[near])
        starts = np.concatenate([[0], np.cumsum(np.concatenate(lengths))])
        added = starts[-1] - self.pairs
        self._lists = Lists(starts, np.concatenate(items))
        self._distances = np.concatenate(distances)
        self.active = np.concatenate([self.active, new])
        self.is_active[new] = True
        return float(len(new) * self.sites.steps + 8 * added + self.pairs)

    def narrow(self, horizon: float) -> None:
        """Forget the pairs beyond a nearer horizon, when that is worth a pass over them."""
        if horizon < 0.97 * self.horizon:
            self.horizon = horizon
            self._lists = self.at(horizon)
            self._distances = self._distances[self._distances <= horizon]

    def at(self, radius: float) -> Lists:
        """For each active client, the sites that cover it at this radius."""
        return Lists(*_filtered(*self._lists, self._distances, radius))

    def to_fixed(self) -> Floats:
        """Each active client's adjusted distance to the fixed centers."""
        return self.clients.to_fixed[self.clients.place[self.active]] + self.offset[self.active]


@kernel
def _within(gaps: Floats, reach: Floats) -> tuple[Ints, Array, Floats]:
    counts = np.zeros(len(gaps), np.int64)
    items, near = np.empty(gaps.size + 1, np.int32), np.empty(gaps.size + 1)
    found = 0
    for row in range(gaps.shape[0]):
        before = found
        for site in range(gaps.shape[1]):
            items[found], near[found] = site, gaps[row, site]
            found += gaps[row, site] <= reach[row]
        counts[row] = found - before
    return counts, items[:found].copy(), near[:found]


@kernel
def _filtered(starts: Ints, items: Array, distances: Floats, radius: float) -> tuple[Ints, Array]:
    new_starts, kept = np.zeros(len(starts), np.int64), np.empty(len(items) + 1, np.int32)
    found = 0
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            kept[found] = items[entry]
            found += distances[entry] <= radius
        new_starts[row + 1] = found
    return new_starts, kept[:found]
