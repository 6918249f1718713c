"""The kernel of polish: a weighted tabu search for a cover at one radius.

The centers sit in *slots*. Each turn picks an uncovered client at random and makes the best swap
that covers it. Clients that stay uncovered gain weight, until covering them pays. With outliers, a
light client's weight is capped in proportion to its mass, or true outliers would drag the centers
away. The cap rises whenever more mass has reached it than may stay uncovered.

A turn reads only the clients of the facilities that it considers. So it costs the same for twenty
centers as for twenty thousand.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kcenter.arrays import Array, Flags, Floats, Ints
from kcenter.constraints.rules import Rules
from kcenter.jit import RANDOM_MODULUS, RANDOM_MULTIPLIER, helper, lean_kernel

#: A search returns when the weights add up to this, so that they can be halved.
HEAVIEST = 2**29
#: A client that must be covered weighs as much as this many of the lightest.
_HEAVIEST_UNIT = 64
#: A step considers at most so many facilities, at even steps through those that would do.
_MOST_CONSIDERED = 200
#: A facility may take the slot of a neighbour, or the least useful of so many others.
_FAR_SLOTS = 256
#: Under a budget, a swap is charged this share of what its extra price would buy elsewhere.
_PRICE_SHARE = 0.25
#: The weight that a unit of budget is worth while no center can be closed.
_HIGHEST_RATE = float(HEAVIEST)
#: The sizes of two small caches, by class and by pair of classes. They are powers of two.
_CLASSES = 64
_PAIRS = 512
#: A turn that is so long ago that nothing is tabu for it.
_LONG_AGO = -9
#: The steps that each of these costs.
_TURN_STEPS = 100
_CANDIDATE_STEPS = 12
_UPDATE_STEPS = 5  # A client of a swap, or a slot that is scored. A client that is read costs half.
_SCAN_STEPS = 4  # A pair, slot or uncovered client in a plain scan.
_SETUP_STEPS = 10  # A facility or client of a new search.


class SwapRules(NamedTuple):
    """The rules as arrays. The last facility stands for an empty slot, and covers nothing."""

    class_of: Ints
    #: Each class's entries in the inequalities, as a compressed sparse column.
    starts: Ints
    rows: Ints
    coefficients: Floats
    bounds: Floats
    #: Shares of the budget, which a swap may overdraw for a moment.
    prices: Floats

    @staticmethod
    def of(rules: Rules, slots: int) -> SwapRules:
        classes, first = rules.classes, np.unique(rules.classes, return_index=True)[1]
        # An inequality that the slots cannot break need not be checked.
        binding = rules.bounds < slots
        if (row := rules.priced_row) is not None:
            binding[row] = False
        matrix = rules.matrix[:, first][np.flatnonzero(binding)]
        return SwapRules(
            class_of=np.append(classes, len(first)),
            starts=np.append(matrix.indptr, matrix.nnz).astype(np.int64),
            rows=matrix.indices.astype(np.int64),
            coefficients=matrix.data,
            bounds=rules.bounds[binding],
            prices=np.append(rules.prices, 0),
        )


class WeightedClients(NamedTuple):
    """The clients. A weight grows by the client's `unit`, up to `cap[0]` units if it is light."""

    starts: Ints
    facilities: Array
    needs_cover: Flags
    mass: Ints
    unit: Ints
    weights: Ints
    cap: Ints


def weight_units(mass: Ints, outliers: int) -> Ints:
    """Each client's `unit`. Mass beyond what the outliers can excuse makes it no more urgent."""
    share = np.minimum(mass / (outliers + 1), 1)
    units: Ints = np.ceil(share * min(outliers + 1, _HEAVIEST_UNIT)).astype(np.int64)
    return units


