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

from kcenter.algorithms.steps.finalize import facilities_at
from kcenter.algorithms.steps.job import Job
from kcenter.algorithms.steps.kale.guess import Summary
from kcenter.algorithms.steps.kale.rounding import cover_within_twice
from kcenter.algorithms.steps.kale.stream import Centers, Stream
from kcenter.answer import Answer
from kcenter.solver.solution import empty_answer


def mk_outliers(job: Job) -> Answer:
    """One pass, and one more for the exact radius unless the source can be read only once."""
    stream = Stream(job, factor=4, reach=4, delegates=False)
    if not stream.summarise():
        return empty_answer(exact=not job.once)
    table, shape = stream.table, stream.shape

    def finish(summary: Summary, tau: float) -> Centers | None:
        free, spare = table.places(summary.free), shape.rank - len(summary.pivots)
        weights = table.points.weights[free]
        places = table.targets(free)
        more = cover_within_twice(places, weights, spare, shape.outliers, 2 * tau, job.effort)
        if more is None:
            return None
        solver = stream.solver(summary)
        return solver, facilities_at(solver, np.append(summary.pivots, summary.free[more]))

    return stream.lowest(finish)
