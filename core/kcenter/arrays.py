"""Names for the arrays that the core passes around, and small operations on them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Array = NDArray[Any]

NO_INDICES: Ints = np.empty(0, np.int64)


def run_starts(*sorted_keys: Array) -> Flags:
    """Where a new combination of the keys begins."""
    starts = np.zeros(len(sorted_keys[0]), bool)
    starts[:1] = True
    for keys in sorted_keys:
        starts[1:] |= keys[1:] != keys[:-1]
    return starts


def distinct(numbers: Ints) -> Ints:
    """As `np.unique` of whole numbers, which hashes before it sorts and is five times slower."""
    ordered = np.sort(numbers)
    return ordered[run_starts(ordered)]


def count_in_runs(starts: Flags, counted: Flags | None = None) -> Ints:
    """For each item, how many counted items precede it in its run."""
    steps = np.ones(len(starts), np.int64) if counted is None else counted.astype(np.int64)
    before: Ints = np.cumsum(steps) - steps
    return before - np.maximum.accumulate(np.where(starts, before, 0))


def best_of_each(score: Array, *keys: Array, keep: int = 1) -> Ints:
    """The indices of the `keep` lowest scores for each combination of the keys, ascending."""
    order = np.lexsort((score, *keys))
    place = count_in_runs(run_starts(*(key[order] for key in keys)))
    return np.sort(order[place < keep])


def totals(owner: Ints, weights: Array, size: int) -> Array:
    """The whole weight that each owner has."""
    sums = np.zeros(size, np.result_type(weights, np.int64))
    np.add.at(sums, owner, weights)
    return sums


def grown(array: Array, length: int) -> Array:
    """A longer copy, padded with zeros."""
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def narrowed(values: Array) -> Array:
    """Floats in 32 bits, if that loses nothing."""
    if values.dtype != np.float64:
        return values
    with np.errstate(over="ignore"):
        narrow = values.astype(np.float32)
    return narrow if (narrow == values).all() else values


def top_of_each(score: Floats, group: Ints) -> Ints:
    """The index of the highest score in each group, with no sorting. Groups count from 0."""
    tops = np.full(group.max(initial=-1) + 1, -np.inf)
    np.maximum.at(tops, group, score)
    found, at_top = np.full(len(tops), -1), np.flatnonzero(score == tops[group])[::-1]
    found[group[at_top]] = at_top
    return found[found >= 0]


def ranges(first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """Every number from each `first` to its `last`: which range it is in, and the number."""
    counts = np.maximum(last - first + 1, 0)
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (first - np.cumsum(counts) + counts)[which]
