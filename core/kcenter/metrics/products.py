"""Nearest centers in many dimensions, by matrix products in single precision.

A product only says which pairs may matter, with room for its worst rounding. Those pairs are then
measured in double precision, so the results are those of a plain scan. The rows stay where and as
they are, which may be a file of `float32`, and only a tile of them is ever converted.

Farthest-first is *lazy* here: a row meets the new centers only when its old gap is among the
largest. The farthest rows are then traversed among themselves, for as long as the pick is farther
than every other row. So most of the work is a few large products.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from kcenter.arrays import NO_INDICES, Array, Flags, Floats, Ints, grown
from kcenter.jit import summing_helper, summing_kernel

#: A tile of so many rows and centers stays in the cache.
_TILE_ROWS, _TILE_CENTERS = 256, 768
_TILE_PAIRS = 2048
#: A listed gap that is below so many times its error is measured in full.
_ROUGH = 3000
#: So many of the farthest rows are traversed among themselves.
_CANDIDATES = 256
#: This many times as many are brought up to date first, to see how far those are.
_LOOKAHEAD = 3
#: So many rows show where the middle is.
_SAMPLE = 256
#: The relative error of one operation in single precision, and what an underflow may lose.
_EPSILON, _TINY = 2.0**-24, 1e-30


class Rows(NamedTuple):
    """Vectors, each of which is a row of `coords` times its `scale`."""

    coords: Array
    scales: Floats
    #: In single precision they are moved by `origin`, so that no digits cancel, and multiplied by
    #: `unit`, so that none overflows.
    origin: Floats
    unit: float
    #: A squared distance from products is off by less than this share of the two squared lengths.
    error: float

    @staticmethod
    def of(coords: Array, *, normalised: bool = False) -> Rows:
        """At least one row. With `normalised`, each counts as its direction."""
        scales = np.empty(len(coords))
        largest = _fill_scales(coords, normalised, scales)
        some = slice(None, None, len(coords) // _SAMPLE + 1)
        origin = np.median(coords[some] * scales[some, None], axis=0)
        unit = 2.0 ** -np.ceil(np.log2(max(largest, 1e-150)))
        return Rows(coords, scales, origin, unit, (coords.shape[1] + 16) * _EPSILON)

    def exact(self, rows: Ints) -> Floats:
        """Some of the vectors."""
        vectors: Floats = self.coords[rows] * self.scales[rows, None]
        return vectors

    def single(self, rows: Ints) -> tuple[Array, Array]:
        """Some of them in single precision, and their squared lengths less the error."""
        tile = np.empty((len(rows), self.coords.shape[1]), np.float32)
        lengths = np.empty(len(rows), np.float32)
        _fill_single(self, rows, tile, lengths)
        return tile, lengths

    def like(self, vectors: Floats) -> Rows:
        """Other vectors, in the same frame."""
        return self._replace(coords=np.ascontiguousarray(vectors), scales=np.ones(len(vectors)))


class ProductNearest:
    """Each row's nearest center and its gap, as centers are added. See `tree.Nearest`."""

    def __init__(self, rows: Rows, ceiling: Floats) -> None:
        self._rows, size, width = rows, *rows.coords.shape
        self._gaps, self._owner = ceiling, np.full(size, -1)
        #: How many of the centers each row has met.
        self._met, self._count = np.zeros(size, np.int64), 0
        self._exact, self._single = np.empty((0, width)), np.empty((0, width), np.float32)
        self._lengths = np.empty(0, np.float32)
        #: The next picks of farthest-first, and their gaps when their turn comes.
        self._plan: tuple[Ints, Floats] = NO_INDICES, np.empty(0)

    def add(self, centers: Floats) -> None:
        """Add centers, which are numbered in the order in which they come."""
        self._store(centers)
        self._plan = NO_INDICES, np.empty(0)

    def add_own(self, vectors: Array, pick: int) -> None:
        """Add one of the rows."""
        self.add(self._rows.exact(np.array([pick])))

    def add_farthest(self, vectors: Array, count: int) -> tuple[Ints, Floats]:
        """Add up to `count` farthest rows. Returns them, and the largest gap after each."""
        picks, gaps = self._planned()
        self._store(self._rows.exact(picks[:count]))
        self._plan = picks[count:], gaps[count:]
        return picks[:count], np.append(gaps[1:count], self.largest)

    @property
    def largest(self) -> float:
        """The largest of `gaps`."""
        return float(self._planned()[1][0])

    @property
    def owner(self) -> Ints:
        self._update(np.arange(len(self._gaps)))
        return self._owner

    @property
    def gaps(self) -> Floats:
        self._update(np.arange(len(self._gaps)))
        return self._gaps

    def _store(self, centers: Floats) -> None:
        first, self._count = self._count, self._count + len(centers)
        if self._count > len(self._exact):
            room = self._count * 3 // 2
            held = self._exact, self._single, self._lengths
            self._exact, self._single, self._lengths = (grown(each, room) for each in held)
        new = slice(first, self._count)
        self._exact[new] = centers
        single = self._rows.like(centers).single(np.arange(len(centers)))
        self._single[new], self._lengths[new] = single

    def _update(self, rows: Ints) -> None:
        """Let these rows meet all the centers."""
        rows = rows[self._met[rows] < self._count]
        rows = rows[np.argsort(self._met[rows], kind="stable")]
        for start in range(0, len(rows), _TILE_ROWS):
            part = rows[start : start + _TILE_ROWS]
            tile, lengths = self._rows.single(part)
            for first in range(self._met[part[0]], self._count, _TILE_CENTERS):
                some = slice(first, min(first + _TILE_CENTERS, self._count))
                # The later rows of a tile may have met these centers already.
                due = np.searchsorted(self._met[part], some.stop)
                with np.errstate(all="ignore"):
                    products = tile[:due] @ self._single[some].T
                centers = self._lengths[some], self._exact[some], first
                _keep_nearer(self._rows, part, lengths, products, *centers, self._gaps, self._owner)
        self._met[rows] = self._count

    def _planned(self) -> tuple[Ints, Floats]:
        if len(self._plan[0]):
            return self._plan
        gaps = self._gaps
        self._update(some := _largest(gaps, _LOOKAHEAD * _CANDIDATES))
        # No row whose old gap is below so many new ones can be a candidate.
        bar = gaps[some[_largest(gaps[some], _CANDIDATES + 1)]].min()
        self._update(some := np.flatnonzero(gaps >= bar) if bar > 0 else np.flatnonzero(gaps))
        some = some[_largest(gaps[some], _CANDIDATES + 1)] if len(some) else np.zeros(1, np.int64)
        rival, its_gap = len(gaps), 0.0
        if len(some) > _CANDIDATES:
            last = len(some) - 1 - int(gaps[some[::-1]].argmin())
            rival, its_gap, some = int(some[last]), float(gaps[some[last]]), np.delete(some, last)
        tile, lengths = self._rows.single(some)
        picks, theirs = np.empty(len(some), np.int64), np.empty(len(some))
        among = self._rows.exact(some), lengths, tile @ tile.T, gaps[some]
        count = _traverse(self._rows, some, *among, rival, its_gap, picks, theirs)
        self._plan = picks[:count], theirs[:count]
        return self._plan


