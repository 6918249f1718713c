"""Allowed centers for a search to start from, at about the cost of farthest-first."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kcenter.arrays import Flags, Floats, Ints, top_of_each, totals
from kcenter.coreset import Coreset
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import farthest_first
from kcenter.solver.approximation.round_or_cut import approximate
from kcenter.solver.clients import Clients
from kcenter.solver.completion import extend
from kcenter.solver.effort import Effort
from kcenter.solver.feasibility import first_centers
from kcenter.solver.instance import Instance

#: A sample of so many places for each center misses hardly any cluster of the usual size.
_DRAWS_PER_CENTER = 12
#: The coarse 3-approximation sees a net or a sample of this size, and so many facilities.
_COARSE_CLIENTS, _COARSE_DRAWS, _COARSE_FACILITIES = 64, 200, 256
#: It stops when its radius is known to within this share.
_COARSE_TOLERANCE = 0.2


def by_farthest_first(instance: Instance, coreset: Coreset, effort: Effort) -> Ints:
    """Under the limits. With outliers, it is also tried without the loneliest places."""
    first = first_centers(instance, coreset)
    # The one center that makes a radius finite would only stand in farthest-first's way.
    base = first if instance.rules.has_demands else first[:0]
    starts = [extend(instance, base, effort)]
    if instance.clients.outliers and effort.in_time():
        starts.insert(
            0, extend(instance, base, effort, _crowded(instance, coreset, len(starts[0])))
        )
    return min(first, *map(np.sort, starts), key=instance.radius)


def _crowded(instance: Instance, coreset: Coreset, centers: int) -> Flags:
    """The places that would surely be no outliers if a large sample were the centers."""
    clients, drawn = instance.clients, np.unique(_draw(coreset, _DRAWS_PER_CENTER * centers))
    distances = clients.places.nearest(clients.places.vectors[drawn])[1]
    # An outlier that was drawn is near to itself, so only the others are judged.
    weights = coreset.weights.copy()
    weights[drawn] = 0
    share = clients.outliers / coreset.total_weight
    share += 3 * (share / max(len(weights) - len(drawn), 1)) ** 0.5
    order = np.argsort(distances, kind="stable")
    crowded = np.zeros(len(weights), bool)
    crowded[order[np.cumsum(weights[order]) <= (1 - share) * weights.sum()]] = True
    return crowded & (weights > 0)


def _draw(coreset: Coreset, count: int) -> Ints:
    """Places at random, each as likely as its cell is heavy."""
    weights = coreset.weights
    return np.random.default_rng(0).choice(len(weights), count, p=weights / weights.sum())


def by_coarse_approximation(
    instance: Instance, coreset: Coreset, fixed: Floats, effort: Effort
) -> Ints:
    """The 3-approximation on a few clients that stand for all, filled up by farthest-first."""
    clients, first = instance.clients, first_centers(instance, coreset)
    if not len(instance) or instance.radius(first) == 0:
        return first
    net, outliers = farthest_first(clients.places, _COARSE_CLIENTS), clients.outliers
    picks, mass = net.picks, totals(net.owner, coreset.weights, len(net.picks))
    if outliers and net.radii[-1] > 0:
        # A net would be made of outliers, so a sample takes its place, with some to spare.
        picks, mass = np.unique(_draw(coreset, _COARSE_DRAWS), return_counts=True)
        expected = outliers / coreset.total_weight * _COARSE_DRAWS
        outliers = round(expected + 2 * expected**0.5)
    places = Targets(coreset.metric, clients.places.vectors[picks])
    region, distances = instance.sites.nearest(places.vectors)
    few = [instance.sample(_COARSE_FACILITIES, region), top_of_each(-distances, region), first]
    kept = np.unique(np.concatenate(few))
    coarse = replace(instance.take(kept), clients=Clients.at(places, mass, fixed, outliers))
    found = approximate(coarse, np.searchsorted(kept, first), effort, _COARSE_TOLERANCE)
    return extend(instance, min(kept[found.chosen], first, key=instance.radius), effort)
