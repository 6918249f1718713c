"""The kernel of polish: a weighted tabu search for a cover at one radius.

Each step picks an uncovered client at random and makes the best swap that covers it. Clients
that stay uncovered gain weight, until covering them pays. With outliers, a light client's weight
is capped in proportion to its mass, or true outliers would drag the centers away; the cap rises
whenever more mass has reached it than may stay uncovered.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from kcenter.arrays import Array, Flags, Floats, Ints
from kcenter.jit import inlined, kernel, lean_kernel

#: Sums of weights are held in 32 bits, so a search returns when their total reaches this.
HEAVIEST = 2**29
_FORBIDDEN = 2**30


class Columns(NamedTuple):
    """The rules. The last facility stands for an empty slot: it covers and costs nothing."""

    class_of: Ints
    #: Each class's entries in the inequalities, as a compressed sparse column.
    starts: Ints
    rows: Ints
    coefficients: Floats
    bounds: Floats
    #: Shares of the budget, which a swap may overdraw for a moment.
    prices: Floats


class Demand(NamedTuple):
    """The clients. A weight grows by the client's `unit`, up to `cap[0]` units if it is light."""

    starts: Ints
    facilities: Array
    needy: Flags
    mass: Ints
    unit: Ints
    weights: Ints
    cap: Ints


class _Tally(NamedTuple):
    #: Facility × word: a bit for each client that it covers.
    covers: Array
    #: Facility × slot: the weight that it covers of what only that slot covers. The last column
    #: is for the weight that nothing covers.
    shared: Array
    #: For each slot, the weight that only it covers.
    sole: Array
    #: For each client, how many slots cover it, and the sum of their numbers.
    coverers: Ints
    owners: Ints
    #: The uncovered clients, each one's place in that list, and their number and mass.
    uncovered: Ints
    position: Ints
    totals: Ints


@inlined
def _credit(demand: Demand, tally: _Tally, client: int, column: int, weight: int) -> int:
    shared, facilities = tally.shared, demand.facilities
    tally.sole[column] += weight
    for entry in range(demand.starts[client], demand.starts[client + 1]):
        shared[np.uint32(facilities[entry]), np.uint32(column)] += weight
    return int(demand.starts[client + 1] - demand.starts[client])


