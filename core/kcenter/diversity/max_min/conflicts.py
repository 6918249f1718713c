"""Local search for the smallest distance, on a shortlist of candidates.

Two chosen points *conflict* if they are closer than a threshold, which lies just above the best
value so far. A point in conflict moves to the candidate with the least load, which is the weighted
overlap with the other chosen points. If it is in conflict there too its weight grows, so that its
neighbours give way next. When no conflict is left, the threshold rises.

A move reads the neighbours of two candidates, so its cost does not grow with k.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kcenter.arrays import Array, Ints
from kcenter.constraints.quotas import Counters
from kcenter.jit import inlined, kernel, lean_kernel
from kcenter.metrics.targets import Targets
from kcenter.solver.effort import Stage

#: Lengths are whole numbers, so that loads are added and taken back exactly. This is the reach.
_UNITS = 1 << 24
#: A weight starts at this, and grows by up to as much at a time.
_WEIGHT = 64
#: Weights stop here, so that no load overflows.
_HEAVIEST = 1 << 24
#: The threshold first rises by the former at a time. Below the latter, any rise will do.
_FIRST_RISE, _LAST_RISE = _UNITS // 100, _UNITS // 1000
#: After this share of the steps with no success, it is set lower.
_PATIENCE = 0.2
#: The rise then shrinks by this factor, and the aim falls by as many first rises.
_RETREAT = 4
#: Beside its neighbours, a point looks at so many candidates anywhere, to find distant room.
_ELSEWHERE = 128
#: The steps of a move, beside those for its neighbours.
_STEPS_PER_MOVE = 700
#: The clock is read after at most so many steps.
_LONGEST_RUN = 2e8


class ConflictGraph(NamedTuple):
    """The pairs within `reach`. Candidate i's are the entries from `starts[i]` to the next."""

    starts: Ints
    neighbours: Array
    lengths: Array
    reach: float

    @staticmethod
    def of(targets: Targets, reach: float) -> ConflictGraph:
        counts, neighbours, distances = targets.within(
            targets.vectors, np.full(len(targets), reach)
        )
        lengths = np.minimum(distances / reach * _UNITS, _UNITS).astype(np.int32)
        lengths[neighbours == np.repeat(np.arange(len(counts), dtype=np.int32), counts)] = _UNITS
        return ConflictGraph(
            np.append(0, np.cumsum(counts)), neighbours.astype(np.uint32), lengths, reach
        )


def separate(
    graph: ConflictGraph,
    counters: Counters,
    start: Ints,
    *,
    aim: float,
    base_cost: float,
    steps: float,
    random: np.random.Generator,
    stage: Stage,
) -> Ints:
    """The best set met in about `steps`. The first threshold is at least `aim`.

    A conflict costs its overlap, and `base_cost` times the reach.
    """
    best, runs = start.copy(), math.ceil(steps / _LONGEST_RUN)
    units = int(aim / graph.reach * _UNITS), int(base_cost * _UNITS)
    for _ in range(runs):
        room, seed = counters.limits - counters.load(best), int(random.integers(2**31))
        left = _search(graph, counters.of, room, best, *units, steps / runs, seed)
        stage.spend(steps / runs - left)
        if left > 0 or not stage.effort.in_time():
            break
    return best


@lean_kernel
def _add_load(
    graph: ConflictGraph, point: int, threshold: int, base: int, weight: int, loads: Ints
) -> int:
    """Add a chosen point's overlap to its neighbours, and return the steps that it took."""
    first, last = graph.starts[point], graph.starts[point + 1]
    neighbours, lengths = graph.neighbours[first:last], graph.lengths[first:last]
    for entry in range(len(lengths)):
        overlap = threshold - lengths[entry]
        loads[neighbours[entry]] += weight * (overlap + base) * (overlap > 0)
    return 4 * len(lengths)


@inlined
def _fits(of: Array, room: Ints, point: int) -> bool:
    fits = True
    for level in range(of.shape[1]):
        fits &= room[of[point, level]] > 0
    return fits


