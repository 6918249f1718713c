"""Local searches, which swap one chosen point at a time for another candidate.

`amt` is for the sum, and is the only one that proves a factor. `descend` and `iterate` are for any
objective and matroid. `tabu` is compiled, and improves the sum under quotas. `swap_pairs` is for
quotas on several fields.
"""

from __future__ import annotations

import itertools

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.constraints.quotas import Counters
from kcenter.diversity.ground_set import LEAST_GAIN, GroundSet
from kcenter.diversity.objectives import Objective
from kcenter.jit import inlined, kernel
from kcenter.solver.effort import ROUND_TRIP, Effort, Stage

#: Where scores are only a guide, so many of the best are valued.
_TRIED = 3
#: Such a value takes so many steps for each pair of points, beside three trips through Python.
_STEPS_PER_PAIR = 30
#: Between two descents, up to so many points are drawn anew.
_MOST_REDRAWN = 3
#: In the tabu search, a point that left stays out for up to this many swaps.
_TENURE_OUTSIDE = 20
#: A point that entered stays in for up to this many.
_TENURE_INSIDE = 8
#: After this many swaps for each chosen point with no new best, some are made at random.
_PATIENCE = 25
#: The steps of a swap, beside its three scans of the candidates.
_STEPS_PER_SWAP = 100


def amt_factor(k: int) -> float:
    """The share of the optimum that `amt` reaches, unless time runs out."""
    return 1 / 3 if k == 2 else 0.5


def amt(ground: GroundSet, start: Ints, effort: Effort) -> Ints:
    """Swap until no swap raises the sum. Only a time limit ends it sooner.

    Source: Abbassi, Mirrokni and Thakur, "Diversity Maximization Under Matroid Constraints". A set
    that no single swap improves has half the optimum if k is at least 3, and a pair has a third. A
    swap costs one scan of the candidates.
    """
    chosen, rows = start.copy(), ground.distances_from(start)
    sums, unimproved = rows.sum(0), 0
    for place in itertools.cycle(range(ground.k)):
        if unimproved == ground.k or not effort.in_time():
            break
        if place == 0:
            sums = rows.sum(0)  # So that rounding does not pile up.
        scores = sums - rows[place]
        bar = scores[chosen[place]] + LEAST_GAIN * sums[chosen].max()
        unimproved += 1
        if len(better := ground.replacements(chosen, place, scores, bar)):
            chosen[place], rows[place] = better[0], ground.distances_from(better)[0]
            sums, unimproved = scores + rows[place], 1
    return chosen


def descend(ground: GroundSet, objective: Objective, start: Ints, stage: Stage) -> Ints:
    """Swap until no swap gains, or the stage ends."""
    chosen, rows, k, unimproved = start.copy(), ground.distances_from(start), ground.k, 0
    value = objective.value(rows[:, chosen], quick=True)
    for place in itertools.cycle(range(k)):
        if unimproved == k or not stage.goes_on():
            break
        others = np.delete(rows, place, 0)
        scores = objective.scores(others, others[:, np.delete(chosen, place)])
        stage.spend(ROUND_TRIP / 2 + 2 * others.size)
        unimproved += 1
        bar = -np.inf if objective.is_hard else scores[chosen[place]] * (1 + LEAST_GAIN)
        count = _TRIED if objective.is_hard else 1
        for entering in ground.replacements(chosen, place, scores, bar, count):
            trial = chosen.copy()
            trial[place] = entering
            if objective.is_hard:
                stage.spend(3 * ROUND_TRIP + _STEPS_PER_PAIR * k * k)
                worth = objective.value(ground.distances_among(trial), quick=True)
                if worth <= value * (1 + LEAST_GAIN):
                    continue
                value = worth
            chosen, rows[place], unimproved = trial, ground.distances_from(trial[[place]])[0], 1
            stage.spend(ground.targets.steps)
            break
    return chosen


def iterate(
    ground: GroundSet, objective: Objective, start: Ints, stage: Stage, random: np.random.Generator
) -> Ints:
    """Descend again and again, each time from the best set with a few points drawn anew."""
    best, most, trial = start, objective.value(ground.distances_among(start), quick=True), start
    while stage.goes_on():
        trial = descend(ground, objective, trial, stage)
        if (value := objective.value(ground.distances_among(trial), quick=True)) >= most:
            best, most = trial, value
        trial = best.copy()
        for place in random.integers(ground.k, size=random.integers(_MOST_REDRAWN) + 1).tolist():
            if len(drawn := ground.replacements(trial, place, random.random(len(ground)), -1)):
                trial[place] = drawn[0]
        stage.spend(ROUND_TRIP + ground.k * ground.targets.steps)
    return best


