"""Jaccard and Hamming distance between rows of bits."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.jit import numpy_is_quicker
from kcenter.metrics.base import Metric
from kcenter.metrics.popcount import PackedRows, Tiles, fill_gaps, new_scratch, pack

#: One step handles so many packed words.
_WORDS_PER_STEP = 32
#: NumPy takes so many words at a time, so that its temporaries stay in the cache.
_NUMPY_WORDS = 1 << 16


class BitMetric(Metric):
    """The number of places that differ, or their share of the places that either row has set."""

    def __init__(self, name: str, *, is_share: bool) -> None:
        self.name = name
        self.is_share = is_share

    def embed(self, coords: Array) -> Floats:
        return pack(coords)

    def gaps_to(self, targets: Floats) -> Callable[[Floats], Floats]:
        tiles: Tiles | None = None

        def gaps(vectors: Floats) -> Floats:
            nonlocal tiles
            found = np.empty((len(vectors), len(targets)))
            if numpy_is_quicker(len(vectors) * targets.size):
                for row, vector in zip(found, vectors, strict=True):
                    row[:] = self._of_pairs(targets, vector[None])
            else:
                tiles = tiles or Tiles.of(targets)
                fill_gaps(PackedRows.of(vectors), tiles, self.is_share, new_scratch(), found)
            return found

        return gaps

    def between(self, vectors: Floats, rows: Ints, others: Floats, their_rows: Ints) -> Floats:
        distances, step = np.empty(len(rows)), max(_NUMPY_WORDS // vectors.shape[1], 1)
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            distances[part] = self._of_pairs(vectors[rows[part]], others[their_rows[part]])
        return distances

    def steps_per_pair(self, dimensions: int) -> float:
        return 1 + dimensions / _WORDS_PER_STEP

    def _of_pairs(self, own: Floats, theirs: Floats) -> Floats:
        differing = own.view(np.uint64)[:, 1:] ^ theirs.view(np.uint64)[:, 1:]
        sums: Floats = np.bitwise_count(differing).sum(1, float)
        return 2 * sums / np.maximum(own[:, 0] + theirs[:, 0] + sums, 1) if self.is_share else sums
