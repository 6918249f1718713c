"""Narrowing the gap between the best centers and the lower bound, within the effort.

Polish lowers the radius while the covering LP raises the bound, side by side. Where nothing is
hidden in cells and the instance is small, an exact search then tries to close what is left.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from kcenter.arrays import Ints
from kcenter.solver.effort import Effort
from kcenter.solver.instance import Instance
from kcenter.solver.local_search.exact import close_gap
from kcenter.solver.local_search.polish import Polish
from kcenter.solver.local_search.search import Search
from kcenter.solver.regions import Regions

#: The shares of the budget for a first polish, whose radius tells the LP where to look, and for
#: the polish that runs beside the search for a bound.
_FIRST_SHARE, _SIDE_SHARE = 0.05, 0.55
#: Lloyd's steps come first, with as much as the first polish; in a quick search, with this share.
_QUICK_SHARE = 0.4
#: Of the latter, the LP that guides it may take this much.
_GUIDE_SHARE = 0.3
#: Up to this many facilities, the exact search is quicker than the LP.
_FEW_FACILITIES = 200
#: The exact search may take this many steps, however small the instance.
_LEAST_PROVING = 3e9
#: Shorter searches are mostly Python, and would only wait for each other.
_LEAST_FOR_THREADS = 1e8
#: A shorter polish is not worth the start of a second one.
_LEAST_FOR_TWO = 2e9

#: From regions, allowed centers and an effort to a lower bound.
Bound = Callable[[Regions, Ints, Effort], float]


class Improvement:
    """`search.best` and `lower` only ever improve."""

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
        first = _QUICK_SHARE if effort.is_quick else _FIRST_SHARE
        self.search.recenter(effort.stage(first * self._budget, share=0.3))
        self._polish = Polish(self.search, self._total)
        self._twin: Polish | None = None
        # A user's own functions hold the GIL, and need not be safe in threads.
        is_compiled = instance.sites.metric.norm is not None and not instance.limits.matroid
        self._threads = is_compiled and self._total >= _LEAST_FOR_THREADS

    @property
    def _is_open(self) -> bool:
        return self.lower < self.search.just_better

    def run(self, bound: Bound) -> None:
        """Spend the budget, and then what a time limit pays for."""
        effort, search, budget = self.effort, self.search, self._budget
        if effort.is_quick:
            self._polish.run(effort.stage(budget - (effort.spent - self._began)), self.lower)
        else:
            self._polish.run(effort.stage(_FIRST_SHARE * budget, share=0.3), self.lower)
            if self._is_exact and len(search.instance) <= _FEW_FACILITIES:
                self._finish(self._total / 2)
            if self._is_open:
                steps = _SIDE_SHARE * budget
                prove = partial(bound, self._regions, search.best)
                polish = partial(self._run_guided_polish, steps)
                self.lower = max(self.lower, effort.side_by_side(polish, prove, self._threads)[1])
            self._finish(self._total - (effort.spent - self._began))
        if self._is_open:
            search.recenter(effort.stage(_FIRST_SHARE * budget))
        if extra := effort.take_extra(self._total):
            self._finish(extra)

    def _run_guided_polish(self, steps: float, effort: Effort) -> None:
        stage = effort.stage(steps)
        self._polish.ask_the_lp(effort.stage(_GUIDE_SHARE * steps, share=0.5), self.lower)
        self._polish.run(stage, self.lower)

    def _run_polish(self, polish: Polish, steps: float, effort: Effort) -> None:
        polish.search.effort = effort
        polish.run(effort.stage(steps), self.lower)

    def _finish(self, steps: float) -> None:
        """Take turns between the exact search and polish, so that each feeds the other."""
        search, effort = self.search, self.effort
        proving, polishing, tried = max(steps, _LEAST_PROVING) * self._is_exact, steps, None
        while self._is_open and effort.in_time():
            if proving > 0 and search.radius != tried:
                stage, tried = effort.stage(proving), search.radius
                if close_gap(search, stage):
                    self.lower = search.radius
                proving = stage.left
            elif polishing <= 0:
                return
            turn = min(polishing, steps / 3 if search.radius == tried or not tried else steps / 20)
            if self._is_open and turn > 0:
                self._take_turn(turn, two=self._threads and steps >= _LEAST_FOR_TWO)
            polishing -= turn

    def _take_turn(self, steps: float, two: bool) -> None:
        """Two polishes have their own dice, and meet only between turns."""
        search = self.search
        if not two:
            self._run_polish(self._polish, steps, self.effort)
            return
        if self._twin is None:
            other = Search(search.instance, self._regions, search.best, self.effort, seed=1)
            other.activate(search.active)
            self._twin = Polish(other, self._total)
        twin = self._twin.search
        twin.check(search.best, twin.radius)
        both = (partial(self._run_polish, each, steps / 2) for each in (self._polish, self._twin))
        self.effort.side_by_side(next(both), next(both), threads=True)
        search.check(twin.best, search.radius)
