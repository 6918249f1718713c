"""The peer for coresets: local search on the whole input, in numpy and with restarts.

It is that of Abbassi, Mirrokni and Thakur, "Diversity Maximization Under Matroid Constraints".
"""

from collections.abc import Callable, Mapping

import numpy as np

RESTARTS = 30
#: Smaller relative gains are rounding, and could make the search go round in circles.
_LEAST_GAIN = 1e-10


def amt(
    X: np.ndarray, groups: np.ndarray, quotas: Mapping[str, int], metric: str
) -> tuple[list[int], list[float]]:
    """The best rows that fill every quota, and each start's sum as a share of the best."""
    # With full quotas a swap stays within a group, so each group is made one slice.
    members = {group: np.flatnonzero(groups == group) for group in quotas if quotas[group]}
    order, slots, start = np.concatenate(list(members.values())), [], 0
    for group, rows in members.items():
        slots += [slice(start, start + len(rows))] * quotas[group]
        start += len(rows)
    distances_from = _distances(X[order], metric)
    random = np.random.default_rng(0)
    ends = [_climb(distances_from, slots, len(order), random) for _ in range(RESTARTS)]
    best, chosen = max(ends)
    return order[chosen].tolist(), [value / best for value, _ in ends]


def _distances(X: np.ndarray, metric: str) -> Callable[[int], np.ndarray]:
    """From one row to all, by one matrix product. On the globe they are angles."""
    if metric == "haversine":
        latitude, longitude = np.radians(X).T
        ring = np.cos(latitude)
        X = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
        return lambda row: np.arccos(np.clip(X @ X[row], -1, 1))
    squares = np.einsum("ij,ij->i", X, X)
    return lambda row: np.sqrt(np.maximum(squares + squares[row] - X @ (2 * X[row]), 0))


def _climb(
    distances_from: Callable[[int], np.ndarray],
    slots: list[slice],
    size: int,
    random: np.random.Generator,
) -> tuple[float, list[int]]:
    """Fill the slots greedily from a random point, then swap until no swap gains."""
    slots = [slots[at] for at in random.permutation(len(slots))]
    chosen, between, total = [], np.zeros((len(slots), size)), np.zeros(size)

    def best_for(at: int) -> tuple[int, float]:
        slot = slots[at]
        sums = total[slot] - between[at, slot]
        sums[[row - slot.start for row in chosen if slot.start <= row < slot.stop]] = -np.inf
        return slot.start + int(sums.argmax()), sums.max()

    def put(at: int, row: int) -> None:
        total[:] -= between[at]
        between[at] = distances_from(row)
        between[at, row] = 0
        total[:] += between[at]
        chosen[at : at + 1] = [row]

    put(0, int(random.integers(slots[0].start, slots[0].stop)))
    for at in range(1, len(slots)):
        put(at, best_for(at)[0])
    swapped = True
    while swapped:
        swapped = False
        for at in range(len(slots)):
            row, reached = best_for(at)
            if reached > total[chosen[at]] * (1 + _LEAST_GAIN):
                put(at, row)
                swapped = True
    return float(total[chosen].sum() / 2), chosen