def cool(clients: WeightedClients) -> None:
    """Halve the weights if they are about to end a search."""
    if clients.weights.sum() > HEAVIEST // 2:
        clients.weights[:] = np.maximum(clients.weights // 2, clients.unit)
        clients.cap[0] = (clients.cap[0] + 1) // 2


class _Coverage(NamedTuple):
    """Who covers whom."""

    #: Each facility's list of the needs_cover clients that it covers, ascending.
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
    clients: WeightedClients,
    rules: SwapRules,
    centers: Ints,
    outliers: int,
    seed: int,
    most_steps: int,
) -> tuple[bool, int]:
    """Swap `centers` until at most `outliers` mass is uncovered. Returns success and the steps."""
    facilities, size, pairs = len(rules.class_of), len(clients.mass), len(clients.facilities)

    def zeros(*shape: int) -> Ints:
        return np.zeros(shape, np.int64)

    coverage = _Coverage(
        starts=zeros(facilities + 2),
        clients=np.empty(pairs, np.uint32),
        coverers=zeros(size),
        owners=zeros(size),
        sole=zeros(len(centers)),
        uncovered=zeros(size),
        position=zeros(size),
        totals=zeros(2),
    )
    slots = _Slots(
        centers=centers,
        load=np.zeros(len(rules.bounds)),
        verdicts=zeros(_PAIRS),
        left=np.full(facilities, _LONG_AGO),
        filled=np.full(len(centers), _LONG_AGO),
        far=zeros(_CLASSES, 3),
        tried=zeros(len(centers) + 1),
        shared=zeros(len(centers)),
    )
    _count_coverage(clients, coverage, centers)
    limits = int(outliers), HEAVIEST - int(clients.weights.sum()), most_steps
    found, steps = _search(clients, rules, coverage, slots, bool(rules.prices.any()), seed, *limits)
    return found, steps + _SCAN_STEPS * pairs + _SETUP_STEPS * (facilities + size)


@lean_kernel
def _count_coverage(clients: WeightedClients, coverage: _Coverage, centers: Ints) -> None:
    """Fill in a coverage that is all zeros."""
    starts = coverage.starts
    for client in range(len(clients.mass)):
        for entry in range(clients.starts[client], clients.starts[client + 1]):
            starts[clients.facilities[entry] + 2] += clients.needs_cover[client]
    for facility in range(2, len(starts)):
        starts[facility] += starts[facility - 1]
    for client in range(len(clients.mass)):
        for entry in range(
            clients.starts[client], clients.starts[client + 1] * clients.needs_cover[client]
        ):
            coverage.clients[starts[clients.facilities[entry] + 1]] = client
            starts[clients.facilities[entry] + 1] += 1
    for slot, facility in enumerate(centers):
        for entry in range(starts[facility], starts[facility + 1]):
            coverage.coverers[coverage.clients[entry]] += 1
            coverage.owners[coverage.clients[entry]] += slot
    for client in range(len(clients.mass)):
        if coverage.coverers[client] == 1:
            coverage.sole[coverage.owners[client]] += clients.weights[client]
        elif coverage.coverers[client] == 0 and clients.needs_cover[client]:
            _list_uncovered(clients, coverage, client)


@helper
def _list_uncovered(clients: WeightedClients, coverage: _Coverage, client: int) -> None:
    coverage.position[client], coverage.uncovered[coverage.totals[0]] = coverage.totals[0], client
    coverage.totals[0] += 1
    coverage.totals[1] += clients.mass[client]


@helper
def _unlist_uncovered(clients: WeightedClients, coverage: _Coverage, client: int) -> None:
    coverage.totals[0] -= 1
    coverage.totals[1] -= clients.mass[client]
    last, place = coverage.uncovered[coverage.totals[0]], coverage.position[client]
    coverage.uncovered[place], coverage.position[last] = last, place


@helper
def _swap(
    clients: WeightedClients, coverage: _Coverage, centers: Ints, slot: int, facility: int
) -> int:
    """Put a facility in a slot. It covers first, so that no client is uncovered in between."""
    starts, sole = coverage.starts, coverage.sole
    coverers, owners = coverage.coverers, coverage.owners
    leaving, centers[slot] = centers[slot], facility
    for entry in range(starts[facility], starts[facility + 1]):
        client = coverage.clients[entry]
        if coverers[client] == 0:
            _unlist_uncovered(clients, coverage, client)
            sole[slot] += clients.weights[client]
        elif coverers[client] == 1:
            sole[owners[client]] -= clients.weights[client]
        coverers[client], owners[client] = coverers[client] + 1, owners[client] + slot
    for entry in range(starts[leaving], starts[leaving + 1]):
        client = coverage.clients[entry]
        coverers[client], owners[client] = coverers[client] - 1, owners[client] - slot
        if coverers[client] == 0:
            _list_uncovered(clients, coverage, client)
            sole[slot] -= clients.weights[client]
        elif coverers[client] == 1:
            sole[owners[client]] += clients.weights[client]
    return int(starts[facility + 1] - starts[facility] + starts[leaving + 1] - starts[leaving])


