"""A k-d tree over fixed vectors, for norms in few dimensions.

The vectors are put in an order in which each run of 64, a *block*, is close together. A search
skips the blocks whose bounding box is out of reach, and measures the others in vector
instructions. It gives exactly what a scan would give, ties included.

The tree is a binary heap: node 1 is the root, and the second half of the nodes are the blocks.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kcenter.arrays import Array, Floats, Ints, grown
from kcenter.jit import RANDOM_MODULUS, RANDOM_MULTIPLIER, helper, lean_kernel
from kcenter.metrics.base import Norm

#: One bit of a 64-bit word for each vector of a block.
BLOCK = 64
ALL = np.uint64(2**BLOCK - 1)
_BITS = np.uint64(1) << np.arange(BLOCK, dtype=np.uint64)
#: A search never has more nodes stack than the tree has levels.
_MOST_LEVELS = 64
#: A kernel takes so many vectors before Python can notice Ctrl-C.
_AT_ONCE = 256
#: A node's widest axis is judged from about so many of its vectors, and at most one in so many.
_AXIS_SAMPLE, _LEAST_STRIDE = 256, 4
#: A search first has room for so many blocks for each vector.
_FIRST_ROOM = 16
#: Multiples of this are spread evenly, whatever their number.
_GOLDEN = (5**0.5 - 1) / 2


class Tree(NamedTuple):
    """A k-d tree as arrays. `order[position]` is the index of the vector at that position."""

    order: Ints
    #: Block × axis × member. The last block is filled up with copies of its last member.
    columns: Floats
    #: Node × axis: the corners of its bounding box. An empty node's box is inside out.
    low: Floats
    high: Floats
    norm: int


def build(vectors: Floats, norm: Norm) -> Tree:
    """The tree of at least one vector."""
    size, width = vectors.shape
    blocks = -(-size // BLOCK)
    leaves = 1 << (blocks - 1).bit_length()
    order, axes = np.arange(size), np.array(vectors.T, order="C")
    _sort(axes, order, leaves * BLOCK, np.empty(size), np.empty(size, np.int64))
    columns, (low, high) = np.empty((blocks, width, BLOCK)), np.empty((2, blocks, width))
    _fill_blocks(axes, columns, low, high)
    return Tree(order, columns, -node_maxima(-low), node_maxima(high), int(norm))


def node_maxima(of_blocks: Floats) -> Floats:
    """For each node, the largest of its blocks' values."""
    level = 1 << (len(of_blocks) - 1).bit_length()
    nodes = np.full((2 * level, *of_blocks.shape[1:]), -np.inf)
    nodes[level : level + len(of_blocks)] = of_blocks
    while level := level // 2:
        children = nodes[2 * level : 4 * level]
        np.maximum(children[::2], children[1::2], out=nodes[level : 2 * level])
    return nodes


