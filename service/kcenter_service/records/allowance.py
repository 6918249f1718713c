"""How much more weight a partition's summary can take."""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Floats
from kcenter.points.intake import LARGEST_WEIGHT
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.table import Flaws


class Allowance:
    """Each point is judged by those before it, so it does not matter how they are batched."""

    def __init__(self, spent: int = 0) -> None:
        self._left = LARGEST_WEIGHT - spent

    def spend(self, weights: Floats, flaws: Flaws) -> None:
        """Take the weights of the good rows in order, and flag those that do not fit."""
        rows = np.delete(np.arange(len(weights)), list(flaws))
        # Python's integers, as an int64 could overflow and a float would round.
        whole = weights[rows].astype(np.int64).tolist()
        if (total := sum(whole)) <= self._left:
            self._left -= total
            return
        flaw = Flaw("total_weight", "Its weight would take its partition's total beyond 2^62.")
        for row, weight in zip(rows.tolist(), whole, strict=True):
            if weight <= self._left:
                self._left -= weight
            else:
                flaws[row] = flaw
