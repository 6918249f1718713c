"""Matroid and knapsack center in one pass, in a space that does not depend on the dimension.

Source: Kale, "Small Space Stream Summary for Matroid Center", sections 4 to 6.

    extraction     no outliers    z outliers
    efficient      17 + ε         51 + ε
    brute-force     7 + ε         15 + ε

For a guess τ that is large enough, some allowed set of delegates is within 5τ of every pivot, or
11τ with outliers. The extraction seeks it by the 3-approximation, or by exact search.

A guess holds r pivots, r delegates for each (one under a budget), and (r + 1)·z free points, where
r is the rank. Consecutive guesses differ by less than 1 + ε/factor, so the larger the factor, the
more there are: at ε = 0.5, 278 and 1,027 for `efficient`, and 103 and 265 for `brute-force`. Time
and space grow with that number, though guesses that agree share their work and their points.
"""

from __future__ import annotations

from functools import partial

from kcenter.algorithms.steps.job import Job
from kcenter.algorithms.steps.kale.guess import GuessLimits, GuessSummary, GuessUpdate
from kcenter.algorithms.steps.kale.held_points import HeldPoints
from kcenter.algorithms.steps.kale.stream import ChosenCenters, LadderRun
from kcenter.answer import Answer
from kcenter.errors import InputError
from kcenter.metrics.base import MARGIN
from kcenter.solver.approximation.bisection import optimum
from kcenter.solver.approximation.round_or_cut import approximate
from kcenter.solver.solution import empty_answer
from kcenter.solver.start import first_centers

#: Exact search takes a summary of at most this many points.
_MOST_SEARCHED = 256


def kale_one_pass(job: Job) -> Answer:
    """One pass, and one more for the exact radius unless the source can be read only once."""
    brute_force = job.extraction == "brute-force"
    reach, factors = (4, (51, 15)) if job.question.outliers else (2, (17, 7))
    run = LadderRun(job, factor=factors[brute_force], reach=reach, delegates=True)
    if not run.summarise(_require_searchable if brute_force else None):
        return empty_answer(exact=not job.once)
    return run.lowest(partial(_extract, run, brute_force))


def _require_searchable(limits: GuessLimits, held: HeldPoints) -> None:
    size = limits.rank * (1 + limits.delegates) + (limits.rank + 1) * limits.outliers
    if min(size, held.points.rows[-1] + 1) > _MOST_SEARCHED:
        raise InputError(
            f"brute-force extraction searches at most {_MOST_SEARCHED} points, and this question's "
            f"summary may hold {size:,}: use efficient extraction, or fewer centers or outliers."
        )


def _extract(
    run: LadderRun, brute_force: bool, summary: GuessSummary, tau: float
) -> ChosenCenters | None:
    """Centers from a summary, or `None` if the guess proves too small."""
    limits = run.limits
    # Thousands of free points make a slow program. Cells of radius 2τ cost the factor nothing,
    # and if r + z of them do not suffice, neither do r centers at radius τ.
    update = GuessUpdate(run.held, limits, tau, summary)
    if update.gather(max(_MOST_SEARCHED, limits.rank + limits.outliers)) > 2 * tau:
        return None
    solver = run.solver(update.result())
    start = first_centers(solver.instance, solver.coreset)
    found = (optimum if brute_force else approximate)(solver.on_pivots, start, solver.effort)
    # A search that was cut short would displace the centers of a higher guess.
    run.held.require_time()

    # Moving points to pivots and centers to delegates adds at most three cell radii.
    solver.lower = max(found.lower_bound * (1 - MARGIN) - 3 * solver.coreset.radii.max(), 0.0)
    # The 5τ or 11τ that a guess which is large enough promises, with the inherited cells' slack.
    promise = (3 if limits.outliers else 1) + 2 * (limits.reach + run.ladder.slack)
    proved = solver.instance.radius(found.chosen) <= run.factor * solver.lower
    return (solver, found.chosen) if proved or found.lower_bound <= promise * tau else None
