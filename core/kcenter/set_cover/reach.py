"""Which facilities cover each client at one radius. No geometry is needed beyond this.

The whole relation is held as bits while it fits in memory. Otherwise each use measures the clients
that it concerns again, a slice at a time.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from kcenter.arrays import NO_INDICES, Flags, Floats, Ints, top_of_each
from kcenter.metrics.incidence import Incidence
from kcenter.metrics.targets import LISTED_ERROR, Balls, Targets
from kcenter.metrics.tree import BLOCK
from kcenter.solver.covering.program import CoveringProblem
from kcenter.solver.effort import Effort

#: So many masks are held, at 12 bytes each and as much again while they are joined.
_MOST_MASKS = 25_000_000
#: So many pairs are listed from products, at about 40 bytes each.
_MOST_LISTED = 20_000_000
#: A slice of clients has about so many masks.
_SLICE_MASKS = 2_000_000
#: So many clients show how many masks each has.
_SAMPLE = 256
#: The steps for each pair that is listed.
_PAIR_STEPS = 6


class Reach:
    """The clients that need a center and that some facility covers, numbered from 0."""

    def __init__(self, problem: CoveringProblem, radius: float, effort: Effort) -> None:
        self.problem, self.rules, self.effort = problem, problem.rules, effort
        clients, slack = problem.clients, problem.client_slack
        is_open = (clients.to_fixed[clients.place] - slack > radius) & (clients.mass > 0)
        members = np.flatnonzero(is_open)
        self._vectors = clients.places.vectors[clients.place[members]]
        self._radii = radius + slack[members]
        self._sites = Balls(problem.sites, problem.slack)
        self._whole: Incidence | None = None
        everyone, (masks, pairs) = np.arange(len(members)), self._per_client()
        self._slice = max(1, int(_SLICE_MASKS / max(masks, 1)))
        if problem.sites.tree() is None:
            self._slice = max(1, _SLICE_MASKS * BLOCK // max(len(problem.sites), BLOCK))
        are_points = not slack.any() and not problem.slack.any()
        if (
            are_points
            and problem.sites.is_worth_single(len(members))
            and pairs * len(members) <= _MOST_LISTED
        ):
            self._whole = self._by_products(radius)
        elif len(members) and masks * len(members) <= _MOST_MASKS:
            self._whole = Incidence.joined([near for _, near in self._parts(everyone)])
        degrees = self._degrees(everyone, int(masks * len(members) // _SLICE_MASKS) + 1)
        reached = np.flatnonzero(degrees)
        if len(reached) < len(members):
            self._vectors, self._radii = self._vectors[reached], self._radii[reached]
            self._whole = self._whole and self._whole.take(reached)

        #: Which of the problem's clients these are, and those that no facility covers.
        self.members, self.unreached = members[reached], members[degrees == 0]
        #: How many sites cover each. It is an estimate if the relation is not held.
        self.degrees = degrees[reached]
        self.mass, self.weights = clients.mass[self.members], clients.weights[self.members]
        #: The mass of them that may stay uncovered. It is negative if too much is out of reach.
        self.outliers = clients.outliers - int(clients.mass[self.unreached].sum())

    def __len__(self) -> int:
        return len(self.members)

    @property
    def pairs(self) -> int:
        return int(self.degrees.sum())

    def counting_on(self, effort: Effort) -> Reach:
        """The same, for a search with its own count of steps."""
        other = copy.copy(self)
        other.effort = effort
        return other

    def some_of(self, clients: Ints) -> Ints:
        """As many of these clients, at even steps, as are quick to measure."""
        return clients if self._whole is not None else clients[:: len(clients) // self._slice + 1]

    def _degrees(self, clients: Ints, step: int) -> Ints:
        """From one site in `step`, unless the relation is held. Only a true 0 is given as 0."""

        def counts(which: Ints, sites: Balls | None) -> Ints:
            return np.concatenate([NO_INDICES, *(n.counts() for _, n in self._parts(which, sites))])

        if self._whole is not None:
            return counts(clients, None)
        degrees = step * counts(clients, self._only(np.arange(0, len(self._sites), step)))
        degrees[degrees == 0] = counts(clients[degrees == 0], None)
        return degrees

    def _only(self, sites: Ints) -> Balls:
        targets = Targets(self._sites.metric, self._sites.vectors[sites])
        return Balls(targets, self._sites.slack[sites])

    def _per_client(self) -> tuple[float, float]:
        """About how many masks and how many pairs each client has."""
        some = slice(None, None, len(self._radii) // _SAMPLE + 1)
        if not len(self._radii):
            return 0.0, 0.0
        near = self._sites.meeting(self._vectors[some], self._radii[some])
        return len(near.masks) / len(near), float(near.counts().mean())

    def _by_products(self, radius: float) -> Incidence:
        """For points with no slack: single precision, and for the same points half the products."""
        sites = self.problem.sites
        clients = sites.or_new(self._vectors)
        listed = sites.pairs_within(clients, radius, lambda: True)
        assert listed is not None
        listed.sort_indices()
        rows, columns = np.repeat(np.arange(len(clients)), np.diff(listed.indptr)), listed.indices
        is_near = listed.data < radius * (1 - 2 * LISTED_ERROR)
        unsure = np.flatnonzero(~is_near)
        pairs = clients.vectors, rows[unsure], sites.vectors, columns[unsure].astype(np.int64)
        is_near[unsure] = sites.metric.between(*pairs) <= radius
        return Incidence.of_pairs(rows[is_near], columns[is_near], listed.shape)

    def _parts(self, clients: Ints, sites: Balls | None = None) -> Iterator[tuple[Ints, Incidence]]:
        """Slices of these clients, which must ascend, each with the sites that cover it."""
        if self._whole is not None:
            yield clients, self._whole.take(clients)
            return
        sites = self._sites if sites is None else sites
        for start in range(0, len(clients), self._slice):
            part = clients[start : start + self._slice]
            near = sites.meeting(self._vectors[part], self._radii[part])
            self.effort.spent += sites.steps_for(near)
            yield part, near

    def loads(self, weights: Floats) -> Floats:
        """For each facility, the total of these weights over the clients that it covers."""
        loads = np.zeros(len(self._sites))
        for part, near in self._parts(np.flatnonzero(weights)):
            loads += near.sums(weights[part])
            self.effort.spent += near.steps
        return loads[self.problem.site_of]

    def best(self, scores: Floats, clients: Ints) -> Ints:
        """For each of these clients, the facility with the highest score that covers it."""
        site_of, found = self.problem.site_of, [NO_INDICES]
        tops = top_of_each(scores, site_of)
        facility_at = np.full(len(self._sites), -1)
        facility_at[site_of[tops]] = tops
        by_site = np.where(facility_at >= 0, scores[facility_at], -np.inf)
        for _, near in self._parts(clients):
            found.append(facility_at[near.best(by_site)])
            self.effort.spent += near.steps
        return np.concatenate(found)

    def covers(self, facilities: Ints, clients: Ints | None = None) -> csr_array:
        """The matrix of some clients, or else all, and these facilities."""
        clients = np.arange(len(self)) if clients is None else clients
        sites, column_site = np.unique(self.problem.site_of[facilities], return_inverse=True)
        own, wanted = None, sites
        if self._whole is None:
            own, wanted = self._only(sites), np.arange(len(sites))
        lengths, items = [np.zeros(1, np.int64)], [np.empty(0, np.int32)]
        for _, near in self._parts(clients, own) if len(sites) else ():
            lists = near.lists(wanted)
            lengths.append(lists.lengths)
            items.append(lists.items)
            self.effort.spent += near.steps / 4 + _PAIR_STEPS * len(lists.items)
        if not len(sites):
            return csr_array((len(clients), 0), dtype=np.int8)
        starts, listed = np.cumsum(np.concatenate(lengths)), np.concatenate(items)
        matrix = csr_array(
            (np.ones(len(listed), np.int8), listed, starts), (len(clients), len(sites))
        )
        return (
            matrix if np.array_equal(column_site, np.arange(len(sites))) else matrix[:, column_site]
        )

    def uncovered(self, chosen: Ints) -> Flags:
        """The clients that none of these facilities covers."""
        is_bare: Flags = np.diff(self.covers(chosen).indptr) == 0
        return is_bare
