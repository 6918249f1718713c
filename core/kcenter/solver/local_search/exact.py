"""Closing the gap: proving by integer programming that no smaller radius can be reached.

The program is a set cover over the active clients only, with the facilities that no other
dominates. If it has no solution, nor has the whole. If it has one, that improves the radius or
brings in the clients that it misses. The proof is as good as HiGHS's branch and bound.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, csr_array

from kcenter.arrays import Array, Floats, Ints
from kcenter.constraints.matroid import Independence
from kcenter.constraints.rules import Rules
from kcenter.jit import kernel, trailing_zeros
from kcenter.solver import highs
from kcenter.solver.effort import Stage, Steps
from kcenter.solver.highs import ProgramResult
from kcenter.solver.local_search.search import MOST_PAIRS, FacilitySubset, Search, SetCover

#: HiGHS cannot be stopped by steps at its root, so it is given nothing larger than this.
_MOST_ENTRIES = 30_000
_MOST_CLIENTS = 1500
#: Branch and bound that needs more nodes than this seldom ends soon after.
_MOST_NODES = 300
#: A program is solved again at most so often, each time with more of a matroid's inequalities.
_MOST_TRIES = 50


def close_gap(search: Search, stage: Stage) -> bool:
    """Try for a better set of centers, once. Returns whether there is provably none."""
    if search.is_sampled or len(search.active) * len(search.instance) > MOST_PAIRS:
        return False
    radius, subset = search.radius, FacilitySubset(search)
    while search.radius == radius and stage.goes_on():
        target, active = search.just_better, len(search.active)
        cover = subset.cover(target)
        if cover.outliers < 0:
            return True
        if cover.needs_cover.sum() > _MOST_CLIENTS or (reduced := _reduce(search, cover)) is None:
            break
        result = _solve(search, cover, *reduced)
        if result.values is None:
            return result.infeasible
        facilities = reduced[1]
        search.check(facilities[result.chosen(len(facilities))], target)
        if len(search.active) == active:
            break
    return False


def _reduce(search: Search, cover: SetCover) -> tuple[csc_array, Ints] | None:
    """The matrix of clients × undominated facilities, and those facilities; `None` if too large."""
    instance = search.instance
    starts, items = cover.lists
    whole = csr_array((np.ones(len(items)), items, starts), (len(cover.mass), len(instance)))
    covers = whole[np.flatnonzero(cover.needs_cover)].tocsc()
    search.effort.spent += Steps.REDUCED * len(items)
    facilities = undominated(covers, instance.rules, instance.limits.most, _MOST_ENTRIES)
    covers = covers[:, facilities]
    return (covers, facilities) if covers.nnz + len(facilities) <= _MOST_ENTRIES else None


def undominated(covers: csc_array, rules: Rules, most: float, most_entries: int) -> Ints:
    """The facilities that sets of up to `most` centers need, or some with over `most_entries`."""
    if any(isinstance(each, Independence) for each in rules.constraints):
        return np.arange(len(rules))
    order = np.lexsort((rules.prices, -np.diff(covers.indptr)))
    # Demands may need several facilities of a class, however little they cover.
    copies = int(min(most, len(rules))) if rules.has_demands else 1
    columns = covers.indptr.astype(np.int64), covers.indices.astype(np.int64)
    traits = rules.classes, rules.prices
    return _undominated(*columns, covers.shape[0], order, *traits, copies, most_entries)


def _solve(search: Search, cover: SetCover, covers: csc_array, facilities: Ints) -> ProgramResult:
    return highs.cover(
        search.instance.rules.take(facilities),
        covers,
        cover.mass[cover.needs_cover],
        cover.outliers,
        effort=search.effort,
        nodes=_MOST_NODES,
        tries=_MOST_TRIES,
    )


@kernel
def _undominated(
    starts: Ints,
    clients: Ints,
    size: int,
    order: Ints,
    classes: Ints,
    prices: Floats,
    copies: int,
    most_entries: int,
) -> Ints:
    """Drop each facility that `copies` earlier ones of its class match in cover and price.

    It gives up, with too many kept, once they hold more than `most_entries`.
    """
    kept: Array = np.empty(min(len(order), most_entries + 1), np.int64)
    # For each client, a bit for each kept facility that covers it.
    covered_by = np.zeros((size, len(kept) // 64 + 1), np.uint64)
    count = entries = 0
    for facility in order:
        dominated = 0
        for word in range((count + 63) // 64):
            common = ~np.uint64(0)
            for entry in range(starts[facility], starts[facility + 1]):
                common &= covered_by[clients[entry], word]
                if not common:
                    break
            while common and dominated < copies:
                place = 64 * word + np.int64(trailing_zeros(common))
                common &= common - np.uint64(1)
                if place < count and classes[kept[place]] == classes[facility]:
                    dominated += prices[kept[place]] <= prices[facility]
        if dominated < copies:
            for entry in range(starts[facility], starts[facility + 1]):
                covered_by[clients[entry], count >> 6] |= np.uint64(1) << np.uint64(count & 63)
            kept[count] = facility
            count += 1
            entries += starts[facility + 1] - starts[facility] + 1
            if entries > most_entries:
                break
    return kept[:count]
