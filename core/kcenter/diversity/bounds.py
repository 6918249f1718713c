"""Upper bounds on the optimum of the whole input. docs/diversity.md derives them."""

from __future__ import annotations

import math

import numpy as np

from kcenter.arrays import Floats
from kcenter.diversity.max_min.bound import by_fractional_cover
from kcenter.diversity.max_min.costs import budget_for_min
from kcenter.diversity.objectives import BY_NAME
from kcenter.diversity.sites import Sites
from kcenter.metrics.base import MARGIN, Norm
from kcenter.metrics.spheres import Arc
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import farthest_first
from kcenter.solver.effort import Effort

_MOST_ROUNDS = 60
_MOST_STEPS = 2e8
#: Fractions of balls gain up to about 40% on whole ones. A bound below that is out of their reach.
_BEYOND_COVERS = 0.65


def upper_bound(
    sites: Sites, objective: str, spread: Floats, value: float, effort: Effort
) -> float:
    """`value` is attained. `spread` is any k vectors: the larger their sum, the tighter."""
    k, terms = sites.k, BY_NAME[objective].terms(sites.k)
    if k < 2:
        return 0.0
    own = float(_sums(Targets(sites.targets.metric, spread), spread).sum())
    by_edges = math.inf
    if objective in ("min", "tree", "cycle"):
        edges = _edge_bounds(sites, effort)
        by_edges = {"min": edges[-1], "tree": sum(edges), "cycle": 2 * sum(edges)}[objective]
    bound = by_edges
    # No objective is more than its number of terms times the mean distance. That cannot help
    # where the mean of `spread` is too large already, as it is in few dimensions.
    if bound == math.inf or (terms * own / (k * (k - 1)) < bound and effort.in_time()):
        bound = min(bound, terms * _sum_bound(sites, spread, own, effort) / math.comb(k, 2))
    if objective == "min" and bound > _BEYOND_COVERS * by_edges:
        stage = effort.stage(budget_for_min(sites.targets, k, effort) / 2)
        bound = by_fractional_cover(sites, value, bound, stage)
    return float(bound * (1 + MARGIN))


def _sum_bound(sites: Sites, spread: Floats, own: float, effort: Effort) -> float:
    k, metric = sites.k, sites.targets.metric
    sums = _sums(sites.targets, spread)
    # A distance is at most the detour through any other point.
    detours = sums / k + sites.radii
    bound = (k - 1) * detours[sites.heaviest(detours)].sum()
    if isinstance(metric, Arc):
        # The tangent at the even spread over the whole sphere.
        bound = min(bound, k * k * math.pi * metric.radius / 4)
    if metric.norm in (Norm.SQUARES, Norm.SUM):
        return float(min(bound, _by_tangents(sites, sums, own, effort)))
    if len(sites.occupants) * sites.targets.steps <= min(_MOST_STEPS, effort.default):
        bound = min(bound, _by_farthest(sites))
    return float(bound)


def _sums(targets: Targets, vectors: Floats) -> Floats:
    sums = np.zeros(len(targets))
    for _, gaps in targets.blocks(vectors):
        sums += targets.metric.to_distance(gaps).sum(0)
    return sums


def _by_tangents(sites: Sites, sums: Floats, own: float, effort: Effort) -> float:
    """For a metric of negative type, xᵀDx/2 ≤ xᵀDy − yᵀDy/2 whenever x and y both have mass k.

    This is the relaxation of Cevallos, Eisenbrand and Zenklusen, "Max-Sum Diversity Via Convex
    Programming", and Frank–Wolfe steps improve y. `sums` is Dy at the sites, and `own` is yᵀDy.
    """
    slack, own_slack, least = sites.k * sites.radii, 0.0, math.inf
    steps = min(_MOST_STEPS, effort.default)
    rounds = steps / (4 * sites.k * sites.targets.steps + 100 * len(sites.homes))
    for _ in range(int(np.clip(rounds, 2, _MOST_ROUNDS))):
        corner = sites.heaviest(sums + slack)
        across, its_slack = sums[corner].sum(), slack[corner].sum()
        least = min(least, across + its_slack - own / 2)
        if not effort.in_time():
            break
        its_sums = _sums(sites.targets, sites.targets.vectors[corner])
        its_own = its_sums[corner].sum()
        slope, bend = across - own + its_slack - own_slack, 2 * across - own - its_own
        if slope <= 0:
            break
        step = slope / max(bend, slope)
        own = (1 - step) ** 2 * own + 2 * step * (1 - step) * across + step**2 * its_own
        sums = sums + step * (its_sums - sums)
        own_slack += step * (its_slack - own_slack)
    return least


def _by_farthest(sites: Sites) -> float:
    """No point of a set has larger distances than to its k − 1 farthest in the whole input."""
    targets, occupants, others = sites.targets, sites.occupants, sites.k - 1
    sums = others * sites.radii
    for part, gaps in targets.blocks(targets.vectors):
        reaches = (targets.metric.to_distance(gaps) + sites.radii)[:, occupants]
        sums[part] += np.partition(reaches, -others, axis=1)[:, -others:].sum(1)
    return float(sums[sites.heaviest(sums)].sum() / 2)


def _edge_bounds(sites: Sites, effort: Effort) -> list[float]:
    """If i balls cover the input, a spanning tree's i-th longest edge fits in one of them."""
    radii = farthest_first(sites.targets, sites.k - 1, goes_on=effort.in_time).radii
    radii = radii + radii[-1:] * (sites.k - 1 - len(radii))
    widest = float(sites.radii.max())
    return [2 * (radius + widest) for radius in radii]
