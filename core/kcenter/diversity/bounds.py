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
heaviest allowed set, as the limits are a matroid. Quotas on several fields are relaxed to those of
one field. A point's total distance to the fixed places is one more weight of its site.

The other objectives are bounded in two ways.

- The mean. Each is the lightest of some structures on S: pairs, stars, trees, cycles or cuts. A
  random one weighs on average its number of terms times the mean distance in S, and the lightest
  weighs no more. The mean distance is the sum over k(k − 1)/2.
- Covers. Without its i longest edges, a minimum spanning tree of S falls into i + 1 parts, and
  none is nearer to another than the i-th longest edge. If i balls of radius r cover the input, two
  parts meet in one ball, so that edge is at most 2r. `min` is the shortest edge, and a cycle is at
  most twice the tree. `max_min.upper_bound` sharpens this for `min` with fractions of balls.

Beside fixed places, a set whose `min` is above t has only points farther than t from them. So the
optimum is at most the larger of t and a bound for those points.

Without the triangle inequality each point must be a site. The farthest points and the mean still
hold then, and `table_bounds` takes the place of the covers.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Flags, Floats, Ints, run_starts, totals
from kcenter.coreset import Coreset
from kcenter.diversity.fixed import FixedDistances
from kcenter.diversity.ground_set import CandidateMatroid, GroundSet
from kcenter.diversity.max_min.costs import budget_for_min, is_pruned, is_quick_for_many
from kcenter.diversity.max_min.upper_bound import by_fractional_cover
from kcenter.diversity.objectives import OBJECTIVE_BY_NAME
from kcenter.diversity.table_bounds import by_classes
from kcenter.metrics.base import MARGIN, Norm
from kcenter.metrics.bits import BitMetric
from kcenter.metrics.spheres import Arc
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import Traversal, farthest_first
from kcenter.points.weights import are_fractional
from kcenter.solver.effort import Effort

#: The tangents gain little after so many rounds.
_MOST_ROUNDS = 60
#: No bound on the sum takes more steps than this.
_MOST_STEPS = 2e8
#: A round takes so many steps for each distance that it computes, and for each delegate it sorts.
_STEPS_PER_DISTANCE, _STEPS_PER_DELEGATE = 4, 100
#: In a hurry, the tangent for `min` is that at so many of the chosen points. It loses about 2%.
_QUICK_SPREAD = 64
#: Fractions of balls gain up to about 40% on whole ones. A bound below that is out of their reach.
_REACH_OF_COVERS = 0.65
#: Beside fixed places, so many thresholds are tried with whole balls, and then with fractions.
_THRESHOLDS, _FRACTIONAL_THRESHOLDS = 6, 3
#: A bound within this ratio of a threshold has gained all that the threshold offers.
_NEAR_THRESHOLD = 1.02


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
    #: How far each site's middle is from the fixed places.
    fixed: FixedDistances | None
    is_metric: bool

    @staticmethod
    def of(
        coreset: Coreset, candidates: Ints, ground: GroundSet, fixed: FixedDistances | None
    ) -> Sites:
        """`candidates` are the ground's places in the coreset's points, which `fixed` measures."""
        cell_of = np.full(len(coreset.points), -1)
        in_cell = coreset.opening_cell >= 0
        cell_of[coreset.opening_point[in_cell]] = coreset.opening_cell[in_cell]
        is_partial = _may_hide_members(coreset, cell_of)

        delegates = np.flatnonzero(cell_of[candidates] >= 0)
        cells = cell_of[candidates[delegates]]
        truncated = np.flatnonzero(is_partial & np.isfinite(coreset.floors))
        unknown = truncated
        if ground.matroid.is_matroid:
            unknown = np.setdiff1d(unknown, _cells_with_a_basis(ground, delegates, cells, unknown))
        at = np.where(is_partial[cells], coreset.pivots[cells], candidates[delegates])
        places, site_of = np.unique(np.append(at, coreset.pivots[unknown]), return_inverse=True)
        radii = np.zeros(len(coreset.points))
        radii[coreset.pivots[is_partial]] = coreset.radii[is_partial]
        targets = ground.targets
        if not np.array_equal(places, candidates):
            targets = Targets(coreset.metric, coreset.points.vectors[places])
        split = site_of[: len(at)], site_of[len(at) :]
        more = fixed and fixed.take(places), ground.is_metric
        return Sites(targets, radii[places], ground.k, ground.matroid, delegates, *split, *more)

    @property
    def beside_fixed(self) -> Floats:
        """The most that a point of each site is worth alone, which is 0 with no fixed places."""
        if not self.fixed:
            return np.zeros(len(self.radii))
        return self.fixed.alone + self.fixed.terms * self.radii

    @property
    def occupants(self) -> Ints:
        """Each site, as often as points of one set may be in it."""
        return np.append(self.site_of, np.repeat(self.unknown, self.k))

    def heaviest(self, weights: Floats) -> Ints:
        """k sites, whose total and least weight no allowed set of input points exceeds."""
        if len(self.unknown):
            occupants = self.occupants
            return occupants[np.argsort(-weights[occupants])[: self.k]]
        order = self.delegates[np.argsort(-weights[self.site_of])]
        bases = (each.basis(order, self.k) for each in self.matroid.relaxations)
        found = (self.site_of[np.searchsorted(self.delegates, basis)] for basis in bases)
        return min(found, key=lambda sites: weights[sites].sum())


