"""Which of all candidates are worth searching, around a set that is to be spread further."""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.constraints.counters import Counters
from kcenter.diversity.max_min.costs import is_pruned, steps_within
from kcenter.jit import kernel, lean_kernel
from kcenter.metrics.targets import Targets
from kcenter.solver.effort import Stage

#: No more pairs of a chosen point and a candidate are listed at once.
_MOST_PAIRS = 1 << 22
#: The steps for each candidate, beside its distances.
_PER_CANDIDATE = 40


def replacements(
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
    # The chosen points are apart, so in few dimensions only a handful reach each candidate.
    step = max(1, _MOST_PAIRS // size) * (max(1, k // 8) if is_pruned(targets) else 1)
    for first in range(0, k, step):
        part = chosen[first : first + step]
        near = targets.within(targets.vectors[part], np.full(len(part), threshold))
        _add_overlaps(*near, threshold, counters.of[part], needs, first, loads, largest, owners)
        stage.spend(steps_within(targets, len(part), len(near[1])))
        if not stage.effort.in_time():
            break
    stage.spend(_PER_CANDIDATE * size)
    draws = random.standard_exponential(size)
    return _sample(owners, loads - largest, draws, 2 * k, each)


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
def _sample(owners: Ints, scores: Floats, draws: Floats, count: int, each: int) -> Ints:
    """Deal each owner's items into lots of geometrically falling size, and keep each lot's best.

    That takes about the ranks 1, q, q², ... with no sorting.
    """
    sizes = np.zeros(count)
    for owner in owners:
        sizes[owner] += 1
    rates = each / np.log(2 + sizes / each)
    kept = np.full(count * each, -1)
    for item in range(len(owners)):
        lot = owners[item] * each + int(draws[item] * rates[owners[item]]) % each
        held = kept[lot]
        if held < 0 or (scores[item], draws[item]) < (scores[held], draws[held]):
            kept[lot] = item
    return kept[kept >= 0]
