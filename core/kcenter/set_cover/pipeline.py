"""From a coreset and a radius to a cover answer.

Where cells have a width there are two problems. The search takes the worst case, in which a center
covers a cell only if it covers all of it. The bound takes the best case, in which any member may be
a center and covers a cell if it may cover some of it. With every point known, they are the same.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kcenter.answer import CoverAnswer
from kcenter.arrays import Ints, totals
from kcenter.constraints.matroid import Matroid
from kcenter.coreset import Coreset
from kcenter.display import listed_names
from kcenter.errors import InfeasibleError, InputError
from kcenter.metrics.base import MARGIN, Metric
from kcenter.metrics.table import TableMetric
from kcenter.question import CoverQuestion
from kcenter.set_cover.reach import Reach
from kcenter.set_cover.schedule import CoverSchedule, floor_of
from kcenter.solver.covering.program import CoveringProblem
from kcenter.solver.effort import Effort
from kcenter.solver.lower_bound.relaxation import Relaxation
from kcenter.solver.pipeline import Solver
from kcenter.solver.solution import CUT_SHORT, as_centers, idle_fixed, unseen_groups
from kcenter.solver.start import cheapest_allowed

#: A computed distance may exceed the radius by this share, which is rounding.
_ROUNDING = 1e-12
#: Wide cells are cut into about so many boxes for the bound.
_BOXES = 1.5e5
#: A certified ratio above this gets a warning.
_WIDE_RATIO = 1.25


def reach_of(radius: float, metric: Metric) -> float:
    """The largest distance that counts as within the radius."""
    if isinstance(metric, TableMetric):
        return min(radius, metric.unreachable * 0.75)
    return radius * (1 + _ROUNDING)


def cover_answer(
    coreset: Coreset | None, question: CoverQuestion, effort: Effort, matroid: Matroid | None
) -> CoverAnswer:
    """The answer, whose `covered` counts only the cells that are covered whole."""
    assert question.radius is not None
    if coreset is not None:
        return _CoverSolver(coreset, question, effort, matroid).answer()
    nothing = CoverAnswer([], question.objective, question.radius, 0, False, 0, 0, 0, 0, [])
    is_fewest = question.objective == "fewest"
    return replace(nothing, lower_bound=0) if is_fewest else replace(nothing, upper_bound=0)


def with_advice(answer: CoverAnswer, has_wide_cells: bool) -> CoverAnswer:
    """The answer, with a warning if its certificate is wide."""
    if answer.ratio is not None and answer.ratio <= _WIDE_RATIO:
        return answer
    proved = "no factor" if answer.ratio is None else f"only a factor of {answer.ratio:,.2f}"
    remedy = "More cells or a larger radius" if has_wide_cells else "More effort"
    warning = f"The certificate proves {proved}, so these centers may be poor. {remedy} may help."
    return replace(answer, warnings=[*answer.warnings, warning])


class _CoverSolver:
    """The solver of one question on one coreset."""

    def __init__(
        self, coreset: Coreset, question: CoverQuestion, effort: Effort, matroid: Matroid | None
    ) -> None:
        assert question.radius is not None
        self._coreset, self._question, self._effort = coreset, question, effort
        self._radius, self._is_fewest = question.radius, question.objective == "fewest"
        self._reach = reach_of(question.radius, coreset.metric)
        limits = question.limits
        if self._is_fewest:
            # A k that never binds, so that groups which the quotas do not list are free.
            limits = replace(limits, k=coreset.count + len(coreset.sites or ()))
        self._solver = Solver(coreset, limits, matroid, effort)
        self._instance, self._clients = self._solver.instance, self._solver.instance.clients

    def answer(self) -> CoverAnswer:
        instance, effort, most = self._instance, self._effort, self._solver.limits.most
        first = cheapest_allowed(instance, self._coreset, needs_one=False)
        if self._solver.is_exact:
            worst = best = self._worst_case(effort)
        else:
            threads = self._coreset.metric.norm is not None and not self._solver.limits.matroid
            worst, best = effort.side_by_side(self._worst_case, self._best_case, threads)
        self._require_reachable(worst, best)
        if not len(instance):
            cheapest_allowed(instance, self._coreset, needs_one=self._needs_a_center(best))
        schedule = CoverSchedule(worst, self._is_fewest, first, most)
        if best is worst:
            schedule.run()
            floor = schedule.floor
        else:
            floor = effort.side_by_side(
                lambda _: schedule.run(),
                lambda own: floor_of(best.counting_on(own), self._is_fewest, most),
                threads,
            )[1]
        if schedule.search.loss == math.inf:
            raise self._no_cover(floor)
        return self._answer(schedule.search.best, floor, best)

    def _needs_a_center(self, best: Reach) -> bool:
        return not self._is_fewest and not self._question.fixed and not len(best.rules)

    def _worst_case(self, effort: Effort) -> Reach:
        instance, size = self._instance, len(self._instance)
        sites = instance.sites, np.zeros(size), np.arange(size)
        slack = -self._clients.slack * (1 + MARGIN)
        return Reach(
            CoveringProblem(self._clients, slack, instance.rules, *sites), self._reach, effort
        )

    def _best_case(self, effort: Effort) -> Reach:
        relaxation = Relaxation.of(self._coreset, self._clients, self._solver.limits)
        if self._radius:
            relaxation = relaxation.split(self._radius, _BOXES * min(effort.level, 1))
        return Reach(relaxation, self._reach, effort)

    def _require_reachable(self, worst: Reach, best: Reach) -> None:
        if not self._is_fewest or worst.outliers >= 0:
            return
        within = f"within {self._radius:,.15g}"
        if best.outliers < 0 and not self._solver.unproved:
            if not len(best.rules):
                cheapest_allowed(self._instance, self._coreset, needs_one=True)
            weight = self._clients.weights[best.unreached].sum().item()
            what = "allowed center" if self._coreset.sites is None else "site"
            raise InfeasibleError(
                f"No {what} is {within} of {self._names(best.unreached)}; widen the radius, add "
                f"sites, or allow outliers of at least {weight:.15g}."
            )
        widest = self._clients.slack[worst.unreached].max()
        raise InputError(
            f"No known center is surely {within} of all of the cells around "
            f"{self._names(worst.unreached)}, which have radii of up to {widest:,.4g}; give a "
            "larger radius, more cells or outliers."
        )

    def _names(self, clients: Ints) -> str:
        coreset, places = self._coreset, np.unique(self._clients.place[clients])
        pivots = coreset.pivots[coreset.demand[places]]
        return listed_names(map(coreset.points.name, pivots), len(pivots))

    def _no_cover(self, floor: float) -> Exception:
        limits = self._solver.limits.constraints
        names = " and ".join(dict.fromkeys(each.name for each in limits if each.name != "k"))
        within = f"cover enough within {self._radius:,.15g} under the {names}"
        if floor == math.inf and not self._solver.unproved:
            return InfeasibleError(f"No centers {within}.")
        remedy = "more effort" if self._solver.is_exact else "more cells"
        return InputError(
            f"The search found no centers that surely {within}, though it did not rule them out; "
            f"give wider limits, outliers or {remedy}."
        )

    def _answer(self, chosen: Ints, floor: float, best: Reach) -> CoverAnswer:
        coreset, instance, clients = self._coreset, self._instance, self._clients
        chosen = chosen[np.argsort(instance.rules.facilities.rows[chosen])]
        owner, to_centers = instance.serve(chosen)
        is_covered = clients.farthest(to_centers) + MARGIN * clients.slack <= self._reach
        served = is_covered & (to_centers <= clients.to_fixed)[clients.place]
        sizes = totals(owner[clients.place[served]], clients.weights[served], len(chosen))
        opening, total = instance.opening[chosen], clients.weights.sum().item()
        centers = coreset.points.take(coreset.opening_point[opening])
        covered = clients.weights[is_covered].sum().item()
        # With every point a cell of its own, nothing here relies on the triangle inequality.
        unproved = self._solver.unproved if coreset.radii.any() else None
        reach = np.minimum(np.minimum(to_centers, clients.to_fixed), self._reach)
        answer = CoverAnswer(
            centers=as_centers(centers, coreset.opening_slot[opening], sizes, coreset.schema),
            objective=self._question.objective,
            radius=self._radius,
            value=len(chosen) if self._is_fewest else covered,
            exact=False,
            covered=covered,
            weight=total,
            points=coreset.count,
            cells=coreset.cells,
            indices=centers.rows.tolist(),
            warnings=[
                *unseen_groups(self._question.quotas or {}, coreset),
                *self._out_of_reach(best),
                *idle_fixed(clients, self._question.limits, self._solver.fixed, reach),
                *filter(None, [unproved, CUT_SHORT * self._effort.cut_short]),
            ],
        )
        if self._is_fewest:
            return replace(answer, lower_bound=0 if unproved else int(min(floor, len(chosen))))
        lost = 0 if unproved else clients.weights[best.unreached].sum().item() + floor
        is_closed = total - lost <= covered + _ROUNDING * total * isinstance(total, float)
        return replace(answer, upper_bound=covered if is_closed else type(total)(total - lost))

    def _out_of_reach(self, best: Reach) -> Iterator[str]:
        if len(best.unreached):
            what = "allowed center" if self._coreset.sites is None else "site"
            yield f"No {what} is within {self._radius:,.15g} of {self._names(best.unreached)}."
