"""Polish: lowering the radius of allowed centers by local search. It never raises it.

It asks the kernel for a cover at a target below the best radius, in long strides at first and
then just below it. When nothing has improved for long, it starts again from half of the best.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import NO_INDICES, Floats, Ints
from kcenter.constraints.rules import Rules
from kcenter.solver.effort import Stage
from kcenter.solver.local_search import swaps
from kcenter.solver.local_search.guidance import promising_facilities
from kcenter.solver.local_search.neighbours import MOST_PAIRS
from kcenter.solver.local_search.search import SAMPLED_OUTLIERS, Cover, Search
from kcenter.solver.local_search.selections import Selections

#: Strides are shares of the radius. They grow until one fails, and are then halved.
_FIRST_STRIDE, _LONGEST_STRIDE, _LAST_STRIDE, _GROWTH = 0.08, 0.5, 0.002, 1.3
#: From more than this many times the lower bound, the first stride goes to one time less.
_FAR_ABOVE = 3.5
#: A stride gets this many steps for each pair, and at most this share of the budget.
_STEPS_PER_PAIR, _STRIDE_SHARE = 80, 0.025
#: A restart comes after this many strides' worth of steps with no success, and later each time.
_PATIENCE, _MORE_PATIENCE = 40, 1.5
#: The kernel returns after this many steps, so that a time limit is noticed.
_SLICE = 100_000_000
#: A selection has so many facilities for each center, and one for so many steps of the budget.
_FEWEST_FACILITIES, _FACILITIES_PER_CENTER, _STEPS_PER_FACILITY = 1000, 20, 4.5e6
#: It is replaced when the kernel has spent this many times what it cost.
_SELECTION_LIFE = 3
#: Of the active clients, so many are kept then: for each center, and for each that may be left out.
_FEWEST_CLIENTS, _CLIENTS_PER_CENTER, _CLIENTS_PER_OUTLIER = 200, 20, 4
#: A client that must be covered weighs as much as this many of the lightest.
_HEAVIEST_UNIT = 64


class Polish:
    """A search that can be resumed. `budget` is about how many steps it will get in all."""

    def __init__(self, search: Search, budget: float) -> None:
        self.search, self._budget = search, budget
        self._stride, self._has_failed = _FIRST_STRIDE, False
        #: The steps since the last success, and how many are worth a restart.
        self._stalled, self._patience = 0.0, 0.0
        #: Each active client's weight in its own units, and how much of that it gained lately.
        self._turns: Ints = NO_INDICES
        self._gains: Floats = np.empty(0)
        #: The most turns for a light client.
        self._cap = np.ones(1, np.int64)
        size = max(budget / _STEPS_PER_FACILITY, _FACILITIES_PER_CENTER * len(search.best))
        self._selections = Selections(search, int(max(size, _FEWEST_FACILITIES)))
        self._recentered_at = np.inf
        self._select(search.best)

    def run(self, stage: Stage, floor: float) -> None:
        """Search until the stage ends or the radius is down to `floor`."""
        search = self.search
        if not self._has_failed and 0 < _FAR_ABOVE * floor < search.radius:
            # Among outliers the optimum may be near the floor, with no easy way down to it.
            self._stride = max(self._stride, 1 - (_FAR_ABOVE - 1) * floor / search.radius)
        while search.just_better > floor and stage.goes_on():
            if self._is_stale():
                self._select(self._recentered(stage))
            target = max(search.just_better * (1 - self._stride), floor)
            cover = self._selection.cover(target)
            if cover.outliers < 0 or not len(self._slots):
                if not self._stride and self._selections.is_whole:
                    return
                # Other facilities may reach the clients that these cannot.
                self._shorten_stride()
                self._selection_spent = np.inf
                continue
            brief = _STEPS_PER_PAIR * len(cover.lists.items) + 1500 * len(self._slots) ** 1.5
            brief = min(brief + 20_000, _STRIDE_SHARE * self._budget)
            self._patience = max(self._patience, _PATIENCE * brief)
            allowed = brief if self._stride else self._patience
            if self._cover(cover, stage, min(allowed - self._stalled, _SLICE, stage.left)):
                self._judge(target)
            elif self._stalled >= allowed and self._stride:
                self._shorten_stride()
            elif self._stalled >= allowed:
                self._restart()

    def ask_the_lp(self, stage: Stage, floor: float) -> None:
        """Where there are too many facilities to look at, add those that the LP opens."""
        if not self._selections.is_whole:
            self._selections.promising = promising_facilities(self.search, floor, stage)
            self._select(self.search.best)
            self._stride, self._stalled = max(self._stride, _FIRST_STRIDE / 2), 0

    def hardest(self) -> Ints:
        """The active clients that were hardest to cover."""
        return self.search.active[self._hardest_places()]

    def _hardest_places(self) -> Ints:
        search = self.search
        count = _FEWEST_CLIENTS + _CLIENTS_PER_CENTER * len(search.best)
        count += _CLIENTS_PER_OUTLIER * min(search.outliers, SAMPLED_OUTLIERS)
        self._welcome()
        return np.sort(np.argsort(-self._gains, kind="stable")[:count])

    @property
    def _chosen(self) -> Ints:
        """The open facilities, as the whole instance numbers them."""
        facilities = self._selection.facilities
        chosen: Ints = facilities[self._slots[self._slots < len(facilities)]]
        return chosen

    def _place(self, chosen: Ints) -> None:
        """Put centers in the slots, with empty ones for as many more as may help."""
        limits, facilities = self.search.instance.limits, self._selection.facilities
        count = min(limits.most, len(facilities))
        if limits.question.budget is not None:
            count = min(count, 2 * max(len(chosen), len(self.search.best)) + 8)
        self._slots = np.full(int(count), len(facilities))
        self._slots[: len(chosen)] = np.searchsorted(facilities, chosen)
        self._columns = _columns_of(self._selection.instance.rules, len(self._slots))

    def _recentered(self, stage: Stage) -> Ints:
        """The centers to go on from: the present ones, unless Lloyd's steps gain a stride."""
        search, radius = self.search, self.search.radius
        if radius < self._recentered_at:
            steps = min(self._selection_spent, stage.left) / _SELECTION_LIFE
            search.recenter(search.effort.stage(steps))
            self._recentered_at = search.radius
        return search.best if search.radius < radius * (1 - self._stride) else self._chosen

    def _is_stale(self) -> bool:
        selections, neighbours = self._selections, self._selection.neighbours
        if neighbours.pairs > MOST_PAIRS:
            selections.shrink(len(self._selection.facilities) // 2)
            return True
        listing = neighbours.sites.steps_within(len(neighbours.active), neighbours.pairs)
        life = _SELECTION_LIFE * (listing + selections.steps)
        return not selections.is_whole and self._selection_spent > life

    def _select(self, chosen: Ints) -> None:
        """Go on from these centers with other facilities, and let idle clients go."""
        if not self._selections.is_whole:
            kept = self._hardest_places()
            self.search.keep_active(kept)
            self._turns, self._gains = self._turns[kept], self._gains[kept] / 2
        self._selection, self._selection_spent = self._selections.around(chosen), 0.0
        self._place(chosen)

    def _welcome(self) -> None:
        """Give the clients that have become active a weight."""
        new = np.ones(len(self.search.active) - len(self._turns), np.int64)
        self._gains = np.append(self._gains, new)
        if self.search.outliers and len(self._turns):
            new *= min(int(np.median(self._turns)), self._cap[0])
        self._turns = np.append(self._turns, new)

    def _cover(self, cover: Cover, stage: Stage, most_steps: float) -> bool:
        search, outliers = self.search, self.search.instance.clients.outliers
        # Mass beyond what the outliers can excuse makes a client no more urgent.
        share = np.minimum(cover.mass / (outliers + 1), 1)
        unit = np.ceil(share * min(outliers + 1, _HEAVIEST_UNIT)).astype(np.int64)
        self._welcome()
        while (self._turns * unit).sum() > swaps.HEAVIEST // 2 and self._turns.max() > 1:
            self._turns, self._cap = (self._turns + 1) // 2, (self._cap + 1) // 2
        weights = self._turns * unit
        demand = swaps.Demand(*cover.lists, cover.needy, cover.mass, unit, weights, self._cap)
        seed = int(search.random.integers(1, 2**31 - 1))
        found, steps = swaps.search(
            demand, self._columns, self._slots, cover.outliers, seed, int(most_steps)
        )
        self._gains += weights // unit - self._turns
        self._turns = weights // unit
        self._stalled += steps
        self._selection_spent += steps
        stage.spend(steps)
        return found

    def _judge(self, target: float) -> None:
        """Hold a cover of the active clients against all clients and all rules."""
        search, selection, chosen = self.search, self._selection, self._chosen
        inside = np.searchsorted(selection.facilities, chosen)
        if not selection.instance.rules.allows(inside):
            search.effort.spent += (
                300 * selection.instance.rules.matrix.shape[0] * len(selection.facilities)
            )
            self._place(self._allowed_part(inside))
            return
        before = len(search.active), search.outliers
        if search.check(chosen, target):
            if not self._has_failed:
                self._stride = min(_GROWTH * self._stride, _LONGEST_STRIDE)
            self._stalled = 0
        elif (len(search.active), search.outliers) != before:
            self._stalled = 0
        else:
            # The kernel and the check disagree by rounding, and would do so forever.
            self._restart()
        if len(chosen) == len(self._slots) < search.instance.limits.most:
            self._place(chosen)

    def _allowed_part(self, inside: Ints) -> Ints:
        """Close centers until the inequalities that were just learnt hold."""
        rules = self._selection.instance.rules
        if rules.has_demands:
            return self.search.best
        for facility in self.search.random.permutation(inside).tolist():
            broken = rules.load(inside) > rules.bounds
            if broken[rules.matrix[:, [facility]].indices].any():
                inside = inside[inside != facility]
        return self._selection.facilities[inside]

    def _shorten_stride(self) -> None:
        self._stride = self._stride / 2 if self._stride > _LAST_STRIDE else 0.0
        self._stalled, self._has_failed = 0, True
        self._calibrate()

    def _calibrate(self) -> None:
        """A sample's error is measured at the last cover, which may have been a poor one."""
        if (search := self.search).is_sampled:
            search.check(search.best, search.just_better * (1 - self._stride))

    def _restart(self) -> None:
        search = self.search
        kept = search.best
        if not search.instance.rules.has_demands:
            kept = search.random.permutation(kept)[: len(kept) // 2]
        if self._selections.is_whole:
            self._place(kept)
        else:
            self._select(kept)
        self._turns, self._cap = np.ones_like(self._turns), np.ones(1, np.int64)
        self._stalled, self._patience = 0, _MORE_PATIENCE * self._patience
        self._calibrate()


def _columns_of(rules: Rules, slots: int) -> swaps.Columns:
    classes, first = rules.classes, np.unique(rules.classes, return_index=True)[1]
    # An inequality that the slots cannot break need not be checked.
    binding = rules.bounds < slots
    if (row := rules.priced_row) is not None:
        binding[row] = False
    matrix = rules.matrix[:, first][np.flatnonzero(binding)]
    return swaps.Columns(
        class_of=np.append(classes, len(first)),
        starts=np.append(matrix.indptr, matrix.nnz).astype(np.int64),
        rows=matrix.indices.astype(np.int64),
        coefficients=matrix.data,
        bounds=rules.bounds[binding],
        prices=np.append(rules.prices, 0),
    )
