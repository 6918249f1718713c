"""Upper bounds and centers from the rungs of a summary's ladder.

A rung is another division of all the points into cells, so it bounds the radius of any centers as
the coreset's own cells do. The bound is good when the centers are the rung's pivots.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kcenter.arrays import NO_INDICES, Floats, Ints
from kcenter.coreset import Coreset
from kcenter.metrics.base import MARGIN
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import farthest_first
from kcenter.solver.completion import admit
from kcenter.solver.instance import Clients, Instance
from kcenter.solver.start import first_centers


def with_rung_openings(coreset: Coreset) -> Coreset:
    """The coreset in which the rungs' eligible pivots may be opened too."""
    pivots = np.setdiff1d(_pivots_of(coreset), coreset.opening_point)
    point, slot = coreset.points.take(pivots).openings()
    return replace(
        coreset,
        opening_point=np.append(coreset.opening_point, pivots[point]),
        opening_slot=np.append(coreset.opening_slot, slot),
        opening_cell=np.append(coreset.opening_cell, np.full(len(point), -1)),
    )


def _pivots_of(coreset: Coreset) -> Ints:
    return np.unique(np.concatenate([rung.pivots for rung in coreset.rungs]))


class Rungs:
    """The cells of each rung as clients, for one question. A coreset must have some."""

    def __init__(self, coreset: Coreset, fixed: Floats, outliers: float) -> None:
        self._coreset, self._pivots = coreset, _pivots_of(coreset)
        self._places = Targets(coreset.metric, coreset.points.vectors[self._pivots])
        to_fixed = self._places.nearest(fixed)[1]
        self._clients = []
        for rung in coreset.rungs:
            # What a full rung could not place may be anywhere.
            place = np.append(np.searchsorted(self._pivots, rung.pivots), 0)
            slack, weights = np.append(rung.radii, np.inf), np.append(rung.weights, rung.uncovered)
            kept = np.flatnonzero(weights > 0)
            kept = kept[np.argsort(-weights[kept], kind="stable")]
            columns = place[kept], slack[kept], weights[kept]
            self._clients.append(Clients(self._places, to_fixed, *columns, outliers))

    def radius(self, centers: Floats) -> float:
        """The least bound that any rung gives for centers at these vectors."""
        to_centers = self._places.nearest(centers)[1]
        return min(each.radius(each.farthest(to_centers)) for each in self._clients)

    def all_pivots(self, fixed: Floats) -> Clients:
        """The pivots of the cells and of the rungs, each with its own weight alone."""
        points = self._coreset.points
        pivots = np.union1d(self._coreset.pivots[self._coreset.demand], self._pivots)
        places = Targets(self._places.metric, points.vectors[pivots])
        return Clients.at(places, points.weights[pivots], fixed, self._clients[0].outlier_weight)

    def centers(
        self, instance: Instance, fill: Callable[[Ints], Ints], below: float, tolerance: float = 0
    ) -> list[tuple[float, Ints]]:
        """Allowed centers with their bounds, from each rung that may be near the best bound.

        `fill` adds the centers that a rung does not need, and `below` is a bound that is known.
        """
        found, facility = [], self._own_facilities(instance)
        base = first_centers(instance, self._coreset) if instance.rules.has_demands else NO_INDICES
        for clients in self._clients if len(instance) else ():
            if (needed := _needed(clients)) is None:
                continue
            if (reach := clients.slack[needed].max(initial=0)) > below * (1 + tolerance):
                continue
            # The members of a cell are near its pivot only, but any near center serves a lone one.
            to_fixed = clients.farthest(np.full(len(self._places), np.inf))
            needed = needed[to_fixed[needed] > reach]
            is_wide = clients.slack[needed] > 0
            wide, lone = clients.place[needed[is_wide]], clients.place[needed[~is_wide]]
            if len(wide) > instance.limits.most:
                continue
            wanted = self._nearest_facilities(instance, facility, wide)
            lone = self._spread(lone, instance.sites.vectors[wanted], reach, instance.limits.most)
            wanted = np.append(wanted, self._nearest_facilities(instance, facility, lone))
            chosen = _allowed(instance, base, wanted)
            if self.radius(instance.sites.vectors[chosen]) <= below * (1 + tolerance):
                chosen = fill(chosen)
                found.append((self.radius(instance.sites.vectors[chosen]), chosen))
                below = min(below, found[-1][0])
        return found

    def _own_facilities(self, instance: Instance) -> Ints:
        """For each place, the first facility that is that very point, or -1."""
        points, first = np.unique(self._coreset.opening_point[instance.opening], return_index=True)
        facility = np.full(len(self._coreset.points), -1)
        facility[points] = first
        return facility[self._pivots]

    def _nearest_facilities(self, instance: Instance, facility: Ints, places: Ints) -> Ints:
        nearest = facility[places]
        if len(lacking := np.flatnonzero(nearest < 0)):
            for part, gaps in instance.sites.blocks(self._places.vectors[places[lacking]]):
                nearest[lacking[part]] = gaps.argmin(1)
        return nearest

    def _spread(self, places: Ints, centers: Floats, reach: float, most: float) -> Ints:
        """Few of these places, such that the others are within reach of them or of the centers."""
        if not len(places):
            return places
        targets = Targets(self._places.metric, self._places.vectors[places])
        ceiling = targets.nearest(centers)[1]
        room = int(min(most - len(centers), len(places)))
        traversal = farthest_first(targets, room, int(ceiling.argmax()), ceiling)
        before = np.array([ceiling.max(), *traversal.radii])[: len(traversal.picks)]
        return places[traversal.picks[before > reach * (1 - MARGIN)]]


def _needed(clients: Clients) -> Ints | None:
    """The clients that the outliers cannot excuse, or `None` if some of them may be anywhere."""
    is_placed = np.isfinite(clients.slack)
    spare = clients.outliers - int(clients.mass[~is_placed].sum())
    if spare < 0:
        return None
    placed = np.flatnonzero(is_placed)
    return placed[np.cumsum(clients.mass[placed][::-1])[::-1] > spare]


def _allowed(instance: Instance, base: Ints, wanted: Ints) -> Ints:
    """All that are `wanted` if the limits allow that, or else those that fit beside `base`."""
    rules, rows = instance.rules, instance.rules.facilities.rows
    wanted = wanted[np.sort(np.unique(rows[wanted], return_index=True)[1])]
    if rules.allows(wanted):
        return wanted
    return admit(rules, base, wanted[~np.isin(rows[wanted], rows[base])])
