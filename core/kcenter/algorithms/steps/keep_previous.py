"""From the best solution that was found, to one that keeps previous centers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

from kcenter.algorithms.steps.finalize import make_answer, measure, solver_for
from kcenter.algorithms.steps.job import Job
from kcenter.answer import Answer
from kcenter.arrays import Ints
from kcenter.coreset import Coreset
from kcenter.points.points import Points
from kcenter.previous import Previous, rows_of, with_changes, with_openings
from kcenter.solver.keeping import Keeper
from kcenter.solver.solution import Solution

#: A summary may misjudge a radius. If it has, it gets these shares of the tolerance in turn.
_SHARES = (1, 0.5, 0)


def keep_previous(
    job: Job,
    previous: Previous,
    found: Mapping[int, Points],
    coreset: Coreset,
    solution: Solution,
    read: Callable[[], Iterable[Points]],
) -> Answer:
    """`found` has the previous centers that are among the points. Every radius here is exact."""
    job, rows = job.resolved(coreset.total_weight), rows_of(found)
    solver = solver_for(job, with_openings(coreset, [*found.values(), solution.centers]))
    solver.lower = solution.lower_bound
    keeper = Keeper(solver, rows.values(), previous.max_changes)
    measured: dict[bytes, Answer] = {}

    def answer_for(chosen: Ints) -> Answer:
        if (key := chosen.tobytes()) not in measured:
            kept = solver.solution(chosen, keeper.instance)
            measured[key] = make_answer(kept, measure(job, kept, read()), coreset)
        return measured[key]

    best = keeper.filled(keeper.best_allowed(solver.facilities_of(solution)))
    target = answer_for(best).radius * (1 + previous.tolerance)
    answer = answer_for(keeper.start)
    for share in _SHARES:
        if answer.radius > target:
            answer = answer_for(keeper.fewest_changes(best, share * previous.tolerance))
    answer = answer if answer.radius <= target else answer_for(best)
    if missing := len(previous.centers) - len(found):
        answer.warnings.append(f"{missing:,} of the previous centers are not among the points.")
    return with_changes(answer, previous.centers, rows)
