"""Quotas as arrays, for kernels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Array, Ints
from kcenter.constraints.quotas import allowance
from kcenter.points.labels import Kind


@dataclass(frozen=True)
class Counters:
    """Candidate i adds 1 to each counter in `of[i]`; counter 0 has no limit."""

    of: Array
    limits: Ints

    @staticmethod
    def of_kinds(kinds: Sequence[Kind], quotas: Mapping[str, int], has_k: bool) -> Counters:
        """The counters of one candidate of each kind."""
        numbers: dict[tuple[str, int], int] = {}
        chains = [
            [
                numbers.setdefault(quota, len(numbers) + 1)
                for quota in allowance(kind, quotas, has_k)
            ]
            for kind in (kinds if quotas else ())
        ]
        of = np.zeros((len(kinds), max([1, *map(len, chains)])), np.int64)
        for row, chain in enumerate(chains):
            of[row, : len(chain)] = chain
        return Counters(of, np.array([2**62, *(most for _, most in numbers)]))

    def take(self, candidates: Ints) -> Counters:
        """The same, for these candidates, and with only the counters that they use."""
        of = self.of[candidates]
        used = np.union1d(of, [0])
        return Counters(np.searchsorted(used, of), self.limits[used])

    def load(self, chosen: Ints) -> Ints:
        return np.bincount(self.of[chosen].ravel(), minlength=len(self.limits))
