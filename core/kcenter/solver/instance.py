"""One problem to solve: clients to cover, facilities to open, and the rules for opening them.

A coreset knows its points only to within the radius of their cells. So a client is some weight
that may be anywhere within a *slack* of a known place, and every radius that is computed here
assumes the worst. It is therefore an upper bound for the input itself.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from kcenter.arrays import NO_INDICES, Array, Floats, Ints, best_of_each
from kcenter.constraints.limits import Limits
from kcenter.constraints.rules import Facilities, Rules
from kcenter.coreset import Coreset
from kcenter.errors import InputError
from kcenter.metrics.base import MARGIN
from kcenter.metrics.targets import Targets
from kcenter.points.weights import (
    are_fractional,
    excusable,
    first_beyond_outliers,
    in_units,
    most_excused,
)
from kcenter.solver.effort import Effort, Steps

NO_DEMAND = "Every point has weight 0, so none needs a center."
#: So few places are measured quicker than a tree could sort out the doubtful ones.
_FEW_PLACES = 4096
#: Light clients are sampled only if they are this many times more than a sample's outliers.
_WORTH_SAMPLING = 4
#: A quick search costs this many times what farthest-first does, with its reading and its start.
_QUICK_FACTOR = 4
_START_STEPS = 4e6
#: What a distance costs on a map. Costlier ones make an instance count as larger.
_MAP_STEPS = 1.5
#: Under a matroid, facilities of one class may still differ, so a sample keeps so many of each.
_MATROID_COPIES = 4


@dataclass(frozen=True)
class Clients:
    """What must be covered. Each client is some weight of points within `slack` of a place.

    The first clients are the places themselves, in order, with no slack. Searches count `mass` and
    `outliers`, which are the weights and the outliers' weight as whole numbers.
    """

    places: Targets
    #: For each place, the distance to the nearest fixed center, or ∞.
    to_fixed: Floats
    place: Ints
    slack: Floats
    weights: Array
    outlier_weight: float

    @staticmethod
    def at(places: Targets, weights: Array, fixed: Floats, outliers: float) -> Clients:
        """Clients that are exactly at their places."""
        size = len(places)
        to_fixed = places.nearest(fixed)[1]
        return Clients(places, to_fixed, np.arange(size), np.zeros(size), weights, outliers)

    @staticmethod
    def of(coreset: Coreset, fixed: Floats, outliers: float) -> Clients:
        """Two clients a cell: its pivot, and the rest of its weight anywhere within its radius."""
        if not len(cells := coreset.demand):
            raise InputError(NO_DEMAND)
        pivots, weights, radii = coreset.pivots[cells], coreset.weights[cells], coreset.radii[cells]
        places = Targets(coreset.metric, coreset.points.vectors[pivots])
        own = np.where(radii > 0, coreset.points.weights[pivots], weights)
        # Rounding may hide a light rest in a fractional sum.
        wide = np.flatnonzero((radii > 0) & ((weights > own) | are_fractional(own)))
        rest = np.maximum(weights - own, 0)[wide]
        return Clients.at(places, own, fixed, outliers).with_rest(wide, radii[wide], rest)

    def with_rest(self, place: Ints, slack: Floats, weights: Array) -> Clients:
        """These and more clients, each anywhere within its slack of a place."""
        return replace(
            self,
            place=np.concatenate([self.place, place]),
            slack=np.concatenate([self.slack, slack]),
            weights=np.concatenate([self.weights, weights]),
        )

    @cached_property
    def _units(self) -> tuple[Ints, int]:
        mass, outliers = in_units(self.weights, self.outlier_weight)
        return np.maximum(mass, self.slack > 0), outliers

    @property
    def mass(self) -> Ints:
        return self._units[0]

    @property
    def outliers(self) -> int:
        return self._units[1]

    @property
    def excusable(self) -> float:
        """The most of `weights` that may stay uncovered."""
        return excusable(self.outlier_weight, self.weights)

    def __len__(self) -> int:
        return len(self.mass)

    @cached_property
    def as_targets(self) -> Targets:
        """Each client's place."""
        return self.places.or_new(self.places.vectors[self.place])

    def sampled_mass(self, most_outliers: int, random: np.random.Generator) -> Ints:
        """The masses in a sample, of which at most so many clients fit in the outliers.

        A light client is left out, with a mass of 0, or stands for others too. They are drawn at
        even steps along the tree, so every part of space keeps about its true mass. Where light
        clients are few anyway, the result is `mass` itself.
        """
        unit = -(-self.outliers // most_outliers)
        light = np.flatnonzero(self.mass < unit)
        if len(light) <= _WORTH_SAMPLING * most_outliers:
            return self.mass
        mass = self.mass.copy()
        if tree := self.places.tree():
            position = np.empty(len(tree.order), np.int64)
            position[tree.order] = np.arange(len(position))
            light = light[np.argsort(position[self.place[light]], kind="stable")]
        drawn = (np.cumsum(mass[light]) + random.integers(unit)) // unit
        mass[light] = unit * np.diff(drawn, prepend=0)
        return mass

    def farthest(self, to_centers: Floats) -> Floats:
        """How far each client's points can be from a center, given each place's distance."""
        return np.minimum(to_centers, self.to_fixed)[self.place] + self.slack

    def decisive(self, farthest: Floats) -> int | None:
        """The farthest client that the outliers cannot excuse, if any."""
        return first_beyond_outliers(farthest, self.mass, self.outliers)

    def radius(self, farthest: Floats) -> float:
        """The least radius beyond which at most the outliers' weight can lie."""
        client = self.decisive(farthest)
        return 0.0 if client is None else float(farthest[client])

    def beyond(self, centers: Floats, radius: float) -> tuple[Ints, Floats, float]:
        """The clients whose points may be farther than this from the centers, and how far.

        The last result is the effort. With a tree, only places near the edge are measured.
        """
        places, steps = self.places, float(Steps.CHECKED * len(self))
        doubtful, measured = np.arange(len(places)), places
        if len(places) > _FEW_PLACES and places.vectors.shape[1] <= 3 and places.tree():
            surely = np.full(len(centers), (radius - self.slack.max()) * (1 - MARGIN))
            near = places.as_balls.meeting(centers, surely)
            doubtful, steps = near.unreached(), steps + places.as_balls.steps_for(near)
            measured = Targets(places.metric, places.vectors[doubtful])
        to_centers = np.full(len(places), -np.inf)
        to_centers[doubtful] = measured.nearest(centers)[1]
        farthest = self.farthest(to_centers)
        missed = np.flatnonzero(farthest > radius)
        return missed, farthest[missed], steps + 2 * measured.steps_for(len(centers))

    def radius_of(self, centers: Floats) -> float:
        """The radius of centers at these vectors."""
        return self.radius(self.farthest(self.places.nearest(centers)[1]))


@dataclass(frozen=True)
class Instance:
    """One problem. A set of centers is an array of indices of facilities, called `chosen`."""

    clients: Clients
    limits: Limits
    rules: Rules
    #: Where each facility is.
    sites: Targets
    #: Which of the coreset's openings each facility is.
    opening: Ints
    #: The last two sets that were measured, as that is costly and they often come again.
    _last_served: dict[bytes, tuple[Ints, Floats]] = field(default_factory=dict, init=False)

    @staticmethod
    def of(coreset: Coreset, clients: Clients, limits: Limits) -> Instance:
        """The instance whose facilities are the openings that no limit forbids outright."""
        point = coreset.opening_point
        known = Rules(
            limits.constraints, Facilities.of(coreset.points, point, coreset.opening_slot)
        )
        allowed = np.flatnonzero(known.addable(NO_INDICES))
        sites = clients.places.or_new(coreset.points.vectors[point[allowed]])
        return Instance(clients, limits, known.take(allowed), sites, allowed)

    def __len__(self) -> int:
        return len(self.opening)

    def take(self, indices: Ints) -> Instance:
        """The same problem with some of the facilities."""
        sites = Targets(self.sites.metric, self.sites.vectors[indices])
        opening = self.opening[indices]
        return replace(self, rules=self.rules.take(indices), sites=sites, opening=opening)

    def serve(self, chosen: Ints) -> tuple[Ints, Floats]:
        """For each place, its nearest center (as a place in `chosen`) and the distance."""
        last = self._last_served.get(key := chosen.tobytes())
        if last is None:
            last = self.clients.places.nearest(self.sites.vectors[chosen])
            for old in list(self._last_served)[:-1]:
                self._last_served.pop(old, None)
            self._last_served[key] = last
        return last

    def radius(self, chosen: Ints) -> float:
        """An upper bound on the radius of these centers."""
        return self.clients.radius(self.clients.farthest(self.serve(chosen)[1]))

    def budget(self, centers: int, effort: Effort) -> float:
        """The steps for a search for about so many centers."""
        clients, places = self.clients, self.clients.places
        if effort.is_quick:
            traversal = places.steps_for(centers) + Steps.HELD * len(places)
            return _QUICK_FACTOR * (traversal + _START_STEPS)
        outliers = most_excused(clients.mass, clients.outliers)
        # Where cells have a width, in many dimensions no search can make up for it.
        size = len(places) if clients.slack.any() else max(len(places), places.steps / _MAP_STEPS)
        return effort.budget_to_cover(centers, outliers, size, len(clients) * len(self))

    def sample(self, most: int, region: Ints) -> Ints:
        """At most `most` facilities: cheap ones, spread over the regions and the classes."""
        classes = self.rules.classes
        shuffled = np.random.default_rng(0).permutation(len(self))
        merit = np.argsort(np.lexsort((shuffled, self.rules.prices)))
        keep = _MATROID_COPIES if self.limits.matroid else 1
        best = best_of_each(merit, region, classes, keep=keep)
        per_class = most
        while len(best) > most and per_class > 1:
            per_class = per_class * 3 // 4
            best = best[best_of_each(shuffled[best], classes[best], keep=per_class)]
        best = best[np.argsort(shuffled[best])]
        return np.sort(best[:most])
