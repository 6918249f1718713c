"""The search for the largest smallest distance, under quotas on groups or tags.

It alternates two scales, both on shortlists of some dozens of candidates for each chosen point.
A *restart* finds a new arrangement on a sample of a net of all candidates. *Refining* prices all
candidates against the arrangement, and searches the best of them, for as long as that gains.
The refined points join later samples, which thus learn the few exact places that matter. In many
dimensions a net is of no use, and there is only refining, on longer shortlists.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kcenter.arrays import NO_INDICES, Ints, distinct
from kcenter.constraints.counters import Counters
from kcenter.diversity.ground import Ground
from kcenter.diversity.max_min.conflicts import Graph, separate
from kcenter.diversity.max_min.costs import is_pruned, steps_within
from kcenter.diversity.max_min.pricing import replacements
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import farthest_first
from kcenter.solver.effort import ROUND_TRIP, Stage


@dataclass(frozen=True)
class _Scale:
    """How one shortlist is searched."""

    #: Candidates and steps, for each chosen point.
    candidates: int
    steps: float
    #: What a conflict costs beside its overlap, as a share of the threshold. Counting conflicts
    #: finds better arrangements, and measuring them finds better places within one.
    base_cost: float


_RESTART = _Scale(35, 5e5, 0.25)
_REFINE = _Scale(24, 2e5, 0.01)
#: Once in so many turns the best set is searched for longer, which is what gains for a large k.
_DEEPEN, _DEEPEN_EVERY = _Scale(40, 1e6, 0.05), 4
#: Where there are no restarts, the priced candidates must hold other arrangements too.
_WIDE = _Scale(200, 2e7, 0.5)
#: In many dimensions no small net is near all candidates. A net is given up if, with so many
#: candidates for each chosen point, its radius is still above this share of the value.
_TRIAL_NET, _WIDEST_NET = 4, 0.75
#: The net has this many candidates for each chosen point, so that its samples differ.
_NET = 100
#: A restart first aims at this share of the best value, as a sample costs it some percent.
_FIRST_AIM = 0.92
#: Candidates are priced at this multiple of the value, so that near misses count.
_PRICED_AT = 1.03
#: A search of one shortlist may raise the value to this multiple, unless pairs are too many.
_HEADROOM = 1.08
#: Refining ends when this multiple of its last gain would not reach the best value.
_HOPE = 3
#: A smaller gain than this share of the value does not pay for another round.
_SMALLEST_GAIN = 1e-4
#: The search ends after so many turns for each chosen point with no gain. With more than the
#: usual steps it waits longer in proportion.
_PATIENCE, _USUAL_STEPS = 4, 2e9
#: No graph has many more entries, which take about 30 bytes each while it is built.
_MOST_ENTRIES = 1e7
#: About so many neighbours has a candidate of a shortlist, in few dimensions.
_USUAL_DEGREE = 100
#: The distances of so many candidates estimate a graph's size.
_SAMPLED = 32
#: No net, graph or search of one shortlist takes more than this share of all steps.
_LARGEST_SHARE = 1 / 6


def spread_out(ground: Ground, start: Ints, stage: Stage) -> Ints:
    """The best set that the stage's steps find. It is no worse than `start`."""
    return _Search(ground, start, stage).run()


