"""What one pass shows of the points, in memory that does not grow with them."""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Floats
from kcenter.batch import Batch
from kcenter.points.labels import keys_of

_MOST_POINTS = 20_000
_MOST_COORDINATES = 2**20
_MOST_GROUPS = 10_000


class Survey:
    """A uniform sample, the names of the groups, and a count of the points at the origin."""

    def __init__(self, dimensions: int) -> None:
        self.points = self.at_origin = 0
        self.sample: Floats = np.empty((0, dimensions))
        self._groups: set[str] = set()
        self._size = max(100, min(_MOST_POINTS, _MOST_COORDINATES // dimensions))
        # Each point draws a lot, and the lowest lots are the sample.
        self._lots: Floats = np.empty(0)
        self._random = np.random.default_rng(0)

    @property
    def groups(self) -> set[str] | None:
        """Every name that a quota can count, unless there were too many to keep."""
        return self._groups if len(self._groups) <= _MOST_GROUPS else None

    def see(self, batch: Batch) -> None:
        coords = batch.coords
        self.points += len(coords)
        if coords.shape[1] == 2:
            self.at_origin += int(np.count_nonzero((coords[:, 0] == 0) & (coords[:, 1] == 0)))
        self._draw(coords)
        if self.groups is None:
            return
        if batch.groups is not None:
            for group in batch.groups.values:
                self._groups.update(keys_of(group) if isinstance(group, tuple) else [group])
        if batch.tags is not None:
            self._groups.update(*batch.tags.values)

    def _draw(self, coords: Floats) -> None:
        lots = self._random.random(len(coords))
        low = lots < (self._lots.max() if len(self._lots) == self._size else 1)
        lots = np.concatenate([self._lots, lots[low]])
        kept = np.argpartition(lots, min(self._size, len(lots)) - 1)[: self._size]
        self._lots, self.sample = lots[kept], np.concatenate([self.sample, coords[low]])[kept]
