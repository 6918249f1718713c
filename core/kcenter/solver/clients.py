"""What must be covered, and the upper bound on the radius of a set of centers."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.coreset import Coreset
from kcenter.metrics.targets import Targets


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
