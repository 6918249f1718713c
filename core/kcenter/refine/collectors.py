"""What a pass collects for the working set, in bounded memory.

Three collectors see every point with its nearest center. One keeps the points that are served
worst, as new clients. One keeps points that could replace a center, as new facilities. One tests a
lower bound from the working set against all points, and keeps those that weaken it.
"""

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
from kcenter.constraints.limits import Limits
from kcenter.constraints.rules import Facilities, Rules
from kcenter.metrics.base import MARGIN, Metric
from kcenter.metrics.targets import Targets
from kcenter.points.points import Points
from kcenter.solver.instance import Instance
from kcenter.solver.lower_bound.witness import Audit, Witness

#: A pass adds about this many points of each sort to the working set.
_COLLECTED = 1500
#: It adds so many more clients for each center: its own worst, and as many of the worst of all.
_PER_CENTER = 16
#: The worst of all are at least so many, however few the centers and the outliers.
_FEWEST_WORST = 50
#: Only a point beyond this share of the expected radius can come to decide it.
_FAR = 0.97
#: A center gets so many replacements of each class, as far as `_COLLECTED` allows.
_FEWEST_REPLACEMENTS, _MOST_REPLACEMENTS = 2, 12
#: A center's replacement is judged by this many of the clients that depend on it.
_CRITICAL = 32
#: Half of those are picked by distances that chance has cut to at least this share, for variety.
_BLUR = 0.7
#: A replacement is of interest if it serves them within this many times the radius.
_NEARLY = 1.15
#: Prices fall into so many classes for each doubling, down to this share of the budget.
_CLASSES_PER_DOUBLING, _CHEAPEST_SHARE = 3, 1e-6
#: A shortlist's key has the center in so many low bits, and the class above them.
_CENTER_BITS = 20
#: A witness is tried at its radius, and these shares of the way down to the known bound.
_RETREATS = (0, 0.15, 0.5)


class Shortlist:
    """The best points so far: the `each` lowest scores of every key, and of those `total`."""

    def __init__(self, each: int, total: float = np.inf) -> None:
        self.each, self.total = each, total
        self.points: Points | None = None
        self.scores: Floats = np.empty(0)
        self.keys: Ints = NO_INDICES

    def consider(
        self, points: Points, which: Ints, scores: Floats, keys: Ints | None = None
    ) -> None:
        """Consider the points at `which`. Ties go to the earlier ones."""
        if keys is None:
            if len(self.scores) == self.each:
                better = scores < self.scores.max()
                which, scores = which[better], scores[better]
            keys = np.zeros(len(which), np.int64)
        if not len(which):
            return
        held = len(self.scores)
        scores, keys = np.concatenate([self.scores, scores]), np.concatenate([self.keys, keys])
        keep = best_of_each(scores, keys, keep=self.each)
        if len(keep) > self.total:
            keep = np.sort(keep[np.argsort(scores[keep], kind="stable")[: int(self.total)]])
        parts = [points.take(which[keep[keep >= held] - held])]
        if self.points is not None:
            parts.insert(0, self.points.take(keep[keep < held]))
        self.points, self.scores, self.keys = Points.concatenate(parts), scores[keep], keys[keep]


class ClientCollector:
    """A collector of the points that the centers serve worst, given their `expected` radius."""

    def __init__(self, expected: float, centers: int, outliers: int) -> None:
        self._far_from = _FAR * expected
        self._random = np.random.default_rng(0)
        self._worst = Shortlist(
            2 * min(outliers, _COLLECTED) + _FEWEST_WORST + _PER_CENTER * centers
        )
        self._worst_of_each = Shortlist(_PER_CENTER)
        self._sample = Shortlist(_COLLECTED // 2)

    def add(self, points: Points, owner: Ints, distances: Floats) -> None:
        far = np.flatnonzero((distances >= self._far_from) & (points.weights > 0))
        self._worst.consider(points, far, -distances[far])
        self._worst_of_each.consider(points, far, -distances[far], owner[far])
        self._sample.consider(points, far, self._random.random(len(far)))

    @property
    def collected(self) -> list[Points]:
        lists = self._worst, self._worst_of_each, self._sample
        return [shortlist.points for shortlist in lists if shortlist.points]


class FacilityCollector:
    """A collector of points of each group and price range that could replace a center."""

    def __init__(self, instance: Instance, chosen: Ints, radius: float) -> None:
        self._question, self._radius = instance.limits.question, radius
        self._metric, self._places = instance.sites.metric, instance.clients.places.vectors
        self._critical = _critical_places(instance, chosen, radius)
        each = np.clip(_COLLECTED // max(len(chosen), 1), _FEWEST_REPLACEMENTS, _MOST_REPLACEMENTS)
        self._best = Shortlist(int(each), total=2 * max(_COLLECTED, len(chosen)))

    def add(self, points: Points, owner: Ints, distances: Floats) -> None:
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
        keys = owner[good] + (self._classes(points)[good] << _CENTER_BITS)
        self._best.consider(points, good, scores[good], keys)

    def _classes(self, points: Points) -> Ints:
        """Equal for points that the limits treat about alike."""
        classes, question = np.zeros(len(points), np.int64), self._question
        if question.quotas or question.at_least:
            classes += points.labels.hashes()
        if question.budget:
            shares = np.minimum(points.costs, question.budget) / question.budget
            doublings = np.log2(np.maximum(shares, _CHEAPEST_SHARE))
            classes += np.floor(_CLASSES_PER_DOUBLING * doublings).astype(np.int64)
        return classes

    @property
    def collected(self) -> list[Points]:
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
    blurred = distances * np.random.default_rng(0).uniform(_BLUR, 1, len(place))
    half = _CRITICAL // 2
    for first, scores in ((0, blurred), (half, distances)):
        some = best_of_each(-scores, center, keep=half)
        critical[center[some], first + count_in_runs(run_starts(center[some]))] = place[some]
    return critical


class WitnessCollector:
    """A test of a witness from the working set against every point, which keeps those that beat it.

    Points that the working set lacks can only weaken the witness, so it is tried at lower
    radii too.
    """

    def __init__(self, metric: Metric, limits: Limits, witness: Witness, known: float) -> None:
        self._metric, self._limits, self._witness = metric, limits, witness
        radii = witness.radius - (witness.radius - known) * np.array(_RETREATS)
        self._audits = [Audit(replace(witness, radius=radius)) for radius in radii.tolist()]
        self._rivals = Shortlist(1, total=_COLLECTED)

    def add(self, points: Points) -> None:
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
        self._rivals.consider(points, usable[rival[client]], -excess[client], client)

    @property
    def bound(self) -> float:
        """A lower bound on the optimum, once all points were seen."""
        return max(audit.bound for audit in self._audits) * (1 - MARGIN)

    @property
    def collected(self) -> list[Points]:
        return [self._rivals.points] if self._rivals.points else []
