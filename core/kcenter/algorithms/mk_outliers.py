"""k-center with z outliers in one pass, within 4 + ε.

Source: McCutchen and Khuller, "Streaming Algorithms for k-Center Clustering with Outliers and
with Anonymity", as Algorithm 3 of Kale, "Small Space Stream Summary for Matroid Center". The
pivots are centers. If the guess τ is large enough, the remaining centers can serve the free points
within 2τ, so a 2-approximation serves them within 4τ.

A guess holds at most k pivots and (k + 1)·z free points, in any dimension. There are
O(log(1/ε)/ε) guesses: 62 at ε = 0.5. The last step holds a matrix of the free points.
"""

from __future__ import annotations

import numpy as np

from kcenter.algorithms.job import Job
from kcenter.algorithms.kale.guess import Summary
from kcenter.algorithms.kale.rounding import cover_within_twice
from kcenter.algorithms.kale.stream import Stream
from kcenter.answer import Answer
from kcenter.arrays import Ints
from kcenter.solver.solution import empty_answer


def mk_outliers(job: Job) -> Answer:
    """One pass, and one more for the exact radius unless the source can be read only once."""
    stream = Stream(job, factor=4, reach=4, delegates=False)
    if not stream.summarise():
        return empty_answer(exact=not job.once)
    table, shape = stream.table, stream.shape

    def finish(summary: Summary, tau: float) -> tuple[Summary, Ints] | None:
        free, spare = table.places(summary.free), shape.rank - len(summary.pivots)
        weights = table.points.weights[free]
        more = cover_within_twice(table.targets(free), weights, spare, shape.outliers, 2 * tau)
        return None if more is None else (summary, np.append(summary.pivots, summary.free[more]))

    (summary, rows), failed = stream.ladder.lowest(table, shape, finish)
    solver = stream.solver(summary)
    chosen = np.flatnonzero(np.isin(solver.instance.rules.facilities.rows, rows))
    return stream.answer(solver, chosen, failed)
