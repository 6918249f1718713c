"""Upper bounds on the best value among all points of the input, from what a coreset knows.

Any allowed set of k input points can trade each for a delegate of the same cell, and stay allowed.
So it is enough to bound the allowed sets of delegates, with each one free to move within its cell.
Such a place to move in is a *site*. Let d be the distance, and S an allowed set.

The sum has four bounds, of which the least counts.

- Detours. For any k fixed points f, d(a, b) ≤ m(a) + m(b), where m(a) is the mean of d(a, f).
  Each point of S is in k − 1 pairs, so the sum is at most (k − 1)·Σ m(a).
- Farthest points. The sum is half the total of each point's distances to the k − 1 others, and
  those are at most its k − 1 largest distances to any sites.
- Tangents. Let D be the matrix of distances and x mark S, so that the sum is xᵀDx/2. In a metric
  of negative type, which every named one but `chebyshev` is, (x − y)ᵀD(x − y) ≤ 0 for any weights y
  that add up to k. Multiplied out, that is xᵀDx/2 ≤ xᵀDy − yᵀDy/2.
- The sphere. If y is spread evenly over a sphere of radius R, every entry of Dy is kπR/2, and the
  tangent gives k²πR/4.

The first three are a total over the points of S of a weight for each site, in which a point that
moves by a site's radius r adds at most r to each of its distances. The greedy algorithm finds the
heaviest allowed set, as the limits are a matroid.

The other objectives are bounded in two ways.

- The mean. Each is the lightest of some structures on S: pairs, stars, trees, cycles or cuts. A
  random one weighs on average its number of terms times the mean distance in S, and the lightest
  weighs no more. The mean distance is the sum over k(k − 1)/2.
- Covers. Without its i longest edges, a minimum spanning tree of S falls into i + 1 parts, and
  none is nearer to another than the i-th longest edge. If i balls of radius r cover the input, two
  parts meet in one ball, so that edge is at most 2r. `min` is the shortest edge, and a cycle is at
  most twice the tree. `max_min.upper_bound` sharpens this for `min` with fractions of balls.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Floats, Ints, run_starts, totals
from kcenter.coreset import Coreset
from kcenter.diversity.ground_set import CandidateMatroid, GroundSet
from kcenter.diversity.max_min.costs import budget_for_min
from kcenter.diversity.max_min.upper_bound import by_fractional_cover
from kcenter.diversity.objectives import OBJECTIVE_BY_NAME
from kcenter.metrics.base import MARGIN, Norm
from kcenter.metrics.spheres import Arc
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import farthest_first
from kcenter.solver.effort import Effort

#: The tangents gain little after so many rounds.
_MOST_ROUNDS = 60
#: No bound on the sum takes more steps than this.
_MOST_STEPS = 2e8
#: A round takes so many steps for each distance that it computes, and for each delegate it sorts.
_STEPS_PER_DISTANCE, _STEPS_PER_DELEGATE = 4, 100
#: Fractions of balls gain up to about 40% on whole ones. A bound below that is out of their reach.
_REACH_OF_COVERS = 0.65


@dataclass(frozen=True)
class Sites:
    """The balls in which the points of an allowed set may lie.

    A site is a cell, or a single point where all the members of its cell are delegates.
    """

    targets: Targets
    radii: Floats
    k: int
    matroid: CandidateMatroid
    #: The candidates that are delegates, and the site of each.
    delegates: Ints
    site_of: Ints
    #: The sites of truncated cells in which the trade may fail. They may hold any k points.
    unknown: Ints

    @staticmethod
    def of(coreset: Coreset, candidates: Ints, ground: GroundSet) -> Sites:
        """`candidates` are the ground's places in the coreset's points, ascending."""
        cell_of = np.full(len(coreset.points), -1)
        in_cell = coreset.opening_cell >= 0
        cell_of[coreset.opening_point[in_cell]] = coreset.opening_cell[in_cell]
        known = np.flatnonzero(cell_of >= 0)
        shown = totals(cell_of[known], coreset.points.weights[known], len(coreset.pivots))
        is_partial = shown < coreset.weights

        delegates = np.flatnonzero(cell_of[candidates] >= 0)
        cells = cell_of[candidates[delegates]]
        truncated = np.flatnonzero(is_partial & np.isfinite(coreset.floors))
        unknown = np.setdiff1d(truncated, _cells_with_a_basis(ground, delegates, cells, truncated))
        at = np.where(is_partial[cells], coreset.pivots[cells], candidates[delegates])
        places, site_of = np.unique(np.append(at, coreset.pivots[unknown]), return_inverse=True)
        radii = np.zeros(len(coreset.points))
        radii[coreset.pivots[is_partial]] = coreset.radii[is_partial]
        targets = ground.targets
        if not np.array_equal(places, candidates):
            targets = Targets(coreset.metric, coreset.points.vectors[places])
        split = site_of[: len(at)], site_of[len(at) :]
        return Sites(targets, radii[places], ground.k, ground.matroid, delegates, *split)

    @property
    def occupants(self) -> Ints:
        """Each site, as often as points of one set may be in it."""
        return np.append(self.site_of, np.repeat(self.unknown, self.k))

    def heaviest(self, weights: Floats) -> Ints:
        """k sites, whose total weight no allowed set of input points exceeds."""
        if len(self.unknown):
            occupants = self.occupants
            return occupants[np.argsort(-weights[occupants])[: self.k]]
        order = self.delegates[np.argsort(-weights[self.site_of])]
        return self.site_of[np.searchsorted(self.delegates, self.matroid.basis(order, self.k))]


def _cells_with_a_basis(ground: GroundSet, delegates: Ints, cells: Ints, asked: Ints) -> list[int]:
    """Those of the `asked` cells with k independent delegates, of which one can always be added."""
    order = np.argsort(cells, kind="stable")
    order = order[np.isin(cells[order], asked)]
    parts = np.split(order, np.flatnonzero(run_starts(cells[order]))[1:])
    return [
        cells[part[0]]
        for part in parts
        if len(part) >= ground.k == len(ground.matroid.basis(delegates[part], ground.k))
    ]


def upper_bound(
    sites: Sites, objective: str, spread: Floats, value: float, effort: Effort
) -> float:
    """A bound on the optimum. `value` is attained, and `spread` is k vectors with a large sum."""
    k, terms = sites.k, OBJECTIVE_BY_NAME[objective].terms(sites.k)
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
    if objective == "min" and bound > _REACH_OF_COVERS * by_edges:
        stage = effort.stage(budget_for_min(sites.targets, k, effort) / 2)
        bound = by_fractional_cover(sites.targets, sites.radii, k, value, bound, stage)
    return float(bound * (1 + MARGIN))


def _sum_bound(sites: Sites, spread: Floats, own: float, effort: Effort) -> float:
    k, metric = sites.k, sites.targets.metric
    sums = _sums(sites.targets, spread)
    detours = sums / k + sites.radii
    bound = (k - 1) * detours[sites.heaviest(detours)].sum()
    if isinstance(metric, Arc):
        bound = min(bound, k * k * math.pi * metric.radius / 4)
    if metric.norm in (Norm.SQUARES, Norm.SUM):
        return float(min(bound, _by_tangents(sites, sums, own, effort)))
    if len(sites.occupants) * sites.targets.steps <= min(_MOST_STEPS, effort.default):
        bound = min(bound, _by_farthest(sites))
    return float(bound)


def _sums(targets: Targets, vectors: Floats) -> Floats:
    """Each target's total distance to the vectors."""
    sums = np.zeros(len(targets))
    for _, gaps in targets.blocks(vectors):
        sums += targets.metric.to_distance(gaps).sum(0)
    return sums


def _by_tangents(sites: Sites, sums: Floats, own: float, effort: Effort) -> float:
    """The least tangent that some Frank–Wolfe steps on y find. `sums` is Dy, and `own` is yᵀDy.

    This is the relaxation of Cevallos, Eisenbrand and Zenklusen, "Max-Sum Diversity Via Convex
    Programming".
    """
    slack, own_slack, least = sites.k * sites.radii, 0.0, math.inf
    steps = min(_MOST_STEPS, effort.default)
    to_measure = _STEPS_PER_DISTANCE * sites.k * sites.targets.steps
    rounds = steps / (to_measure + _STEPS_PER_DELEGATE * len(sites.site_of))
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
    """A bound on each edge of a minimum spanning tree, from the longest down."""
    radii = farthest_first(sites.targets, sites.k - 1, goes_on=effort.in_time).radii
    radii = radii + radii[-1:] * (sites.k - 1 - len(radii))
    widest = float(sites.radii.max())
    return [2 * (radius + widest) for radius in radii]
