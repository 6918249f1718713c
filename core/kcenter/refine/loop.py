"""Refinement: a pass over the points and a search of the working set in turn, while they gain."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from kcenter.arrays import NO_INDICES, Floats, Ints
from kcenter.points.points import Points
from kcenter.refine.collectors import ClientCollector, FacilityCollector, WitnessCollector
from kcenter.refine.measure import Measurement, RadiusMeter
from kcenter.refine.working_set import WorkingSet
from kcenter.solver.completion import complete
from kcenter.solver.local_search.polish import Polish
from kcenter.solver.local_search.search import Search
from kcenter.solver.lower_bound.witness import Witness
from kcenter.solver.lower_bound.witness_search import find_witness
from kcenter.solver.pipeline import Solver
from kcenter.solver.regions import Regions
from kcenter.solver.solution import CUT_SHORT, Solution

#: The passes share one search's budget. Only a generous time limit buys more of them.
_MOST_PASSES = 12
#: Such a further pass counts as at least so many steps.
_STEPS_PER_PASS = 1e9
#: A pass is worth its cost if it narrows the ratio by this share.
_WORTHWHILE = 0.003
#: So many passes in a row may fail to.
_IDLE_PASSES = 3
#: A ratio up to this is optimal but for rounding.
_OPTIMAL = 1 + 1e-6
#: The rest of a time limit is left for the pass that measures the last centers.
_TIME_SHARE = 0.9
#: Each search is one of several, so it is set up as for this many times its own steps.
_SIZED_FOR = 4
#: A witness is slow to find and to test, so it is sought in only one search of so many.
_WITNESS_EVERY = 3
#: The search for it gets at most this many steps.
_LONGEST_BOUND = 2e9
#: It is tested against all points only if that takes fewer steps than this.
_COSTLIEST_AUDIT = 4e9
#: About how many clients it has for each center, counted once for each radius that is tried.
_CLIENTS_PER_CENTER = 60


@dataclass(frozen=True)
class RefinedSolution:
    """A solution whose radius and sizes are exact, and the radius that each pass measured."""

    solution: Solution
    measurement: Measurement
    radii: list[float]
    stopped: str


def refine(
    read: Callable[[], Iterable[Points]], solver: Solver, start: Solution, rival: Solution | None
) -> RefinedSolution:
    """Improve on a solver's solution for the points that each call of `read` gives.

    The result is no worse than `rival`, a solution from elsewhere.
    """
    refinement = _Refinement(read, solver, start)
    if rival:
        refinement.work.add([], [rival.centers])
        refinement.latest = replace(start, centers=rival.centers, slots=rival.slots)
        refinement.measure()
        refinement.latest = start
    return refinement.run()


class _Refinement:
    """The state between passes: the best measured solution, the latest one, and the bound."""

    def __init__(
        self, read: Callable[[], Iterable[Points]], solver: Solver, start: Solution
    ) -> None:
        self.read, self.solver, self.effort = read, solver, solver.effort
        self.work = WorkingSet(solver.coreset, solver.limits, solver.fixed)
        self.best = self.latest = start
        self.lower = start.lower_bound
        self.measurement: Measurement | None = None
        self.radii: list[float] = []
        self.searches = 0
        self.active: Ints = NO_INDICES
        self.witness: Witness | None = None

    def run(self) -> RefinedSolution:
        extra, idle = self.effort.take_extra(), 0
        while True:
            before = self._ratio
            self.measure()
            idle = 0 if self._ratio < before * (1 - _WORTHWHILE) else idle + 1
            done = idle >= _IDLE_PASSES or len(self.radii) >= _MOST_PASSES
            is_over = self._ratio <= _OPTIMAL or (done and extra <= 0)
            if is_over or not self.effort.in_time(_TIME_SHARE):
                break
            spent = self.effort.spent
            self._search(extra / _MOST_PASSES if done else 0)
            if done:
                idle, extra = _IDLE_PASSES, extra - max(self.effort.spent - spent, _STEPS_PER_PASS)
        assert self.measurement is not None
        warnings = dict.fromkeys([*self.best.warnings, *[CUT_SHORT] * self.effort.cut_short])
        solution = replace(self.best, lower_bound=self.lower, warnings=tuple(warnings))
        stopped = "more passes would not pay" if idle >= _IDLE_PASSES else "the passes ran out"
        if self._ratio <= _OPTIMAL:
            stopped = "the radius is optimal"
        elif self.effort.cut_short:
            stopped = "time_limit was reached"
        return RefinedSolution(solution, self.measurement, self.radii, stopped)

    @property
    def _ratio(self) -> float:
        radius = self.best.radius
        return 1.0 if radius == 0 else radius / max(self.lower, radius * 1e-9)

    def measure(self) -> None:
        """Measure the latest centers in one pass, and collect points for the working set."""
        work, latest, solver = self.work, self.latest, self.solver
        metric, held = solver.coreset.metric, work.instance.clients
        chosen = work.facilities(latest.centers, latest.slots)
        expected = work.instance.radius(chosen)
        meter = RadiusMeter(metric, latest.centers.vectors, solver.fixed, held.outlier_weight)
        clients = ClientCollector(expected, len(chosen), held.outliers)
        facilities = FacilityCollector(work.instance, chosen, expected)
        proof = self.witness and WitnessCollector(metric, solver.limits, self.witness, self.lower)
        for points in self.read():
            served = meter.add(points)
            # With no time for another search, only the radius matters.
            if not self.effort.in_time(_TIME_SHARE):
                proof = None
                continue
            clients.add(points, *served)
            facilities.add(points, *served)
            if proof:
                proof.add(points)
        found = meter.result()
        self.radii.append(found.radius)
        if self.measurement is None or found.radius < self.measurement.radius:
            self.measurement = found
            self.best = replace(latest, radius=found.radius, sizes=found.sizes)
        if proof:
            self.lower = max(self.lower, proof.bound)
        work.add(clients.collected, facilities.collected + (proof.collected if proof else []))

    def _search(self, extra: float) -> None:
        """Solve the working set, from the better of the best and the latest centers."""
        work, effort, instance = self.work, self.effort, self.work.instance
        starts = [work.facilities(known.centers, known.slots) for known in (self.best, self.latest)]
        start = min(starts, key=instance.radius)
        pairs = len(instance.clients) * len(instance)
        whole = max(
            instance.budget(len(start), effort), effort.budget_for_optimum(pairs, len(instance))
        )
        budget = whole / _MOST_PASSES + extra
        regions = Regions.of(instance.clients.places, len(start), effort, _SIZED_FOR * budget)
        search = Search(instance, regions, start, effort)
        search.activate(self.active)
        polish = Polish(search, _SIZED_FOR * budget)
        polish.run(effort.stage(budget, share=_TIME_SHARE), self.lower)
        self.active = polish.hardest()
        centers, slots = work.centers(complete(instance, search.best))
        self.latest = replace(self.latest, centers=centers, slots=slots)

        self.witness = None
        self.searches += 1
        is_due = self.searches % _WITNESS_EVERY == 1 and not effort.is_quick
        if (
            is_due
            and search.radius > self.lower
            and self._can_audit(centers.vectors, search.radius)
        ):
            stage = effort.stage(min(2 * budget, _LONGEST_BOUND), share=_TIME_SHARE)
            radii = self.lower, min(search.radius, self.best.radius)
            witness = find_witness(work.relaxation(), regions, centers.vectors, *radii, stage)
            if witness and witness.radius > self.lower * (1 + _WORTHWHILE):
                self.witness = witness

    def _can_audit(self, centers: Floats, radius: float) -> bool:
        """Whether a test of a witness against all points would be affordable."""
        balls = self.work.instance.sites.as_balls
        steps = balls.steps_for(balls.meeting(centers, np.full(len(centers), radius)))
        more_points = self.solver.coreset.count / max(len(balls), 1)
        return steps * _CLIENTS_PER_CENTER * more_points < _COSTLIEST_AUDIT
