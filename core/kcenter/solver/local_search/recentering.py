"""Moving each center to the best facility for the clients that it serves, all at once.

This is Lloyd's step for the largest distance. It looks at every facility, where polish sees only a
subset, and it costs the same for any number of centers.

A cluster's best facility is found without measuring all pairs. Each facility's distance to the few
clients that have been farthest so far is a floor on its radius. The facility with the lowest floor
is measured in full, and its own farthest client raises the others' floors.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Ints, top_of_each
from kcenter.solver.effort import ROUND_TRIP, Effort, Steps
from kcenter.solver.instance import Instance

#: On a map, five or six facilities of a cluster are measured before the best is known.
_MOST_TRIALS = 16


def recentered(instance: Instance, chosen: Ints, effort: Effort) -> Ints:
    """Centers of the same classes, no more costly, and with no larger a radius."""
    clients, sites, rules = instance.clients, instance.sites, instance.rules
    metric, width = sites.metric, sites.vectors.shape[1]
    if not len(chosen):
        return chosen
    owner, to_centers = instance.serve(chosen)
    farthest = clients.farthest(to_centers)
    served = (farthest <= clients.radius(farthest)) & (to_centers < clients.to_fixed)[clients.place]
    place, slack = clients.place[served], clients.slack[served]
    cluster = owner[place]
    home = owner if sites is clients.places else sites.nearest(sites.vectors[chosen])[0]
    classes, prices = rules.classes, rules.prices
    candidates = np.flatnonzero(
        (classes == classes[chosen][home]) & (prices <= prices[chosen][home])
    )
    effort.spent += 2 * clients.places.steps_for(len(chosen))

    best, trial, radii = chosen.copy(), chosen.copy(), np.full(len(chosen), np.inf)
    floors, per_pair = (
        np.zeros(len(candidates)),
        Steps.PAIR + width / 2 + metric.steps_per_pair(width),
    )
    for _ in range(_MOST_TRIALS):
        reach = metric.between(clients.places.vectors, place, sites.vectors, trial[cluster]) + slack
        far = top_of_each(reach, cluster)
        better = far[reach[far] < radii[cluster[far]]]
        best[cluster[better]], radii[cluster[better]] = trial[cluster[better]], reach[better]
        critical = np.full(len(chosen), -1)
        critical[cluster[far]] = far
        has_clients = critical[home[candidates]] >= 0
        candidates, floors = candidates[has_clients], floors[has_clients]
        own = critical[home[candidates]]
        distances = metric.between(sites.vectors, candidates, clients.places.vectors, place[own])
        floors = np.maximum(floors, distances + slack[own])
        effort.spent += (len(place) + len(candidates)) * per_pair + ROUND_TRIP

        may_improve = floors < radii[home[candidates]]
        candidates, floors = candidates[may_improve], floors[may_improve]
        if not len(candidates) or not effort.in_time():
            break
        lowest = candidates[top_of_each(-floors, home[candidates])]
        trial[home[lowest]] = lowest
        is_open = np.zeros(len(chosen), bool)
        is_open[home[lowest]] = True
        kept = is_open[cluster]
        place, slack, cluster = place[kept], slack[kept], cluster[kept]
    is_allowed = len(np.unique(best)) == len(best) and rules.allows(best)
    return best if is_allowed else chosen
