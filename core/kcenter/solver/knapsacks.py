"""Sums with a limit, stated so that a solver's tolerance cannot decide them.

Costs under a budget are such a sum, and so is the weight left out. HiGHS takes an inequality as
met if it is broken by a millionth, so it cannot tell 3 × 333,333.34 from 1,000,000, or 10^11 + 1
from 10^11. A sum is first stated *loosely*, which admits every set that fits. If HiGHS then
offers one that does not, it is stated *in digits*, as in long addition: each digit is an
inequality in small whole numbers, with a whole carry to the next.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from kcenter.arrays import Floats, Ints

#: A loose limit is this much wider, so that what fits is never within HiGHS's tolerance of it.
LOOSENESS = 4e-6
#: Smaller shares of a limit drown in that tolerance, and count as nothing in a loose statement.
_LEAST_SHARE = 1e-6
#: A variable may be a millionth from whole, and a digit times that must stay far below 1.
_DIGIT_BITS = 10
#: A share of a budget becomes a whole number of parts this small, far finer than its float.
_SHARE_BITS = 60


def loosely(shares: Floats) -> Floats:
    """Shares of a limit, without those that are too small for a solver."""
    return np.where(np.abs(shares) < _LEAST_SHARE, 0.0, shares)


@dataclass(frozen=True)
class Knapsack:
    """`sizes @ x <= capacity` for whole x, in exact arithmetic."""

    sizes: Ints
    capacity: int

    @staticmethod
    def of_shares(shares: Floats, bound: float) -> Knapsack:
        """It admits every set whose shares, which are at most 2, add up to `bound` once rounded."""
        sizes = np.floor(np.ldexp(shares, _SHARE_BITS)).astype(np.int64)
        rounding = int(np.ldexp(np.spacing(bound), _SHARE_BITS - 1))
        return Knapsack(sizes, int(np.ldexp(bound, _SHARE_BITS)) + rounding)

    def in_digits(self) -> tuple[csc_array, csc_array, Floats]:
        """A row for each digit: its columns for x, its columns for the carries, and its bound."""
        base = 1 << _DIGIT_BITS
        sizes = np.minimum(self.sizes, self.capacity + 1)
        shifts = np.arange(0, (self.capacity + 1).bit_length(), _DIGIT_BITS)
        digits = (sizes >> shifts[:, None]) % base
        shape = len(shifts), len(shifts) - 1
        carries = np.eye(*shape, k=-1) - base * np.eye(*shape)
        bounds = (self.capacity >> shifts) % base
        return csc_array(digits, dtype=float), csc_array(carries), bounds.astype(float)

    def excluding(self, taken: Ints) -> tuple[Floats, int]:
        """For a set that does not fit: no set has as many of it and of larger items."""
        row = (self.sizes > self.sizes[taken].max()).astype(float)
        row[taken] = 1
        return row, len(taken) - 1