@helper
def _shift(rules: SwapRules, load: Floats, facility: int, sign: int) -> None:
    own = rules.class_of[facility]
    for entry in range(rules.starts[own], rules.starts[own + 1]):
        load[rules.rows[entry]] += sign * rules.coefficients[entry]


@helper
def _fits(rules: SwapRules, load: Floats, leaving: int, entering: int) -> bool:
    _shift(rules, load, leaving, -1)
    _shift(rules, load, entering, 1)
    fits = True
    for own in (rules.class_of[leaving], rules.class_of[entering]):
        for entry in range(rules.starts[own], rules.starts[own + 1]):
            fits &= load[rules.rows[entry]] <= rules.bounds[rules.rows[entry]]
    _shift(rules, load, leaving, 1)
    _shift(rules, load, entering, -1)
    return fits


@helper
def _may_swap(rules: SwapRules, slots: _Slots, slot: int, entering: int) -> bool:
    leaving = slots.centers[slot]
    old, new = rules.class_of[leaving], rules.class_of[entering]
    key, place = old * len(rules.starts) + new + 1, np.uint64((old * 23 + new) & (_PAIRS - 1))
    if abs(slots.verdicts[place]) != key:
        slots.verdicts[place] = key if _fits(rules, slots.load, leaving, entering) else -key
    return bool(slots.verdicts[place] > 0)


@helper
def _next_random(random: int) -> int:
    return random * RANDOM_MULTIPLIER % RANDOM_MODULUS


@helper
def _reweigh(
    clients: WeightedClients, coverage: _Coverage, outliers: int, random: int
) -> tuple[int, int]:
    """Add weight to the uncovered clients below the cap. Returns one of them, and that weight."""
    count, capped = coverage.totals[0], 0
    for place in range(count if outliers else 0):
        client = coverage.uncovered[place]
        at_cap = clients.weights[client] >= clients.cap[0] * clients.unit[client]
        capped += clients.mass[client] if at_cap and clients.mass[client] <= outliers else 0
    clients.cap[0] += capped > outliers
    picked, added = coverage.uncovered[random % count], 0
    for place in range(count):
        client = coverage.uncovered[place]
        unit = clients.unit[client]
        if clients.mass[client] > outliers or clients.weights[client] < clients.cap[0] * unit:
            clients.weights[client] += unit
            added += unit
            if outliers:
                random = _next_random(random)
                picked = client if random % added < unit else picked
    return picked, added


@helper
def _far_slot(
    rules: SwapRules, sole: Ints, slots: _Slots, facility: int, first: int, free: int
) -> int:
    """The least useful slot from `first` on that was filled before turn `free`, and may be had."""
    best, least, slot = first, 2 * HEAVIEST, first
    for _ in range(min(len(sole), _FAR_SLOTS)):
        is_better = sole[slot] < least and slots.filled[slot] < free
        if is_better and _may_swap(rules, slots, slot, facility):
            best, least = slot, sole[slot]
        slot = slot + 1 if slot + 1 < len(sole) else 0
    return best


@helper
def _gain(
    clients: WeightedClients, coverage: _Coverage, slots: _Slots, facility: int, far: int
) -> tuple[int, int]:
    """The uncovered weight that a facility covers, and how many slots it has listed to try."""
    gain, count = 0, 1
    slots.tried[0] = far
    for entry in range(coverage.starts[facility], coverage.starts[facility + 1]):
        client = coverage.clients[np.uint64(entry)]
        coverers, weight = coverage.coverers[client], clients.weights[client]
        # With no branches, which could not be predicted.
        slot = np.uint32(coverage.owners[client] if coverers == 1 else far)
        slots.tried[np.uint32(count)] = slot
        count += (slots.shared[slot] == 0) & (slot != far)
        slots.shared[slot] += weight if coverers == 1 else 0
        gain += weight if coverers == 0 else 0
    return gain, count


