"""Rows of bits as packed words, and the kernels that count the bits in which they differ.

The rest of the core compares, sorts and hashes vectors as floats, so a packed row must be made of
ordinary floats. Its first is the number of bits that are set. Each of the others has 56 bits under
a fixed top byte, which rules out NaN, infinity and -0, and drops out of an exclusive or.

A row is measured against a *tile* of 64 others that are stored word by word, so that vector
instructions count for several of them at once.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kcenter.arrays import Array, Floats, Ints, grown
from kcenter.jit import helper, intrinsic, lean_kernel

#: A tile of rows with 2,048 bits fits in the fastest cache.
TILE = 64
_BYTES_PER_WORD = 7
_TOP_BYTE = 0x40
_CACHE_LINE = 64
#: So many rows stay in the cache while they meet one tile after another.
_ROWS_AT_ONCE = 256


def pack(bits: Array) -> Floats:
    """The vectors of rows of 0s and 1s."""
    octets = np.packbits(bits if bits.dtype.kind in "biu" else bits != 0, axis=1)
    size, length = octets.shape
    width = -(-length // _BYTES_PER_WORD)
    # Words are read 7 bytes apart, and the eighth byte of each is then replaced.
    padded = np.zeros((size + 1, width * _BYTES_PER_WORD), np.uint8)
    padded[:size, :length] = octets
    read = np.ndarray((size, width), "<u8", padded.data, 0, (padded.shape[1], _BYTES_PER_WORD))
    words = read & np.uint64(2**56 - 1)
    vectors = np.empty((size, 1 + width))
    vectors[:, 0] = np.bitwise_count(words).sum(1, np.uint32)
    np.bitwise_or(words, np.uint64(_TOP_BYTE << 56), out=vectors.view(np.uint64)[:, 1:])
    return vectors


def unpack(vectors: Floats, dimensions: int) -> Array:
    """The inverse of `pack`, with a byte for each bit."""
    size, width = len(vectors), vectors.shape[1] - 1
    octets = np.ascontiguousarray(vectors[:, 1:], "<f8").view(np.uint8).reshape(size, width, 8)
    used = octets[:, :, :_BYTES_PER_WORD].reshape(size, width * _BYTES_PER_WORD)
    return np.unpackbits(used, axis=1, count=dimensions)


class PackedRows(NamedTuple):
    """The same vectors twice: as floats for their counts, and as integers for their words."""

    vectors: Floats
    words: Array

    @staticmethod
    def of(vectors: Floats) -> PackedRows:
        vectors = np.require(vectors, float, ["C", "W"])
        return PackedRows(vectors, vectors.view(np.uint64))


class Tiles(NamedTuple):
    """Rows as tile × word × member, and their counts as tile × member."""

    words: Array
    counts: Floats

    @staticmethod
    def of(vectors: Floats, room: int = 0) -> Tiles:
        """These rows, with room for at least so many in all."""
        size, width = len(vectors), vectors.shape[1] - 1
        count, (whole, rest) = -(-max(size, room) // TILE), divmod(size, TILE)
        # A load that straddles two lines of the cache takes twice as long.
        space = np.zeros(count * width * TILE + _CACHE_LINE // 8, np.uint64)
        aligned = space[-space.ctypes.data % _CACHE_LINE // 8 :]
        words = aligned[: count * width * TILE].reshape(count, width, TILE)
        members, own = words.transpose(0, 2, 1), vectors.view(np.uint64)[:, 1:]
        members[:whole] = own[: whole * TILE].reshape(whole, TILE, width)
        members[whole : whole + 1, :rest] = own[whole * TILE :]
        return Tiles(words, grown(vectors[:, 0], count * TILE).reshape(count, TILE))


class LazyGaps(NamedTuple):
    """Each row's nearest center among the first `seen` of them, and its gap."""

    gaps: Floats
    owner: Ints
    seen: Ints


@intrinsic
def _count_differences() -> Any:
    """`(own, tile, sums)` fills in the number of bits in which each member differs from `own`.

    The sums are one value of LLVM's, which stays in registers. From a loop, Numba would load and
    store them for each word, and take twice as long.
    """
    import numba
    from llvmlite import ir
    from numba.core import cgutils

    lanes = ir.VectorType(ir.IntType(64), TILE)
    first_lane = ir.Constant(ir.VectorType(ir.IntType(32), TILE), None)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pairs = zip(signature.args, arguments, strict=True)
        own, tile, sums = (context.make_array(kind)(context, builder, at) for kind, at in pairs)
        count = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(lanes, [lanes]), f"llvm.ctpop.v{TILE}i64"
        )
        total = cgutils.alloca_once_value(builder, lanes(None))
        members = builder.bitcast(tile.data, lanes.as_pointer())
        with cgutils.for_range(builder, own.nitems) as loop:
            word = builder.load(builder.gep(own.data, [loop.index]))
            alone = builder.insert_element(lanes(None), word, ir.IntType(32)(0))
            repeated = builder.shuffle_vector(alone, alone, first_lane)
            theirs = builder.load(builder.gep(members, [loop.index]), align=8)
            counts = builder.call(count, [builder.xor(repeated, theirs)])
            builder.store(builder.add(builder.load(total), counts), total)
        builder.store(builder.load(total), builder.bitcast(sums.data, lanes.as_pointer()), align=8)

    return numba.extending.intrinsic(
        lambda _, own, tile, sums: (numba.void(own, tile, sums), generate)
    )


