"""Keeping as many previous centers as a good radius allows.

"At most m new centers" is a limit like the others, so the usual search works under it. The fewest
changes that reach a radius are found by trying that limit with m = 1, 2, 4, …, and then bisecting.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from kcenter.arrays import NO_INDICES, Ints, best_of_each
from kcenter.constraints.limits import Changes
from kcenter.constraints.rules import Rules
from kcenter.metrics.base import TIE
from kcenter.solver.completion import admit, complete, extend
from kcenter.solver.highs import choose
from kcenter.solver.improvement import Improvement
from kcenter.solver.instance import Instance
from kcenter.solver.local_search.polish import Polish
from kcenter.solver.local_search.search import Search
from kcenter.solver.pipeline import Solver
from kcenter.solver.regions import Regions
from kcenter.solver.start import first_centers

#: The share of a whole search's steps for each number of changes that is tried.
_TRY_SHARE = 0.15
#: Up to this many facilities, each try is a whole search, which ends with the exact one.
_FEW_FACILITIES = 400


class Keeper:
    """Searches of `solver`'s instance, among whose facilities are the previous centers' `rows`."""

    def __init__(self, solver: Solver, rows: Collection[int], max_changes: int | None) -> None:
        self._solver = solver
        self._rows = np.array(sorted(rows), np.int64)
        self._is_old = np.isin(solver.instance.rules.facilities.rows, self._rows)
        self._max_changes = max_changes
        #: The solver's instance, under `max_changes` too.
        self.instance = solver.instance if max_changes is None else self._allowing(max_changes)
        #: Allowed centers with as many of the previous ones as the limits admit.
        self.start = self.filled(self._admissible())

    def changes(self, chosen: Ints) -> int:
        """How many of these centers are new."""
        return int(np.count_nonzero(~self._is_old[chosen]))

    def best_allowed(self, best: Ints) -> Ints:
        """`best` if it has few enough changes, or else the best that a search finds with so few."""
        if self._max_changes is None or self.changes(best) <= self._max_changes:
            return best
        return self._improved(self.instance, self.start, self._solver.lower)

    def fewest_changes(self, best: Ints, tolerance: float) -> Ints:
        """Centers within `tolerance` of the radius of `best`, which `best_allowed` gave."""
        radius, effort = self.instance.radius, self._solver.effort
        target, found = radius(best) * (1 + tolerance), self.filled(best)
        if radius(self.start) <= target:
            return self.start
        # `failed` is the best with too few changes, and `found` has enough of them.
        failed, too_few, step = self.start, self.changes(self.start) - 1, 1
        if len(failed) == np.count_nonzero(self._is_old):  # There is no other choice of them.
            too_few = max(too_few, 0)
        while self.changes(found) - too_few > 1 and effort.in_time():
            most = min(too_few + step, (too_few + self.changes(found)) // 2)
            tried = self.filled(self._reaching(self._allowing(most), failed, target))
            if radius(tried) <= target and self.changes(tried) < self.changes(found):
                found = tried
            else:
                too_few, step = most, 2 * step
                failed = tried if self.changes(tried) <= most else failed
        return found

    def _allowing(self, most: int) -> Instance:
        instance = self._solver.instance
        constraints = [*instance.limits.constraints, Changes(self._rows, most)]
        rules = Rules(constraints, instance.rules.facilities)
        return replace(
            instance, limits=replace(instance.limits, constraints=constraints), rules=rules
        )

    def _admissible(self) -> Ints:
        rules, old = self.instance.rules, np.flatnonzero(self._is_old)
        once = old[np.unique(rules.facilities.rows[old], return_index=True)[1]]
        if len(once) and rules.allows(once):
            return once
        # It raises if no centers meet the limits.
        first = first_centers(self.instance, self._solver.coreset)
        new = np.flatnonzero(~self._is_old) if rules.has_demands else NO_INDICES
        cheapest = best_of_each(
            rules.prices[new], rules.classes[new], keep=self.instance.limits.demanded or 1
        )
        few = np.unique(np.concatenate([old, first, new[cheapest]]))
        result = choose(rules.take(few), np.where(self._is_old[few], -1.0, 1.0))
        chosen = first if result.values is None else few[result.chosen(len(few))]
        return chosen if len(chosen) else first

    def filled(self, chosen: Ints) -> Ints:
        """As many centers as the limits allow, of which the previous ones have the first claim."""
        instance, rows = self.instance, self.instance.rules.facilities.rows
        chosen = chosen[np.unique(rows[chosen], return_index=True)[1]]
        dropped = np.flatnonzero(self._is_old & ~np.isin(rows, rows[chosen]))
        dropped = dropped[np.unique(rows[dropped], return_index=True)[1]]
        chosen = admit(instance.rules, chosen, dropped)
        return complete(instance, chosen, self._solver.effort, self._is_old)

    def _reaching(self, instance: Instance, start: Ints, target: float) -> Ints:
        """The best that a short search finds. It ends as soon as that is within `target`."""
        if len(instance) <= _FEW_FACILITIES:
            return self._improved(instance, start, target * (1 - 2 * TIE))
        effort = self._solver.effort
        budget = instance.budget(len(start), effort)
        regions = Regions.of(instance.clients.places, len(start), effort, budget)
        search = Search(instance, regions, extend(instance, start, effort), effort)
        Polish(search, budget).run(effort.stage(_TRY_SHARE * budget), target * (1 - 2 * TIE))
        return search.best

    def _improved(self, instance: Instance, start: Ints, enough: float) -> Ints:
        solver = self._solver
        start = extend(instance, start, solver.effort)
        if not len(instance) or instance.radius(start) <= enough:
            return start
        improvement = Improvement(instance, start, enough, solver.effort, solver.is_exact)
        improvement.run(lambda *_: enough)
        return improvement.search.best
