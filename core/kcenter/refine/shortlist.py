"""The best few points of a pass, in bounded memory."""

from __future__ import annotations

import numpy as np

from kcenter.arrays import NO_INDICES, Floats, Ints, best_of_each
from kcenter.points.points import Points


class Shortlist:
    """The `each` lowest scores for every key, and of those the best `total`."""

    def __init__(self, each: int, total: float = np.inf) -> None:
        self.each, self.total = each, total
        self.points: Points | None = None
        self.scores: Floats = np.empty(0)
        self.keys: Ints = NO_INDICES

    def offer(self, points: Points, which: Ints, scores: Floats, keys: Ints | None = None) -> None:
        """Consider the points at `which`. Ties go to the earlier ones."""
        if keys is None:
            if len(self.scores) == self.each:
                better = scores < self.scores.max()
                which, scores = which[better], scores[better]
            keys = np.zeros(len(which), np.int64)
        if not len(which):
            return
        held = len(self.scores)
        scores, keys = np.concatenate([self.scores, scores]), np.concatenate([self.keys, keys])
        keep = best_of_each(scores, keys, keep=self.each)
        if len(keep) > self.total:
            keep = np.sort(keep[np.argsort(scores[keep], kind="stable")[: int(self.total)]])
        parts = [points.take(which[keep[keep >= held] - held])]
        if self.points is not None:
            parts.insert(0, self.points.take(keep[keep < held]))
        self.points, self.scores, self.keys = Points.concatenate(parts), scores[keep], keys[keep]