@kernel
def _tally(demand: Demand, centers: Ints, facilities: int) -> _Tally:
    size, nobody = len(demand.mass), len(centers)
    tally = _Tally(
        np.zeros((facilities, size // 64 + 1), np.uint64),
        np.zeros((facilities, nobody + 1), np.int32),
        np.zeros(nobody + 1, np.int32),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
        np.zeros(size, np.int64),
        np.zeros(2, np.int64),
    )
    slot_of = np.full(facilities, -1)
    for slot in range(nobody):
        slot_of[centers[slot]] = slot
    for client in range(size):
        if not demand.needy[client]:
            continue
        for entry in range(demand.starts[client], demand.starts[client + 1]):
            facility = demand.facilities[entry]
            tally.covers[facility, client >> 6] |= np.uint64(1) << np.uint64(client & 63)
            if slot_of[facility] >= 0:
                tally.coverers[client] += 1
                tally.owners[client] += slot_of[facility]
        if tally.coverers[client] <= 1:
            column = tally.owners[client] if tally.coverers[client] else nobody
            _credit(demand, tally, client, column, demand.weights[client])
        if tally.coverers[client] == 0:
            _list_uncovered(demand, tally, client)
    return tally


@inlined
def _list_uncovered(demand: Demand, tally: _Tally, client: int) -> None:
    tally.position[client], tally.uncovered[tally.totals[0]] = tally.totals[0], client
    tally.totals[0] += 1
    tally.totals[1] += demand.mass[client]


@inlined
def _unlist_uncovered(demand: Demand, tally: _Tally, client: int) -> None:
    tally.totals[0] -= 1
    tally.totals[1] -= demand.mass[client]
    last = tally.uncovered[tally.totals[0]]
    tally.uncovered[tally.position[client]], tally.position[last] = last, tally.position[client]


@lean_kernel
def _swap(demand: Demand, tally: _Tally, centers: Ints, slot: int, facility: int) -> int:
    """Put a facility in a slot. Only the clients that one of the two covers are touched."""
    steps, nobody, leaving = 0, len(centers), centers[slot]
    for word in range(tally.covers.shape[1]):
        arriving = tally.covers[facility, word]
        changed = arriving ^ tally.covers[leaving, word]
        while changed:
            bit = trailing_zeros(changed)
            changed &= changed - np.uint64(1)
            client = 64 * word + int(np.int64(bit))
            change = 1 if (arriving >> bit) & np.uint64(1) else -1
            others = tally.coverers[client] - (change < 0)
            owner = tally.owners[client] - (slot if change < 0 else 0)
            weight = change * demand.weights[client]
            if others == 0:
                steps += _credit(demand, tally, client, slot, weight)
                if change > 0:
                    _unlist_uncovered(demand, tally, client)
                else:
                    _list_uncovered(demand, tally, client)
            if others <= 1:
                steps += _credit(demand, tally, client, owner if others else nobody, -weight)
            tally.coverers[client] += change
            tally.owners[client] += change * slot
            steps += 10
    centers[slot] = facility
    return steps


@inlined
def _shift(columns: Columns, load: Floats, facility: int, sign: int) -> None:
    own = columns.class_of[facility]
    for entry in range(columns.starts[own], columns.starts[own + 1]):
        load[columns.rows[entry]] += sign * columns.coefficients[entry]


@inlined
def _holds(columns: Columns, load: Floats, facility: int) -> bool:
    own, holds = columns.class_of[facility], True
    for entry in range(columns.starts[own], columns.starts[own + 1]):
        holds &= load[columns.rows[entry]] <= columns.bounds[columns.rows[entry]]
    return holds


@lean_kernel
def _may_swap(columns: Columns, load: Floats, leaving: int, arriving: int) -> bool:
    _shift(columns, load, leaving, -1)
    _shift(columns, load, arriving, 1)
    allowed = _holds(columns, load, leaving) and _holds(columns, load, arriving)
    _shift(columns, load, leaving, 1)
    _shift(columns, load, arriving, -1)
    return allowed


@lean_kernel
def _reweigh(demand: Demand, tally: _Tally, outliers: int, dice: int) -> tuple[int, int, int]:
    """Add weight to the uncovered clients below the cap. Returns one, the weight and the steps."""
    capped = 0
    for place in range(tally.totals[0]):
        client = tally.uncovered[place]
        at_cap = demand.weights[client] >= demand.cap[0] * demand.unit[client]
        capped += demand.mass[client] if at_cap and demand.mass[client] <= outliers else 0
    demand.cap[0] += capped > outliers
    picked, seen, added, steps = tally.uncovered[dice % tally.totals[0]], 0, 0, 0
    for place in range(tally.totals[0]):
        client = tally.uncovered[place]
        unit = demand.unit[client]
        if demand.mass[client] > outliers or demand.weights[client] < demand.cap[0] * unit:
            demand.weights[client] += unit
            added += unit
            steps += _credit(demand, tally, client, len(tally.sole) - 1, unit)
            seen += unit
            dice = _roll(dice)
            picked = client if dice % seen < unit else picked
    return picked, added, steps + 6 * tally.totals[0]


@inlined
def _roll(dice: int) -> int:
    return dice * 48271 % 2147483647


@kernel
def search(
    demand: Demand, columns: Columns, centers: Ints, outliers: int, seed: int, most_steps: int
) -> tuple[bool, int]:
    """Swap `centers` until at most `outliers` mass is uncovered. Returns success and the steps."""
    empty, slots, prices = len(columns.class_of) - 1, len(centers), columns.prices
    tally = _tally(demand, centers, empty + 1)
    shared, sole = tally.shared, tally.sole
    steps = 3 * len(demand.facilities) + shared.size // 4
    load, spent, priced = np.zeros(len(columns.bounds)), 0.0, prices.max() > 0
    for facility in centers:
        _shift(columns, load, facility, 1)
        spent += prices[facility]
    # When each facility last left and each slot was last filled; the latest may not move again.
    left, filled = np.full(empty + 1, -9), np.full(slots, -9)
    # For each class, what it loses in each slot, worked out when a turn first needs it.
    losses = np.empty((min(len(columns.starts), 64), slots), np.int32)
    worked_out = np.full((len(losses), 2), -1)
    slot_prices = np.zeros(slots)
    total, dice, turn = demand.weights.sum(), seed, 0
    while tally.totals[1] > outliers or spent > 1:
        if steps > most_steps or total > HEAVIEST:
            return False, steps
        turn += 1
        dice = _roll(dice + turn)
        tenure = 1 + dice // 7 % 2

        # Under a budget, the least useful center sets what money is worth.
        weakest, rate, least = -1, np.inf, np.inf
        for slot in range(slots if priced else 0):
            slot_prices[slot] = prices[centers[slot]]
            if slot_prices[slot] > 0 and _may_swap(columns, load, centers[slot], empty):
                least = min(least, sole[slot] + 1)
                if (sole[slot] + 1) / slot_prices[slot] < rate and filled[slot] < turn - 1:
                    weakest, rate = slot, (sole[slot] + 1) / slot_prices[slot]
        if weakest < 0:
            rate = least = total if priced else 0.0

        best_slot, best_facility, best = weakest, empty, -np.inf
        if spent <= 1 or weakest < 0:
            if tally.totals[0] == 0:
                return False, steps
            client, added, cost = _reweigh(demand, tally, outliers, dice)
            total, steps, best_slot = total + added, steps + cost, -1
            for entry in range(demand.starts[client], demand.starts[client + 1]):
                facility = demand.facilities[entry]
                if left[facility] >= turn - tenure:
                    continue
                own = columns.class_of[facility]
                row = own % len(losses)
                if worked_out[row, 0] != turn or worked_out[row, 1] != own:
                    worked_out[row, 0], worked_out[row, 1] = turn, own
                    anywhere = len(columns.bounds) == 0
                    for slot in range(slots):
                        free = filled[slot] < turn - tenure and (
                            anywhere or _may_swap(columns, load, centers[slot], facility)
                        )
                        losses[row, slot] = sole[slot] if free else _FORBIDDEN
                    steps += slots * (1 if anywhere else 15)
                top = np.int32(-_FORBIDDEN)
                for slot in range(slots):
                    top = max(top, np.int32(shared[facility, slot] - losses[row, slot]))
                steps += 6 + slots // 5
                gain = shared[facility, slots]
                if top <= -HEAVIEST or (not priced and gain + top < best):
                    continue
                steps += slots
                for slot in range(slots):
                    score = float(gain + shared[facility, slot] - losses[row, slot])
                    if priced:
                        dearer = prices[facility] - slot_prices[slot]
                        over = spent + dearer - 1
                        score -= 0.25 * rate * dearer + (max(least, rate * over) if over > 0 else 0)
                    older = left[facility] < left[best_facility]
                    if (score > best or (score == best and older)) and losses[row, slot] < HEAVIEST:
                        best_slot, best_facility, best = slot, facility, score
        steps += 100 + slots
        if best_slot >= 0:
            leaving = centers[best_slot]
            _shift(columns, load, leaving, -1)
            _shift(columns, load, best_facility, 1)
            steps += _swap(demand, tally, centers, best_slot, best_facility)
            left[leaving], filled[best_slot] = turn, turn if best_facility != empty else -9
            spent = 0.0
            for slot in range(slots if priced else 0):
                spent += prices[centers[slot]]
    return True, steps