def _may_hide_members(coreset: Coreset, cell_of: Ints) -> Flags:
    """For each cell, whether it may have a member that is no delegate."""
    known, cells = np.flatnonzero(cell_of >= 0), len(coreset.pivots)
    if coreset.has_light or are_fractional(coreset.weights):
        # A member of weight 0 adds nothing to its cell's, and rounding may hide a fraction.
        return np.full(cells, len(known) < coreset.count)
    shown = totals(cell_of[known], coreset.points.weights[known], cells)
    return np.asarray(shown < coreset.weights)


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
    sites: Sites,
    objective: str,
    spread: Floats,
    value: float,
    effort: Effort,
    traversal: Traversal | None = None,
) -> float:
    """A bound on the optimum. `value` is attained, and `spread` is k vectors with a large sum.

    `traversal` is a farthest-first traversal of the sites, which spares a quick answer another.
    """
    k, terms = sites.k, OBJECTIVE_BY_NAME[objective].terms(sites.k)
    alone, by_fixed = sites.beside_fixed, math.inf
    if k < 2 or (sites.fixed and objective == "min"):
        by_fixed = float(alone[sites.heaviest(alone)].min())
        if k < 2 or by_fixed <= value:
            return by_fixed * (1 + MARGIN) if sites.radii.any() else by_fixed
    if is_hurried := objective == "min" and is_quick_for_many(effort, k):
        spread = np.random.default_rng(0).permutation(spread)[:_QUICK_SPREAD]
    own = float(_sums(Targets(sites.targets.metric, spread), spread).sum()) * (k / len(spread)) ** 2
    if objective == "sum":
        return _sum_bound(sites, spread, own, alone, effort) * (1 + MARGIN)
    by_edges = math.inf
    if objective in ("min", "tree", "cycle") and sites.is_metric:
        known = traversal if effort.is_quick else None
        edges = _edge_bounds(sites.targets, sites.radii, k, effort, known)
        by_edges = {"min": edges[-1], "tree": sum(edges), "cycle": 2 * sum(edges)}[objective]
    bound = min(by_edges, by_fixed)
    # No objective is more than its number of terms times the mean distance. That cannot help
    # where the mean of `spread` is too large already, as it is in few dimensions.
    if bound == math.inf or (terms * own / (k * (k - 1)) < bound and effort.in_time()):
        by_sum = _sum_bound(sites, spread, own, 0 * alone, effort)
        bound = min(bound, terms * by_sum / math.comb(k, 2))
    if objective != "min":
        return float(bound * (1 + MARGIN))
    if sites.fixed:
        bound = _by_thresholds(sites, value, bound, effort)
    elif not sites.is_metric:
        bound = by_classes(sites.targets, k, value, bound, effort)
    elif bound > _REACH_OF_COVERS * by_edges and (is_pruned(sites.targets) or not is_hurried):
        stage = effort.stage(budget_for_min(sites.targets, k, effort) / 2)
        bound = by_fractional_cover(sites.targets, sites.radii, k, value, bound, stage)
    return float(bound * (1 + MARGIN))


