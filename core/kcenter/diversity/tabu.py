"""A compiled tabu search over swaps, for the sum and for the smallest distance.

For the sum it climbs the sum itself. For the smallest distance it sets a threshold just above
the best so far, and climbs minus a penalty for each pair that is closer; when none is, the
threshold rises.
"""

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


def tabu(
    distances: Floats, counters: Counters, start: Ints, steps: float, seed: int, *, apart: bool
) -> Ints:
    """The best set met in about `steps`: by its smallest distance if `apart`, else by its sum."""
    best = start.copy()
    limits = counters.of, counters.limits - counters.load(start)
    _search(distances, *limits, best, apart, steps, seed)
    return best


@inlined
def _worth(distance: float, threshold: float) -> float:
    if threshold < 0:
        return distance
    return distance / threshold - 2 if distance < threshold else 0.0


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
def _restate(distances: Floats, chosen: Ints, apart: bool, totals: Floats) -> float:
    """Set each candidate's total worth with the chosen points, and return the threshold."""
    threshold = np.inf if apart else -1.0
    for i in range(len(chosen) if apart else 0):
        for j in range(i):
            threshold = min(threshold, distances[chosen[i], chosen[j]] * (1 + 1e-9) + 1e-300)
    totals[:] = 0
    for member in chosen:
        for other in range(len(totals)):
            if other != member:
                totals[other] += _worth(distances[member, other], threshold)
    return threshold


@kernel
def _search(
    distances: Floats, of: Array, room: Ints, best: Ints, apart: bool, steps: float, seed: int
) -> None:
    np.random.seed(seed)
    size, k = len(distances), len(best)
    chosen, totals = best.copy(), np.empty(size)
    threshold = _restate(distances, chosen, apart, totals)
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
            if kicks == 0 and (free_from[leaving] > swap or (apart and totals[leaving] > -0.5)):
                continue
            row, lost = distances[leaving], totals[leaving]
            steps -= 2 * size if apart else size
            for other in range(size):
                change = totals[other] - _worth(row[other], threshold) - lost
                if kicks:
                    change = np.random.random()
                elif apart and change == gain and np.random.random() < 0.25:
                    change += 1e-9  # Ties are the rule here, and the first must not always win.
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
        value -= _worth(distances[leaving, entering], threshold)
        for other in range(size):
            if other != entering:
                totals[other] += _worth(distances[entering, other], threshold)
            if other != leaving:
                totals[other] -= _worth(distances[leaving, other], threshold)
        for level in range(of.shape[1]):
            room[of[leaving, level]] += 1
            room[of[entering, level]] -= 1
        chosen[place], inside[leaving], inside[entering] = entering, False, True
        free_from[leaving] = swap + 2 + np.random.randint(min(_TENURE, 1 + (size - k) // 2))
        free_from[entering] = swap + 1 + np.random.randint(2 if apart else 1 + min(k // 2, 8))
        if value > (-0.5 if apart else record * (1 + GAIN)):
            best[:] = chosen
            threshold = _restate(distances, chosen, apart, totals)
            value = record = totals[chosen].sum() / 2
            last_news, steps = swap, steps - k * size
