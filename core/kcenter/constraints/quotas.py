"""The limits that count centers by group or tag: `quotas` and `at_least`.

Flat groups make a partition matroid, and nested ones a laminar matroid. Tags make a transversal
matroid, which needs nothing more here: a point is one facility for each of its tags.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from kcenter.arrays import Array, Ints
from kcenter.constraints.rules import Constraint, Facilities, Inequalities
from kcenter.points.labels import Kind, keys_of
from kcenter.question import OTHERS


def allowance(kind: Kind, quotas: Mapping[str, int], has_k: bool) -> Iterator[tuple[str, int]]:
    """The quotas that a center of this kind counts toward."""
    if not kind:
        # A point with no tags fills no slot.
        yield "/", 0
        return
    top, *below = keys_of(kind)
    if top in quotas or OTHERS in quotas:
        yield top, quotas.get(top, quotas.get(OTHERS, 0))
    elif not has_k:
        yield top, 0
    yield from ((key, quotas[key]) for key in below if key in quotas)


class Quotas(Constraint):
    """At most so many centers of each group or tag.

    An unlisted group gets the quota of `*`. Failing that, it gets any number with k, else none.
    """

    name = "quotas"

    def __init__(self, quotas: Mapping[str, int], has_k: bool) -> None:
        self.quotas = quotas
        self.has_k = has_k

    def inequalities(self, facilities: Facilities) -> Inequalities:
        return Inequalities.by_kind(
            facilities,
            lambda kind: () if kind is None else allowance(kind, self.quotas, self.has_k),
        )


class AtLeast(Constraint):
    """At least so many centers of a group, stated as an upper bound on the negated count."""

    name = "at_least"

    def __init__(self, fewest: Mapping[str, int]) -> None:
        self.fewest = {key: count for key, count in fewest.items() if count}

    def inequalities(self, facilities: Facilities) -> Inequalities:
        counts = Inequalities.by_kind(facilities, self._counts_of, always=self.fewest.items())
        return Inequalities(counts.keys, -counts.matrix, -counts.bounds)

    def _counts_of(self, kind: Kind | None) -> list[tuple[str, int]]:
        keys = self.fewest if kind is None else keys_of(kind)
        return [(key, self.fewest[key]) for key in keys if key in self.fewest]


class Once(Constraint):
    """A point with several tags fills one slot. Only `at_least` would gain from filling more."""

    name = "one slot for each center"

    def inequalities(self, facilities: Facilities) -> Inequalities:
        rows, matrix = copies_of(facilities.rows)
        shared = np.flatnonzero((matrix.sum(1) > 1) & (rows >= 0))
        return Inequalities(rows[shared].tolist(), matrix[shared], np.ones(len(shared)))


def copies_of(rows: Ints) -> tuple[Ints, csc_array]:
    """The distinct points among some facilities' rows, and which facilities each point is."""
    distinct, point = np.unique(rows, return_inverse=True)
    columns = np.ones(len(rows)), point, np.arange(len(rows) + 1)
    return distinct, csc_array(columns, shape=(len(distinct), len(rows)))


@dataclass(frozen=True)
class Counters:
    """Quotas as arrays, for kernels.

    Candidate i adds 1 to each counter in `of[i]`. Counter 0 has no limit.
    """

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
