"""The limits that count centers by group or tag: `quotas` and `at_least`.

Flat groups make a partition matroid, and nested ones a laminar matroid. Tags make a transversal
matroid, which needs nothing more here: a point is one facility for each of its tags. Quotas
on several fields are an intersection of such matroids, and still just inequalities.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from kcenter.arrays import Array, Ints
from kcenter.constraints.rules import Constraint, Facilities, Inequalities
from kcenter.points.labels import TAG, Kind, keys_of, pair_key, pairs_of, path_keys, path_of
from kcenter.question import OTHERS

#: Stands for the field of a kind's path. No attribute can have this name.
PATH = "\0"
#: The key of a quota of 0, for a kind that can fill no slot.
_NO_SLOT = "/"


def fields_of(keys: Iterable[str], kinds: Iterable[Kind]) -> dict[str, str]:
    """The field that each key counts, as far as these kinds show."""
    pairs = {pair for kind in kinds for pair in pairs_of(kind)}
    attributes = sorted({field for field, _ in pairs} - {TAG}, key=len, reverse=True)

    def field_of(key: str) -> str:
        if (TAG, key) in pairs:
            return TAG
        return next((field for field in attributes if key.startswith(f"{field}:")), PATH)

    return {key: field_of(key) for key in keys}


@dataclass(frozen=True)
class QuotaTable:
    """What some quotas mean for each kind.

    A value that is not listed gets its field's quota of `*`. Failing that it is free, except in
    the *closed* field, where it gets no center. Without k, one field must be closed.
    """

    quotas: Mapping[str, int]
    closed: str | None
    #: The fields that the quotas name. The others limit nothing.
    named: frozenset[str] = frozenset({PATH})

    @staticmethod
    def of(quotas: Mapping[str, int], has_k: bool, kinds: Iterable[Kind]) -> QuotaTable:
        """The closed field is the group if it is named, or else that which allows the most."""
        kinds = list(kinds)
        named = frozenset(fields_of(quotas, kinds).values())
        if has_k or PATH in named or not named:
            return QuotaTable(quotas, None if has_k else PATH, named)
        tables = (QuotaTable(quotas, field, named) for field in sorted(named))
        return max(tables, key=lambda table: table.total(kinds))

    def allowance(self, kind: Kind) -> dict[str, int]:
        """The quotas that a center of this kind counts toward."""
        quotas, tops = self.quotas, self._tops(kind)
        # A point with no tags fills no slot.
        found = {_NO_SLOT: 0} if self.named - tops.keys() else {}
        for field, key in tops.items():
            most = quotas.get(key, quotas.get(self._others(field)))
            if most is not None or field == self.closed:
                found[key] = most or 0
        return found | {key: quotas[key] for key in path_keys(kind)[1:] if key in quotas}

    def total(self, kinds: Iterable[Kind]) -> int:
        """How many centers the closed field allows among these kinds."""
        assert self.closed is not None
        keys = {self._tops(kind).get(self.closed) for kind in kinds}
        others = self.quotas.get(self._others(self.closed), 0)
        return sum(self.quotas.get(key, others) for key in keys if key is not None)

    @property
    def has_wildcard(self) -> bool:
        """Whether the closed field allows values that are not listed."""
        return self.closed is not None and bool(self.quotas.get(self._others(self.closed)))

    @staticmethod
    def _tops(kind: Kind) -> dict[str, str]:
        tops = {PATH: path[0]} if (path := path_of(kind)) else {}
        return tops | {field: pair_key(field, value) for field, value in pairs_of(kind)}

    @staticmethod
    def _others(field: str) -> str:
        """The key for values that are not listed. Beside groups, tags have none."""
        return {PATH: OTHERS, TAG: PATH}.get(field) or pair_key(field, OTHERS)


class Quotas(Constraint):
    """At most so many centers of each group, tag or value of an attribute."""

    name = "quotas"

    def __init__(self, table: QuotaTable) -> None:
        self.table = table

    def inequalities(self, facilities: Facilities) -> Inequalities:
        return Inequalities.by_kind(
            facilities, lambda kind: () if kind is None else self.table.allowance(kind).items()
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
        table = QuotaTable.of(quotas, has_k, kinds)
        chains = [
            [numbers.setdefault(quota, len(numbers) + 1) for quota in table.allowance(kind).items()]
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
