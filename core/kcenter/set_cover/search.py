"""The search for centers on a subproblem, and the best that were found.

A set's *loss* is what is made least: the number of centers, which is infinite unless they cover
enough, or the weight that they leave out. For the fewest centers, the search drops some and looks
for a cover with the rest, by the same weighted swaps as polish.
"""

from __future__ import annotations

import math

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.jit import RANDOM_MODULUS
from kcenter.points.weights import most_excused
from kcenter.set_cover import refill
from kcenter.set_cover.reach import Reach
from kcenter.set_cover.subproblem import Subproblem, lists_of
from kcenter.solver.completion import admit
from kcenter.solver.effort import ROUND_TRIP, Stage
from kcenter.solver.local_search import swaps
from kcenter.solver.local_search.search import SAMPLED_OUTLIERS

#: A kernel returns after so many steps, so that a time limit is noticed.
_STEPS_AT_ONCE = 200_000_000
#: Annealing starts at a share of a center's usual weight within this range. It needs so many
#: steps for each pair to cool down from the highest.
_TEMPERATURES = 0.004, 0.04
_COOLING_STEPS = 4000
#: Several centers are dropped at once for as long as a cover is found in so many steps a pair.
_EASY_STEPS = 200
#: A greedy start is made again at most so often, each time with more of a matroid's inequalities.
_MOST_TRIES = 8
#: In a greedy start that follows the LP, a closed facility has this much of an open one's appeal.
_CLOSED_APPEAL = 0.1
#: Sums of weights drift by less than this share of the total.
_DRIFT = 1e-11