class _Search:
    """The best set so far, and the steps that improve it."""

    def __init__(self, ground: Ground, start: Ints, stage: Stage) -> None:
        self.ground, self.stage = ground, stage
        self.random = np.random.default_rng(0)
        self.most_steps = stage.left * _LARGEST_SHARE
        self.best, self.record = start, self.value(start)
        self.refined = NO_INDICES
        self.patience = _PATIENCE * ground.k * max(1, stage.left / _USUAL_STEPS)
        per_pair = ground.targets.steps / len(ground)
        affordable = self.most_steps / steps_within(ground.targets, 1, _USUAL_DEGREE)
        if not is_pruned(ground.targets):
            affordable = math.sqrt(self.most_steps / per_pair)
        #: The most candidates in a shortlist, for each chosen point.
        self.most_each = max(2, int(affordable / ground.k))

    def run(self) -> Ints:
        ground, stage = self.ground, self.stage
        if steps_within(ground.targets, ground.k, len(ground)) > stage.left:
            return self.best
        net = self.net()
        turn = last_gain = 0
        while turn - last_gain < self.patience and stage.goes_on():
            turn, before = turn + 1, self.record
            if net is None:
                self.refine(self.best, _WIDE)
            elif turn % _DEEPEN_EVERY:
                self.refine(self.restart(net, self.best if turn == 1 else None), _REFINE)
            else:
                self.refine(self.best, _DEEPEN)
            last_gain = turn if self.record > before else last_gain
        return self.best

    def net(self) -> Ints | None:
        """Candidates that are near all others, unless that takes too many."""
        targets, k = self.ground.targets, self.ground.k
        if _NET * k >= len(targets) and is_pruned(targets):
            return np.arange(len(targets))
        each, trial = steps_within(targets, 1, 0), min(_TRIAL_NET * k, len(targets))
        count = min(_NET * k, int(self.most_steps / each))
        if count < trial:
            return None

        def is_hopeless(radii: Sequence[float]) -> bool:
            is_wide = len(radii) == trial and radii[-1] > _WIDEST_NET * self.record
            return is_wide or not self.stage.effort.in_time()

        enough = None if is_pruned(targets) else is_hopeless
        net = farthest_first(targets, count, int(self.best[0]), enough=enough)
        self.stage.spend(len(net.picks) * each)
        return None if enough and enough(net.radii) else net.picks

    def restart(self, net: Ints, start: Ints | None) -> Ints:
        """A new arrangement, from `start` or from random candidates."""
        ground, random = self.ground, self.random
        count = min(_RESTART.candidates, self.most_each) * ground.k
        # Many refined points lead back to the known arrangements, and few lead to rough ones.
        most = min(count / 2, len(self.refined))
        known = random.permutation(self.refined)[: int(random.random() * most)]
        listed = np.union1d(random.permutation(net)[:count], known)
        if start is None:
            order = np.append(random.permutation(listed), np.setdiff1d(self.best, listed))
            start = ground.choices.basis(order, ground.k)
            self.stage.spend(ROUND_TRIP / 10 * ground.k)
        counters = self.counters(start)
        return self.search(listed, start, counters, self.record, _RESTART, _FIRST_AIM * self.record)

    def refine(self, chosen: Ints, scale: _Scale) -> None:
        targets, value = self.ground.targets, self.value(chosen)
        self.keep(chosen, value)
        while self.stage.goes_on():
            counters, each = self.counters(chosen), min(scale.candidates, self.most_each)
            threshold = _PRICED_AT * self.record
            listed = replacements(
                targets, counters, chosen, threshold, each, self.random, self.stage
            )
            chosen = self.search(listed, chosen, counters, value, scale)
            before, value = value, self.value(chosen)
            self.keep(chosen, value)
            gain = value - before
            if gain <= _SMALLEST_GAIN * value or value + _HOPE * gain < self.record:
                break
        self.refined = distinct(np.append(self.refined, chosen))

    def search(
        self,
        listed: Ints,
        start: Ints,
        counters: Counters,
        value: float,
        scale: _Scale,
        aim: float = 0.0,
    ) -> Ints:
        """Search these candidates and `start`, for sets up to somewhat above `value`."""
        if not self.stage.effort.in_time():
            return start
        listed = distinct(np.append(listed, start))
        reach, degree = self.reach(listed, value)
        if (excess := degree * len(listed) / _MOST_ENTRIES) > 1:
            fewer = self.random.permutation(listed)[: int(len(listed) / math.sqrt(excess))]
            listed = np.union1d(fewer, start)
        targets = self.targets(listed)
        graph = Graph.of(targets, reach)
        steps = min(scale.steps * len(start), self.most_steps)
        self.stage.spend(3 * ROUND_TRIP + steps_within(targets, len(listed), len(graph.lengths)))
        places = np.searchsorted(listed, start)
        found = separate(
            graph,
            counters.take(listed),
            places,
            aim,
            scale.base_cost,
            steps,
            self.random,
            self.stage,
        )
        return listed[found]

    def reach(self, listed: Ints, value: float) -> tuple[float, float]:
        """How far a graph of these candidates reaches, and about how many neighbours each has.

        In many dimensions a few percent more would join all pairs, and from a value near 0 they
        would join no new ones. So the number of neighbours is held between two limits.
        """
        targets = self.targets(listed)
        sample = self.random.permutation(listed)[:_SAMPLED]
        distances = np.sort(targets.distances(self.ground.targets.vectors[sample]), axis=None)
        self.stage.spend(len(sample) * targets.steps + 10 * len(distances))
        closer = np.searchsorted(distances, value, "right")
        limits = np.minimum(
            [closer + 2 * len(sample), 3 * closer + 8 * len(sample)], len(distances) - 1
        )
        reach = max(float(np.clip(_HEADROOM * value, *distances[limits])), value) or 1.0
        if limits[1] == len(distances) - 1:
            reach = max(reach, _HEADROOM * value)
        return reach, np.searchsorted(distances, reach, "right") / len(sample)

    def counters(self, chosen: Ints) -> Counters:
        counters = self.ground.choices.counters(chosen, self.random)
        assert counters
        return counters

    def targets(self, listed: Ints) -> Targets:
        return Targets(self.ground.targets.metric, self.ground.targets.vectors[listed])

    def value(self, chosen: Ints) -> float:
        targets, least = self.targets(chosen), np.full(1, np.inf)
        for part, gaps in targets.blocks(targets.vectors):
            np.fill_diagonal(gaps[:, part], np.inf)
            least[0] = min(least[0], gaps.min())
        self.stage.spend(len(chosen) * targets.steps)
        return float(targets.metric.to_distance(least)[0])

    def keep(self, chosen: Ints, value: float) -> None:
        if value >= self.record:
            self.best, self.record = chosen, value
