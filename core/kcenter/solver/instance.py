"""One problem to solve: clients, facilities, and the rules for opening them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from kcenter.arrays import NO_INDICES, Floats, Ints, best_of_each
from kcenter.constraints.base import Facilities
from kcenter.constraints.limits import Limits
from kcenter.constraints.rules import Rules
from kcenter.coreset import Coreset
from kcenter.metrics.targets import Targets
from kcenter.solver.clients import Clients
from kcenter.solver.effort import Effort

#: A quick search costs this many times what farthest-first does, with its reading of each point.
_QUICK, _STEPS_TO_HOLD = 4, 300


@dataclass(frozen=True)
class Instance:
    """A set of centers is an array of indices of facilities, called `chosen` throughout."""

    clients: Clients
    limits: Limits
    rules: Rules
    #: Where each facility is.
    sites: Targets
    #: Which of the coreset's openings each facility is.
    opening: Ints
    #: The same centers are often measured several times in a row, which is dear for many.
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
            self._last_served.clear()
            self._last_served[key] = last
        return last

    def radius(self, chosen: Ints) -> float:
        """An upper bound on the radius of these centers."""
        return self.clients.radius(self.clients.farthest(self.serve(chosen)[1]))

    def budget(self, centers: int, effort: Effort) -> float:
        """The steps for a search for about so many centers."""
        clients, places = self.clients, self.clients.places
        if effort.is_quick:
            return _QUICK * (places.steps_for(centers) + _STEPS_TO_HOLD * len(places) + 4e6)
        outliers = np.searchsorted(np.cumsum(np.sort(clients.mass)), clients.outliers, "right")
        # Where cells have a width, in many dimensions no search can make up for it.
        size = len(places) if clients.slack.any() else max(len(places), places.steps / 1.5)
        return effort.budget_to_cover(centers, int(outliers), size, len(clients) * len(self))

    def sample(self, most: int, region: Ints) -> Ints:
        """At most `most` facilities: cheap ones, spread over the regions and the classes."""
        classes = self.rules.classes
        shuffled = np.random.default_rng(0).permutation(len(self))
        merit = np.argsort(np.lexsort((shuffled, self.rules.prices)))
        # Under a matroid, facilities of one class may still differ.
        keep = 4 if self.limits.matroid else 1
        best = best_of_each(merit, region, classes, keep=keep)
        per_class = most
        while len(best) > most and per_class > 1:
            per_class = per_class * 3 // 4
            best = best[best_of_each(shuffled[best], classes[best], keep=per_class)]
        best = best[np.argsort(shuffled[best])]
        return np.sort(best[:most])