class CoverSearch:
    """The best allowed centers so far, which may not yet cover enough."""

    def __init__(self, reach: Reach, is_fewest: bool, first: Ints, most: float) -> None:
        """`first` meets any demands, and no allowed set has more than `most` centers."""
        self.reach, self._is_fewest, self._first = reach, is_fewest, first
        self._most = int(min(most, len(reach.rules)))
        self._random = np.random.default_rng(0)
        self.best, self.loss, self._left_out = first, math.inf, math.inf
        self.offer(first)

    @property
    def kept(self) -> Ints:
        """The facilities that a subproblem needs for a search."""
        return np.union1d(self.best, self._first)

    def offer(self, chosen: Ints) -> None:
        """Keep these facilities if they are allowed and better."""
        reach, uncovered = self.reach, self.reach.uncovered(chosen)
        loss = left_out = reach.weights[uncovered].sum().item()
        if self._is_fewest:
            loss = len(chosen) if reach.mass[uncovered].sum() <= reach.outliers else math.inf
        is_better = (loss, left_out, len(chosen)) < (self.loss, self._left_out, len(self.best))
        if is_better and reach.rules.allows(chosen):
            self.best, self.loss, self._left_out = np.sort(chosen), loss, left_out

    def greedy(self, part: Subproblem, openings: Floats | None = None) -> None:
        """Try a greedy start, which prefers the facilities that the LP opens."""
        first, prices = np.searchsorted(part.facilities, self._first), part.rules.prices
        appeal = (
            np.ones(len(prices)) if openings is None else _CLOSED_APPEAL + openings[part.facilities]
        )
        # Under a budget, either the cheapest cover or the largest may be far the better start.
        for own in [appeal / (prices + 1e-9), appeal] if prices.any() else [appeal]:
            for _ in range(_MOST_TRIES):
                state, rules = self._state(part, first)
                refill.fill_greedily(state, rules, own, self._most, *self._thresholds(state))
                self.reach.effort.spent += state.steps + ROUND_TRIP
                if part.rules.allows(state.chosen):
                    break
            chosen = admit(part.rules, first, state.chosen[len(first) :])
            self.offer_without_idle(part, chosen)

    def run(self, part: Subproblem, stage: Stage, floor: float) -> None:
        """Search until the stage ends, or the loss is down to `floor`."""
        if not self._is_fewest:
            while self.loss > floor and stage.goes_on():
                best = np.searchsorted(part.facilities, self.best)
                found = self._anneal(part, best, self._most, stage, floor)
                self.offer_without_idle(part, found)
            return
        weighted, dropped = self._weighted(part), 1
        has_many_outliers = most_excused(part.mass, self.reach.outliers) > SAMPLED_OUTLIERS
        start: Ints | None = None
        slots = 0
        while self.loss > floor and stage.goes_on():
            if start is None:
                start = np.searchsorted(part.facilities, self.best)
                slots = min(self._most, len(part.facilities), 2 * len(start) + 8)
                if self.loss < math.inf:
                    start = self._fewer(part, start, min(dropped, int(self.loss - floor)))
                    slots = min(len(start), int(self.loss) - 1)
            if len(start) > slots or not slots:
                return
            steps = min(_STEPS_AT_ONCE, stage.left)
            steps = steps if dropped == 1 else min(steps, _EASY_STEPS * part.covers.nnz)
            if has_many_outliers:
                start = self._anneal(
                    part, start, slots, stage.effort.stage(steps), self.reach.outliers
                )
            else:
                start = self._swap(part, weighted, start, slots, int(steps))
            if not part.rules.allows(start):
                start = None
            elif part.mass[part.coverers(start) == 0].sum() <= self.reach.outliers:
                self.offer_without_idle(part, start)
                start, dropped = None, 2 * dropped
            elif dropped > 1:
                start, dropped = None, max(dropped // 4, 1)

    def _state(self, part: Subproblem, start: Ints) -> tuple[refill.RefillState, swaps.SwapRules]:
        rules, weights = swaps.SwapRules.of(part.rules, len(part.facilities) + 1), part.weights
        if self._is_fewest:
            weights = np.minimum(part.mass, self.reach.outliers + 1).astype(float)
        return refill.RefillState.of(part, weights, rules, start, self._seed()), rules

    def _seed(self) -> int:
        return int(self._random.integers(1, RANDOM_MODULUS))

    def _thresholds(self, state: refill.RefillState) -> tuple[float, float]:
        """The least gain that is no rounding, and the uncovered weight that is enough."""
        least = _DRIFT * float(state.weights.sum())
        return least, float(self.reach.outliers) if self._is_fewest else least

    def _anneal(
        self, part: Subproblem, start: Ints, slots: int, stage: Stage, enough: float
    ) -> Ints:
        state, rules = self._state(part, start)
        least, steps = self._thresholds(state)[0], int(min(stage.left, 5 * _STEPS_AT_ONCE))
        covered = float(state.weights[state.coverers > 0].sum())
        share = _TEMPERATURES[1] * steps / (_COOLING_STEPS * part.covers.nnz + 1)
        temperature = float(np.clip(share, *_TEMPERATURES)) * covered / max(len(start), 1)
        found = refill.anneal(state, rules, slots, least, float(enough), temperature, steps)
        stage.spend(state.steps + ROUND_TRIP)
        part.rules.allows(found)  # A matroid learns from it.
        return found

    def _weighted(self, part: Subproblem) -> swaps.WeightedClients:
        covers, unit = part.covers, swaps.weight_units(part.mass, self.reach.outliers)
        is_reached = np.diff(covers.indptr) > 0
        return swaps.WeightedClients(
            *lists_of(covers), is_reached, part.mass, unit, unit.copy(), np.ones(1, np.int64)
        )

    def _swap(
        self, part: Subproblem, clients: swaps.WeightedClients, start: Ints, count: int, steps: int
    ) -> Ints:
        empty = len(part.facilities)
        slots = np.append(start, np.full(count - len(start), empty))
        swaps.cool(clients)
        outliers = self.reach.outliers - int(part.mass[~clients.needs_cover].sum())
        rules = swaps.SwapRules.of(part.rules, count)
        spent = swaps.search(clients, rules, slots, outliers, self._seed(), steps)[1]
        self.reach.effort.spent += spent + ROUND_TRIP
        chosen: Ints = np.unique(slots[slots < empty])
        return chosen

    def _fewer(self, part: Subproblem, chosen: Ints, count: int) -> Ints:
        """Without so many of those that cover least by themselves, as far as demands allow."""
        sole = part.by_column[:, chosen].T @ (part.mass * (part.coverers(chosen) == 1))
        order = chosen[np.lexsort((self._random.random(len(chosen)), sole))]
        if not part.rules.has_demands:
            return order[count:]
        for column in order.tolist():
            if count and part.rules.allows(rest := chosen[chosen != column]):
                chosen, count = rest, count - 1
        return chosen

    def offer_without_idle(self, part: Subproblem, chosen: Ints) -> None:
        """Offer some columns, less those that cover nothing by themselves and meet no demand."""
        coverers, columns = part.coverers(chosen), part.by_column
        for column in chosen[columns[:, chosen].T @ (coverers == 1) == 0][::-1].tolist():
            rows, rest = (
                columns.indices[columns.indptr[column] : columns.indptr[column + 1]],
                chosen != column,
            )
            if (coverers[rows] > 1).all() and (
                not part.rules.has_demands or part.rules.allows(chosen[rest])
            ):
                chosen = chosen[rest]
                coverers[rows] -= 1
        self.offer(part.facilities[chosen])
