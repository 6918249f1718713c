"""Passes and searches in turn, for as long as they pay."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from kcenter.arrays import NO_INDICES, Floats, Ints
from kcenter.points.points import Points
from kcenter.refine.collectors import ClientScout, FacilityScout, ProofScout
from kcenter.refine.measure import Measure, Measurement
from kcenter.refine.working_set import WorkingSet
from kcenter.solver.advice import CUT_SHORT
from kcenter.solver.completion import complete
from kcenter.solver.local_search.polish import Polish
from kcenter.solver.local_search.search import Search
from kcenter.solver.lower_bound.witness import Witness
from kcenter.solver.lower_bound.witness_search import find_witness
from kcenter.solver.pipeline import Solver
from kcenter.solver.regions import Regions
from kcenter.solver.solution import Solution

MOST_PASSES = 12
#: A pass pays if it narrows the ratio by this much; so many in a row may fail to.
_WORTHWHILE, _IDLE_PASSES = 0.003, 3
#: A witness is held against all points only if that takes fewer steps than this.
_DEAREST_AUDIT = 4e9
#: About how many clients it has for each center, counted once for each radius that is tried.
_CLIENTS_PER_CENTER = 60
#: The search for it gets at most this many steps.
_LONGEST_BOUND = 2e9


@dataclass(frozen=True)
class Refined:
    """A solution whose radius and sizes are exact, and the radius that each pass measured."""

    solution: Solution
    measurement: Measurement
    radii: list[float]
    stopped: str


def refine(
    read: Callable[[], Iterable[Points]], solver: Solver, start: Solution, rival: Solution | None
) -> Refined:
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

    def run(self) -> Refined:
        extra, idle = self.effort.take_extra(), 0
        while True:
            before = self._ratio
            self.measure()
            idle = 0 if self._ratio < before * (1 - _WORTHWHILE) else idle + 1
            done = idle >= _IDLE_PASSES or len(self.radii) >= MOST_PASSES
            if self._ratio <= 1 + 1e-6 or (done and extra <= 0) or not self.effort.in_time(0.9):
                break
            spent = self.effort.spent
            self._search(extra / MOST_PASSES if done else 0)
            if done:
                idle, extra = _IDLE_PASSES, extra - max(self.effort.spent - spent, 1e9)
        assert self.measurement is not None
        warnings = dict.fromkeys([*self.best.warnings, *[CUT_SHORT] * self.effort.cut_short])
        solution = replace(self.best, lower_bound=self.lower, warnings=tuple(warnings))
        stopped = "more passes would not pay" if idle >= _IDLE_PASSES else "the passes ran out"
        if self._ratio <= 1 + 1e-6:
            stopped = "the radius is optimal"
        elif self.effort.cut_short:
            stopped = "time_limit was reached"
        return Refined(solution, self.measurement, self.radii, stopped)

    @property
    def _ratio(self) -> float:
        radius = self.best.radius
        return 1.0 if radius == 0 else radius / max(self.lower, radius * 1e-9)

    def measure(self) -> None:
        """Measure the latest centers, and scout around them."""
        work, latest, solver = self.work, self.latest, self.solver
        metric, outliers = solver.coreset.metric, work.instance.clients.outliers
        chosen = work.facilities(latest.centers, latest.slots)
        expected = work.instance.radius(chosen)
        measure = Measure(metric, latest.centers.vectors, solver.fixed, outliers)
        clients = ClientScout(expected, len(chosen), outliers)
        facilities = FacilityScout(work.instance, chosen, expected)
        proof = self.witness and ProofScout(metric, solver.limits, self.witness, self.lower)
        for points in self.read():
            served = measure.see(points)
            # With no time for another search, only the radius matters.
            if not self.effort.in_time(0.9):
                proof = None
                continue
            clients.see(points, *served)
            facilities.see(points, *served)
            if proof:
                proof.see(points)
        found = measure.result()
        self.radii.append(found.radius)
        if self.measurement is None or found.radius < self.measurement.radius:
            self.measurement = found
            self.best = replace(latest, radius=found.radius, sizes=found.sizes)
        if proof:
            self.lower = max(self.lower, proof.bound)
        work.add(clients.found, facilities.found + (proof.found if proof else []))

    def _search(self, extra: float) -> None:
        """Solve the working set, from the better of the best and the latest centers."""
        work, effort, instance = self.work, self.effort, self.work.instance
        starts = [work.facilities(known.centers, known.slots) for known in (self.best, self.latest)]
        start = min(starts, key=instance.radius)
        pairs = len(instance.clients) * len(instance)
        whole = max(
            instance.budget(len(start), effort), effort.budget_for_optimum(pairs, len(instance))
        )
        budget = whole / MOST_PASSES + extra
        regions = Regions.of(instance.clients.places, len(start), effort, 4 * budget)
        search = Search(instance, regions, start, effort)
        search.activate(self.active)
        polish = Polish(search, 4 * budget)
        polish.run(effort.stage(budget, share=0.9), self.lower)
        self.active = polish.hardest()
        centers, slots = work.centers(complete(instance, search.best))
        self.latest = replace(self.latest, centers=centers, slots=slots)

        self.witness = None
        self.searches += 1
        wants_bound = self.searches % 3 == 1 and search.radius > self.lower and not effort.is_quick
        if wants_bound and self._can_audit(centers.vectors, search.radius):
            stage = effort.stage(min(2 * budget, _LONGEST_BOUND), share=0.9)
            radii = self.lower, min(search.radius, self.best.radius)
            witness = find_witness(work.relaxation(), regions, centers.vectors, *radii, stage)
            if witness and witness.radius > self.lower * (1 + _WORTHWHILE):
                self.witness = witness

    def _can_audit(self, centers: Floats, radius: float) -> bool:
        """Whether to hold a witness against all points would be affordable."""
        balls = self.work.instance.sites.as_balls
        steps = balls.steps_for(balls.meeting(centers, np.full(len(centers), radius)))
        more_points = self.solver.coreset.count / max(len(balls), 1)
        return steps * _CLIENTS_PER_CENTER * more_points < _DEAREST_AUDIT