@helper
def _price_of_cover(
    rules: SwapRules, sole: Ints, slots: _Slots, turn: int
) -> tuple[float, int, float, float]:
    """What is spent; the center that covers least for its price, and that rate; the least cover."""
    spent, weakest, rate, least = 0.0, -1, np.inf, np.inf
    for slot, facility in enumerate(slots.centers):
        price = rules.prices[facility]
        spent += price
        if price > 0 and _may_swap(rules, slots, slot, len(rules.prices) - 1):
            least = min(least, sole[slot] + 1)
            if sole[slot] + 1 < rate * price and slots.filled[slot] < turn - 1:
                weakest, rate = slot, (sole[slot] + 1) / price
    return (
        (spent, weakest, rate, least) if weakest >= 0 else (spent, -1, _HIGHEST_RATE, _HIGHEST_RATE)
    )


@lean_kernel
def _search(
    clients: WeightedClients,
    rules: SwapRules,
    coverage: _Coverage,
    slots: _Slots,
    priced: bool,
    random: int,
    outliers: int,
    most_weight: int,
    most_steps: int,
) -> tuple[bool, int]:
    centers, left, prices, sole = slots.centers, slots.left, rules.prices, coverage.sole
    empty, steps, turn = len(prices) - 1, 0, 0
    for center in centers:
        _shift(rules, slots.load, center, 1)
    while True:
        turn += 1
        random = _next_random(random + turn)
        # What moved in the last turn, or at random in the last two, is tabu.
        free = turn - 1 - random // 7 % 2
        spent, weakest, rate, least = 0.0, -1, 0.0, 0.0
        if priced:
            spent, weakest, rate, least = _price_of_cover(rules, sole, slots, turn)
            steps += _SCAN_STEPS * len(centers)
        if coverage.totals[1] <= outliers and spent <= 1:
            return True, steps
        if steps > most_steps or most_weight < 0:
            return False, steps

        # Over the budget, the weakest center goes. Otherwise a swap covers one more client.
        best_slot, best_facility, best = weakest, empty, -np.inf
        if spent <= 1 or weakest < 0:
            if coverage.totals[0] == 0:
                return False, steps
            client, added = _reweigh(clients, coverage, outliers, random)
            most_weight, best_slot = most_weight - added, -1
            steps += coverage.totals[0] * (_SCAN_STEPS if outliers else 1)
            first, last = clients.starts[client], clients.starts[client + 1]
            stride = 1 + (last - first) // _MOST_CONSIDERED
            for entry in range(first + random // 16 % stride, last, stride):
                # With one type for all facilities, each helper is compiled once.
                facility = np.int64(clients.facilities[entry]).item()
                if left[facility] >= free:
                    continue
                own = rules.class_of[facility]
                known = slots.far[own & (_CLASSES - 1)]
                if known[0] != turn or known[1] != own:
                    known[0], known[1] = turn, own
                    known[2] = _far_slot(rules, sole, slots, facility, random % len(centers), free)
                    steps += min(len(centers), _FAR_SLOTS)
                gain, count = _gain(clients, coverage, slots, facility, known[2])
                size = coverage.starts[facility + 1] - coverage.starts[facility]
                steps += _CANDIDATE_STEPS + _UPDATE_STEPS * size // 2 + _UPDATE_STEPS * count
                for slot in slots.tried[:count]:
                    score, slots.shared[slot] = float(gain + slots.shared[slot] - sole[slot]), 0
                    if priced:
                        dearer = prices[facility] - prices[centers[slot]]
                        over = spent + dearer - 1
                        score -= _PRICE_SHARE * rate * dearer + max(least, rate * over) * (over > 0)
                    is_better = score > best or (
                        score == best and left[facility] < left[best_facility]
                    )
                    if (
                        is_better
                        and slots.filled[slot] < free
                        and _may_swap(rules, slots, slot, facility)
                    ):
                        best_slot, best_facility, best = slot, facility, score
        steps += _TURN_STEPS
        if best_slot >= 0:
            leaving = centers[best_slot]
            if rules.class_of[leaving] != rules.class_of[best_facility]:
                _shift(rules, slots.load, leaving, -1)
                _shift(rules, slots.load, best_facility, 1)
                for place in range(_PAIRS):
                    slots.verdicts[place] = 0
            steps += _UPDATE_STEPS * _swap(clients, coverage, centers, best_slot, best_facility)
            left[leaving], slots.filled[best_slot] = (
                turn,
                turn if best_facility != empty else _LONG_AGO,
            )
