"""Which searches run for an objective, and on which of the candidates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Ints
from kcenter.diversity import amt, exhaustive, local
from kcenter.diversity.choices import MatroidChoices
from kcenter.diversity.ground import Ground
from kcenter.diversity.max_min.costs import budget_for_min
from kcenter.diversity.max_min.greedy import farthest_allowed
from kcenter.diversity.max_min.search import spread_out
from kcenter.diversity.objectives import BY_NAME, Objective
from kcenter.diversity.tabu import tabu
from kcenter.metrics.traversal import farthest_first
from kcenter.solver.effort import Effort, Stage

_SUM, _MIN = BY_NAME["sum"], BY_NAME["min"]
#: The long searches run on about this many candidates, whose distances are held.
_SHORTLIST = 1500
#: A round draws up a shortlist around the best set, and searches it for at most so many steps.
_ROUNDS, _LONGEST_ROUND = 4, 3e8
#: `min` leaves the rest of a time limit to its upper bound.
_MIN_SHARE = 0.6


@dataclass(frozen=True)
class Found:
    """The chosen candidates, and the share of the candidates' optimum that they surely have."""

    chosen: Ints
    search: str
    factor: float | None
    #: A set with a large sum, from which the upper bound starts.
    spread: Ints


def search(ground: Ground, objective: Objective, effort: Effort) -> Found:
    """The best set that the effort allows."""
    if objective is _MIN:
        start = farthest_allowed(ground, effort)
    else:
        start = amt.amt(ground, ground.greedy(effort), effort)
    if ground.k == 1:
        return Found(start, "exhaustive", 1.0, start)
    if exhaustive.is_in_reach(ground, objective, effort):
        best = exhaustive.exhaustive(ground, objective, start, effort)
        if best is not None:
            return Found(best, "exhaustive", 1.0, start)
    if objective is _MIN:
        budget = budget_for_min(ground.targets, ground.k, effort) + effort.take_extra() / 2
        best = _spread_out(ground, start, effort.stage(budget, _MIN_SHARE))
        return Found(best, "local", None, best)
    budget = effort.budget_for(len(ground) ** 2) + effort.take_extra()
    if objective is _SUM:
        best = amt.amt(ground, _improve(ground, _SUM, start, effort.stage(budget / 2)), effort)
        name = "amt" if isinstance(ground.choices, MatroidChoices) else "amt+tabu"
        return Found(best, name, None if effort.cut_short else amt.factor(ground.k), best)
    apart = _spread_out(ground, farthest_allowed(ground, effort), effort.stage(budget / 4, 1 / 4))
    starts = [
        local.descend(ground, objective, each, effort.stage(budget / 8)) for each in (start, apart)
    ]
    best = _best_of(ground, objective, *starts)
    best = _improve(ground, objective, best, effort.stage(budget / 2))
    return Found(_best_of(ground, objective, best, *starts, quick=False), "local", None, start)


def _spread_out(ground: Ground, start: Ints, stage: Stage) -> Ints:
    if isinstance(ground.choices, MatroidChoices):
        return _improve(ground, _MIN, start, stage)
    return spread_out(ground, start, stage)


def _improve(ground: Ground, objective: Objective, best: Ints, stage: Stage) -> Ints:
    random, effort = np.random.default_rng(0), stage.effort
    steps = min(stage.left / _ROUNDS, _LONGEST_ROUND)
    while stage.goes_on():
        listed = _shortlist(ground, best, objective is _SUM, steps)
        short, start = ground.take(listed), np.searchsorted(listed, best)
        counters = short.choices.counters(start, random)
        if counters and objective is _SUM:
            distances, seed = short.among(np.arange(len(short))), int(random.integers(2**31))
            found = tabu(distances, counters, start, steps, seed)
            stage.spend(steps)
        else:
            found = local.iterate(short, objective, start, effort.stage(steps), random)
        found = local.descend(ground, objective, listed[found], effort.stage(steps / 2))
        best = _best_of(ground, objective, found, best)
        stage.spend(1)
    return best


def _best_of(ground: Ground, objective: Objective, *sets: Ints, quick: bool = True) -> Ints:
    return max(sets, key=lambda chosen: objective.value(ground.among(chosen), quick=quick))


def _shortlist(ground: Ground, chosen: Ints, only_far: bool, steps: float) -> Ints:
    """`chosen`, and for each of them stand-ins: far from the others, nearby, and anywhere."""
    per_pair = ground.targets.steps / len(ground)
    size = int(min(_SHORTLIST, (steps / per_pair) ** 0.5))
    if len(ground) <= size + ground.k:
        return np.arange(len(ground))
    rows, listed = ground.rows(chosen), np.zeros(len(ground), bool)
    sums, each = rows.sum(0), max(1, size // ground.k // (1 if only_far else 3))
    listed[chosen] = True
    for place in range(ground.k):
        for scores in [sums] if only_far else [sums, -rows[place]]:
            others, rest = np.flatnonzero(~listed), np.delete(chosen, place)
            listed[ground.choices.best_addable(rest, others, scores, each)] = True
    if not only_far:
        count = int(min(size / 3, steps / ground.targets.steps))
        listed[farthest_first(ground.targets, count, int(chosen[0])).picks] = True
    return np.flatnonzero(listed)
