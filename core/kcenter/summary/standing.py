"""Answers from a summary that keep previous centers, once or from each snapshot to the next."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kcenter.answer import Answer, Center
from kcenter.coreset import Coreset
from kcenter.previous import Previous, remembered, rows_of, with_changes, with_openings
from kcenter.solver.keeping import Keeper
from kcenter.solver.lower_bound.witness import Witness
from kcenter.solver.pipeline import Solver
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
) -> Step:
    """Certify the previous centers, after moving as few as is needed.

    Without `search`, there is none if they are still within the tolerance of the last one's radius.
    More points seldom make the best radius smaller.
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
    keeper, radius = Keeper(solver, own.values(), previous.max_changes), solver.instance.radius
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
        chosen = keeper.fewest_changes(best, previous.tolerance) if own else keeper.filled(best)
    assert last is not None
    answer = with_changes(solver.answer(chosen, keeper.instance, epsilon), previous.centers, own)
    return Step(answer, replace(last, radius=min(last.radius, radius(chosen))), searched)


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
