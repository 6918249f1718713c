"""What must be covered, and the upper bound on the radius of a set of centers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.coreset import Coreset
from kcenter.metrics.base import MARGIN
from kcenter.metrics.targets import Targets

#: So few are measured quicker than they are sifted.
_FEW_PLACES = 4096


@dataclass(frozen=True)
class Clients:
    """Each client is some `mass` of points within `slack` of a place.

    The first clients are the places themselves, in order, with no slack.
    """

    places: Targets
    #: For each place, the distance to the nearest fixed center, or ∞.
    to_fixed: Floats
    place: Ints
    slack: Floats
    mass: Ints
    outliers: int

    @staticmethod
    def at(places: Targets, mass: Ints, fixed: Floats, outliers: int) -> Clients:
        """Clients that are exactly at their places."""
        size = len(places)
        to_fixed = places.nearest(fixed)[1]
        return Clients(places, to_fixed, np.arange(size), np.zeros(size), mass, outliers)

    @staticmethod
    def of(coreset: Coreset, fixed: Floats, outliers: int) -> Clients:
        """Two clients a cell: its pivot, and the rest of its weight anywhere within its radius."""
        places = Targets(coreset.metric, coreset.points.vectors[coreset.pivots])
        wide = np.flatnonzero(coreset.radii > 0)
        own = coreset.weights.copy()
        own[wide] = coreset.points.weights[coreset.pivots[wide]]
        pivots = Clients.at(places, own, fixed, outliers)
        return replace(
            pivots,
            place=np.concatenate([pivots.place, wide]),
            slack=np.concatenate([pivots.slack, coreset.radii[wide]]),
            mass=np.concatenate([own, (coreset.weights - own)[wide]]),
        )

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
        if len(light) <= 4 * most_outliers:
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
        places, steps = self.places, 3.0 * len(self)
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


def first_beyond_outliers(distances: Floats, mass: Ints, outliers: int) -> int | None:
    """Going from the farthest inward, the first at which the mass exceeds `outliers`."""
    if not outliers:
        return int(distances.argmax())
    far = np.arange(len(distances))
    if outliers + 1 < len(distances):
        far = np.argpartition(-distances, outliers)[: outliers + 1]
    far = far[np.argsort(-distances[far], kind="stable")]
    place = np.searchsorted(np.cumsum(mass[far]), outliers, "right")
    return int(far[place]) if place < len(far) else None