@lean_kernel
def _lightest(
    graph: ConflictGraph, point: int, loads: Ints, place_of: Ints, of: Array, room: Ints
) -> int:
    """Where a point moves. It stays only if it must, as a step aside lets others follow."""
    target, least = point, 1 << 62
    for other in graph.neighbours[graph.starts[point] : graph.starts[point + 1]]:
        if loads[other] < least and place_of[other] < 0 and _fits(of, room, other):
            target, least = np.int64(other), loads[other]  # type: ignore[assignment]
    last = np.random.randint(len(loads) + _ELSEWHERE)
    for far in range(np.uint64(max(0, last - _ELSEWHERE)), np.uint64(min(last, len(loads)))):
        if loads[far] < least and place_of[far] < 0 and _fits(of, room, far):
            target, least = np.int64(far), loads[far]  # type: ignore[assignment]
    return target


@lean_kernel
def _shortest(graph: ConflictGraph, chosen: Ints, place_of: Ints) -> int:
    least = _UNITS
    for point in chosen:
        for entry in range(graph.starts[point], graph.starts[point + 1]):
            if place_of[graph.neighbours[entry]] >= 0:
                least = min(least, graph.lengths[entry])
    return least


@kernel
def _search(
    graph: ConflictGraph,
    of: Array,
    room: Ints,
    best: Ints,
    aim: int,
    base: int,
    steps: float,
    seed: int,
) -> float:
    """Improve `best`, and return the steps that are left if it attains the graph's reach."""
    np.random.seed(seed)
    size, k, patience, rise = len(of), len(best), _PATIENCE * steps, _FIRST_RISE
    chosen, place_of = best.copy(), np.full(size, -1)
    for place in range(k):
        place_of[chosen[place]] = place
    loads, weights = np.empty(size, np.int64), np.empty(k, np.int64)
    # Every conflict has an end among the first `waiting` places of the queue.
    queue, queued = np.empty(k, np.int64), np.empty(k, np.bool_)
    record = _shortest(graph, chosen, place_of)
    while steps > 0 and record < _UNITS:
        threshold = min(_UNITS, max(aim, record + 1 + rise))
        loads[:] = 0
        for place in range(k):
            queue[place], queued[place], weights[place] = place, True, _WEIGHT
            steps -= 2 * _add_load(graph, chosen[place], threshold, base, _WEIGHT, loads)
        waiting, until = k, max(0.0, steps - patience) if rise else 0.0
        while waiting and steps > until:
            turn = np.random.randint(waiting)
            place = queue[turn]
            point = chosen[place]
            if not loads[point]:
                waiting -= 1
                queue[turn], queued[place] = queue[waiting], False
                continue
            steps -= _add_load(graph, point, threshold, base, -weights[place], loads)
            for level in range(of.shape[1]):
                room[of[point, level]] += 1
            target = _lightest(graph, point, loads, place_of, of, room)
            for level in range(of.shape[1]):
                room[of[target, level]] -= 1
            place_of[point] = -1
            chosen[place], place_of[target] = target, place
            if loads[target]:
                weights[place] = min(_HEAVIEST, weights[place] + np.random.randint(_WEIGHT))
                for entry in range(graph.starts[target], graph.starts[target + 1]):
                    other = place_of[graph.neighbours[entry]]
                    if other >= 0 and graph.lengths[entry] < threshold and not queued[other]:
                        queue[waiting], queued[other] = other, True
                        waiting += 1
            steps -= (
                _add_load(graph, target, threshold, base, weights[place], loads) + _STEPS_PER_MOVE
            )
        steps -= size
        if not waiting:
            record = _shortest(graph, chosen, place_of)
            for place in range(k):
                best[place] = chosen[place]
        else:
            aim, rise = aim - _RETREAT * _FIRST_RISE, rise // _RETREAT if rise > _LAST_RISE else 0
    return steps
