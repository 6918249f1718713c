"""Local search for the sum, from Abbassi, Mirrokni and Thakur, "Diversity Maximization Under
Matroid Constraints".

A set that no single swap improves has half the optimum, if k is at least 3; a pair has a third.
A swap costs one scan of the candidates.
"""

from __future__ import annotations

import itertools

from kcenter.arrays import Ints
from kcenter.diversity.ground import GAIN, Ground
from kcenter.solver.effort import Effort


def factor(k: int) -> float:
    """The share of the optimum that `amt` reaches, unless time runs out."""
    return 1 / 3 if k == 2 else 0.5


def amt(ground: Ground, start: Ints, effort: Effort) -> Ints:
    """Swap until no swap gains. Only a time limit ends it sooner."""
    chosen, rows = start.copy(), ground.rows(start)
    sums, calm = rows.sum(0), 0
    for place in itertools.cycle(range(ground.k)):
        if calm == ground.k or not effort.in_time():
            break
        if place == 0:
            sums = rows.sum(0)  # So that rounding does not pile up.
        scores = sums - rows[place]
        bar = scores[chosen[place]] + GAIN * sums[chosen].max()
        calm += 1
        if len(better := ground.replacements(chosen, place, scores, bar)):
            chosen[place], rows[place] = better[0], ground.rows(better)[0]
            sums, calm = scores + rows[place], 1
    return chosen
