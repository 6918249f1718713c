"""Polish: lowering the radius of allowed centers by local search. It never raises it.

It asks the swap search for a cover of the active clients at a target below the best radius. The
*reduction* is the share by which the target is lower. It grows until a target is missed, and is
then halved, down to 0, where any improvement will do. When nothing has improved for long, polish
starts again from half of the best centers.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kcenter.arrays import NO_INDICES, Floats, Ints
from kcenter.jit import RANDOM_MODULUS
from kcenter.solver.effort import Stage, Steps
from kcenter.solver.local_search import swaps
from kcenter.solver.local_search.search import MOST_PAIRS, SAMPLED_OUTLIERS, Search, SetCover
from kcenter.solver.local_search.subsets import SubsetSampler, promising_facilities


@dataclass(frozen=True)
class PolishParams:
    """The tuning of polish."""

    #: The reduction starts here, and grows by this factor with each success, up to the largest.
    first_reduction: float = 0.08
    reduction_growth: float = 1.3
    largest_reduction: float = 0.5
    #: A reduction that fails at or below this size becomes 0.
    last_reduction: float = 0.002
    #: From more than this many times the lower bound, the first target is one time less.
    far_above: float = 3.5
    #: An attempt at a target gets so many steps, more for each pair of client and facility, and
    #: more for each slot to the power of 1.5, but at most this share of the budget.
    attempt_steps: int = 20_000
    steps_per_pair: int = 80
    steps_per_slot: int = 1500
    attempt_share: float = 0.025
    #: A restart comes after so many attempts' worth of steps with no success, and later each time.
    patience: int = 40
    patience_growth: float = 1.5
    #: The kernel returns after this many steps, so that a time limit is noticed.
    steps_at_once: int = 100_000_000
    #: A subset has as many facilities as the largest of these three rules gives.
    fewest_facilities: int = 1000
    facilities_per_center: int = 20
    steps_per_facility: float = 4.5e6
    #: It is replaced when the kernel has spent this many times what it cost.
    subset_lifetime: int = 3
    #: So many of the active clients are kept then, and more for each center and each outlier.
    fewest_clients: int = 200
    clients_per_center: int = 20
    clients_per_outlier: int = 4
    #: Under a budget, there are slots for twice the present centers and so many more.
    spare_slots: int = 8


class Polish:
    """A local search that can be resumed. `budget` is about how many steps it will get in all."""

    params = PolishParams()

    def __init__(self, search: Search, budget: float) -> None:
        self.search, self._budget, params = search, budget, self.params
        self._reduction, self._has_failed = params.first_reduction, False
        #: The steps since the last success, and how many are worth a restart.
        self._stalled, self._patience = 0.0, 0.0
        #: Each active client's weight in its own units, and how much of that it gained lately.
        self._penalties: Ints = NO_INDICES
        self._gains: Floats = np.empty(0)
        #: The highest penalty for a client that may be an outlier. The kernel raises it.
        self._cap = np.ones(1, np.int64)
        size = max(params.fewest_facilities, params.facilities_per_center * len(search.best))
        self._sampler = SubsetSampler(search, int(max(size, budget / params.steps_per_facility)))
        self._recentered_at = np.inf
        self._draw_subset(search.best)

    def run(self, stage: Stage, floor: float) -> None:
        """Search until the stage ends or the radius is down to `floor`."""
        search, params = self.search, self.params
        if not self._has_failed and 0 < params.far_above * floor < search.radius:
            # Among outliers the optimum may be near the floor, with no easy way down to it.
            leap = 1 - (params.far_above - 1) * floor / search.radius
            self._reduction = max(self._reduction, leap)
        while search.just_better > floor and stage.goes_on():
            if self._is_subset_stale():
                self._draw_subset(self._recentered(stage))
            target = max(search.just_better * (1 - self._reduction), floor)
            cover = self._subset.cover(target)
            if cover.outliers < 0 or not len(self._slots):
                if not self._reduction and self._sampler.is_whole:
                    return
                # Other facilities may reach the clients that these cannot.
                self._halve_reduction()
                self._subset_spent = np.inf
                continue
            attempt = self._steps_for_attempt(cover)
            self._patience = max(self._patience, params.patience * attempt)
            allowed = attempt if self._reduction else self._patience
            steps = min(allowed - self._stalled, params.steps_at_once, stage.left)
            if self._find_cover(cover, stage, steps):
                self._check_cover(target)
            elif self._stalled >= allowed and self._reduction:
                self._halve_reduction()
            elif self._stalled >= allowed:
                self._restart()

    def add_lp_facilities(self, stage: Stage, floor: float) -> None:
        """Where there are too many facilities to look at, add those that the LP opens."""
        if not self._sampler.is_whole:
            self._sampler.promising = promising_facilities(self.search, floor, stage)
            self._draw_subset(self.search.best)
            self._reduction = max(self._reduction, self.params.first_reduction / 2)
            self._stalled = 0

    def hardest(self) -> Ints:
        """The active clients that were hardest to cover."""
        return self.search.active[self._hardest_positions()]

    def _hardest_positions(self) -> Ints:
        search, params = self.search, self.params
        count = params.fewest_clients + params.clients_per_center * len(search.best)
        count += params.clients_per_outlier * min(search.outliers, SAMPLED_OUTLIERS)
        self._weigh_new_clients()
        return np.sort(np.argsort(-self._gains, kind="stable")[:count])

    def _steps_for_attempt(self, cover: SetCover) -> float:
        params = self.params
        steps: float = params.steps_per_pair * len(cover.lists.items)
        steps += params.steps_per_slot * len(self._slots) ** 1.5
        return min(steps + params.attempt_steps, params.attempt_share * self._budget)

    @property
    def _chosen(self) -> Ints:
        """The open facilities, as the whole instance numbers them."""
        facilities = self._subset.facilities
        chosen: Ints = facilities[self._slots[self._slots < len(facilities)]]
        return chosen

    def _fill_slots(self, chosen: Ints) -> None:
        """Put centers in the slots, with empty ones for as many more as may help."""
        limits, facilities = self.search.instance.limits, self._subset.facilities
        count = min(limits.most, len(facilities))
        if limits.question.budget is not None:
            present = max(len(chosen), len(self.search.best))
            count = min(count, 2 * present + self.params.spare_slots)
        self._slots = np.full(int(count), len(facilities))
        self._slots[: len(chosen)] = np.searchsorted(facilities, chosen)
        self._rules = swaps.SwapRules.of(self._subset.instance.rules, len(self._slots))

    def _recentered(self, stage: Stage) -> Ints:
        """The centers to go on from: the present ones, unless recentering reaches the target."""
        search, radius = self.search, self.search.radius
        if radius < self._recentered_at:
            steps = min(self._subset_spent, stage.left) / self.params.subset_lifetime
            search.recenter(search.effort.stage(steps))
            self._recentered_at = search.radius
        return search.best if search.radius < radius * (1 - self._reduction) else self._chosen

    def _is_subset_stale(self) -> bool:
        sampler, neighbours = self._sampler, self._subset.neighbours
        if neighbours.pairs > MOST_PAIRS:
            sampler.shrink(len(self._subset.facilities) // 2)
            return True
        listing = neighbours.sites.steps_within(len(neighbours.active), neighbours.pairs)
        lifetime = self.params.subset_lifetime * (listing + sampler.steps)
        return not sampler.is_whole and self._subset_spent > lifetime

    def _draw_subset(self, chosen: Ints) -> None:
        """Go on from these centers with other facilities, and let idle clients go."""
        if not self._sampler.is_whole:
            kept = self._hardest_positions()
            self.search.keep_active(kept)
            self._penalties, self._gains = self._penalties[kept], self._gains[kept] / 2
        self._subset, self._subset_spent = self._sampler.around(chosen), 0.0
        self._fill_slots(chosen)

    def _weigh_new_clients(self) -> None:
        new = np.ones(len(self.search.active) - len(self._penalties), np.int64)
        self._gains = np.append(self._gains, new)
        if self.search.outliers and len(self._penalties):
            new *= min(int(np.median(self._penalties)), self._cap[0])
        self._penalties = np.append(self._penalties, new)

    def _find_cover(self, cover: SetCover, stage: Stage, most_steps: float) -> bool:
        search, outliers = self.search, self.search.instance.clients.outliers

        unit = swaps.weight_units(cover.mass, outliers)
        self._weigh_new_clients()
        while (self._penalties * unit).sum() > swaps.HEAVIEST // 2 and self._penalties.max() > 1:
            self._penalties, self._cap = (self._penalties + 1) // 2, (self._cap + 1) // 2
        weights = self._penalties * unit
        clients = swaps.WeightedClients(
            *cover.lists, cover.needs_cover, cover.mass, unit, weights, self._cap
        )
        seed = int(search.random.integers(1, RANDOM_MODULUS))
        found, steps = swaps.search(
            clients, self._rules, self._slots, cover.outliers, seed, int(most_steps)
        )
        self._gains += weights // unit - self._penalties
        self._penalties = weights // unit
        self._stalled += steps
        self._subset_spent += steps
        stage.spend(steps)
        return found

    def _check_cover(self, target: float) -> None:
        """Hold a cover of the active clients against all clients and all rules."""
        search, chosen, rules = self.search, self._chosen, self._subset.instance.rules
        inside = np.searchsorted(self._subset.facilities, chosen)
        if not rules.allows(inside):
            search.effort.spent += Steps.MATROID_TEST * len(rules.bounds) * len(rules)
            self._fill_slots(self._allowed_part(inside))
            return
        before = len(search.active), search.outliers
        if search.check(chosen, target):
            if not self._has_failed:
                grown = self.params.reduction_growth * self._reduction
                self._reduction = min(grown, self.params.largest_reduction)
            self._stalled = 0
        elif (len(search.active), search.outliers) != before:
            self._stalled = 0
        else:
            # The kernel and the check disagree by rounding, and would do so forever.
            self._restart()
        if len(chosen) == len(self._slots) < search.instance.limits.most:
            self._fill_slots(chosen)

    def _allowed_part(self, inside: Ints) -> Ints:
        """Close centers until the inequalities that were just learnt hold."""
        rules = self._subset.instance.rules
        if rules.has_demands:
            return self.search.best
        for facility in self.search.random.permutation(inside).tolist():
            broken = rules.load(inside) > rules.bounds
            if broken[rules.matrix[:, [facility]].indices].any():
                inside = inside[inside != facility]
        return self._subset.facilities[inside]

    def _halve_reduction(self) -> None:
        is_last = self._reduction <= self.params.last_reduction
        self._reduction = 0.0 if is_last else self._reduction / 2
        self._stalled, self._has_failed = 0, True
        self._calibrate_sample()

    def _calibrate_sample(self) -> None:
        """Measure a sample's error at the best centers, since the last cover may have been poor."""
        if (search := self.search).is_sampled:
            search.check(search.best, search.just_better * (1 - self._reduction))

    def _restart(self) -> None:
        search, kept = self.search, self.search.best
        if not search.instance.rules.has_demands:
            kept = search.random.permutation(kept)[: len(kept) // 2]
        if self._sampler.is_whole:
            self._fill_slots(kept)
        else:
            self._draw_subset(kept)
        self._penalties, self._cap = np.ones_like(self._penalties), np.ones(1, np.int64)
        self._stalled, self._patience = 0, self.params.patience_growth * self._patience
        self._calibrate_sample()
