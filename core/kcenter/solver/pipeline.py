"""The solver's steps in order: a start, its improvement, and the 3-approximation as a backstop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from kcenter.answer import Answer
from kcenter.arrays import Floats, Ints, totals
from kcenter.constraints.limits import Limits
from kcenter.constraints.matroid import Matroid
from kcenter.coreset import Coreset
from kcenter.errors import InputError
from kcenter.metrics.base import MARGIN, TIE, Metric
from kcenter.metrics.custom import unproved_by_flaw
from kcenter.points.validation import find_faults
from kcenter.question import Question
from kcenter.sites import CandidateSites, with_sites
from kcenter.solver.approximation.bisection import RESOLUTION
from kcenter.solver.approximation.round_or_cut import approximate
from kcenter.solver.approximation.small import easy_optimum
from kcenter.solver.completion import complete, extend
from kcenter.solver.effort import Effort, Steps
from kcenter.solver.improvement import Improvement
from kcenter.solver.instance import Clients, Instance
from kcenter.solver.listed import search_listed
from kcenter.solver.lower_bound.packing import packing_bound
from kcenter.solver.lower_bound.relaxation import Relaxation
from kcenter.solver.lower_bound.witness import Witness
from kcenter.solver.lower_bound.witness_search import find_witness
from kcenter.solver.regions import Regions
from kcenter.solver.rungs import Rungs, with_rung_openings
from kcenter.solver.solution import (
    CUT_SHORT,
    Solution,
    advice,
    empty_answer,
    idle_fixed,
    unclaimed,
    wide_certificate,
)
from kcenter.solver.start import by_coarse_approximation, by_farthest_first

#: The 3-approximation runs on all cells only up to this many pairs of a cell and a facility.
_MOST_DENSE_PAIRS = 4_000_000
#: It is not run for a radius below so many cell radii, where its factor would say nothing.
_LEAST_CELL_RADII = 6
#: An earlier witness is tried at these shares of its radius, with cells cut into so many boxes.
_REUSE_SHARES = (1, 0.99, 0.97, 0.94, 0.9)
_REUSE_BOXES = 1e6


def summary_solver(
    coreset: Coreset, question: Question, effort: Effort, matroid: Matroid | None, max_k: int
) -> Solver:
    """The solver for a summary that was built for `max_k`."""
    solver = Solver(coreset, question, matroid, effort)
    wanted = int(np.nan_to_num(solver.limits.wanted, posinf=0))
    asked = max(_named_centers(question), wanted)
    # `max_k` limits what a summary keeps of its own points, and sites are all known.
    if coreset.sites is None:
        _require_within(min(asked, coreset.count) if question.k is None else asked, max_k)
    return solver


def answer_from(
    coreset: Coreset | None,
    question: Question,
    effort: Effort,
    matroid: Matroid | None,
    max_k: int,
    epsilon: float | None,
    sites: CandidateSites | None = None,
) -> Answer:
    """The answer from a summary that was built for `max_k` and `epsilon`."""
    if not matroid:
        question.require_limits()
    if coreset is None:
        _require_within(0 if sites else _named_centers(question), max_k)
        return empty_answer(exact=False)
    solver = summary_solver(with_sites(coreset, sites), question, effort, matroid, max_k)
    # The summary has loaded Numba already, and then polish is the quicker way.
    chosen = complete(solver.instance, solver.search(spare_kernels=False), effort)
    if coreset.rungs:
        # The search above knew nothing of the ladder, which therefore can only improve on it.
        wider = Solver(with_rung_openings(solver.coreset), question, matroid, effort)
        wider.take_bounds(solver)
        fill = partial(complete, wider.instance, effort=effort)
        radius = solver.upper_bound(chosen)
        for bound, centers in wider.rungs.centers(wider.instance, fill, radius):
            if bound < radius:
                solver, chosen, radius = wider, centers, bound
    return solver.answer(chosen, epsilon=epsilon)


def _named_centers(question: Question) -> int:
    return max(question.k or 0, sum((question.at_least or {}).values()))


def _require_within(asked: int, max_k: int) -> None:
    if asked > max_k:
        raise InputError(f"The question asks for {asked} centers, but max_k is {max_k}.")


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
    """The solver of one question on one coreset. `lower` is always a proved lower bound."""

    def __init__(
        self, coreset: Coreset, question: Question, matroid: Matroid | None, effort: Effort
    ) -> None:
        self.coreset, self.effort = coreset, effort
        self.limits = Limits.of(question, matroid, coreset)
        self.fixed = fixed_vectors(question, coreset.metric, coreset.schema.dimensions)
        clients = Clients.of(coreset, self.fixed, self.limits.outliers)
        self.instance = Instance.of(coreset, clients, self.limits)
        #: A warning, if a user's distance function has shown that no lower bound can be trusted.
        self.unproved = unproved_by_flaw(coreset.metric, coreset.points.vectors)
        self.lower = 0.0
        self.radius = np.inf
        #: The best witness that the covering LP has found or that was given to `reuse`.
        self.witness: Witness | None = None
        #: The widest cell on which the 3-approximation ran to its end, if it did.
        self._approximated_within: float | None = None

    @cached_property
    def rungs(self) -> Rungs:
        """The ladder of a coreset that has one."""
        return Rungs(self.coreset, self.fixed, self.limits.outliers)

    def upper_bound(self, chosen: Ints) -> float:
        """The least radius that the cells or any rung prove for these centers."""
        radius = self.instance.radius(chosen)
        if not self.coreset.rungs:
            return radius
        return min(radius, self.rungs.radius(self.instance.sites.vectors[chosen]))

    def take_bounds(self, other: Solver) -> None:
        """Know what another solver has proved of the same question and points."""
        self.lower, self.witness = other.lower, other.witness
        self._approximated_within = other._approximated_within

    def solve(self, start: Ints | None = None, *, spare_kernels: bool = True) -> Solution:
        """The best centers that the effort finds from `start`, if given, and their certificate."""
        first = self._first(()) if start is None else extend(self.instance, start, self.effort)
        chosen = self._search_from(first, spare_kernels)
        return self.solution(complete(self.instance, chosen, self.effort))

    def search(self, known: Sequence[Ints] = (), *, spare_kernels: bool = True) -> Ints:
        """The best centers that the effort finds, which are no worse than any that are `known`."""
        return self._search_from(self._first(known), spare_kernels)

    def _first(self, known: Sequence[Ints]) -> Ints:
        instance, effort = self.instance, self.effort
        starts = [extend(instance, each, effort) for each in known]
        starts.append(by_farthest_first(instance, self.coreset, effort))
        return min(starts, key=instance.radius) if known else starts[0]

    def _search_from(self, chosen: Ints, spare_kernels: bool) -> Ints:
        """With `spare_kernels`, a small instance first gets a method that compiles nothing."""
        instance, effort = self.instance, self.effort
        if instance.radius(chosen) > 0:
            self.lower = max(self.lower, packing_bound(instance, self.coreset, effort))
            if spare_kernels and self.is_exact and len(instance):
                chosen = self._try_easy_optimum(chosen)
            chosen = self._improve(chosen)
        if self._lacks_factor(chosen) and self._approximated_within is None and effort.in_time():
            found = self.approximate(chosen)
            found = self.coarse_approximation() if found is None else found
            if instance.radius(found) < instance.radius(chosen):
                chosen = self._improve(extend(instance, found, effort))
        return chosen

    def _lacks_factor(self, chosen: Ints) -> bool:
        enough = max(3 * self.lower, _LEAST_CELL_RADII * self.coreset.radii.max())
        return self.coreset.metric.obeys_triangle and bool(self.instance.radius(chosen) > enough)

    def is_within(self, factor: float) -> bool:
        """Whether the solution's radius is proved to be within this factor of the optimum."""
        if self.radius <= factor * self.lower:
            return True
        # The 3-approximation's own bound is within 3·optimum + 10·cell radius.
        width = self._approximated_within
        return width is not None and 10 * width <= (factor - 3) * self.lower

    def coarse_approximation(self) -> Ints:
        """The 3-approximation on a few clients that stand for all. It proves nothing."""
        return by_coarse_approximation(self.instance, self.coreset, self.fixed, self.effort)

    def _try_easy_optimum(self, start: Ints) -> Ints:
        found = easy_optimum(self.instance, start, self.lower, self.effort)
        radius = self.instance.radius(found.chosen)
        is_optimal = found.lower_bound >= radius * (1 - RESOLUTION)
        self.lower = radius if is_optimal else max(self.lower, found.lower_bound * (1 - MARGIN))
        return found.chosen

    def _improve(self, chosen: Ints) -> Ints:
        if not len(self.instance) and self.is_exact:
            self.lower = self.instance.radius(chosen)
        is_optimal = self.lower >= self.instance.radius(chosen)
        if is_optimal or not len(self.instance) or not self.effort.in_time():
            return chosen
        if self.is_exact and (listed := search_listed(self.instance, chosen, self.effort)):
            chosen, radius = listed.chosen, self.instance.radius(listed.chosen)
            is_closed = listed.lower >= radius * (1 - TIE)
            self.lower = radius if is_closed else max(self.lower, listed.lower * (1 - MARGIN))
            # The other searches would measure the same pairs again, which only few can afford.
            is_small = len(self.instance) <= self.effort.params.small_size
            if is_closed or (listed.is_whole and listed.lower and not is_small):
                return chosen
        improvement = Improvement(self.instance, chosen, self.lower, self.effort, self.is_exact)
        improvement.run(self._bound_by_lp)
        self.lower = improvement.lower
        return np.sort(improvement.search.best)

    def raise_lower(self, chosen: Ints) -> None:
        """Raise `lower` toward the radius of these centers, with no search for better ones."""
        instance, effort = self.instance, self.effort
        budget = instance.budget(len(chosen), effort)
        regions = Regions.of(instance.clients.places, len(chosen), effort, budget)
        self.lower = max(self.lower, self._bound_by_lp(regions, chosen, effort))

    def reuse(self, witness: Witness | None) -> None:
        """Raise `lower` by a witness for earlier points, all of which must still be there.

        Its clients are then still true. Only the new places for centers can weaken it. A search
        that left no witness had only a packing, which is quick to find again.
        """
        if witness is None:
            self.lower = max(self.lower, packing_bound(self.instance, self.coreset, self.effort))
            return
        relaxation = Relaxation.of(self.coreset, self.instance.clients, self.limits)
        relaxation = relaxation.split(witness.radius, _REUSE_BOXES)
        for share in _REUSE_SHARES:
            outliers = self.instance.clients.excusable
            weaker = replace(witness, radius=share * witness.radius, outliers=outliers)
            if bound := relaxation.proves(weaker):
                self.lower, self.witness = max(self.lower, bound * (1 - MARGIN)), weaker
                return

    def _bound_by_lp(self, regions: Regions, chosen: Ints, effort: Effort) -> float:
        """A lower bound from the covering LP, which looks for it below the radius of `chosen`."""
        instance, radius = self.instance, self.instance.radius(chosen)
        params = Improvement.params
        steps = max(
            params.bound_share * instance.budget(len(chosen), effort), params.least_bound_steps
        )
        if self.limits.outliers:
            cap = params.outlier_bound_cap * effort.level
            steps = max(steps, min(steps * params.outlier_bound_factor, cap))
        if self.is_exact:
            scans = params.bound_scans * instance.sites.steps_within(len(regions), 0)
            steps = max(steps, min(scans, params.most_scans_share * effort.default))
        if self.is_exact and self.limits.outliers and len(instance) > effort.params.small_size:
            pairs = len(instance.clients) * len(instance)
            steps = max(steps, params.outlier_bound_share * effort.budget_for(pairs))
        stage = effort.stage(steps, share=params.bound_deadline)
        relaxation = Relaxation.of(self.coreset, instance.clients, self.limits)
        relaxation = relaxation.split(radius, steps / Steps.BOX)
        centers = instance.sites.vectors[chosen]
        witness = find_witness(relaxation, regions, centers, self.lower, radius, stage)
        bound = relaxation.proves(witness) if witness else 0.0
        if bound > self.lower:
            self.witness = witness
        closed = self.is_exact and bound >= radius * (1 - TIE)
        return radius if closed else bound * (1 - MARGIN)

    @property
    def is_faithful(self) -> bool:
        """Whether every allowed set can trade its centers for known ones of the same cells."""
        coreset, limits = self.coreset, self.limits
        if limits.matroid:
            return limits.most <= coreset.depth
        needed = limits.demanded
        if needed and coreset.schema.has_tags:
            needed = int(min(limits.most, coreset.count))
        return not len(coreset.truncated) and coreset.depth >= needed

    @property
    def is_exact(self) -> bool:
        """Whether the instance has the same optimum as the input."""
        return self.is_faithful and not self.coreset.radii.any()

    @cached_property
    def on_pivots(self) -> Instance:
        """The paper's coreset instance: each cell's whole weight is at its pivot."""
        places, weights = self.instance.clients.places, self.coreset.weights[self.coreset.demand]
        pivots = Clients.at(places, weights, self.fixed, self.limits.outliers)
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

    def facilities_of(self, solution: Solution) -> Ints:
        """The facilities of a solution whose centers are all among the coreset's openings."""
        rows = self.instance.rules.facilities.rows
        near = np.flatnonzero(np.isin(rows, solution.centers.rows))
        slots = self.coreset.opening_slot[self.instance.opening[near]]
        known = dict(zip(zip(rows[near].tolist(), slots.tolist(), strict=True), near, strict=True))
        pairs = zip(solution.centers.rows.tolist(), solution.slots.tolist(), strict=True)
        return np.array([known[pair] for pair in pairs], np.int64)

    def answer(
        self, chosen: Ints, instance: Instance | None = None, epsilon: float | None = None
    ) -> Answer:
        """A summary's answer with these centers, which warns if no factor is proved."""
        coreset = self.coreset
        if coreset.rungs:
            # The rungs' pivots are far apart too. They come in only now, and change no search.
            known = replace(self.instance, clients=self.rungs.all_pivots(self.fixed))
            self.lower = max(self.lower, packing_bound(known, coreset, self.effort))
        answer = self.solution(chosen, instance).answer(
            exact=False, points=coreset.count, cells=coreset.cells
        )
        if epsilon is not None and not self.is_within(3 + epsilon):
            answer.warnings.append(unclaimed(epsilon))
        elif epsilon is None and not self.is_within(3):
            limits_changes = instance is not None and instance.limits.has_max_changes
            answer.warnings.append(wide_certificate(answer.ratio, coreset, limits_changes))
        return answer

    def solution(self, chosen: Ints, instance: Instance | None = None) -> Solution:
        """These centers with the bounds that hold for them. `instance` may have more limits."""
        instance = self.instance if instance is None else instance
        coreset, clients = self.coreset, instance.clients
        owner, to_centers = instance.serve(chosen)
        farthest = clients.farthest(to_centers)
        radius = clients.radius(farthest)
        served = (farthest <= radius) & (to_centers <= clients.to_fixed)[clients.place]
        sizes = totals(owner[clients.place[served]], clients.weights[served], len(chosen))
        if coreset.rungs:
            radius = min(radius, self.rungs.radius(instance.sites.vectors[chosen]))
        self.radius = radius * (1 + MARGIN) if coreset.radii.any() else radius
        reach = np.minimum(to_centers, clients.to_fixed)
        warnings = [
            *advice(instance, coreset, chosen),
            *idle_fixed(clients, self.limits.question, self.fixed, reach),
            *[CUT_SHORT] * self.effort.cut_short,
        ]
        opening = instance.opening[chosen]
        centers = coreset.points.take(coreset.opening_point[opening])
        slots = coreset.opening_slot[opening]
        bounds = self.radius, self.lower
        return Solution(
            coreset.schema, centers, slots, sizes, *bounds, tuple(warnings), self.unproved
        )