def swap_pairs(ground: GroundSet, objective: Objective, start: Ints, stage: Stage) -> Ints:
    """Replace two points at a time, until no pair gains or the stage ends.

    If the quotas of two fields are full, a single swap keeps the number of points with each
    combination of values. Two at once can change it.
    """
    chosen, rows, unimproved = start.copy(), ground.distances_from(start), 0
    value = objective.value(rows[:, chosen], quick=True)
    everyone = np.arange(len(ground))
    pairs = np.random.default_rng(0).permutation(np.transpose(np.triu_indices(ground.k, 1)))
    for pair in itertools.cycle(pairs):
        if unimproved == len(pairs) or not stage.goes_on():
            break
        trial, its_rows = np.delete(chosen, pair), np.delete(rows, pair, 0)
        stage.spend(3 * ROUND_TRIP + 4 * rows.size + 2 * ground.targets.steps)
        unimproved += 1
        while 0 < len(trial) < ground.k:
            is_open = np.ones(len(ground), bool)
            is_open[trial] = False
            if len(trial) == ground.k - 2:
                # The first to enter is one that no single swap could bring in.
                for place in pair:
                    is_open &= ~ground.matroid.addable(np.delete(chosen, place))(everyone)
                is_open[chosen] = False
            scores = objective.scores(its_rows, its_rows[:, trial])
            if not len(pick := ground.matroid.best_addable(trial, everyone[is_open], scores)):
                break
            trial = np.append(trial, pick)
            its_rows = np.vstack([its_rows, ground.distances_from(pick)])
        if len(trial) == ground.k:
            worth = objective.value(its_rows[:, trial], quick=True)
            if worth > value * (1 + LEAST_GAIN):
                chosen, rows, value, unimproved = trial, its_rows, worth, 0
    return chosen


def tabu(distances: Floats, counters: Counters, start: Ints, steps: float, seed: int) -> Ints:
    """The set with the largest sum that a tabu search meets in about `steps`."""
    best = start.copy()
    limits = counters.of, counters.limits - counters.load(start)
    _tabu(distances, *limits, best, steps, seed)
    return best


@inlined
def _fits(of: Array, room: Ints, leaving: int, entering: int) -> bool:
    for level in range(of.shape[1]):
        counter, freed = of[entering, level], False
        for own in range(of.shape[1]):
            freed |= of[leaving, own] == counter
        if room[counter] < 1 and not freed:
            return False
    return True


@kernel
def _recompute_totals(distances: Floats, chosen: Ints, totals: Floats) -> None:
    """Set each candidate's total distance to the chosen points."""
    totals[:] = 0
    for member in chosen:
        for other in range(len(totals)):
            if other != member:
                totals[other] += distances[member, other]


@kernel
def _tabu(distances: Floats, of: Array, room: Ints, best: Ints, steps: float, seed: int) -> None:
    np.random.seed(seed)
    size, k = len(distances), len(best)
    chosen, totals = best.copy(), np.empty(size)
    _recompute_totals(distances, chosen, totals)
    # The swap from which a candidate may enter, or a chosen point leave.
    free_from, inside = np.zeros(size, np.int64), np.zeros(size, np.bool_)
    inside[chosen] = True
    value = record = totals[chosen].sum() / 2
    swap, last_record, random_swaps = 0, 0, 0
    while steps > 0:
        swap += 1
        if swap - last_record > _PATIENCE * k:
            last_record, random_swaps = swap, 1 + np.random.randint(max(2, k // 2))
        place, entering, gain = -1, -1, -np.inf
        offset = np.random.randint(k)
        for turn in range(k):
            own = (offset + turn) % k
            leaving = chosen[own]
            if random_swaps == 0 and free_from[leaving] > swap:
                continue
            row, lost = distances[leaving], totals[leaving]
            steps -= size
            for other in range(size):
                change = totals[other] - row[other] - lost
                if random_swaps:
                    change = np.random.random()
                if change > gain and not inside[other]:
                    waits = free_from[other] > swap and value + change <= record * (1 + LEAST_GAIN)
                    if not waits and _fits(of, room, leaving, other):
                        place, entering, gain = own, other, change
            if random_swaps and place >= 0:
                break
        random_swaps = max(0, random_swaps - 1)
        steps -= 3 * size + _STEPS_PER_SWAP
        if place < 0:
            continue
        leaving = chosen[place]
        value += totals[entering] - totals[leaving]
        value -= distances[leaving, entering]
        for other in range(size):
            if other != entering:
                totals[other] += distances[entering, other]
            if other != leaving:
                totals[other] -= distances[leaving, other]
        for level in range(of.shape[1]):
            room[of[leaving, level]] += 1
            room[of[entering, level]] -= 1
        chosen[place], inside[leaving], inside[entering] = entering, False, True
        free_from[leaving] = swap + 2 + np.random.randint(min(_TENURE_OUTSIDE, 1 + (size - k) // 2))
        free_from[entering] = swap + 1 + np.random.randint(1 + min(k // 2, _TENURE_INSIDE))
        if value > record * (1 + LEAST_GAIN):
            best[:] = chosen
            _recompute_totals(distances, chosen, totals)
            value = record = totals[chosen].sum() / 2
            last_record, steps = swap, steps - k * size
