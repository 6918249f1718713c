"""The kernel of polish: a weighted tabu search for a cover at one radius.

Each step picks an uncovered client at random and makes the best swap that covers it. Clients
that stay uncovered gain weight, until covering them pays. With outliers, a light client's weight
is capped in proportion to its mass, or true outliers would drag the centers away; the cap rises
whenever more mass has reached it than may stay uncovered.

A step reads only the clients of the facilities that it considers. So it costs the same for twenty
centers as for twenty thousand.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kcenter.arrays import Array, Flags, Floats, Ints
from kcenter.jit import inlined, lean_kernel

#: A search returns when the weights add up to this, so that they can be halved.
HEAVIEST = 2**29
#: A step considers at most so many facilities, at even steps through those that would do.
_MOST_CONSIDERED = 200
#: A facility may take the slot of a neighbour, or the least useful of so many others.
_FAR_SLOTS = 256
#: Under a budget, a swap is charged this share of what its extra price would buy elsewhere.
_THRIFT = 0.25
#: What money is worth while no center can be closed.
_DEAR = float(HEAVIEST)
#: The sizes of two small caches, by class and by pair of classes. They are powers of two.
_CLASSES, _PAIRS = 64, 512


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


class _Coverage(NamedTuple):
    """Who covers whom."""

    #: Each facility's list of the needy clients that it covers, ascending.
    starts: Ints
    clients: Array
    #: For each client, how many slots cover it, and the sum of their numbers.
    coverers: Ints
    owners: Ints
    #: For each slot, the weight that only it covers.
    sole: Ints
    #: The uncovered clients, each one's place in that list, and their number and mass.
    uncovered: Ints
    position: Ints
    totals: Ints


class _Slots(NamedTuple):
    """The centers, and what may be swapped for them."""

    centers: Ints
    #: The left side of each inequality, and the verdicts on swaps while it stays the same.
    load: Floats
    verdicts: Ints
    #: When each facility last left and each slot was last filled; the latest may not move again.
    left: Ints
    filled: Ints
    #: For a class: the turn, the class, and the far slot that it would take in that turn.
    far: Ints
    #: Room for the slots that one facility could take, and what it covers of their sole weight.
    tried: Ints
    shared: Ints


def search(
    demand: Demand, columns: Columns, centers: Ints, outliers: int, seed: int, most_steps: int
) -> tuple[bool, int]:
    """Swap `centers` until at most `outliers` mass is uncovered. Returns success and the steps."""
    facilities, clients, pairs = len(columns.class_of), len(demand.mass), len(demand.facilities)

    def zeros(*shape: int) -> Ints:
        return np.zeros(shape, np.int64)

    coverage = _Coverage(
        starts=zeros(facilities + 2),
        clients=np.empty(pairs, np.uint32),
        coverers=zeros(clients),
        owners=zeros(clients),
        sole=zeros(len(centers)),
        uncovered=zeros(clients),
        position=zeros(clients),
        totals=zeros(2),
    )
    slots = _Slots(
        centers=centers,
        load=np.zeros(len(columns.bounds)),
        verdicts=zeros(_PAIRS),
        left=np.full(facilities, -9),
        filled=np.full(len(centers), -9),
        far=zeros(_CLASSES, 3),
        tried=zeros(len(centers) + 1),
        shared=zeros(len(centers)),
    )
    _count(demand, coverage, centers)
    limits = int(outliers), HEAVIEST - int(demand.weights.sum()), most_steps
    found, steps = _search(
        demand, columns, coverage, slots, bool(columns.prices.any()), seed, *limits
    )
    return found, steps + 4 * pairs + 10 * (facilities + clients)


@lean_kernel
def _count(demand: Demand, coverage: _Coverage, centers: Ints) -> None:
    """Fill in a coverage that is all zeros."""
    starts = coverage.starts
    for client in range(len(demand.mass)):
        for entry in range(demand.starts[client], demand.starts[client + 1]):
            starts[demand.facilities[entry] + 2] += demand.needy[client]
    for facility in range(2, len(starts)):
        starts[facility] += starts[facility - 1]
    for client in range(len(demand.mass)):
        for entry in range(demand.starts[client], demand.starts[client + 1] * demand.needy[client]):
            coverage.clients[starts[demand.facilities[entry] + 1]] = client
            starts[demand.facilities[entry] + 1] += 1
    for slot, facility in enumerate(centers):
        for entry in range(starts[facility], starts[facility + 1]):
            coverage.coverers[coverage.clients[entry]] += 1
            coverage.owners[coverage.clients[entry]] += slot
    for client in range(len(demand.mass)):
        if coverage.coverers[client] == 1:
            coverage.sole[coverage.owners[client]] += demand.weights[client]
        elif coverage.coverers[client] == 0 and demand.needy[client]:
            _list_uncovered(demand, coverage, client)


@inlined
def _list_uncovered(demand: Demand, coverage: _Coverage, client: int) -> None:
    coverage.position[client], coverage.uncovered[coverage.totals[0]] = coverage.totals[0], client
    coverage.totals[0] += 1
    coverage.totals[1] += demand.mass[client]


@inlined
def _unlist_uncovered(demand: Demand, coverage: _Coverage, client: int) -> None:
    coverage.totals[0] -= 1
    coverage.totals[1] -= demand.mass[client]
    last, place = coverage.uncovered[coverage.totals[0]], coverage.position[client]
    coverage.uncovered[place], coverage.position[last] = last, place


@lean_kernel
def _swap(demand: Demand, coverage: _Coverage, centers: Ints, slot: int, facility: int) -> int:
    """Put a facility in a slot. It covers first, so that no client is uncovered in between."""
    starts, sole = coverage.starts, coverage.sole
    coverers, owners = coverage.coverers, coverage.owners
    leaving, centers[slot] = centers[slot], facility
    for entry in range(starts[facility], starts[facility + 1]):
        client = coverage.clients[entry]
        if coverers[client] == 0:
            _unlist_uncovered(demand, coverage, client)
            sole[slot] += demand.weights[client]
        elif coverers[client] == 1:
            sole[owners[client]] -= demand.weights[client]
        coverers[client], owners[client] = coverers[client] + 1, owners[client] + slot
    for entry in range(starts[leaving], starts[leaving + 1]):
        client = coverage.clients[entry]
        coverers[client], owners[client] = coverers[client] - 1, owners[client] - slot
        if coverers[client] == 0:
            _list_uncovered(demand, coverage, client)
            sole[slot] -= demand.weights[client]
        elif coverers[client] == 1:
            sole[owners[client]] += demand.weights[client]
    return int(starts[facility + 1] - starts[facility] + starts[leaving + 1] - starts[leaving])


@inlined
def _shift(columns: Columns, load: Floats, facility: int, sign: int) -> None:
    own = columns.class_of[facility]
    for entry in range(columns.starts[own], columns.starts[own + 1]):
        load[columns.rows[entry]] += sign * columns.coefficients[entry]


@lean_kernel
def _fits(columns: Columns, load: Floats, leaving: int, arriving: int) -> bool:
    _shift(columns, load, leaving, -1)
    _shift(columns, load, arriving, 1)
    fits = True
    for own in (columns.class_of[leaving], columns.class_of[arriving]):
        for entry in range(columns.starts[own], columns.starts[own + 1]):
            fits &= load[columns.rows[entry]] <= columns.bounds[columns.rows[entry]]
    _shift(columns, load, leaving, 1)
    _shift(columns, load, arriving, -1)
    return fits


@inlined
def _may_swap(columns: Columns, slots: _Slots, slot: int, arriving: int) -> bool:
    leaving = slots.centers[slot]
    old, new = columns.class_of[leaving], columns.class_of[arriving]
    key, place = old * len(columns.starts) + new + 1, np.uint64((old * 23 + new) & (_PAIRS - 1))
    if abs(slots.verdicts[place]) != key:
        slots.verdicts[place] = key if _fits(columns, slots.load, leaving, arriving) else -key
    return bool(slots.verdicts[place] > 0)


@inlined
def _roll(dice: int) -> int:
    return dice * 48271 % 2147483647


@lean_kernel
def _reweigh(demand: Demand, coverage: _Coverage, outliers: int, dice: int) -> tuple[int, int]:
    """Add weight to the uncovered clients below the cap. Returns one of them, and that weight."""
    count, capped = coverage.totals[0], 0
    for place in range(count if outliers else 0):
        client = coverage.uncovered[place]
        at_cap = demand.weights[client] >= demand.cap[0] * demand.unit[client]
        capped += demand.mass[client] if at_cap and demand.mass[client] <= outliers else 0
    demand.cap[0] += capped > outliers
    picked, added = coverage.uncovered[dice % count], 0
    for place in range(count):
        client = coverage.uncovered[place]
        unit = demand.unit[client]
        if demand.mass[client] > outliers or demand.weights[client] < demand.cap[0] * unit:
            demand.weights[client] += unit
            added += unit
            if outliers:
                dice = _roll(dice)
                picked = client if dice % added < unit else picked
    return picked, added


@lean_kernel
def _far_slot(
    columns: Columns, sole: Ints, slots: _Slots, facility: int, first: int, free: int
) -> int:
    """The least useful slot from `first` on that was filled before turn `free`, and may be had."""
    best, least, slot = first, 2 * HEAVIEST, first
    for _ in range(min(len(sole), _FAR_SLOTS)):
        is_better = sole[slot] < least and slots.filled[slot] < free
        if is_better and _may_swap(columns, slots, slot, facility):
            best, least = slot, sole[slot]
        slot = slot + 1 if slot + 1 < len(sole) else 0
    return best


@inlined
def _gain(
    demand: Demand, coverage: _Coverage, slots: _Slots, facility: int, far: int
) -> tuple[int, int]:
    """The uncovered weight that a facility covers, and how many slots it has listed to try."""
    gain, count = 0, 1
    slots.tried[0] = far
    for entry in range(coverage.starts[facility], coverage.starts[facility + 1]):
        client = coverage.clients[np.uint64(entry)]
        coverers, weight = coverage.coverers[client], demand.weights[client]
        # With no branches, which could not be predicted.
        slot = np.uint32(coverage.owners[client] if coverers == 1 else far)
        slots.tried[np.uint32(count)] = slot
        count += (slots.shared[slot] == 0) & (slot != far)
        slots.shared[slot] += weight if coverers == 1 else 0
        gain += weight if coverers == 0 else 0
    return gain, count


@lean_kernel
def _worth_of_money(
    columns: Columns, sole: Ints, slots: _Slots, turn: int
) -> tuple[float, int, float, float]:
    """What is spent; the center that covers least for its price, and that rate; the least cover."""
    spent, weakest, rate, least = 0.0, -1, np.inf, np.inf
    for slot, facility in enumerate(slots.centers):
        price = columns.prices[facility]
        spent += price
        if price > 0 and _may_swap(columns, slots, slot, len(columns.prices) - 1):
            least = min(least, sole[slot] + 1)
            if sole[slot] + 1 < rate * price and slots.filled[slot] < turn - 1:
                weakest, rate = slot, (sole[slot] + 1) / price
    return (spent, weakest, rate, least) if weakest >= 0 else (spent, -1, _DEAR, _DEAR)


@lean_kernel
def _search(
    demand: Demand,
    columns: Columns,
    coverage: _Coverage,
    slots: _Slots,
    priced: bool,
    dice: int,
    outliers: int,
    most_weight: int,
    most_steps: int,
) -> tuple[bool, int]:
    centers, left, prices, sole = slots.centers, slots.left, columns.prices, coverage.sole
    empty, steps, turn = len(prices) - 1, 0, 0
    for facility in centers:
        _shift(columns, slots.load, facility, 1)
    while True:
        turn += 1
        dice = _roll(dice + turn)
        free = turn - 1 - dice // 7 % 2
        spent, weakest, rate, least = 0.0, -1, 0.0, 0.0
        if priced:
            spent, weakest, rate, least = _worth_of_money(columns, sole, slots, turn)
            steps += 4 * len(centers)
        if coverage.totals[1] <= outliers and spent <= 1:
            return True, steps
        if steps > most_steps or most_weight < 0:
            return False, steps

        # Over the budget, the weakest center goes. Otherwise a swap covers one more client.
        best_slot, best_facility, best = weakest, empty, -np.inf
        if spent <= 1 or weakest < 0:
            if coverage.totals[0] == 0:
                return False, steps
            client, added = _reweigh(demand, coverage, outliers, dice)
            most_weight, best_slot = most_weight - added, -1
            steps += coverage.totals[0] * (4 if outliers else 1)
            first, last = demand.starts[client], demand.starts[client + 1]
            stride = 1 + (last - first) // _MOST_CONSIDERED
            for entry in range(first + dice // 16 % stride, last, stride):
                facility = int(demand.facilities[entry])
                if left[facility] >= free:
                    continue
                own = columns.class_of[facility]
                known = slots.far[own & (_CLASSES - 1)]
                if known[0] != turn or known[1] != own:
                    known[0], known[1] = turn, own
                    known[2] = _far_slot(columns, sole, slots, facility, dice % len(centers), free)
                    steps += min(len(centers), _FAR_SLOTS)
                gain, count = _gain(demand, coverage, slots, facility, known[2])
                size = coverage.starts[facility + 1] - coverage.starts[facility]
                steps += 12 + 5 * size // 2 + 5 * count
                for slot in slots.tried[:count]:
                    score, slots.shared[slot] = float(gain + slots.shared[slot] - sole[slot]), 0
                    if priced:
                        dearer = prices[facility] - prices[centers[slot]]
                        over = spent + dearer - 1
                        score -= _THRIFT * rate * dearer + max(least, rate * over) * (over > 0)
                    is_better = score > best or (
                        score == best and left[facility] < left[best_facility]
                    )
                    if (
                        is_better
                        and slots.filled[slot] < free
                        and _may_swap(columns, slots, slot, facility)
                    ):
                        best_slot, best_facility, best = slot, facility, score
        steps += 100
        if best_slot >= 0:
            leaving = centers[best_slot]
            if columns.class_of[leaving] != columns.class_of[best_facility]:
                _shift(columns, slots.load, leaving, -1)
                _shift(columns, slots.load, best_facility, 1)
                for place in range(_PAIRS):
                    slots.verdicts[place] = 0
            steps += 5 * _swap(demand, coverage, centers, best_slot, best_facility)
            left[leaving], slots.filled[best_slot] = turn, turn if best_facility != empty else -9