def _by_thresholds(sites: Sites, value: float, bound: float, effort: Effort) -> float:
    """Lower a bound on `min` beside fixed places, by bisections on the distance from those."""
    k, reach = sites.k, sites.beside_fixed
    steps = budget_for_min(sites.targets, k, effort) / _FRACTIONAL_THRESHOLDS

    def beyond(threshold: float, *, in_fractions: bool) -> float:
        far = np.flatnonzero(reach >= threshold)
        places, radii = Targets(sites.targets.metric, sites.targets.vectors[far]), sites.radii[far]
        if not sites.is_metric:
            return by_classes(places, k, threshold, bound, effort)
        if in_fractions:
            return by_fractional_cover(places, radii, k, threshold, bound, effort.stage(steps))
        return _edge_bounds(places, radii, k, effort)[-1]

    for in_fractions, rounds in (False, _THRESHOLDS), (True, _FRACTIONAL_THRESHOLDS):
        low = value
        for _ in range(rounds):
            if bound <= _NEAR_THRESHOLD * low or not effort.in_time():
                break
            # The bound for the far points changes slowly, so a low threshold gains the most.
            threshold = low + (bound - low) / 3
            bound = min(bound, max(threshold, beyond(threshold, in_fractions=in_fractions)))
            low = threshold if bound > _NEAR_THRESHOLD * threshold else low
        if not sites.is_metric:
            break
    return bound


def _sum_bound(sites: Sites, spread: Floats, own: float, extra: Floats, effort: Effort) -> float:
    """A bound on the sum of all pairs, plus `extra` for the site of each point."""
    if not sites.is_metric:
        return _by_farthest(sites, extra)
    k, metric = sites.k, sites.targets.metric
    sums = _sums(sites.targets, spread) * (k / len(spread))
    detours = (k - 1) * (sums / k + sites.radii) + extra
    bound = detours[sites.heaviest(detours)].sum()
    if isinstance(metric, Arc):
        most_extra = extra[sites.heaviest(extra)].sum() if extra.any() else 0.0
        bound = min(bound, k * k * math.pi * metric.radius / 4 + most_extra)
    if metric.norm in (Norm.SQUARES, Norm.SUM) or isinstance(metric, BitMetric):
        most = _MOST_ROUNDS if len(spread) == k else 1
        return float(min(bound, _by_tangents(sites, sums, own, extra, effort, most)))
    if len(sites.occupants) * sites.targets.steps <= min(_MOST_STEPS, effort.default):
        bound = min(bound, _by_farthest(sites, extra))
    return float(bound)


def _sums(targets: Targets, vectors: Floats) -> Floats:
    """Each target's total distance to the vectors."""
    sums = np.zeros(len(targets))
    for _, gaps in targets.blocks(vectors):
        sums += targets.metric.to_distance(gaps).sum(0)
    return sums


def _by_tangents(
    sites: Sites, sums: Floats, own: float, extra: Floats, effort: Effort, most: int
) -> float:
    """The least tangent that some Frank–Wolfe steps on y find. `sums` is Dy, and `own` is yᵀDy.

    This is the relaxation of Cevallos, Eisenbrand and Zenklusen, "Max-Sum Diversity Via Convex
    Programming".
    """
    slack, own_slack, least = sites.k * sites.radii + extra, 0.0, math.inf
    steps = min(_MOST_STEPS, effort.default)
    to_measure = _STEPS_PER_DISTANCE * sites.k * sites.targets.steps
    rounds = steps / (to_measure + _STEPS_PER_DELEGATE * len(sites.site_of))
    for left in reversed(range(min(max(int(rounds), 2), most))):
        corner = sites.heaviest(sums + slack)
        across, its_slack = sums[corner].sum(), slack[corner].sum()
        least = min(least, across + its_slack - own / 2)
        if not left or not effort.in_time():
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


def _by_farthest(sites: Sites, extra: Floats) -> float:
    """No point of a set has larger distances than to its k − 1 farthest in the whole input."""
    targets, occupants, others = sites.targets, sites.occupants, sites.k - 1
    sums = others * sites.radii + 2 * extra
    for part, gaps in targets.blocks(targets.vectors):
        reaches = (targets.metric.to_distance(gaps) + sites.radii)[:, occupants]
        sums[part] += np.partition(reaches, -others, axis=1)[:, -others:].sum(1)
    return float(sums[sites.heaviest(sums)].sum() / 2)


def _edge_bounds(
    places: Targets, radii: Floats, k: int, effort: Effort, known: Traversal | None = None
) -> list[float]:
    """A bound on each edge of a minimum spanning tree, from the longest down."""
    covers = (known or farthest_first(places, k - 1, goes_on=effort.in_time)).radii[: k - 1]
    covers = covers + covers[-1:] * (k - 1 - len(covers))
    widest = float(radii.max())
    return [2 * (radius + widest) for radius in covers]
