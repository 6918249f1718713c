"""Two polishes side by side, for searches long enough that a second core pays."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

from kcenter.solver.local_search.polish import Polish
from kcenter.solver.local_search.search import Search

#: A shorter search is not worth a second one's start.
_LEAST_BUDGET = 4e9


class ParallelLocalSearch:
    """Each member has its own dice and its own count of steps, and they meet only between turns.

    So the outcome does not depend on how the threads are scheduled, or on the number of cores.
    """

    def __init__(self, polish: Polish, budget: float) -> None:
        self._first, self._second, search = polish, None, polish.search
        # A user's own functions hold the GIL, and need not be safe in threads.
        compiled = (
            search.instance.sites.metric.norm is not None and not search.instance.limits.matroid
        )
        if compiled and budget >= _LEAST_BUDGET:
            twin = Search(search.instance, search.best, search.effort.fork(), seed=1)
            twin.activate(search.active)
            self._second = Polish(twin, budget)

    def run(self, steps: float, floor: float) -> None:
        """Share `steps` of polish, and end with the best that either has found."""
        first, second = self._first, self._second
        search = first.search
        if second is None:
            first.run(search.effort.stage(steps), floor)
            return
        twin = second.search
        twin.check(search.best, twin.radius)
        with ThreadPoolExecutor(1) as pool:
            other = pool.submit(second.run, twin.effort.stage(steps / 2), floor)
            first.run(search.effort.stage(steps / 2), floor)
            other.result()
        search.effort.cut_short |= twin.effort.cut_short
        search.check(twin.best, search.radius)
