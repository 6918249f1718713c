"""Which searches run for an objective, and on which of the candidates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.diversity import exhaustive
from kcenter.diversity.ground_set import GroundSet, OracleMatroid
from kcenter.diversity.local_search import amt, amt_factor, descend, iterate, swap_pairs, tabu
from kcenter.diversity.max_min.beside_fixed import spread_out_beside_fixed
from kcenter.diversity.max_min.costs import TIME_SHARE, budget_for_min
from kcenter.diversity.max_min.search import (
    farthest_allowed,
    filled_up,
    plain_traversal,
    spread_out,
)
from kcenter.diversity.objectives import OBJECTIVE_BY_NAME, Objective, smallest_distance
from kcenter.metrics.traversal import Traversal, farthest_first
from kcenter.solver.effort import Effort, Stage

_SUM, _MIN = OBJECTIVE_BY_NAME["sum"], OBJECTIVE_BY_NAME["min"]
#: The long searches run on about this many candidates, whose distances are held.
_SHORTLIST = 1500
#: There are at least so many rounds, each of which draws up a shortlist around the best set.
_ROUNDS = 4
#: A shortlist is searched for at most so many steps, so that it follows the best set.
_LONGEST_ROUND = 3e8


@dataclass(frozen=True)
class SearchResult:
    """The candidates that a search chose, and what is known of them."""

    chosen: Ints
    #: The name of the search, as an answer gives it.
    search: str
    #: The share of the best value among the candidates that `chosen` is proved to have.
    factor: float | None
    #: A set with a large sum, from which the upper bound starts.
    spread: Ints
    #: The farthest-first traversal of all candidates from which the search started, if it did.
    traversal: Traversal | None = None


def search(ground: GroundSet, objective: Objective, effort: Effort) -> SearchResult:
    """The best set that the effort allows."""
    if ground.k == 1 and ground.fixed:
        best = np.array([ground.fixed.alone.argmax()])
        return SearchResult(best, "exhaustive", factor=1.0, spread=best)
    if objective is _MIN and ground.k > 1 and (traversal := plain_traversal(ground, effort)):
        start = filled_up(ground, traversal.picks)
        found = _search_from(ground, _MIN, start, effort, traversal.distances)
        return replace(found, traversal=traversal)
    if objective is _MIN:
        start = _or_allowed(ground, farthest_allowed(ground, effort))
    else:
        start = amt(ground, _or_allowed(ground, ground.greedy(effort)), effort)
    if ground.k == 1:
        return SearchResult(start, "exhaustive", factor=1.0, spread=start)
    if objective is not _MIN or not ground.fixed:
        return _search_from(ground, objective, start, effort)
    # No better set has a candidate that is nearer to a fixed place than this set's value.
    nearest, apart = ground.fixed.nearest, smallest_distance(ground.take(start).targets)
    listed = np.flatnonzero(nearest >= min(apart, nearest[start].min()))
    found = _search_from(ground.take(listed), _MIN, np.searchsorted(listed, start), effort)
    return replace(found, chosen=listed[found.chosen], spread=listed[found.spread])


def _or_allowed(ground: GroundSet, chosen: Ints) -> Ints:
    return chosen if len(chosen) == ground.k else ground.allowed


def _search_from(
    ground: GroundSet,
    objective: Objective,
    start: Ints,
    effort: Effort,
    distances: Floats | None = None,
) -> SearchResult:
    if exhaustive.is_in_reach(ground, objective, effort):
        best = exhaustive.exhaustive(ground, objective, start, effort)
        if best is not None:
            return SearchResult(best, "exhaustive", factor=1.0, spread=start)
    if objective is _MIN:
        budget = budget_for_min(ground.targets, ground.k, effort) + effort.take_extra() / 2
        best = _spread_out(ground, start, effort.stage(budget, TIME_SHARE), distances)
        return SearchResult(best, "local", factor=None, spread=best)
    budget = effort.budget_for(len(ground) ** 2) + effort.take_extra()
    if objective is _SUM:
        best = amt(ground, _improve(ground, _SUM, start, effort.stage(budget / 2)), effort)
        name = "amt" if isinstance(ground.matroid, OracleMatroid) else "amt+tabu"
        has_factor = ground.is_metric and ground.matroid.is_matroid and not effort.cut_short
        return SearchResult(best, name, amt_factor(ground.k) if has_factor else None, spread=best)
    # The other objectives lie between the sum and `min`, so they start from a set for each. Half
    # of the budget goes to those starts, and half to improving the better one.
    apart = _or_allowed(ground, farthest_allowed(ground, effort))
    apart = _spread_out(ground, apart, effort.stage(budget / 4, 1 / 4))
    starts = [descend(ground, objective, each, effort.stage(budget / 8)) for each in (start, apart)]
    best = _best_of(ground, objective, *starts)
    best = _improve(ground, objective, best, effort.stage(budget / 2))
    best = _best_of(ground, objective, best, *starts, quick=False)
    return SearchResult(best, "local", factor=None, spread=start)


def _spread_out(
    ground: GroundSet, start: Ints, stage: Stage, distances: Floats | None = None
) -> Ints:
    if isinstance(ground.matroid, OracleMatroid):
        return _improve(ground, _MIN, start, stage)
    if ground.fixed:
        return spread_out_beside_fixed(ground, start, stage)
    return spread_out(ground, start, stage, distances)


def _improve(ground: GroundSet, objective: Objective, best: Ints, stage: Stage) -> Ints:
    """Search a shortlist around the best set, descend on all candidates, and repeat."""
    random, effort = np.random.default_rng(0), stage.effort
    steps = min(stage.left / _ROUNDS, _LONGEST_ROUND)
    while stage.goes_on():
        if not ground.matroid.is_matroid:
            best = swap_pairs(ground, objective, best, effort.stage(steps))
        listed = _shortlist(ground, best, steps, only_far=objective is _SUM)
        short, start = ground.take(listed), np.searchsorted(listed, best)
        counters = short.matroid.counters(start, random)
        if counters and objective is _SUM:
            distances = short.distances_among(np.arange(len(short)))
            found = tabu(distances, counters, start, steps, seed=int(random.integers(2**31)))
            stage.spend(steps)
        else:
            found = iterate(short, objective, start, effort.stage(steps), random)
        found = descend(ground, objective, listed[found], effort.stage(steps / 2))
        best = _best_of(ground, objective, found, best)
        stage.spend(1)
    return best


def _best_of(ground: GroundSet, objective: Objective, *sets: Ints, quick: bool = True) -> Ints:
    return max(sets, key=lambda each: objective.value(ground.distances_among(each), quick=quick))


def _shortlist(ground: GroundSet, chosen: Ints, steps: float, *, only_far: bool) -> Ints:
    """`chosen`, and three equal sorts of replacements: far from the rest, near, and anywhere."""
    per_pair = ground.targets.steps / len(ground)
    size = int(min(_SHORTLIST, (steps / per_pair) ** 0.5))
    if len(ground) <= size + ground.k:
        return np.arange(len(ground))
    rows, listed = ground.distances_from(chosen), np.zeros(len(ground), bool)
    sums, each = rows.sum(0), max(1, size // ground.k // (1 if only_far else 3))
    listed[chosen] = True
    for place in range(ground.k):
        for scores in [sums] if only_far else [sums, -rows[place]]:
            others, rest = np.flatnonzero(~listed), np.delete(chosen, place)
            listed[ground.matroid.best_addable(rest, others, scores, each)] = True
    if not only_far:
        count = int(min(size / 3, steps / ground.targets.steps))
        listed[farthest_first(ground.targets, count, int(chosen[0])).picks] = True
    return np.flatnonzero(listed)