def pairs_within(
    rows: Rows, others: Rows, limit: float, goes_on: Callable[[], bool]
) -> csr_array | None:
    """For the pairs whose gap may be within the limit, a floor under it that is nearly exact.

    `others` must be in the frame of `rows`, and may be the same. It is `None` if time is up.
    """
    size, square, found = len(rows.coords), rows.unit**2, []
    # With the lengths as two more coordinates, a product is the floor itself.
    right, lengths = others.single(np.arange(len(others.coords)))
    right = np.column_stack([right, np.ones_like(lengths), lengths * (1 - 2 * rows.error)])
    for start in range(0, size, _TILE_ROWS):
        if not goes_on():
            return None
        left, own = rows.single(np.arange(start, min(start + _TILE_ROWS, size)))
        left = np.column_stack([-2 * left, own * (1 - 2 * rows.error), np.ones_like(own)])
        for first in range(start if others is rows else 0, len(right), _TILE_PAIRS):
            floors = left @ right[first : first + _TILE_PAIRS].T
            near = np.flatnonzero(floors <= np.float32(limit * square * (1 + rows.error)))
            row, column = np.divmod(near, floors.shape[1])
            gaps = floors.ravel()[near].astype(float) / square
            is_rough = gaps * square < _ROUGH * rows.error * (own[row] + lengths[first + column])
            row, column = (start + row).astype(np.int32), (first + column).astype(np.int32)
            _measure(rows, others, row, column, is_rough | (gaps <= 0), gaps)
            kept = (gaps <= limit) & (column >= row if others is rows else True)
            found.append((gaps[kept], row[kept], column[kept]))
    if others is rows:
        found += [
            (gaps[row < other], other[row < other], row[row < other]) for gaps, row, other in found
        ]
    gaps, row, column = map(np.concatenate, zip(*found, strict=True))
    del found
    return csr_array((gaps, (row, column)), (size, len(right)))


