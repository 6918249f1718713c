"""The solver's steps in order: the 3-approximation, polish, and the certificate."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from kcenter.answer import Answer
from kcenter.arrays import Floats, Ints, totals
from kcenter.constraints.limits import Limits
from kcenter.constraints.matroid import Matroid
from kcenter.coreset import Coreset
from kcenter.errors import InputError
from kcenter.metrics.base import MARGIN, Metric
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import farthest_first
from kcenter.question import Question
from kcenter.solver.advice import CUT_SHORT, advice, unclaimed
from kcenter.solver.approximation.round_or_cut import approximate
from kcenter.solver.clients import Clients
from kcenter.solver.completion import complete, extend
from kcenter.solver.effort import Effort
from kcenter.solver.feasibility import first_centers
from kcenter.solver.instance import Instance
from kcenter.solver.local_search.exact import close_gap
from kcenter.solver.local_search.parallel import ParallelLocalSearch
from kcenter.solver.local_search.polish import Polish
from kcenter.solver.local_search.search import TIE, Search
from kcenter.solver.lower_bound.packing import packing_bound
from kcenter.solver.lower_bound.relaxation import Relaxation
from kcenter.solver.lower_bound.witness_search import find_witnesses
from kcenter.solver.solution import Solution, empty_answer
from kcenter.validation import find_faults

#: The 3-approximation starts the search on a net this coarse, with this many facilities.
_START_CLIENTS, _START_FACILITIES = 64, 256
#: It runs on all cells only up to this many pairs of a cell and a facility.
_MOST_DENSE_PAIRS = 4_000_000


def answer_from(
    coreset: Coreset | None,
    question: Question,
    effort: Effort,
    matroid: Matroid | None,
    max_k: int,
    epsilon: float | None,
) -> Answer:
    """The answer from a summary that was built for `max_k` and `epsilon`."""
    if not matroid:
        question.require_limits()
    asked = max(question.k or 0, sum((question.at_least or {}).values()))
    if coreset is not None:
        solver = Solver(coreset, question, matroid, effort)
        asked = max(asked, int(np.nan_to_num(solver.limits.wanted, posinf=0)))
        if question.k is None:
            asked = min(asked, coreset.count)
    if asked > max_k:
        raise InputError(f"The question asks for {asked} centers, but max_k is {max_k}.")
    if coreset is None:
        return empty_answer(exact=False)
    solution = solver.solve()
    answer = solution.answer(
        coreset.schema, exact=False, points=coreset.count, cells=len(coreset.pivots)
    )
    if epsilon is not None and not solver.is_within(3 + epsilon):
        answer.warnings.append(unclaimed(epsilon))
    return answer


def fixed_vectors(question: Question, metric: Metric, dimensions: int) -> Floats:
    """The question's fixed centers, checked and embedded."""
    for place in question.fixed or ():
        if len(place) != dimensions:
            raise InputError(
                f"A fixed center has {len(place)} coordinates, but the points have {dimensions}."
            )
    coords = np.array(question.fixed or (), float).reshape(-1, dimensions)
    for row, fault in find_faults(coords, metric.name).items():
        raise InputError(f"The fixed center {coords[row].tolist()} is no point: {fault.message}.")
    return metric.embed(coords)


