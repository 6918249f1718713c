"""A compiled tabu search over swaps, for the sum."""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.constraints.counters import Counters
from kcenter.diversity.ground import GAIN
from kcenter.jit import inlined, kernel

#: A point that left stays out for up to this many swaps.
_TENURE = 20
#: After this many swaps for each chosen point with no new best, some are made at random.
_PATIENCE = 25


def tabu(distances: Floats, counters: Counters, start: Ints, steps: float, seed: int) -> Ints:
    """The best set met in about `steps`."""
    best = start.copy()
    limits = counters.of, counters.limits - counters.load(start)
    _search(distances, *limits, best, steps, seed)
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
def _restate(distances: Floats, chosen: Ints, totals: Floats) -> None:
    """Set each candidate's total distance to the chosen points."""
    totals[:] = 0
    for member in chosen:
        for other in range(len(totals)):
            if other != member:
                totals[other] += distances[member, other]


@kernel
def _search(distances: Floats, of: Array, room: Ints, best: Ints, steps: float, seed: int) -> None:
    np.random.seed(seed)
    size, k = len(distances), len(best)
    chosen, totals = best.copy(), np.empty(size)
    _restate(distances, chosen, totals)
    # The swap from which a candidate may enter, or a chosen point leave.
    free_from, inside = np.zeros(size, np.int64), np.zeros(size, np.bool_)
    inside[chosen] = True
    value = record = totals[chosen].sum() / 2
    swap, last_news, kicks = 0, 0, 0
    while steps > 0:
        swap += 1
        if swap - last_news > _PATIENCE * k:
            last_news, kicks = swap, 1 + np.random.randint(max(2, k // 2))
        place, entering, gain = -1, -1, -np.inf
        offset = np.random.randint(k)
        for turn in range(k):
            own = (offset + turn) % k
            leaving = chosen[own]
            if kicks == 0 and free_from[leaving] > swap:
                continue
            row, lost = distances[leaving], totals[leaving]
            steps -= size
            for other in range(size):
                change = totals[other] - row[other] - lost
                if kicks:
                    change = np.random.random()
                if change > gain and not inside[other]:
                    waits = free_from[other] > swap and value + change <= record * (1 + GAIN)
                    if not waits and _fits(of, room, leaving, other):
                        place, entering, gain = own, other, change
            if kicks and place >= 0:
                break
        kicks = max(0, kicks - 1)
        steps -= 3 * size + 100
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
        free_from[leaving] = swap + 2 + np.random.randint(min(_TENURE, 1 + (size - k) // 2))
        free_from[entering] = swap + 1 + np.random.randint(1 + min(k // 2, 8))
        if value > record * (1 + GAIN):
            best[:] = chosen
            _restate(distances, chosen, totals)
            value = record = totals[chosen].sum() / 2
            last_news, steps = swap, steps - k * size
