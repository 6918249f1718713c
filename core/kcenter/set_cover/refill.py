"""The kernels that cover the most weight: a greedy start, and a search that closes and refills.

A move closes a few centers, which are neighbours or of little use, and then opens the best
facilities that fit. It stands if it loses less than a random allowance, which shrinks as in
simulated annealing. A move reads only the rows and columns near it.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from kcenter.arrays import Array, Flags, Floats, Ints
from kcenter.jit import RANDOM_MODULUS, RANDOM_MULTIPLIER, helper, kernel, lean_kernel
from kcenter.set_cover.subproblem import Subproblem
from kcenter.solver.local_search.swaps import SwapRules

#: A move closes up to so many centers, and opens up to so many.
_MOST_CLOSED = 4
_MOST_OPENED = 32
#: So many random rows are tried for an uncovered one, and so many centers for one of little use.
_PROBES = 24
_RIVALS = 6
#: Chance lowers a facility's score by up to this share.
_NOISE = 0.1
#: A facility that a demand needs goes before all others.
_URGENT = 1e30
#: The steps for each entry that is updated, and for each candidate that is scored.
_UPDATE_STEPS = 4
_SCORE_STEPS = 12
_MOVE_STEPS = 600


class RefillState(NamedTuple):
    """The open facilities, and what each of the others would gain."""

    row_starts: Ints
    row_columns: Array
    column_starts: Ints
    column_rows: Array
    weights: Floats
    #: For each row, how many centers cover it, and the sum of their numbers.
    coverers: Ints
    owners: Ints
    gains: Floats
    #: The centers, and each facility's place among them or -1.
    centers: Ints
    place: Ints
    load: Floats
    #: The number of centers, the steps, the random number and the number of candidates.
    counts: Ints
    #: The uncovered weight, and the share of the budget that is spent.
    sums: Floats
    candidates: Ints
    is_candidate: Flags

    @staticmethod
    def of(
        part: Subproblem, weights: Floats, rules: SwapRules, start: Ints, seed: int
    ) -> RefillState:
        """With these centers open."""
        rows, columns = part.covers, part.by_column
        size, count = rows.shape
        state = RefillState(
            row_starts=rows.indptr.astype(np.int64),
            row_columns=rows.indices.astype(np.uint32),
            column_starts=columns.indptr.astype(np.int64),
            column_rows=columns.indices.astype(np.uint32),
            weights=weights,
            coverers=np.zeros(size, np.int64),
            owners=np.zeros(size, np.int64),
            gains=columns.T @ weights,
            centers=np.zeros(count, np.int64),
            place=np.full(count, -1),
            load=np.zeros(len(rules.bounds)),
            counts=np.array([0, rows.nnz * _SCORE_STEPS, seed, 0]),
            sums=np.array([weights.sum(), 0.0]),
            candidates=np.zeros(count, np.int64),
            is_candidate=np.zeros(count, bool),
        )
        _open_all(state, rules, start)
        return state

    @property
    def chosen(self) -> Ints:
        return self.centers[: self.counts[_OPEN]].copy()

    @property
    def steps(self) -> int:
        return int(self.counts[_STEPS])


_OPEN, _STEPS, _RANDOM, _CANDIDATES = range(4)
_UNCOVERED, _SPENT = range(2)


@helper
def _random(state: RefillState, below: int) -> int:
    state.counts[_RANDOM] = state.counts[_RANDOM] * RANDOM_MULTIPLIER % RANDOM_MODULUS
    return int(state.counts[_RANDOM] % below)


@helper
def _consider(state: RefillState, column: int) -> None:
    if not state.is_candidate[column]:
        state.is_candidate[column] = True
        state.candidates[state.counts[_CANDIDATES]] = column
        state.counts[_CANDIDATES] += 1


@lean_kernel
def _switch(state: RefillState, rules: SwapRules, column: int, sign: int) -> None:
    """Open a facility, or with a negative sign close it."""
    if sign > 0:
        state.place[column], state.centers[state.counts[_OPEN]] = state.counts[_OPEN], column
    else:
        last = state.centers[state.counts[_OPEN] - 1]
        state.centers[state.place[column]], state.place[last] = last, state.place[column]
        state.place[column] = -1
    state.counts[_OPEN] += sign
    state.sums[_SPENT] += sign * rules.prices[column]
    own, gains, steps = rules.class_of[column], state.gains, 0
    for entry in range(rules.starts[own], rules.starts[own + 1]):
        state.load[rules.rows[entry]] += sign * rules.coefficients[entry]
    for entry in range(state.column_starts[column], state.column_starts[column + 1]):
        row = state.column_rows[entry]
        state.coverers[row] += sign
        state.owners[row] += sign * column
        steps += 2
        if state.coverers[row] == (sign > 0):
            change = -sign * state.weights[row]
            state.sums[_UNCOVERED] += change
            first, last = np.uint64(state.row_starts[row]), np.uint64(state.row_starts[row + 1])
            for other in range(first, last):
                gains[state.row_columns[other]] += change
            steps += state.row_starts[row + 1] - state.row_starts[row]
    state.counts[_STEPS] += _UPDATE_STEPS * steps


@lean_kernel
def _open_all(state: RefillState, rules: SwapRules, columns: Ints) -> None:
    for column in columns:
        _switch(state, rules, column, 1)


@helper
def _score(state: RefillState, rules: SwapRules, column: int, least: float) -> float:
    """What opening a facility gains, or 0 if that breaks a limit or gains at most `least`."""
    if state.place[column] >= 0 or state.sums[_SPENT] + rules.prices[column] > 1:
        return 0.0
    score, own = state.gains[column] if state.gains[column] > least else 0.0, rules.class_of[column]
    for entry in range(rules.starts[own], rules.starts[own + 1]):
        row, coefficient = rules.rows[entry], rules.coefficients[entry]
        if coefficient > 0 and state.load[row] + coefficient > rules.bounds[row]:
            return 0.0
        if coefficient < 0 and state.load[row] > rules.bounds[row]:
            score = (score + least) * _URGENT if score < least * _URGENT else score
    return float(score)


@kernel
def fill_greedily(
    state: RefillState, rules: SwapRules, appeal: Floats, slots: int, least: float, enough: float
) -> None:
    """Open the facility with the most gain times `appeal`, until at most `enough` is uncovered."""
    heap = [(-state.gains[column] * appeal[column], column) for column in range(len(appeal))]
    heapq.heapify(heap)
    while len(heap) and state.counts[_OPEN] < slots and state.sums[_UNCOVERED] > enough:
        stale, column = heapq.heappop(heap)
        score = _score(state, rules, column, least) * appeal[column]
        # Gains only fall, so a score that is still right is the highest.
        if score >= -stale and score > 0:
            _switch(state, rules, column, 1)
        elif score > 0:
            heapq.heappush(heap, (-score, column))


@helper
def _sole_weight(state: RefillState, column: int) -> float:
    weight = 0.0
    for entry in range(state.column_starts[column], state.column_starts[column + 1]):
        row = state.column_rows[entry]
        weight += state.weights[row] if state.coverers[row] == 1 else 0.0
    state.counts[_STEPS] += _UPDATE_STEPS * (
        state.column_starts[column + 1] - state.column_starts[column]
    )
    return weight


@helper
def _weak_center(state: RefillState, rules: SwapRules) -> int:
    """Of some random centers, that which covers least by itself for its price."""
    weakest, least = -1, np.inf
    for _ in range(_RIVALS):
        column = state.centers[_random(state, state.counts[_OPEN])]
        rate = _sole_weight(state, column) / (rules.prices[column] + 1e-9)
        if rate < least or weakest < 0:
            weakest, least = column, rate
    return weakest


@helper
def _random_item(state: RefillState, starts: Ints, items: Array, which: int) -> int:
    """One of a row's columns or of a column's rows, or -1 if it has none."""
    size = starts[which + 1] - starts[which]
    return np.int64(items[starts[which] + _random(state, size)]).item() if size else -1


@helper
def _neighbour(state: RefillState, column: int) -> int:
    """A center that a facility near this one overlaps, or -1."""
    for _ in range(_PROBES):
        row = _random_item(state, state.column_starts, state.column_rows, column)
        if row < 0:
            break
        near = _random_item(state, state.row_starts, state.row_columns, row)
        row = _random_item(state, state.column_starts, state.column_rows, near)
        if state.coverers[row] == 1:
            return int(state.owners[row])
    return -1


@helper
def _consider_row(state: RefillState, row: int) -> None:
    for entry in range(state.row_starts[row], state.row_starts[row + 1]):
        _consider(state, state.row_columns[entry])
    state.counts[_STEPS] += _UPDATE_STEPS * (state.row_starts[row + 1] - state.row_starts[row])


@helper
def _close_some(state: RefillState, rules: SwapRules, closed: Ints) -> int:
    """Close the centers of a move, and list the candidates to replace them."""
    count, relocates = 0, _random(state, 3) == 0
    for _ in range(1 + _random(state, _MOST_CLOSED) * _random(state, 2)):
        if not state.counts[_OPEN]:
            break
        column = _neighbour(state, closed[0]) if count else -1
        if column < 0 and (count or relocates):
            column = _weak_center(state, rules)
        elif column < 0:
            column = state.centers[_random(state, state.counts[_OPEN])]
        _switch(state, rules, column, -1)
        closed[count] = column
        count += 1
        _consider(state, column)
        for _ in range(_RIVALS):
            row = _random_item(state, state.column_starts, state.column_rows, column)
            if row >= 0:
                _consider_row(state, row)
    for _ in range(_PROBES):
        _consider(state, _random(state, len(state.gains)))
        row = _random(state, len(state.weights))
        if relocates and not state.coverers[row]:
            _consider_row(state, row)
    return count


@helper
def _open_best(
    state: RefillState, rules: SwapRules, slots: int, least: float, barred: int, opened: Ints
) -> int:
    """Open candidates while any fits. The first may not be `barred`."""
    count, by_price = 0, _random(state, 4) > 0
    while count < len(opened) and state.counts[_OPEN] < slots:
        best, highest = -1, 0.0
        for column in state.candidates[: state.counts[_CANDIDATES]]:
            score = _score(state, rules, column, least) if count or column != barred else 0.0
            score /= rules.prices[column] + 1e-9 if by_price else 1e-9
            if score > highest:
                score *= 1 - _NOISE * _random(state, 1024) / 1024
                if score > highest:
                    best, highest = column, score
        state.counts[_STEPS] += _SCORE_STEPS * state.counts[_CANDIDATES]
        if best < 0:
            break
        _switch(state, rules, best, 1)
        opened[count] = best
        count += 1
    for column in state.candidates[: state.counts[_CANDIDATES]]:
        state.is_candidate[column] = False
    state.counts[_CANDIDATES] = 0
    return count


@kernel
def anneal(
    state: RefillState,
    rules: SwapRules,
    slots: int,
    least: float,
    enough: float,
    temperature: float,
    steps: int,
) -> Ints:
    """The best centers within so many steps. It ends once at most `enough` is uncovered."""
    closed, opened = np.empty(_MOST_CLOSED, np.int64), np.empty(_MOST_OPENED, np.int64)
    best, lowest = state.centers[: state.counts[_OPEN]].copy(), state.sums[_UNCOVERED]
    end = state.counts[_STEPS] + steps
    while state.counts[_STEPS] < end and lowest > enough:
        before = state.sums[_UNCOVERED]
        closings = _close_some(state, rules, closed)
        barred = closed[0] if closings else -1
        openings = _open_best(state, rules, slots, least, barred, opened)
        chance = (1 + _random(state, 1 << 20)) / (1 << 20)
        allowance = -temperature * (end - state.counts[_STEPS]) / steps * np.log(chance)
        stands = state.sums[_UNCOVERED] <= before + max(allowance, 0)
        for column in closed[:closings]:
            own = rules.class_of[column]
            for entry in range(rules.starts[own], rules.starts[own + 1]):
                stands &= state.load[rules.rows[entry]] <= rules.bounds[rules.rows[entry]]
        state.counts[_STEPS] += _MOVE_STEPS
        if not stands:
            for column in opened[:openings]:
                _switch(state, rules, column, -1)
            for column in closed[:closings]:
                _switch(state, rules, column, 1)
        elif state.sums[_UNCOVERED] < lowest - least:
            best, lowest = state.centers[: state.counts[_OPEN]].copy(), state.sums[_UNCOVERED]
    return best
