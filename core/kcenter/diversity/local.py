"""Local search by single swaps, for any objective and matroid. It promises no factor."""

from __future__ import annotations

import itertools

import numpy as np

from kcenter.arrays import Ints
from kcenter.diversity.ground import GAIN, Ground
from kcenter.diversity.objectives import Objective
from kcenter.solver.effort import ROUND_TRIP, Stage

#: Where scores are only a guide, so many of the best are valued.
_TRIED = 3
_KICKED = 3


def descend(ground: Ground, objective: Objective, start: Ints, stage: Stage) -> Ints:
    """Swap until no swap gains, or the stage ends."""
    chosen, rows, k, calm = start.copy(), ground.rows(start), ground.k, 0
    value = objective.value(rows[:, chosen], quick=True)
    for place in itertools.cycle(range(k)):
        if calm == k or not stage.goes_on():
            break
        others = np.delete(rows, place, 0)
        scores = objective.scores(others, others[:, np.delete(chosen, place)])
        stage.spend(ROUND_TRIP / 2 + 2 * others.size)
        calm += 1
        bar = -np.inf if objective.is_hard else scores[chosen[place]] * (1 + GAIN)
        count = _TRIED if objective.is_hard else 1
        for newcomer in ground.replacements(chosen, place, scores, bar, count):
            trial = chosen.copy()
            trial[place] = newcomer
            if objective.is_hard:
                stage.spend(3 * ROUND_TRIP + 30 * k * k)
                worth = objective.value(ground.among(trial), quick=True)
                if worth <= value * (1 + GAIN):
                    continue
                value = worth
            chosen, rows[place], calm = trial, ground.rows(trial[[place]])[0], 1
            stage.spend(ground.targets.steps)
            break
    return chosen


def iterate(
    ground: Ground, objective: Objective, start: Ints, stage: Stage, random: np.random.Generator
) -> Ints:
    """Descend again and again, each time from the best set with a few points drawn anew."""
    best, most, trial = start, objective.value(ground.among(start), quick=True), start
    while stage.goes_on():
        trial = descend(ground, objective, trial, stage)
        if (value := objective.value(ground.among(trial), quick=True)) >= most:
            best, most = trial, value
        trial = best.copy()
        for place in random.integers(ground.k, size=random.integers(_KICKED) + 1).tolist():
            if len(drawn := ground.replacements(trial, place, random.random(len(ground)), -1)):
                trial[place] = drawn[0]
        stage.spend(ROUND_TRIP + ground.k * ground.targets.steps)
    return best
