"""Which of many targets each of some vectors reaches, as a sparse matrix of bits.

The solver never lists all pairs of a client and a site. It asks this matrix for sums and maxima
over them, a block of 64 targets at a time, and for the lists of a few chosen targets.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kcenter.arrays import Array, Floats, Ints, run_starts
from kcenter.jit import kernel, lean_kernel, trailing_zeros
from kcenter.metrics.tree import ALL, BLOCK, by_index, in_blocks

#: The steps that a pass over the matrix takes for each mask, and for each target.
_MASK_STEPS = 20
_TARGET_STEPS = 4


class Lists(NamedTuple):
    """Lists in one array. List i is `items[starts[i] : starts[i + 1]]`."""

    starts: Ints
    items: Array

    @property
    def lengths(self) -> Ints:
        return np.diff(self.starts)


@dataclass(frozen=True)
class Incidence:
    """A sparse matrix of bits.

    Row i has the entries from `starts[i]` to `starts[i + 1]`: a block, and a mask for it.
    """

    starts: Ints
    blocks: Array
    masks: Array
    #: The target at each position of the blocks.
    order: Ints

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def steps(self) -> int:
        """The effort of one `sums` or `best`."""
        return _MASK_STEPS * len(self.masks) + _TARGET_STEPS * len(self.order)

    @staticmethod
    def joined(parts: Sequence[Incidence]) -> Incidence:
        """The rows of one after another, which have the same targets."""
        lengths = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
        blocks, masks = zip(*((part.blocks, part.masks) for part in parts), strict=True)
        return Incidence(
            np.cumsum(lengths), np.concatenate(blocks), np.concatenate(masks), parts[0].order
        )

    @staticmethod
    def of_pairs(rows: Ints, targets: Ints, shape: tuple[int, int]) -> Incidence:
        """From distinct pairs, which are sorted by row and then by target."""
        blocks = (targets // BLOCK).astype(np.int32)
        firsts = np.flatnonzero(run_starts(rows, blocks))
        bits = np.uint64(1) << (targets % BLOCK).astype(np.uint64)
        masks = np.add.reduceat(bits, firsts) if len(firsts) else bits
        starts = np.searchsorted(rows[firsts], np.arange(shape[0] + 1))
        return Incidence(starts, blocks[firsts], masks, np.arange(shape[1]))

    def take(self, rows: Ints) -> Incidence:
        """Some of the rows, which must ascend."""
        if len(rows) == len(self):
            return self
        lengths = np.diff(self.starts)
        is_taken = np.zeros(len(self), bool)
        is_taken[rows] = True
        entries = np.repeat(is_taken, lengths)
        starts = np.append(0, np.cumsum(lengths[rows]))
        return Incidence(starts, self.blocks[entries], self.masks[entries], self.order)

    def counts(self) -> Ints:
        """How many targets each row reaches."""
        before = np.append(0, np.cumsum(np.bitwise_count(self.masks), dtype=np.int64))
        return np.diff(before[self.starts])

    def sums(self, weights: Floats) -> Floats:
        """For each target, the total weight of the rows that reach it."""
        sums = np.zeros((-(-len(self.order) // BLOCK), BLOCK))
        shared = np.zeros(len(sums))
        _add_weights(self.starts, self.blocks, self.masks, weights, sums, shared)
        return by_index(sums + shared[:, None], self.order)

    def unreached(self) -> Ints:
        """The targets that no row reaches."""
        reached = np.zeros(-(-len(self.order) // BLOCK), "<u8")
        np.bitwise_or.at(reached, self.blocks, self.masks)
        bits = np.unpackbits((~reached).view(np.uint8), count=len(self.order), bitorder="little")
        return self.order[np.flatnonzero(bits)]

    def best(self, scores: Floats) -> Ints:
        """For each row, the target with the highest score that it reaches, or -1."""
        blocked = in_blocks(scores, self.order, -np.inf)
        found = _best(self.starts, self.blocks, self.masks, blocked, blocked.argmax(1))
        return np.where(found >= 0, self.order[found], -1)

    def lists(self, targets: Ints | None = None) -> Lists:
        """What each row reaches of these distinct targets, as places in `targets`."""
        targets = np.arange(len(self.order)) if targets is None else targets
        places = np.full(len(self.order), -1, np.int32)
        places[targets] = np.arange(len(targets))
        places = in_blocks(places, self.order, -1)
        return Lists(*_listed(self.starts, self.blocks, self.masks, packed(places >= 0), places))


def packed(flags: Array) -> Array:
    """One mask for each row of 64 flags."""
    return np.packbits(flags, axis=1, bitorder="little").view("<u8").ravel()


@lean_kernel
def _add_weights(
    starts: Ints, blocks: Array, masks: Array, weights: Floats, sums: Floats, shared: Floats
) -> None:
    for row in range(len(weights)):
        weight = weights[row]
        for entry in range(starts[row], starts[row + 1] if weight else 0):
            mask, own = masks[entry], sums[blocks[entry]]
            if mask == ALL:
                shared[blocks[entry]] += weight
                continue
            for member in range(len(own)):
                own[member] += weight if mask >> np.uint64(member) & np.uint64(1) else 0.0


@kernel
def _best(starts: Ints, blocks: Array, masks: Array, scores: Floats, tops: Ints) -> Ints:
    best = np.full(len(starts) - 1, -1)
    top_scores = np.empty(len(tops))
    for block in range(len(tops)):
        top_scores[block] = scores[block, tops[block]]
    for row in range(len(best)):
        highest = -np.inf
        # The blocks whose own best is reached settle most of the others without a look inside.
        for entry in range(starts[row], starts[row + 1]):
            block = blocks[entry]
            if top_scores[block] > highest and masks[entry] >> np.uint64(tops[block]) & np.uint64(
                1
            ):
                highest, best[row] = top_scores[block], block * BLOCK + tops[block]
        for entry in range(starts[row], starts[row + 1]):
            block = blocks[entry]
            mask = masks[entry] if top_scores[block] > highest else np.uint64(0)
            while mask:
                member = np.int64(trailing_zeros(mask))
                mask &= mask - np.uint64(1)
                if scores[block, member] > highest:
                    highest, best[row] = scores[block, member], block * BLOCK + member
    return best


@kernel
def _listed(
    starts: Ints, blocks: Array, masks: Array, wanted: Array, places: Array
) -> tuple[Ints, Array]:
    total = 0
    for entry in range(len(masks)):
        mask = masks[entry] & wanted[blocks[entry]]
        while mask:
            mask, total = mask & (mask - np.uint64(1)), total + 1
    firsts, items, found = np.zeros(len(starts), np.int64), np.empty(total, np.int32), 0
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            mask = masks[entry] & wanted[blocks[entry]]
            while mask:
                items[found] = places[blocks[entry], np.int64(trailing_zeros(mask))]
                mask, found = mask & (mask - np.uint64(1)), found + 1
        firsts[row + 1] = found
    return firsts, items
