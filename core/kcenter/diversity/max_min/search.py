"""The search for the largest smallest distance, under quotas on groups or tags.

It starts from farthest-first, and then alternates two steps, both of which run the search of
`conflicts` on a shortlist of some dozens of candidates for each chosen point. A *restart* finds a
new arrangement on a sample of the *landmarks*, which are farthest-first picks and so near all
candidates. *Refining* scores all candidates against the arrangement, and searches the best of them
for as long as that gains. The refined points join later samples, which thus learn the few exact
places that matter. In many dimensions landmarks are of no use, and there is only refining, on
longer shortlists. Where the steps pay for few scans of all candidates, the first shortlist is those
that are farthest from the start, which farthest-first has measured already.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kcenter.arrays import NO_INDICES, Array, Flags, Floats, Ints, distinct
from kcenter.constraints.quotas import Counters
from kcenter.diversity.ground_set import GroundSet, OracleMatroid
from kcenter.diversity.max_min.conflicts import ConflictGraph, separate
from kcenter.diversity.max_min.costs import is_pruned, is_quick_for_many, steps_within
from kcenter.diversity.objectives import smallest_distance
from kcenter.jit import kernel, lean_kernel
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import Traversal, farthest_first
from kcenter.solver.effort import ROUND_TRIP, Effort, Stage


@dataclass(frozen=True)
class _SearchSize:
    """How one shortlist is searched."""

    #: Candidates and steps, for each chosen point.
    candidates: int
    steps: float
    #: What a conflict costs beside its overlap, as a share of the threshold. Counting conflicts
    #: finds better arrangements, and measuring them finds better places within one.
    base_cost: float


_RESTART = _SearchSize(candidates=35, steps=5e5, base_cost=0.25)
_REFINE = _SearchSize(candidates=24, steps=2e5, base_cost=0.01)
#: Once in so many turns the best set is searched for longer, which is what gains for a large k.
_DEEPEN_EVERY = 4
_DEEPEN = _SearchSize(candidates=40, steps=1e6, base_cost=0.05)
#: Where there are no restarts, the scored candidates must hold other arrangements too.
_WIDE = _SearchSize(candidates=200, steps=2e7, base_cost=0.5)
#: Among the candidates that are farthest from the start, nearly all the gain comes at once.
_AMONG_FARTHEST = _SearchSize(candidates=4, steps=5e3, base_cost=0.05)
#: In many dimensions a few landmarks are not near all candidates. They are given up if, with so
#: many for each chosen point, their radius is still above this share of the value.
_TRIAL_LANDMARKS, _WIDEST_LANDMARKS = 4, 0.75
#: There are this many landmarks for each chosen point, so that their samples differ.
_LANDMARKS = 100
#: A restart first aims at this share of the best value, as a sample costs it some percent.
_FIRST_AIM = 0.92
#: Candidates are scored at this multiple of the value, so that near misses count.
_SCORED_AT = 1.03
#: A search of one shortlist may raise the value to this multiple, unless pairs are too many.
_HEADROOM = 1.08
#: Refining ends when this multiple of its last gain would not reach the best value.
_LOOKAHEAD = 3
#: A smaller gain than this share of the value does not pay for another round.
_SMALLEST_GAIN = 1e-4
#: The search ends after so many turns for each chosen point with no gain. With more than the
#: usual steps it waits longer in proportion.
_PATIENCE, _USUAL_STEPS = 4, 2e9
#: No graph has many more entries, which take about 30 bytes each while it is built.
_MOST_ENTRIES = 1e7
#: In few dimensions, a candidate of a shortlist has about so many neighbours.
_USUAL_DEGREE = 100
#: The distances of so many candidates estimate a graph's size.
_SAMPLED = 32
#: A graph gives a candidate at least so many neighbours beyond those that are too close.
_FEWEST_MORE = 2
#: It gives at most this multiple of those, and so many more.
_MOST_TIMES, _MOST_MORE = 3, 8
#: In few dimensions, no more than about so many chosen points are near one candidate.
_NEAR_CHOSEN = 8
#: The landmarks, a graph or the search of a shortlist takes at most this share of all steps.
_LARGEST_SHARE = 1 / 6
#: Farthest-first reads the clock after at most so many steps.
_LONGEST_RUN = 5e7
#: No more pairs of a chosen point and a candidate are listed at once.
_MOST_PAIRS = 1 << 22
#: The steps to score a candidate, beside its distances.
_PER_CANDIDATE = 40


def plain_traversal(ground: GroundSet, effort: Effort) -> Traversal | None:
    """What `farthest_allowed` picks, in one run, if nothing limits the choice."""
    if ground.fixed or not ground.matroid.allows_any(ground.k):
        return None
    targets = ground.targets
    first = int(targets.nearest(targets.vectors[:1])[1].argmax())
    return farthest_first(targets, ground.k, first, goes_on=effort.in_time)


def filled_up(ground: GroundSet, picks: Ints) -> Ints:
    """k candidates, where time or the distinct places ran out and nothing limits the choice."""
    if len(picks) == ground.k:
        return picks
    rest = np.random.default_rng(0).permutation(np.delete(np.arange(len(ground)), picks))
    return np.append(picks, rest[: ground.k - len(picks)])


def farthest_allowed(ground: GroundSet, effort: Effort) -> Ints:
    """k candidates by farthest-first under the matroid: each is the farthest that may still join.

    The plain traversal runs ahead, and its picks are kept for as long as they are allowed. Quotas
    on several fields may leave it with fewer than k.
    """
    targets, matroid, k = ground.targets, ground.matroid, ground.k
    chosen, is_open = NO_INDICES, np.ones(len(ground), bool)
    nearest = ground.fixed.nearest if ground.fixed else np.full(len(ground), np.inf)
    scores = nearest if ground.fixed else ground.distances_from(np.zeros(1, np.int64))[0]
    run = longest = k if targets.tree(k) else max(1, int(_LONGEST_RUN / targets.steps))
    while len(chosen) < k:
        first = matroid.best_addable(chosen, np.flatnonzero(is_open), scores)
        if not len(first) or (len(chosen) and not effort.in_time()):
            # The farthest candidates lie side by side, so any others are a better way to finish.
            # Where the quotas are no matroid, one that could not join may replace a chosen one.
            rest = np.flatnonzero(is_open | (not matroid.is_matroid))
            rest = np.random.default_rng(0).permutation(rest[~np.isin(rest, chosen)])
            return matroid.basis(np.append(chosen, rest), k)
        # A candidate that cannot join now never can.
        is_open &= scores <= scores[first]
        count = min(run, k - len(chosen))
        ahead = farthest_first(targets, count, int(first[0]), np.where(is_open, nearest, 0))
        picks = _allowed_prefix(ground, chosen, ahead.picks if len(ahead.picks) else first, is_open)
        chosen, is_open[picks] = np.append(chosen, picks), False
        if len(picks) == count == len(ahead.picks):
            nearest = ahead.distances
        else:
            nearest = np.minimum(nearest, targets.nearest(targets.vectors[picks])[1])
            if not isinstance(matroid, OracleMatroid):
                is_open[is_open] = matroid.addable(chosen)(np.flatnonzero(is_open))
        scores, run = nearest, min(longest, 2 * len(picks))
    return chosen


def _allowed_prefix(ground: GroundSet, chosen: Ints, picks: Ints, is_open: Flags) -> Ints:
    """The longest beginning of `picks` that can join. The first is known to."""

    def is_refused(last: int) -> bool:
        more = picks[: last + 1]
        return not (is_open[more].all() and ground.matroid.independent(np.append(chosen, more)))

    if len(picks) == 1 or not is_refused(len(picks) - 1):
        return picks
    return picks[: bisect.bisect_left(range(len(picks) - 1), True, 1, key=is_refused)]


def spread_out(
    ground: GroundSet, start: Ints, stage: Stage, distances: Floats | None = None
) -> Ints:
    """The best set that the stage's steps find. It is no worse than `start`.

    `distances` are those from each candidate to `start`, if they are known.
    """
    return _MaxMinSearch(ground, start, stage).run(distances)


class _MaxMinSearch:
    """The best set so far, and the steps that improve it."""

    def __init__(self, ground: GroundSet, start: Ints, stage: Stage) -> None:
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

    def run(self, distances: Floats | None) -> Ints:
        ground, stage = self.ground, self.stage
        scan = steps_within(ground.targets, ground.k, len(ground))
        is_hurried = is_quick_for_many(stage.effort, ground.k)
        if distances is not None and (is_hurried or scan > self.most_steps):
            self.search_farthest(distances)
            if is_hurried:
                return self.best
        if scan > stage.left:
            return self.best
        landmarks = self.landmarks()
        turn = last_gain = 0
        while turn - last_gain < self.patience and stage.goes_on():
            turn, before = turn + 1, self.record
            if landmarks is None:
                self.refine(self.best, _WIDE)
            elif turn % _DEEPEN_EVERY:
                self.refine(self.restart(landmarks, self.best if turn == 1 else None), _REFINE)
            else:
                self.refine(self.best, _DEEPEN)
            last_gain = turn if self.record > before else last_gain
        return self.best

    def search_farthest(self, distances: Floats) -> None:
        """Search the candidates that are farthest from the start, with no scan of the others."""
        ground, k, effort = self.ground, self.ground.k, self.stage.effort
        # Its pairs are then about a quarter of those that farthest-first has measured.
        size = int(np.clip(math.sqrt(len(ground) * k) / 2, 2 * k, _AMONG_FARTHEST.candidates * k))
        more = min(size, len(ground)) - k
        listed = np.argpartition(-distances, more)[:more]
        to_list = steps_within(ground.targets, size, 0) * size / len(ground)
        if more and to_list < effort.seconds_left() * effort.params.steps_per_second:
            counters = self.counters(self.best)
            found = self.search(listed, self.best, counters, self.record, _AMONG_FARTHEST)
            self.keep(found, self.value(found))

    def landmarks(self) -> Ints | None:
        """Candidates that are near all others, unless that takes too many."""
        targets, k = self.ground.targets, self.ground.k
        if _LANDMARKS * k >= len(targets) and is_pruned(targets):
            return np.arange(len(targets))
        each, trial = steps_within(targets, 1, 0), min(_TRIAL_LANDMARKS * k, len(targets))
        count = min(_LANDMARKS * k, int(self.most_steps / each))
        if count < trial:
            return None

        def is_too_wide(radii: Sequence[float]) -> bool:
            is_wide = len(radii) == trial and radii[-1] > _WIDEST_LANDMARKS * self.record
            return is_wide or not self.stage.effort.in_time()

        enough = None if is_pruned(targets) else is_too_wide
        landmarks = farthest_first(targets, count, int(self.best[0]), enough=enough)
        self.stage.spend(len(landmarks.picks) * each)
        return None if enough and enough(landmarks.radii) else landmarks.picks

    def restart(self, landmarks: Ints, start: Ints | None) -> Ints:
        """A new arrangement, from `start` or from random candidates."""
        ground, random = self.ground, self.random
        count = min(_RESTART.candidates, self.most_each) * ground.k
        # Many refined points lead back to the known arrangements, and few lead to rough ones.
        most = min(count / 2, len(self.refined))
        known = random.permutation(self.refined)[: int(random.random() * most)]
        listed = np.union1d(random.permutation(landmarks)[:count], known)
        if start is None:
            order = np.append(random.permutation(listed), np.setdiff1d(self.best, listed))
            start = ground.matroid.basis(order, ground.k)
            start = start if len(start) == ground.k else self.best
            self.stage.spend(ROUND_TRIP / 10 * ground.k)
        counters = self.counters(start)
        return self.search(listed, start, counters, self.record, _RESTART, _FIRST_AIM * self.record)

    def refine(self, chosen: Ints, search_size: _SearchSize) -> None:
        """Search the best replacements for an arrangement's points, for as long as that gains."""
        targets, value = self.ground.targets, self.value(chosen)
        self.keep(chosen, value)
        while self.stage.goes_on():
            counters, each = self.counters(chosen), min(search_size.candidates, self.most_each)
            threshold = _SCORED_AT * self.record
            listed = _replacements(
                targets, counters, chosen, threshold, each, self.random, self.stage
            )
            chosen = self.search(listed, chosen, counters, value, search_size)
            before, value = value, self.value(chosen)
            self.keep(chosen, value)
            gain = value - before
            if gain <= _SMALLEST_GAIN * value or value + _LOOKAHEAD * gain < self.record:
                break
        self.refined = distinct(np.append(self.refined, chosen))

    def search(
        self,
        listed: Ints,
        start: Ints,
        counters: Counters,
        value: float,
        search_size: _SearchSize,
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
        graph = ConflictGraph.of(targets, reach)
        least = _AMONG_FARTHEST.steps * len(start)
        steps = min(search_size.steps * len(start), max(self.most_steps, least))
        self.stage.spend(3 * ROUND_TRIP + steps_within(targets, len(listed), len(graph.lengths)))
        places = np.searchsorted(listed, start)
        found = separate(
            graph,
            counters.take(listed),
            places,
            aim=aim,
            base_cost=search_size.base_cost,
            steps=steps,
            random=self.random,
            stage=self.stage,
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
        fewest = closer + _FEWEST_MORE * len(sample)
        most = _MOST_TIMES * closer + _MOST_MORE * len(sample)
        limits = np.minimum([fewest, most], len(distances) - 1)
        reach = max(float(np.clip(_HEADROOM * value, *distances[limits])), value) or 1.0
        if limits[1] == len(distances) - 1:
            reach = max(reach, _HEADROOM * value)
        return reach, np.searchsorted(distances, reach, "right") / len(sample)

    def counters(self, chosen: Ints) -> Counters:
        counters = self.ground.matroid.counters(chosen, self.random)
        assert counters
        return counters

    def targets(self, listed: Ints) -> Targets:
        return Targets(self.ground.targets.metric, self.ground.targets.vectors[listed])

    def value(self, chosen: Ints) -> float:
        targets = self.targets(chosen)
        self.stage.spend(len(chosen) * targets.steps)
        return smallest_distance(targets)

    def keep(self, chosen: Ints, value: float) -> None:
        if value >= self.record:
            self.best, self.record = chosen, value


def _replacements(
    targets: Targets,
    counters: Counters,
    chosen: Ints,
    threshold: float,
    each: int,
    random: np.random.Generator,
    stage: Stage,
) -> Ints:
    """For each chosen point, up to `each` candidates that could take its place.

    They are the best by their overlap with the other chosen points, and ever fewer of the worse:
    so they hold both small steps and long ones.
    """
    size, k = len(targets), len(chosen)
    is_full = (counters.load(chosen) >= counters.limits)[counters.of]
    # A candidate can only replace a point that shares the innermost of its full counters.
    needs = np.zeros(size, np.int64)
    for level in range(counters.of.shape[1]):
        needs = np.where(is_full[:, level], counters.of[:, level], needs)
    loads, largest, owners = np.zeros(size), np.zeros(size), k + needs % k
    step = max(1, _MOST_PAIRS // size) * (max(1, k // _NEAR_CHOSEN) if is_pruned(targets) else 1)
    for first in range(0, k, step):
        part = chosen[first : first + step]
        near = targets.within(targets.vectors[part], np.full(len(part), threshold))
        _add_overlaps(*near, threshold, counters.of[part], needs, first, loads, largest, owners)
        stage.spend(steps_within(targets, len(part), len(near[1])))
        if not stage.effort.in_time():
            break
    stage.spend(_PER_CANDIDATE * size)
    draws = random.standard_exponential(size)
    return _sample_by_rank(owners, loads - largest, draws, 2 * k, each)


@lean_kernel
def _add_overlaps(
    counts: Ints,
    items: Array,
    distances: Floats,
    threshold: float,
    of: Array,
    needs: Ints,
    first: int,
    loads: Floats,
    largest: Floats,
    owners: Ints,
) -> None:
    """A candidate's owner is the nearest chosen point that it may replace."""
    start = 0
    for row in range(len(counts)):
        for entry in range(start, start + counts[row]):
            item, overlap = items[entry], threshold - distances[entry]
            loads[item] += overlap
            frees = needs[item] == 0
            for level in range(of.shape[1]):
                frees |= of[row, level] == needs[item]
            if frees and overlap > largest[item]:
                largest[item], owners[item] = overlap, first + row
        start += counts[row]


@kernel
def _sample_by_rank(owners: Ints, scores: Floats, draws: Floats, count: int, each: int) -> Ints:
    """Deal each owner's items into buckets of geometrically falling size, and keep their best.

    That takes about the ranks 1, q, q², ... with no sorting.
    """
    sizes = np.zeros(count)
    for owner in owners:
        sizes[owner] += 1
    rates = each / np.log(2 + sizes / each)
    kept = np.full(count * each, -1)
    for item in range(len(owners)):
        bucket = owners[item] * each + int(draws[item] * rates[owners[item]]) % each
        held = kept[bucket]
        if held < 0 or (scores[item], draws[item]) < (scores[held], draws[held]):
            kept[bucket] = item
    return kept[kept >= 0]
