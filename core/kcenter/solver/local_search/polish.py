"""Polish: lowering the radius of allowed centers by local search. It never raises it.

It asks the kernel for a cover at a target below the best radius, in long strides at first and
then just below it. When nothing has improved for long, it starts again from half of the best.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import NO_INDICES, Ints
from kcenter.constraints.rules import Rules
from kcenter.solver.effort import Stage
from kcenter.solver.local_search import swaps
from kcenter.solver.local_search.neighbours import MOST_PAIRS
from kcenter.solver.local_search.search import Cover, Search
from kcenter.solver.local_search.selections import Selections

_FIRST_STRIDE, _LAST_STRIDE = 0.08, 0.002
#: The kernel keeps a number for each facility and slot.
_LARGEST_TABLE = 150_000_000
#: The kernel returns after this many steps, so that a time limit is noticed.
_SLICE = 100_000_000
#: A selection has one facility for this many steps of the budget, and more if k is large.
_STEPS_PER_FACILITY = 400_000


class Polish:
    """A search that can be resumed. `budget` is about how many steps it will get in all."""

    def __init__(self, search: Search, budget: float) -> None:
        self.search, self._budget = search, budget
        self._stride = _FIRST_STRIDE
        #: The steps since the last success, and how many are worth a restart.
        self._stalled, self._patience = 0.0, 0.0
        #: Each active client's weight in its own units, and the cap for light ones.
        self._turns: Ints = NO_INDICES
        self._cap = np.ones(1, np.int64)
        size = max(budget / _STEPS_PER_FACILITY, 50 * len(search.best), 2500)
        self._selections = Selections(search, int(min(size, 30_000)))
        self._selection = self._selections.around(search.best)
        self._selection_spent = 0.0
        self._place(search.best)

    def run(self, stage: Stage, floor: float) -> None:
        """Search until the stage ends or the radius is down to `floor`."""
        search = self.search
        while search.just_better > floor and self._fits_in_memory() and stage.goes_on():
            self._move_selection()
            target = max(search.just_better * (1 - self._stride), floor)
            cover = self._selection.cover(target)
            if cover.outliers < 0 or not len(self._slots):
                if not self._stride:
                    return
                self._shorten_stride()
                continue
            # A stride gets about as many steps as it takes to move each center some times.
            brief = 150 * len(cover.lists.items) + 3000 * len(self._slots) ** 1.5 + 20_000
            brief = min(brief, self._budget / 40)
            self._patience = max(self._patience, 20 * brief)
            allowed = brief if self._stride else self._patience
            if self._cover(cover, stage, min(allowed - self._stalled, _SLICE, stage.left)):
                self._judge(target)
            elif self._stalled >= allowed and self._stride:
                self._shorten_stride()
            elif self._stalled >= allowed:
                self._restart()

    def hardest(self) -> Ints:
        """The clients that were hardest to cover, and those that the best centers barely reach."""
        search, clients = self.search, self.search.instance.clients
        count = 100 + 10 * len(search.best) + 5 * clients.outliers
        farthest = clients.farthest(search.instance.serve(search.best)[1])
        weighty = search.active[np.argsort(-self._turns, kind="stable")[:count]]
        return np.union1d(weighty, np.argsort(-farthest, kind="stable")[: count // 4])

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

    def _move_selection(self) -> None:
        listing = len(self.search.active) * self._selection.instance.sites.steps
        if not self._selections.is_whole and self._selection_spent > 10 * listing + 1e7:
            chosen = self._chosen
            self._selection, self._selection_spent = self._selections.around(chosen), 0.0
            self._place(chosen)

    def _fits_in_memory(self) -> bool:
        table = len(self._selection.facilities) * len(self._slots)
        return table <= _LARGEST_TABLE and self._selection.neighbours.pairs <= MOST_PAIRS

    def _cover(self, cover: Cover, stage: Stage, most_steps: float) -> bool:
        search, outliers = self.search, self.search.instance.clients.outliers
        # Mass beyond what the outliers can excuse makes a client no more urgent.
        unit = np.ceil(np.minimum(cover.mass / (outliers + 1), 1) * min(outliers + 1, 64))
        unit = unit.astype(np.int64)
        typical = int(np.median(self._turns)) if len(self._turns) else 1
        new = np.full(len(unit) - len(self._turns), min(typical, self._cap[0]) if outliers else 1)
        self._turns = np.concatenate([self._turns, new])
        while (self._turns * unit).sum() > swaps.HEAVIEST // 2 and self._turns.max() > 1:
            self._turns, self._cap = (self._turns + 1) // 2, (self._cap + 1) // 2
        weights = self._turns * unit
        demand = swaps.Demand(*cover.lists, cover.needy, cover.mass, unit, weights, self._cap)
        seed = int(search.random.integers(1, 2**31 - 1))
        found, steps = swaps.search(
            demand, self._columns, self._slots, cover.outliers, seed, int(most_steps)
        )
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
        active = len(search.active)
        if search.check(chosen, target) or len(search.active) > active:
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
        self._stride = self._stride / 2.5 if self._stride > _LAST_STRIDE else 0.0
        self._stalled = 0

    def _restart(self) -> None:
        search = self.search
        kept = search.best
        if not search.instance.rules.has_demands:
            kept = search.random.permutation(kept)[: len(kept) // 2]
        if not self._selections.is_whole:
            self._selection = self._selections.around(search.best)
        self._place(kept)
        self._turns, self._cap = np.ones_like(self._turns), np.ones(1, np.int64)
        self._stalled, self._patience = 0, 1.5 * self._patience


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
