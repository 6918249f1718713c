"""Bounds that need no search: from points far apart, and from points far from every site.

Take one more point than the centers and the outliers can account for. Then one center serves two of
them, or a fixed center serves one. If they are pairwise at least 2r apart and at least r from every
fixed center, no radius below r can do that. This does not weaken as cells grow wide in many
dimensions. Without the triangle inequality, each site's second nearest of them is looked up.

Of m - 1 points for each center and one more, some center serves m. In Euclidean space, m points
that are pairwise t apart fit in no ball of a radius below t·√((m - 1) / 2m). That tends to t / √2,
and in many dimensions t hardly shrinks as m grows. With chords, the same holds on a sphere.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.coreset import Coreset
from kcenter.metrics.base import MARGIN, TIE, Metric, Norm
from kcenter.metrics.spheres import Arc
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import Traversal, farthest_first
from kcenter.points.weights import most_excused
from kcenter.solver.effort import Effort
from kcenter.solver.instance import Instance

#: A traversal that would take more steps than this is not made.
_MOST_STEPS = 2e10
#: Nor is every point measured against every site, if that takes more than this.
_MOST_STEPS_TO_SITES = 2e9
#: What a traversal costs however short it is.
_FIXED_STEPS = 1e6
#: Up to so many starts are tried, while they cost less than so many steps in all.
_MOST_STARTS = 8
_SPARE_STEPS = 3e7
#: In fewer dimensions, more points to a center are too much nearer to each other to prove more.
_SHARING_DIMENSIONS = 8
#: With so many points to a center, the factor is within 4% of its limit.
_MOST_SHARING = 16
#: The first traversal is made longer for that by at most so many steps, or with a quick effort.
_SHARING_STEPS, _QUICK_SHARING_STEPS = 1e9, 1e8


def packing_bound(instance: Instance, coreset: Coreset, effort: Effort | None = None) -> float:
    """A lower bound on the optimum from the coreset's pivots."""
    clients, limits, places = instance.clients, instance.limits, instance.clients.places
    bound = 0.0
    if coreset.packing.count > limits.most + int(limits.outliers) + len(
        limits.question.fixed or ()
    ):
        bound = coreset.packing.separation / 2
    mass = clients.mass[: len(places)]
    needed = limits.most + most_excused(mass, clients.outliers) + 1
    if needed <= len(places) and (steps := places.steps_for(needed) + _FIXED_STEPS) <= _MOST_STEPS:
        ceiling = np.where(mass > 0, 2 * clients.to_fixed, 0)
        first, tried = int(ceiling.argmax()), set[int]()
        goes_on = effort.in_time if effort else None
        while first not in tried and len(tried) < np.clip(_SPARE_STEPS // steps, 1, _MOST_STARTS):
            more = 0 if tried else _further_picks(places, int(needed), int(limits.most), effort)
            tried.add(first)
            traversal = farthest_first(places, int(needed) + more, first, ceiling, goes_on=goes_on)
            if more:
                counts = np.arange(int(needed), len(traversal.picks) + 1, int(limits.most))
                shared = _to_serve_many(places.metric, traversal, counts, clients.to_fixed)
                bound = max(bound, shared)
            elif places.metric.obeys_triangle:
                bound = max(bound, traversal.separation / 2)
            elif len(traversal.picks) == needed:
                bound = max(bound, _to_serve_two(instance, traversal.picks))
            first = int(traversal.picks[: int(needed)][-1]) if len(traversal.picks) else first
    return max(bound * (1 - MARGIN), _to_nearest_sites(instance, coreset))


def _further_picks(places: Targets, needed: int, centers: int, effort: Effort | None) -> int:
    """How many picks beyond those `needed` are worth making: some for each center, or none."""
    is_euclidean = places.metric.norm == Norm.SQUARES
    if not is_euclidean or places.vectors.shape[1] < _SHARING_DIMENSIONS or not centers:
        return 0
    steps = _QUICK_SHARING_STEPS if effort and effort.is_quick else _SHARING_STEPS
    affordable = int(min(steps // places.steps, len(places) - needed))
    return centers * min(affordable // centers, _MOST_SHARING - 2)


def _to_serve_many(metric: Metric, traversal: Traversal, counts: Ints, to_fixed: Floats) -> float:
    """The best bound from the first so many picks, of which a center serves 2, 3 and so on."""
    if not len(counts):
        return 0.0
    sharing, apart = 2 + np.arange(len(counts)), np.minimum.accumulate(traversal.radii)[counts - 2]
    factors = np.sqrt((sharing - 1) / (2 * sharing))
    radii = apart * factors
    if isinstance(metric, Arc):
        # m unit vectors within R of one have a sum of length m·cos R or more, which their products
        # with each other bound. The margin comes first, since the arcsine is steep near 1.
        chords = 2 * np.sin(apart / (2 * metric.radius))
        radii = metric.radius * np.arcsin(np.minimum(chords * factors, 1) * (1 - MARGIN))
        radii[0] = apart[0] / 2
    nearest_fixed = np.minimum.accumulate(to_fixed[traversal.picks])[counts - 1]
    return float(np.minimum(radii, nearest_fixed).max())


def _to_serve_two(instance: Instance, picks: Ints) -> float:
    """The least radius at which a site serves two of these places, or a fixed center one."""
    clients, sites = instance.clients, instance.sites
    least, apart = (
        clients.to_fixed[picks].min(),
        Targets(sites.metric, clients.places.vectors[picks]),
    )
    for _, gaps in apart.blocks(sites.vectors) if len(picks) > 1 else ():
        least = min(least, sites.metric.to_distance(np.partition(gaps, 1)[:, 1]).min())
    return float(least) if least < np.inf else 0.0


def _to_nearest_sites(instance: Instance, coreset: Coreset) -> float:
    """The radius that would be left if every site were open, where all sites are known."""
    clients, sites = instance.clients, instance.sites
    are_known = coreset.sites is not None or not (coreset.radii.any() or len(coreset.truncated))
    is_affordable = clients.places.steps_for(len(sites)) <= _MOST_STEPS_TO_SITES
    if sites is clients.places or not (are_known and is_affordable and len(sites)):
        return 0.0
    nearest = np.minimum(clients.places.nearest(sites.vectors)[1], clients.to_fixed)
    radius = clients.radius(nearest[clients.place] - clients.slack)
    return max(radius, 0) * (1 - (MARGIN if clients.slack.any() else TIE / 2))
