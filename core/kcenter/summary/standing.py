"""Answers from a summary that keep previous centers, once or from each snapshot to the next."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kcenter.answer import Answer, Center
from kcenter.arrays import Ints
from kcenter.coreset import Coreset
from kcenter.previous import Previous, remembered, rows_of, with_changes, with_openings
from kcenter.solver.keeping import Keeper
from kcenter.solver.lower_bound.witness import Witness
from kcenter.solver.pipeline import Solver
from kcenter.solver.rungs import with_rung_openings
from kcenter.solver.solution import as_centers


@dataclass(frozen=True)
class LastSearch:
    """What a search found. A later step may use it only if no point has left since."""

    best: Sequence[Center]
    radius: float
    witness: Witness | None


@dataclass(frozen=True)
class Step:
    """An answer, and what the next step can start from."""

    #: A center that the summary no longer keeps has an index from `points` on.
    answer: Answer
    last: LastSearch
    #: Whether there was a search, or the previous centers were only certified again.
    searched: bool


def advance(
    coreset: Coreset,
    solver_for: Callable[[Coreset], Solver],
    previous: Previous,
    last: LastSearch | None = None,
    *,
    search: bool = True,
    epsilon: float | None = None,
    opens_rungs: bool = True,
) -> Step:
    """Certify the previous centers, after moving as few as is needed.

    Without `search`, there is none if they are still within the tolerance of the last one's radius.
    More points seldom make the best radius smaller. Without `opens_rungs`, a ladder only bounds the
    radius, and proposes no centers.
    """
    centers = list(previous.centers)
    places = {(each.id, *each.coords): at for at, each in enumerate(centers)}
    for center in last.best if last else ():
        if places.setdefault((center.id, *center.coords), len(centers)) == len(centers):
            centers.append(center)
    found = remembered(coreset, centers)
    rows = rows_of(found)
    own = {at: row for at, row in rows.items() if at < len(previous.centers)}
    solver = solver_for(with_openings(coreset, found.values()))
    keeper, radius = Keeper(solver, own.values(), previous.max_changes), solver.upper_bound
    if last:
        solver.reuse(last.witness)

    chosen = keeper.start
    is_good = last and radius(chosen) <= last.radius * (1 + previous.tolerance)
    if searched := search or not (last and is_good and solver.lower and not keeper.changes(chosen)):
        starts = [chosen] if own else []
        if last:
            known = [rows[places[each.id, *each.coords]] for each in last.best]
            starts.append(Keeper(solver, known, None).start)
        best = keeper.best_allowed(solver.search(starts, spare_kernels=False))
        last = LastSearch(solver.answer(np.sort(best)).centers, radius(best), solver.witness)
        if coreset.rungs and opens_rungs:
            wider = solver_for(with_rung_openings(solver.coreset))
            wider.take_bounds(solver)
            tolerance = previous.tolerance if own else 0.0
            by_cells = _Choice(solver, keeper, best)
            other = Keeper(wider, own.values(), previous.max_changes)
            (solver, keeper, chosen), least = _with_rungs(by_cells, wider, other, tolerance)
            last = replace(last, radius=least)
        else:
            chosen = keeper.fewest_changes(best, previous.tolerance) if own else keeper.filled(best)
    assert last is not None
    answer = with_changes(solver.answer(chosen, keeper.instance, epsilon), previous.centers, own)
    least = min(last.radius, solver.upper_bound(chosen))
    return Step(answer, replace(last, radius=least), searched)


class _Choice(NamedTuple):
    """Centers, with the solver and the keeper whose facilities they are."""

    solver: Solver
    keeper: Keeper
    chosen: Ints

    @property
    def radius(self) -> float:
        return self.solver.upper_bound(self.chosen)


def _with_rungs(
    best: _Choice, wider: Solver, keeper: Keeper, tolerance: float
) -> tuple[_Choice, float]:
    """The fewest changes within `tolerance` of the least radius by cells or rungs, and that radius.

    `best` is what the search of the cells found, and `wider` may open the rungs' pivots too.
    """
    found = wider.rungs.centers(keeper.instance, keeper.filled, best.radius, tolerance)
    choices = [_Choice(wider, keeper, chosen) for chosen in [keeper.start, *(c for _, c in found)]]
    choices.append(best._replace(chosen=best.keeper.filled(best.chosen)))
    least = min(choice.radius for choice in choices)
    target, by_cells = least * (1 + tolerance), best.solver.instance.radius(best.chosen)
    if 0 < by_cells <= target and best.keeper.changes(best.keeper.start) < len(best.keeper.start):
        fewer = best.keeper.fewest_changes(best.chosen, target / by_cells - 1)
        choices.append(best._replace(chosen=fewer))
    good = [choice for choice in choices if choice.radius <= target]
    return min(good, key=lambda each: (each.keeper.changes(each.chosen), each.radius)), least


def with_known_indices(answer: Answer, previous: object) -> Answer:
    """Give a center that the summary no longer keeps the index that it had, or else -1."""
    pairs = (
        zip(previous.centers, previous.indices, strict=False)
        if isinstance(previous, Answer)
        else ()
    )
    known = {(center.id, *center.coords): index for center, index in pairs}
    indices = [
        index if index < answer.points else known.get((center.id, *center.coords), -1)
        for center, index in zip(answer.centers, answer.indices, strict=True)
    ]
    return replace(answer, indices=indices)


def kept_centers(coreset: Coreset, ids: Sequence[str]) -> list[Center]:
    """Of the points with these ids, those that the summary keeps, as they are now."""
    wanted, points = set(ids), coreset.points
    kept = np.unique(coreset.opening_point)
    names = points.ids[kept].tolist()
    places = {name: at for at, name in zip(kept.tolist(), names, strict=True) if name in wanted}
    found = np.array([places[name] for name in dict.fromkeys(ids) if name in places], np.int64)
    return as_centers(points.take(found), 0 * found, 0 * found, coreset.schema)
