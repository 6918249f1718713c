"""Narrowing the gap between the best centers and the bound, within the effort."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

from kcenter.arrays import NO_INDICES, Ints
from kcenter.constraints.matroid import Independence
from kcenter.metrics.base import TIE
from kcenter.points.weights import are_fractional
from kcenter.set_cover.exact import WEIGHT_RANGE, close_gap
from kcenter.set_cover.program import CoverProgram
from kcenter.set_cover.reach import Reach
from kcenter.set_cover.search import CoverSearch
from kcenter.solver.effort import Effort, Stage


@dataclass(frozen=True)
class CoverScheduleParams:
    """How the LP and the search share the budget."""

    #: Only pairs within the radius are counted, so each is worth as much as so many of all pairs.
    pair_factor: int = 30
    #: For the LP alone, of the steps and of a time limit. It then gets as much again, beside
    #: a search that does too.
    program_share: float = 0.4
    #: It gets so many rounds however costly they are, and ends after so many that gain little.
    least_rounds: int = 3
    idle_rounds: int = 6
    #: That is less than this share of the gap.
    worthwhile: float = 0.01
    #: A round counts for more if its proof is within this share of the gap from its value.
    precision: float = 0.02
    #: The search before the exact one gets so many steps for each pair that it sees, and at most
    #: this share of what the later one gets.
    first_search_steps: int = 6000
    first_share: float = 0.2
    #: The rest of the search sees only what the LP opens, unless it has so many steps for each
    #: pair of all the columns. It gets further on few good facilities than on many.
    steps_for_all_columns: int = 3000


class CoverSchedule:
    """The searches for one objective. `search.best` and `floor` only ever improve."""

    params = CoverScheduleParams()

    def __init__(self, reach: Reach, is_fewest: bool, first: Ints, most: float) -> None:
        self.reach, self._is_fewest, self._first, self._most = reach, is_fewest, first, most
        self.search = CoverSearch(reach, is_fewest, first, most)
        #: No allowed centers have a smaller loss. It is infinite if none cover enough.
        self.floor = float(is_fewest and reach.mass.sum() > reach.outliers)
        self._idle_rounds, effort = 0, reach.effort
        self._budget = (
            effort.budget_for(self.params.pair_factor * reach.pairs) + effort.take_extra()
        )

    @property
    def _is_open(self) -> bool:
        return self.floor < self.search.loss * (1 - TIE)

    def run(self, *, only_bound: bool = False) -> None:
        """Spend the budget, or as much of it as closes the gap."""
        params, search, effort = self.params, self.search, self.reach.effort
        if not len(self.reach):
            # Only demands can ask for centers, and the first centers are the fewest that meet them.
            self.floor = search.loss
        if not self._is_open:
            return
        program = CoverProgram(self.reach, self._is_fewest, self._first, self._budget)
        search.greedy(program.on_columns(search.kept))
        if has_matroid := any(
            isinstance(each, Independence) for each in self.reach.rules.constraints
        ):
            # The greedy start has taught the rules more inequalities.
            program = CoverProgram(self.reach, self._is_fewest, search.kept, self._budget)
        program.start_from(search.best)
        share = 1 if only_bound else params.program_share
        self._solve(program, effort.stage(share * self._budget, share), search.kept, search.loss)
        if only_bound or not self._is_open or not effort.in_time():
            return
        part, steps = program.on_opened(search.kept), share * self._budget
        search.greedy(part, program.openings)
        first_steps = min(params.first_search_steps * part.covers.nnz, params.first_share * steps)
        search.run(part, effort.stage(first_steps), self.floor)
        tried = search.loss, self.floor
        if self._try_exact(program):
            return
        if params.steps_for_all_columns * program.sizes[program.columns].sum() < steps:
            part = program.on_columns(search.kept)
        else:
            part = program.on_opened(search.kept)
        kept, loss, floor = search.kept, search.loss, self.floor

        def go_on_searching(own: Effort) -> None:
            search.reach = self.reach.counting_on(own)
            search.run(part, own.stage(steps), floor)
            search.reach = self.reach

        # A user's own functions hold the GIL, and need not be safe in threads.
        threads = self.reach.problem.sites.metric.norm is not None and not has_matroid
        prove = partial(self._solve, program, effort.stage(steps), kept, loss)
        effort.side_by_side(lambda _: prove(), go_on_searching, threads)
        if (search.loss, self.floor) != tried:
            self._try_exact(program)

    def _try_exact(self, program: CoverProgram) -> bool:
        """Whether the gap is now closed."""
        effort, search = self.reach.effort, self.search
        may_try = self._is_open and not effort.is_quick and effort.in_time()
        if may_try and close_gap(program, search, self._is_fewest, self._most):
            self.floor = max(self.floor, search.loss - self._blur())
            return True
        return not self._is_open

    def _solve(self, program: CoverProgram, stage: Stage, kept: Ints, loss: float) -> None:
        """Rounds of the LP, while they gain on centers that have this loss."""
        params = self.params
        while self.floor < loss * (1 - TIE) and self._idle_rounds < params.idle_rounds:
            is_due = program.rounds < params.least_rounds and stage.effort.in_time()
            if not (stage.goes_on() or is_due):
                return
            before = program.proof.bound
            program.round(kept)
            bound = program.proof.bound
            self.floor = max(self.floor, self._rounded(bound))
            gap = min(loss, 2 * max(bound, program.value)) - bound
            has_gained = bound - before > params.worthwhile * gap
            self._idle_rounds = 0 if has_gained else self._idle_rounds + 1
            if abs(program.value - bound) <= params.precision * min(bound, gap):
                self._idle_rounds += params.idle_rounds // 2

    def _rounded(self, bound: float) -> float:
        reach = self.reach
        if self._is_fewest:
            # A least set has no center that neither a client nor a demand needs.
            demanded = -reach.rules.bounds[reach.rules.bounds < 0].sum()
            return math.inf if bound > min(self._most, len(reach) + demanded) else math.ceil(bound)
        return bound if are_fractional(reach.weights) else math.ceil(bound)

    def _blur(self) -> float:
        """By how much HiGHS may miss the optimum."""
        weights = self.reach.weights[self.reach.weights > 0]
        if self._is_fewest or weights.max(initial=0) <= WEIGHT_RANGE * weights.min(initial=1):
            return 0
        blur: float = weights.sum().item() / WEIGHT_RANGE**1.5
        return blur if are_fractional(weights) else int(blur)


def floor_of(reach: Reach, is_fewest: bool, most: float) -> float:
    """A bound from the LP alone, for which a facility may be opened more than once."""
    if not len(reach):
        return 0
    schedule = CoverSchedule(reach, is_fewest, NO_INDICES, most)
    schedule.run(only_bound=True)
    return schedule.floor