@summing_kernel
def _measure(
    rows: Rows, others: Rows, row: Array, column: Array, which: Flags, gaps: Floats
) -> None:
    for pair in range(len(gaps)):
        if which[pair]:
            gaps[pair] = _gap(rows, row[pair], others.coords[column[pair]])


def _largest(values: Floats, count: int) -> Ints:
    """The places of the `count` largest values, ascending. Ties go to the first."""
    if len(values) <= count:
        return np.arange(len(values))
    bar = np.partition(values, -count)[-count]
    above = np.flatnonzero(values > bar)
    return np.sort(np.append(above, np.flatnonzero(values == bar)[: count - len(above)]))


@summing_kernel
def _fill_scales(coords: Array, normalised: bool, scales: Floats) -> float:
    """Returns the largest length of a vector."""
    largest = 0.0
    for row in range(len(scales)):
        square, shrink = 0.0, 1.0
        for axis in range(coords.shape[1]):
            square += np.float64(coords[row, axis]) ** 2
        if normalised and square < 1e-200:
            # Squares so small have lost their digits.
            square, shrink = 0.0, 1e150
            for axis in range(coords.shape[1]):
                square += (coords[row, axis] * shrink) ** 2
        scales[row] = shrink / np.sqrt(square) if normalised else 1.0
        largest = max(largest, 1.0 if normalised else np.sqrt(square))
    return largest


@summing_kernel
def _fill_single(rows: Rows, which: Ints, tile: Array, lengths: Array) -> None:
    origin, unit = rows.origin, rows.unit
    for place, row in enumerate(which):
        own, scale, moved, square = rows.coords[row], rows.scales[row], tile[place], 0.0
        for axis in range(len(origin)):
            value = (own[axis] * scale - origin[axis]) * unit
            moved[axis] = value
            square += value * value
        lengths[place] = square * (1 - rows.error) - _TINY


@summing_helper
def _gap(rows: Rows, row: int, center: Floats) -> float:
    own, scale, gap = rows.coords[row], rows.scales[row], 0.0
    for axis in range(len(center)):
        gap += (own[axis] * scale - center[axis]) ** 2
    return gap


@summing_kernel
def _keep_nearer(
    rows: Rows,
    which: Ints,
    lengths: Array,
    products: Array,
    center_lengths: Array,
    centers: Floats,
    first: int,
    gaps: Floats,
    owner: Ints,
) -> None:
    """A product gives a floor under its pair's gap. NaN, from a far center, rules nothing out."""
    square, two = rows.unit * rows.unit, np.float32(2)
    for place in range(len(products)):
        row, own, doubtful = which[place], products[place], 0
        limit = np.float32(gaps[row] * square * (1 + rows.error) - lengths[place])
        for center in range(len(own)):
            own[center] = center_lengths[center] - two * own[center]
            doubtful += not own[center] > limit
        # The likeliest center goes first, and then rules out most of the others.
        likeliest = own.argmin() if doubtful > 1 else 0
        for turn in range(-1, len(own) if doubtful and gaps[row] else -1):
            center = turn if turn >= 0 else likeliest
            if not own[center] > limit:
                gap, own[center] = _gap(rows, row, centers[center]), np.inf
                if gap < gaps[row] or (gap == gaps[row] and first + center < owner[row]):
                    gaps[row], owner[row] = gap, first + center
                    limit = np.float32(gap * square * (1 + rows.error) - lengths[place])


@summing_kernel
def _traverse(
    rows: Rows,
    which: Ints,
    vectors: Floats,
    lengths: Array,
    products: Array,
    gaps: Floats,
    rival: int,
    its_gap: float,
    picks: Ints,
    theirs: Floats,
) -> int:
    """Farthest-first among some rows, while the pick beats the farthest of all the others."""
    square = rows.unit * rows.unit
    for count in range(len(picks)):
        pick = gaps.argmax()
        beats = gaps[pick] > its_gap or (gaps[pick] == its_gap > 0 and which[pick] < rival)
        if count and not beats:
            return count
        picks[count], theirs[count] = which[pick], gaps[pick]
        for other in range(len(gaps)):
            floor = np.float64(lengths[other]) + lengths[pick] - 2.0 * products[pick, other]
            if gaps[other] >= its_gap and floor <= gaps[other] * square:
                gaps[other] = min(gaps[other], _gap(rows, which[other], vectors[pick]))
    return len(picks)