def in_blocks(values: Array, order: Ints, padding: float) -> Array:
    """One value for each vector, as block × member."""
    padded = np.full(-(-len(order) // BLOCK) * BLOCK, padding, values.dtype)
    padded[: len(order)] = values[order]
    return padded.reshape(-1, BLOCK)


def by_index(blocks: Array, order: Ints) -> Array:
    """The inverse of `in_blocks`."""
    values = np.empty(len(order), blocks.dtype)
    values[order] = blocks.ravel()[: len(order)]
    return values


@lean_kernel
def _sort(axes: Floats, order: Ints, span: int, keys: Floats, places: Ints) -> None:
    """Level by level, cut each node in two along its widest axis. The last two are for scratch."""
    while span > BLOCK:
        for start in range(0, len(order) - span // 2, span):
            size, widest, extent = min(span, len(order) - start), 0, -1.0
            for axis in range(len(axes)):
                least, most = np.inf, -np.inf
                for i in range(start, start + size, max(span // _AXIS_SAMPLE, _LEAST_STRIDE)):
                    least, most = min(least, axes[axis, i]), max(most, axes[axis, i])
                if most - least > extent:
                    widest, extent = axis, most - least
            own = axes[widest, start : start + size]
            for i in range(size):
                keys[i], places[i] = own[i], i
            _select(keys, places, size, span // 2)
            for axis in range(len(axes)):
                _permute(axes[axis, start : start + size], places, keys)
            _permute(order[start : start + size], places, keys.view(np.int64))
        span //= 2


@lean_kernel
def _fill_blocks(axes: Floats, columns: Floats, low: Floats, high: Floats) -> None:
    for block in range(len(columns)):
        for axis in range(len(axes)):
            least, most = np.inf, -np.inf
            for member in range(BLOCK):
                value = axes[axis, np.uint64(min(block * BLOCK + member, axes.shape[1] - 1))]
                columns[block, axis, member] = value
                least, most = min(least, value), max(most, value)
            low[block, axis], high[block, axis] = least, most


@helper
def _permute(values: Array, places: Ints, scratch: Array) -> None:
    for i in range(len(values)):
        scratch[i] = values[np.uint64(places[i])]
    for i in range(len(values)):
        values[i] = scratch[i]


@helper
def _select(keys: Floats, places: Ints, size: int, cut: int) -> None:
    """Bring the `cut` smallest keys to the front, by quickselect."""
    left, right, random = 0, size, size + 1
    while left < cut < right:
        random = random * RANDOM_MULTIPLIER % RANDOM_MODULUS
        a, b, c = keys[left], keys[left + random % (right - left)], keys[right - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        middle = _partition(keys, places, left, right, pivot)
        if middle == left:
            # The pivot is the least, and all its equals are set aside at once.
            left = _partition(keys, places, left, right, np.nextafter(pivot, np.inf))
        else:
            left, right = (middle, right) if middle <= cut else (left, middle)


@helper
def _partition(keys: Floats, places: Ints, left: int, right: int, pivot: float) -> int:
    """Lomuto's partition, with no branch that would have to be predicted."""
    middle = np.uint64(left)
    for i in range(np.uint64(left), np.uint64(right)):
        key, place = keys[i], places[i]
        keys[i], places[i] = keys[middle], places[middle]
        keys[middle], places[middle] = key, place
        middle += np.uint64(key < pivot)
    return np.int64(middle).item()


@helper
def _added(gap: float, difference: float, norm: int) -> float:
    if norm == Norm.SQUARES:
        return gap + difference * difference
    return gap + abs(difference) if norm == Norm.SUM else max(gap, abs(difference))


@helper
def _gaps_to_box(tree: Tree, node: Any, vectors: Floats, row: int) -> tuple[float, float]:
    """The least and the largest gap from a vector to a node's box."""
    least, most = 0.0, 0.0
    for axis in range(vectors.shape[1]):
        x = vectors[row, axis]
        below, above = tree.low[node, axis] - x, x - tree.high[node, axis]
        least = _added(least, max(below, above, 0.0), tree.norm)
        most = _added(most, min(below, above), tree.norm)
    return least, most


@helper
def _measure(
    columns: Floats, block: Any, vectors: Floats, row: int, norm: int, gaps: Floats
) -> None:
    """The gaps from a vector to the members of one block."""
    size, width, done = len(gaps), vectors.shape[1], 0
    if norm == Norm.SQUARES and width >= 3:
        # Points on the globe need only this one trip through the block.
        x, y, z, done = vectors[row, 0], vectors[row, 1], vectors[row, 2], 3
        for m in range(size):
            flat = (x - columns[block, 0, m]) ** 2 + (y - columns[block, 1, m]) ** 2
            gaps[m] = flat + (z - columns[block, 2, m]) ** 2
    else:
        for m in range(size):
            gaps[m] = 0.0
    for axis in range(done, width):
        x, column = vectors[row, axis], columns[block, axis]
        if norm == Norm.SQUARES:
            for m in range(size):
                gaps[m] += (x - column[m]) ** 2
        elif norm == Norm.SUM:
            for m in range(size):
                gaps[m] += abs(x - column[m])
        else:
            for m in range(size):
                gaps[m] = max(gaps[m], abs(x - column[m]))


class Nearest:
    """Each vector's nearest center and its gap, as centers are added one by one."""

    def __init__(self, tree: Tree, ceiling: Floats) -> None:
        self._tree = tree
        least = in_blocks(ceiling, tree.order, -1.0)
        room = np.empty(2 * _MOST_LEVELS, np.int64), np.empty(BLOCK)
        self._state = least, np.full(least.shape, -1), node_maxima(least.max(1)), *room
        self._centers = 0

    def add(self, centers: Floats) -> None:
        """Add centers, which are numbered in the order in which they come."""
        # In a scattered order, the first few rule out most blocks for the others.
        turns = np.argsort(np.arange(len(centers)) * _GOLDEN % 1)
        for part in np.array_split(turns, len(turns) // _AT_ONCE + 1):
            _add(self._tree, *self._state, centers[part], self._centers + part)
        self._centers += len(centers)

    def add_own(self, vectors: Floats, pick: int) -> None:
        """Add one of the tree's own vectors."""
        self.add(vectors[pick : pick + 1])

    def add_farthest(self, vectors: Floats, count: int) -> tuple[Ints, Floats]:
        """Add the farthest of the tree's own vectors, until there are `count` or none is apart.

        Returns those that were added, and the largest gap after each.
        """
        picks, gaps = np.empty(count, np.int64), np.empty(count)
        vectors = np.ascontiguousarray(vectors)
        added = _add_farthest(self._tree, *self._state, vectors, self._centers, picks, gaps)
        self._centers += added
        return picks[:added], gaps[:added]

    @property
    def largest(self) -> float:
        """The largest of `gaps`."""
        return float(self._state[2][1])

    @property
    def owner(self) -> Ints:
        return by_index(self._state[1], self._tree.order)

    @property
    def gaps(self) -> Floats:
        return by_index(self._state[0], self._tree.order)


@lean_kernel
def _add(
    tree: Tree,
    least: Floats,
    owner: Ints,
    worst: Floats,
    stack: Ints,
    gaps: Floats,
    centers: Floats,
    numbers: Ints,
) -> None:
    """`worst` is each node's largest gap. A center that is farther from its box changes nothing."""
    leaves = len(worst) // 2
    for turn, number in enumerate(numbers):
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            node = np.uint32(stack[depth])
            if _gaps_to_box(tree, node, centers, turn)[0] > worst[node]:
                continue
            if node < leaves:
                stack[depth], stack[depth + 1], depth = 2 * node + 1, 2 * node, depth + 2
                continue
            _measure(tree.columns, np.uint32(node - leaves), centers, turn, tree.norm, gaps)
            own, owners, largest = least[node - leaves], owner[node - leaves], 0
            for member in range(len(gaps)):
                tie = (gaps[member] == own[member]) & (number < owners[member])
                closer = (gaps[member] < own[member]) | tie
                owners[member] = number if closer else owners[member]
                own[member] = gaps[member] if closer else own[member]
            # Floats that are not negative compare as their bits do, and that vectorises.
            bits = own.view(np.int64)
            for member in range(len(bits)):
                largest = max(largest, bits[member])
            gaps.view(np.int64)[0] = largest
            worst[node] = gaps[0]
            while node > 1 and worst[node // 2] > max(worst[node], worst[node ^ 1]):
                worst[node // 2], node = max(worst[node], worst[node ^ 1]), node // 2


@lean_kernel
def _add_farthest(
    tree: Tree,
    least: Floats,
    owner: Ints,
    worst: Floats,
    stack: Ints,
    gaps: Floats,
    vectors: Floats,
    first: int,
    picks: Ints,
    largest: Floats,
) -> int:
    leaves = len(worst) // 2
    for number in range(len(picks)):
        if worst[1] <= 0:
            return number
        pick, stack[0], depth = len(vectors), 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            if worst[node] == worst[1] and node < leaves:
                stack[depth], stack[depth + 1], depth = 2 * node + 1, 2 * node, depth + 2
            elif worst[node] == worst[1]:
                for member in range(BLOCK):
                    if least[node - leaves, member] == worst[1]:
                        pick = min(pick, tree.order[(node - leaves) * BLOCK + member])
        center, picks[number] = vectors[pick : pick + 1], first + number
        _add(tree, least, owner, worst, stack, gaps, center, picks[number : number + 1])
        picks[number], largest[number] = pick, worst[1]
    return len(picks)


class Slack(NamedTuple):
    """A number for each vector, as block × member, and its extremes in each node."""

    values: Floats
    least: Floats
    most: Floats

    @staticmethod
    def of(tree: Tree, slack: Floats) -> Slack:
        # No gap is within a limit that is NaN, so the padding is never reached.
        values = in_blocks(slack, tree.order, np.nan)
        least = -node_maxima(-values.min(1))
        return Slack(values, least, node_maxima(np.fmax.reduce(values, axis=1)))


def masks_within(
    tree: Tree, slack: Slack, vectors: Floats, limits: Floats
) -> tuple[Ints, Array, Array]:
    """For each vector, the blocks with members within its limit, and a bit for each such member.

    A limit is a gap: a polynomial in the member's slack, with the row of `limits` as its
    coefficients. Returns starts, blocks and masks, as an `Incidence` has them.
    """
    starts, done = np.zeros(len(vectors) + 1, np.int64), 0
    size = len(tree.columns) + _FIRST_ROOM * len(vectors)
    blocks, masks = np.empty(size, np.int32), np.empty(size, np.uint64)
    asked = np.ascontiguousarray(vectors), limits, np.empty(2 * _MOST_LEVELS, np.int64)
    while True:
        done = _masks_within(tree, slack, *asked, np.empty(BLOCK), done, starts, blocks, masks)
        if done == len(vectors):
            return starts, blocks[: starts[-1]], masks[: starts[-1]]
        if starts[done] + len(tree.columns) > size:
            size = 2 * max(size, starts[done] * len(vectors) // (done + _AT_ONCE))
            blocks, masks = grown(blocks[: starts[done]], size), grown(masks[: starts[done]], size)


@lean_kernel
def _masks_within(
    tree: Tree,
    slack: Slack,
    vectors: Floats,
    limits: Floats,
    stack: Ints,
    gaps: Floats,
    first: int,
    starts: Ints,
    blocks: Array,
    masks: Array,
) -> int:
    """It stops early, as when there may be no room, and returns the next vector's number."""
    leaves, found = len(tree.low) // 2, starts[first]
    for row in range(first, len(vectors)):
        if found + len(tree.columns) > len(blocks) or row == first + _AT_ONCE:
            return row
        limit, linear, square = limits[row, 0], limits[row, 1], limits[row, 2]
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            node = np.uint32(stack[depth])
            near, far = _gaps_to_box(tree, node, vectors, row)
            least, most = slack.least[node], slack.most[node]
            if most == -np.inf or near > limit + most * (linear + square * most):
                continue
            if node < leaves:
                stack[depth], stack[depth + 1], depth = 2 * node + 1, 2 * node, depth + 2
                continue
            block, mask = np.uint32(node - leaves), ALL
            if not far <= limit + least * (linear + square * least):
                _measure(tree.columns, block, vectors, row, tree.norm, gaps)
                mask = np.uint64(0)
                for member in range(len(gaps)):
                    own = slack.values[block, member]
                    inside = gaps[member] <= limit + own * (linear + square * own)
                    mask |= _BITS[member] if inside else np.uint64(0)
            blocks[found], masks[found] = block, mask
            found += mask != 0
        starts[row + 1] = found
    return len(vectors)


@lean_kernel
def fill_gaps(
    tree: Tree,
    vectors: Floats,
    starts: Ints,
    blocks: Array,
    masks: Array,
    gaps: Floats,
    pairs: Floats,
) -> None:
    """Put the gap of each bit that `masks_within` set in `pairs`, which has one place to spare."""
    found = 0
    for row in range(len(vectors)):
        for entry in range(starts[row], starts[row + 1]):
            _measure(tree.columns, np.uint32(blocks[entry]), vectors, row, tree.norm, gaps)
            for member in range(BLOCK):
                pairs[found] = gaps[member]
                found += (masks[entry] & _BITS[member]) != 0
