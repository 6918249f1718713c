"""Narrowing the gap between the best centers and the lower bound, within the effort.

Polish lowers the radius while the covering LP raises the bound, side by side. Where nothing is
hidden in cells and the instance is small, an exact search then tries to close what is left.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from kcenter.arrays import Ints
from kcenter.solver.effort import Effort
from kcenter.solver.instance import Instance
from kcenter.solver.local_search.exact import close_gap
from kcenter.solver.local_search.polish import Polish
from kcenter.solver.local_search.search import Search
from kcenter.solver.regions import Regions

#: From regions, allowed centers and an effort to a lower bound.
Bound = Callable[[Regions, Ints, Effort], float]


@dataclass(frozen=True)
class ScheduleParams:
    """How the searches share the budget. A *deadline* is a share of the time limit."""

    #: For the first recentering, and again for a first polish, which tells the LP where to look.
    first_share: float = 0.05
    first_deadline: float = 0.3
    #: For the first recentering of a quick search, which gains most from it.
    quick_share: float = 0.4
    #: For the polish that runs beside the search for a bound.
    polish_share: float = 0.55
    #: Of the latter, for the LP that names its facilities.
    guide_share: float = 0.3
    guide_deadline: float = 0.5
    #: For the search for a bound, which gets enough for some rounds on a tiny instance too.
    bound_share: float = 0.55
    bound_deadline: float = 0.85
    least_bound_steps: float = 4e7
    #: In many dimensions it gets enough to price the points so many times for each region, up to
    #: this share of the budget for a small instance.
    bound_scans: int = 50
    most_scans_share: float = 0.25
    #: With outliers, the LP's rows grow by half in each round, and it would end after a few. So
    #: its steps are multiplied, as long as they stay under a cap that the effort scales.
    outlier_bound_factor: float = 2.5
    outlier_bound_cap: float = 6e9
    #: On many points it gets at least this share of the budget for a small instance.
    outlier_bound_share: float = 0.5
    #: Up to this many facilities, the exact search is quicker than the LP, and comes first.
    few_facilities: int = 200
    #: The exact search may take this many steps, however small the instance.
    least_exact_steps: float = 3e9
    #: The last polish has so many turns, or so many short ones while the exact search makes gains.
    long_turns: int = 3
    short_turns: int = 20
    #: Shorter searches are mostly Python, and threads would only wait for each other.
    least_steps_for_threads: float = 1e8
    #: A shorter polish is not worth the start of a second one.
    least_steps_for_two: float = 2e9


class Improvement:
    """The schedule of the searches. `search.best` and `lower` only ever improve."""

    params = ScheduleParams()

    def __init__(
        self, instance: Instance, start: Ints, lower: float, effort: Effort, is_exact: bool
    ) -> None:
        self.effort, self.lower, self._is_exact = effort, lower, is_exact
        self._budget = instance.budget(len(start), effort)
        pairs = len(instance.clients) * len(instance)
        self._total = max(self._budget, effort.budget_for_optimum(pairs, len(instance)))
        self._began = effort.spent
        self._regions = Regions.of(instance.clients.places, len(start), effort, self._total)
        self.search = Search(instance, self._regions, start, effort)
        params = self.params
        first = params.quick_share if effort.is_quick else params.first_share
        self.search.recenter(effort.stage(first * self._budget, params.first_deadline))
        self._polish = Polish(self.search, self._total)
        self._second: Polish | None = None
        # A user's own functions hold the GIL, and need not be safe in threads.
        is_compiled = instance.sites.metric.norm is not None and not instance.limits.matroid
        self._threads = is_compiled and self._total >= params.least_steps_for_threads

    @property
    def _is_open(self) -> bool:
        return self.lower < self.search.just_better

    def run(self, bound: Bound) -> None:
        """Spend the budget, and then what a time limit pays for."""
        effort, search, budget, params = self.effort, self.search, self._budget, self.params
        if effort.is_quick:
            self._polish.run(effort.stage(budget - (effort.spent - self._began)), self.lower)
        else:
            first = effort.stage(params.first_share * budget, params.first_deadline)
            self._polish.run(first, self.lower)
            if self._is_exact and len(search.instance) <= params.few_facilities:
                self._finish(self._total / 2)
            if self._is_open:
                steps = params.polish_share * budget
                prove = partial(bound, self._regions, search.best)
                polish = partial(self._run_guided_polish, steps)
                self.lower = max(self.lower, effort.side_by_side(polish, prove, self._threads)[1])
            # The searches so far may have overdrawn the budget.
            self._finish(max(self._total - (effort.spent - self._began), 0))
        if self._is_open:
            search.recenter(effort.stage(params.first_share * budget))
        if extra := effort.take_extra(self._total):
            self._finish(extra)

    def _run_guided_polish(self, steps: float, effort: Effort) -> None:
        stage = effort.stage(steps)
        guide = effort.stage(self.params.guide_share * steps, self.params.guide_deadline)
        self._polish.add_lp_facilities(guide, self.lower)
        self._polish.run(stage, self.lower)

    def _run_polish(self, polish: Polish, steps: float, effort: Effort) -> None:
        polish.search.effort = effort
        polish.run(effort.stage(steps), self.lower)

    def _finish(self, steps: float) -> None:
        """Take turns between the exact search and polish, so that each feeds the other."""
        search, effort, params = self.search, self.effort, self.params
        proving = max(steps, params.least_exact_steps) if self._is_exact else 0
        polishing, tried = steps, None
        while self._is_open and effort.in_time():
            if proving > 0 and search.radius != tried:
                stage, tried = effort.stage(proving), search.radius
                if close_gap(search, stage):
                    self.lower = search.radius
                proving = stage.left
            elif polishing <= 0:
                return
            is_gaining = tried and search.radius != tried
            turn = min(polishing, steps / (params.short_turns if is_gaining else params.long_turns))
            if self._is_open and turn > 0:
                self._take_turn(turn, two=self._threads and steps >= params.least_steps_for_two)
            polishing -= turn

    def _take_turn(self, steps: float, two: bool) -> None:
        """Polish for some steps. Two polishes have their own seeds, and meet only between turns."""
        search = self.search
        if not two:
            self._run_polish(self._polish, steps, self.effort)
            return
        if self._second is None:
            other = Search(search.instance, self._regions, search.best, self.effort, seed=1)
            other.activate(search.active)
            self._second = Polish(other, self._total)
        second = self._second.search
        second.check(search.best, second.radius)
        both = (partial(self._run_polish, each, steps / 2) for each in (self._polish, self._second))
        self.effort.side_by_side(next(both), next(both), threads=True)
        search.check(second.best, search.radius)
