"""Polish: lowering the radius of allowed centers by local search. It never raises it.

It asks the kernel for a cover at a target below the best radius, in long strides at first and
then just below it. When nothing has improved for long, it starts again from half of the best.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import NO_INDICES, Ints
from kcenter.constraints.rules import Rules
from kcenter.solver import swaps
from kcenter.solver.effort import Stage
from kcenter.solver.neighbours import MOST_PAIRS
from kcenter.solver.search import Cover, Search

_FIRST_STRIDE, _LAST_STRIDE = 0.08, 0.001
#: The kernel keeps a number for each facility and slot.
_LARGEST_TABLE = 150_000_000
#: The kernel returns after this many steps, so that a time limit is noticed.
_SLICE = 100_000_000


class Polish:
    """A search that can be resumed."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self._stride = _FIRST_STRIDE
        #: The steps since the last success, and how many are worth a restart.
        self._stalled, self._patience = 0.0, 0.0
        #: Each active client's weight in its own units, and the cap for light ones.
        self._turns: Ints = NO_INDICES
        self._cap = np.ones(1, np.int64)
        self._columns: swaps.Columns | None = None
        self._centers = self._in_slots(search.best)

    def run(self, stage: Stage, floor: float) -> None:
        """Search until the stage ends or the radius is down to `floor`."""
        search = self.search
        while search.just_better > floor and self._fits_in_memory() and stage.goes_on():
            target = max(search.just_better * (1 - self._stride), floor)
            cover = search.cover(target)
            if cover.outliers < 0 or not len(self._centers):
                if not self._stride:
                    return
                self._shorten_stride()
                continue
            # A stride gets about as many steps as it takes to move each center some times.
            effortless = 150 * len(cover.lists.items) + 3000 * len(self._centers) ** 1.5 + 20_000
            self._patience = max(self._patience, 10 * effortless)
            allowed = effortless if self._stride else self._patience
            steps = min(allowed - self._stalled, max(_SLICE, effortless), stage.left)
            if self._cover(cover, stage, steps):
                self._judge(target)
            elif self._stalled >= allowed:
                self._shorten_stride() if self._stride else self._restart()

    def _fits_in_memory(self) -> bool:
        table = len(self.search.instance) * len(self._centers)
        return table <= _LARGEST_TABLE and self.search.neighbours.pairs <= MOST_PAIRS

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
        if self._columns is None:
            self._columns = _columns_of(search.instance.rules, len(self._centers))
        seed = int(search.random.integers(1, 2**31 - 1))
        found, steps = swaps.search(
            demand, self._columns, self._centers, cover.outliers, seed, int(most_steps)
        )
        self._turns = weights // unit
        self._stalled += steps
        stage.spend(steps)
        return found

    def _judge(self, target: float) -> None:
        """Hold a cover of the active clients against all clients and all rules."""
        search = self.search
        chosen = self._centers[self._centers < len(search.instance)]
        if not search.instance.rules.allows(chosen):
            self._columns = None
            self._centers = self._in_slots(self._allowed_part(chosen))
            return
        active = len(search.neighbours.active)
        if search.check(chosen, target) or len(search.neighbours.active) > active:
            self._stalled = 0
        else:
            # The kernel and the check disagree by rounding, and would do so forever.
            self._restart()
        if len(chosen) == len(self._centers) < search.instance.limits.most:
            self._centers = self._in_slots(chosen)

    def _allowed_part(self, chosen: Ints) -> Ints:
        rules = self.search.instance.rules
        if rules.has_demands:
            return self.search.best
        for facility in self.search.random.permutation(chosen).tolist():
            excess = rules.load(chosen) > rules.bounds
            if excess[rules.matrix[:, [facility]].indices].any():
                chosen = chosen[chosen != facility]
        return chosen

    def _shorten_stride(self) -> None:
        self._stride = self._stride / 2.5 if self._stride > _LAST_STRIDE else 0.0
        self._stalled = 0

    def _restart(self) -> None:
        search = self.search
        kept = search.best
        if not search.instance.rules.has_demands:
            kept = search.random.permutation(kept)[: len(kept) // 2]
        self._centers = self._in_slots(kept)
        self._turns, self._cap = np.ones_like(self._turns), np.ones(1, np.int64)
        self._stalled, self._patience = 0, 1.5 * self._patience

    def _in_slots(self, chosen: Ints) -> Ints:
        """The centers, and empty slots for as many more as may help."""
        instance = self.search.instance
        slots = min(instance.limits.most, len(instance))
        if instance.limits.question.budget is not None:
            slots = min(slots, 2 * max(len(chosen), len(self.search.best)) + 8)
        self._columns = None
        return np.concatenate([chosen, np.full(int(slots) - len(chosen), len(instance))])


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