@helper
def _measure(
    rows: PackedRows, row: int, tiles: Tiles, tile: int, is_share: bool, sums: Array, gaps: Floats
) -> None:
    """The gaps from a row to the members of a tile."""
    _count_differences(rows.words[row, 1:], tiles.words[tile], sums)
    count, counts = rows.vectors[row, 0], tiles.counts[tile]
    if is_share:
        # Twice the union is both counts plus the difference. One division rounds only once.
        for j in range(TILE):
            gaps[j] = 2.0 * sums[j] / max(count + counts[j] + sums[j], 1.0)
    else:
        for j in range(TILE):
            gaps[j] = sums[j]


@lean_kernel
def fill_gaps(rows: PackedRows, tiles: Tiles, is_share: bool, scratch: Any, found: Floats) -> None:
    """The gap from each row to each of the tiles' members."""
    sums, gaps = scratch
    for start in range(0, len(found), _ROWS_AT_ONCE):
        for tile in range(len(tiles.counts)):
            for row in range(start, min(start + _ROWS_AT_ONCE, len(found))):
                _measure(rows, row, tiles, tile, is_share, sums, gaps)
                own = found[row, tile * TILE : (tile + 1) * TILE]
                for j in range(len(own)):
                    own[j] = gaps[j]


def new_scratch() -> tuple[Ints, Floats]:
    """The room that a kernel needs for one tile."""
    return np.empty(TILE, np.int64), np.empty(TILE)


@helper
def _meet_tile(
    rows: PackedRows,
    row: int,
    centers: Tiles,
    count: int,
    is_share: bool,
    scratch: Any,
    known: LazyGaps,
) -> None:
    """Measure a row against the first tile that has centers which it has not seen."""
    sums, gaps = scratch
    tile, least, closer = known.seen[row] // TILE, known.gaps[row], 0
    filled = min(TILE, count - tile * TILE)
    _measure(rows, row, centers, tile, is_share, sums, gaps)
    for j in range(TILE):
        closer += (gaps[j] < least) & (j < filled)
    for j in range(filled if closer else 0):
        if gaps[j] < least:
            least, known.owner[row] = gaps[j], tile * TILE + j
    known.gaps[row], known.seen[row] = least, tile * TILE + filled


@lean_kernel
def catch_up(
    rows: PackedRows, centers: Tiles, count: int, is_share: bool, scratch: Any, known: LazyGaps
) -> None:
    """Let every row see all `count` centers."""
    for start in range(0, len(known.gaps), _ROWS_AT_ONCE):
        for end in range(TILE, count + TILE, TILE):
            for row in range(start, min(start + _ROWS_AT_ONCE, len(known.gaps))):
                if known.seen[row] < min(end, count) and known.gaps[row] > 0:
                    _meet_tile(rows, row, centers, count, is_share, scratch, known)


@helper
def _find_farthest(
    rows: PackedRows,
    centers: Tiles,
    count: int,
    is_share: bool,
    scratch: Any,
    known: LazyGaps,
    tops: Floats,
) -> int:
    """The first of the rows that are farthest from the centers.

    `tops` has an upper bound on the gaps of each run of `TILE` rows. A gap only ever falls, so a
    row is measured only while it may still beat the farthest so far.
    """
    farthest, largest, first = 0, 0.0, 0
    for run in range(len(tops)):
        first = run if tops[run] > tops[first] else first
    # The most promising run goes first, and raises the bar for the others.
    for turn in range(-1, len(tops)):
        run = first if turn < 0 else turn
        if tops[run] < largest or (tops[run] == largest and run * TILE > farthest):
            continue
        top = 0.0
        for row in range(run * TILE, min((run + 1) * TILE, len(known.gaps))):
            while known.gaps[row] > largest or (known.gaps[row] == largest and row < farthest):
                if known.seen[row] < count:
                    _meet_tile(rows, row, centers, count, is_share, scratch, known)
                else:
                    farthest, largest = row, known.gaps[row]
            top = max(top, known.gaps[row])
        tops[run] = top
    return farthest


@lean_kernel
def add_picks(
    rows: PackedRows,
    centers: Tiles,
    count: int,
    is_share: bool,
    scratch: Any,
    known: LazyGaps,
    tops: Floats,
    picks: Ints,
    largest: Floats,
) -> int:
    """Add `picks[0]` to the `count` centers, then the farthest row, and so on. It says how many.

    After each it fills in the `largest` gap, and the next of `picks` with the row that has it.
    """
    for turn in range(len(largest)):
        pick, tile, member = picks[turn], (count + turn) // TILE, (count + turn) % TILE
        for word in range(centers.words.shape[1]):
            centers.words[tile, word, member] = rows.words[pick, 1 + word]
        centers.counts[tile, member] = rows.vectors[pick, 0]
        farthest = _find_farthest(rows, centers, count + turn + 1, is_share, scratch, known, tops)
        picks[turn + 1], largest[turn] = farthest, known.gaps[farthest]
        if largest[turn] == 0:
            return turn + 1
    return len(largest)
