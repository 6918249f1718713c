"""What a pass looks out for, beside measuring: new clients, new facilities, and a proof."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kcenter.arrays import (
    NO_INDICES,
    Floats,
    Ints,
    best_of_each,
    count_in_runs,
    run_starts,
    top_of_each,
)
from kcenter.constraints.base import Facilities
from kcenter.constraints.limits import Limits
from kcenter.constraints.rules import Rules
from kcenter.metrics.base import MARGIN, Metric
from kcenter.metrics.targets import Targets
from kcenter.points.points import Points
from kcenter.refine.shortlist import Shortlist
from kcenter.solver.instance import Instance
from kcenter.solver.lower_bound.witness import Audit, Witness

#: A pass adds about this many points of each sort to the working set.
_HAUL = 1500
#: And so many more clients for each center: its own worst, and as many of the worst of all.
_PER_CENTER = 16
#: A center's replacement is judged by this many of the clients that depend on it.
_CRITICAL = 32
#: It is of interest if it serves them within this many times the radius.
_NEARLY = 1.15


class ClientScout:
    """The points that the centers serve worst."""

    def __init__(self, expected: float, centers: int, outliers: int) -> None:
        self._edge = 0.97 * expected
        self._random = np.random.default_rng(0)
        self._worst = Shortlist(min(2 * outliers, 2 * _HAUL) + 50 + _PER_CENTER * centers)
        self._worst_of_each = Shortlist(_PER_CENTER)
        self._sample = Shortlist(_HAUL // 2)

    def see(self, points: Points, owner: Ints, distances: Floats) -> None:
        far = np.flatnonzero(distances >= self._edge)
        self._worst.offer(points, far, -distances[far])
        self._worst_of_each.offer(points, far, -distances[far], owner[far])
        self._sample.offer(points, far, self._random.random(len(far)))

    @property
    def found(self) -> list[Points]:
        lists = self._worst, self._worst_of_each, self._sample
        return [shortlist.points for shortlist in lists if shortlist.points]


class FacilityScout:
    """For each center, points of each group and price range that could take its place."""

    def __init__(self, instance: Instance, chosen: Ints, radius: float) -> None:
        self._question, self._radius = instance.limits.question, radius
        self._metric, self._places = instance.sites.metric, instance.clients.places.vectors
        self._critical = _critical_places(instance, chosen, radius)
        self._best = Shortlist(
            max(2, min(12, _HAUL // max(len(chosen), 1))), 2 * max(_HAUL, len(chosen))
        )

    def see(self, points: Points, owner: Ints, distances: Floats) -> None:
        order = np.flatnonzero(points.eligible & (distances < self._radius))
        scores = distances.copy()
        judged = order[owner[order] < len(self._critical)]
        judged = judged[self._critical[owner[judged], 0] >= 0]
        scores[judged] = 0
        for places in self._critical.T:
            own = self._metric.between(points.vectors, judged, self._places, places[owner[judged]])
            scores[judged] = np.maximum(scores[judged], own)
            judged = judged[own < _NEARLY * self._radius]
        good = order[scores[order] < _NEARLY * self._radius]
        self._best.offer(
            points, good, scores[good], owner[good] + (self._sorts(points)[good] << 20)
        )

    def _sorts(self, points: Points) -> Ints:
        """Equal for points that the limits treat about alike."""
        sorts, question = np.zeros(len(points), np.int64), self._question
        if question.quotas or question.at_least:
            sorts += points.labels.hashes()
        if question.budget:
            shares = (
                np.clip(points.costs, question.budget * 1e-6, question.budget) / question.budget
            )
            sorts += np.floor(3 * np.log2(np.maximum(shares, 1e-6))).astype(np.int64)
        return sorts

    @property
    def found(self) -> list[Points]:
        return [self._best.points] if self._best.points else []


def _critical_places(instance: Instance, chosen: Ints, radius: float) -> Ints:
    """For each center, some of the places that only it covers: the farthest, and others.

    A center with few has its farthest several times, and one with none has -1.
    """
    critical = np.full((len(chosen), _CRITICAL), -1)
    if not len(chosen):
        return critical
    counts, place, distances = instance.clients.places.within(
        instance.sites.vectors[chosen], np.full(len(chosen), radius)
    )
    center = np.repeat(np.arange(len(chosen)), counts)
    sole = (np.bincount(place)[place] == 1) & (instance.clients.to_fixed[place] > radius)
    place, center, distances = place[sole], center[sole], distances[sole]
    farthest = top_of_each(distances, center)
    critical[center[farthest]] = place[farthest, None]
    blurred = distances * np.random.default_rng(0).uniform(0.7, 1, len(place))
    half = _CRITICAL // 2
    for first, scores in ((0, blurred), (half, distances)):
        some = best_of_each(-scores, center, keep=half)
        critical[center[some], first + count_in_runs(run_starts(center[some]))] = place[some]
    return critical


class ProofScout:
    """Holds a witness from the working set against every point, and finds those that beat it.

    Points that the working set lacks can only weaken it, so it is tried at lower radii too.
    """

    def __init__(self, metric: Metric, limits: Limits, witness: Witness, known: float) -> None:
        self._metric, self._limits, self._witness = metric, limits, witness
        radii = witness.radius - (witness.radius - known) * np.array([0, 0.15, 0.5])
        self._audits = [Audit(replace(witness, radius=radius)) for radius in radii.tolist()]
        self._rivals = Shortlist(1, _HAUL)

    def see(self, points: Points) -> None:
        point, slot = points.openings()
        rules = Rules(self._limits.relaxed, Facilities.of(points, point, slot))
        allowed = rules.addable(NO_INDICES)
        prices = np.full(len(points), np.inf)
        np.minimum.at(prices, point[allowed], rules.worth(self._witness.multipliers)[allowed])
        usable = np.flatnonzero(prices < np.inf)
        if not len(usable):
            return
        sites = Targets(self._metric, points.vectors[usable]).as_balls
        (rival, excess), *_ = [audit.see(sites, prices[usable]) for audit in self._audits]
        # Taking each client's strongest rival spreads them over the input.
        client = np.flatnonzero(excess > 1)
        self._rivals.offer(points, usable[rival[client]], -excess[client], client)

    @property
    def bound(self) -> float:
        """A lower bound on the optimum, once all points were seen."""
        return max(audit.bound for audit in self._audits) * (1 - MARGIN)

    @property
    def found(self) -> list[Points]:
        return [self._rivals.points] if self._rivals.points else []