class Solver:
    """One question on one coreset. `lower` is at all times a proved bound on the optimum."""

    def __init__(
        self, coreset: Coreset, question: Question, matroid: Matroid | None, effort: Effort
    ) -> None:
        self.coreset, self.effort = coreset, effort
        self.limits = Limits.of(question, matroid, coreset)
        self.fixed = fixed_vectors(question, coreset.metric, coreset.schema.dimensions)
        clients = Clients.of(coreset, self.fixed, self.limits.outliers)
        self.instance = Instance.of(coreset, clients, self.limits)
        self.lower = 0.0
        self.radius = np.inf
        #: The widest cell on which the 3-approximation ran to its end, if it did.
        self._approximated_within: float | None = None

    def solve(self, start: Ints | None = None) -> Solution:
        """The best centers that the effort finds, and their certificate."""
        instance = self.instance
        chosen = self.first_approximation() if start is None else extend(instance, start)
        if instance.radius(chosen) > 0:
            self.lower = max(self.lower, packing_bound(instance, self.coreset))
            chosen = self._improve(chosen)
        # Beside cells that are wide for the radius, the factor would say nothing.
        if instance.radius(chosen) > max(3 * self.lower, 6 * self.coreset.radii.max()):
            found = self.approximate(chosen) if self._approximated_within is None else None
            chosen = chosen if found is None else min(chosen, found, key=instance.radius)
        return self.solution(complete(instance, chosen))

    def is_within(self, factor: float) -> bool:
        """Whether the solution's radius is proved to be within this factor of the optimum."""
        if self.radius <= factor * self.lower:
            return True
        # The 3-approximation's own bound is within 3·optimum + 10·cell radius.
        width = self._approximated_within
        return width is not None and 10 * width <= (factor - 3) * self.lower

    def first_approximation(self) -> Ints:
        """The 3-approximation on a coarse net, filled up by farthest-first."""
        instance, clients = self.instance, self.instance.clients
        first = first_centers(instance, self.coreset)
        if not len(instance) or instance.radius(first) == 0:
            return first
        net = farthest_first(clients.places, _START_CLIENTS)
        places = Targets(self.coreset.metric, clients.places.vectors[net.picks])
        mass = totals(net.owner, self.coreset.weights, len(places))
        region = instance.sites.nearest(places.vectors)[0]
        few = np.union1d(instance.sample(_START_FACILITIES, region), first)
        coarse = instance.take(few)
        coarse = replace(coarse, clients=Clients.at(places, mass, self.fixed, clients.outliers))
        found = approximate(coarse, np.searchsorted(few, first), self.effort, tolerance=0.2)
        return extend(instance, min(few[found.chosen], first, key=instance.radius))

    def _improve(self, chosen: Ints) -> Ints:
        """Polish, bound, and where nothing is hidden in cells, try to close the gap."""
        effort, instance = self.effort, self.instance
        search = Search(instance, chosen, effort)
        budget = effort.budget_for(len(instance.clients) * len(instance))
        polish = Polish(search, budget)
        first_share = 0.15 if budget > 4e9 or self._is_exact else 0.4
        polish.run(effort.stage(first_share * budget, share=0.5), self.lower)
        if self.lower < search.just_better:
            self.weigh(search.radius, polish.hardest(), min(0.7 * budget, 3e9))
        if not self._is_exact:
            polish.run(effort.stage((0.4 - first_share) * budget), self.lower)
        for steps in (0.6 * budget if self._is_exact else 0, effort.take_extra()):
            if steps:
                self._finish(search, polish, steps)
        return search.best

    def weigh(self, radius: float, hints: Ints, steps: float) -> None:
        """Raise `lower` toward `radius` by client weights, starting on the clients `hints`."""
        relaxation = Relaxation.of(self.coreset, self.instance.clients, self.limits)
        stage = self.effort.stage(steps, share=0.85)
        for witness in find_witnesses(relaxation, hints, self.lower, radius, stage)[::-1]:
            if bound := relaxation.proves(witness):
                closed = self._is_exact and bound >= radius * (1 - TIE)
                self.lower = max(self.lower, bound if closed else bound * (1 - MARGIN))
                return

    def _finish(self, search: Search, polish: Polish, steps: float) -> None:
        """Take turns between the exact search and polish, so that each feeds the other."""
        proving = self.effort.stage(max(steps, 3e9)).left
        polishing, tried, team = steps, None, None
        while self.lower < search.just_better and self.effort.in_time():
            if self._is_exact and proving > 0 and search.radius != tried:
                stage, tried = self.effort.stage(proving), search.radius
                if close_gap(search, stage):
                    self.lower = search.radius
                proving = stage.left
            elif polishing <= 0:
                return
            turn = min(polishing, steps / 3 if search.radius == tried else steps / 20)
            if self.lower < search.just_better:
                team = team or ParallelLocalSearch(polish, steps)
                team.run(turn, self.lower)
            polishing -= turn

    @property
    def is_faithful(self) -> bool:
        """Whether every allowed set can trade its centers for known ones of the same cells."""
        coreset, limits = self.coreset, self.limits
        if limits.matroid:
            return limits.most <= coreset.depth
        needed = limits.demanded
        if needed and coreset.schema.labelling == "tags":
            needed = int(min(limits.most, coreset.count))
        return not len(coreset.truncated) and coreset.depth >= needed

    @property
    def _is_exact(self) -> bool:
        """Whether the instance has the same optimum as the input."""
        return self.is_faithful and not self.coreset.radii.any()

    @cached_property
    def on_pivots(self) -> Instance:
        """The paper's coreset instance: each cell's whole weight is at its pivot."""
        clients = self.instance.clients
        pivots = Clients.at(clients.places, self.coreset.weights, self.fixed, clients.outliers)
        return replace(self.instance, clients=pivots)

    def approximate(self, start: Ints) -> Ints | None:
        """The 3-approximation on all cells; `None` if they are too many or it proved nothing."""
        pivots, width = self.on_pivots, float(self.coreset.radii.max())
        if len(pivots.clients) * len(pivots) > _MOST_DENSE_PAIRS or not self.is_faithful:
            return None
        found = approximate(pivots, start, self.effort)
        # Moving clients to pivots and centers to delegates adds at most three cell radii.
        self.lower = max(self.lower, (found.lower_bound - 3 * width) * (1 - MARGIN))
        if pivots.radius(found.chosen) > 3 * found.lower_bound * (1 + MARGIN):
            return None
        self._approximated_within = width
        return found.chosen

    def solution(self, chosen: Ints) -> Solution:
        """These centers with the bounds that hold for them."""
        instance, coreset, clients = self.instance, self.coreset, self.instance.clients
        owner, to_centers = instance.serve(chosen)
        farthest = clients.farthest(to_centers)
        radius = clients.radius(farthest)
        served = (farthest <= radius) & (to_centers <= clients.to_fixed)[clients.place]
        sizes = totals(owner[clients.place[served]], clients.mass[served], len(chosen))
        self.radius = radius * (1 + MARGIN) if coreset.radii.any() else radius
        warnings = [*advice(instance, coreset, chosen), *[CUT_SHORT] * self.effort.cut_short]
        opening = instance.opening[chosen]
        centers = coreset.points.take(coreset.opening_point[opening])
        slots = coreset.opening_slot[opening]
        return Solution(centers, slots, sizes, self.radius, self.lower, tuple(warnings))
